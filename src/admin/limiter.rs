//! The limit on failed sign-ins. Each node counts for itself.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use chrono::Utc;
use moka::sync::Cache;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;

use super::access::Client;
use super::problem::{Problem, Result};
use crate::primitives::sha256;
use crate::store::{Store, Token};

/// Failures that one client is allowed in each window: plenty for a person who mistypes.
const FAILURES: u32 = 10;
const WINDOW: Duration = Duration::from_secs(60);

/// Clients and secrets remembered at once, in about a megabyte.
const REMEMBERED: u64 = 10_000;

pub(super) struct Limiter {
    /// When each client's window began, and its failures since.
    windows: Cache<IpAddr, (Instant, u32)>,
    /// Digests of secrets that were right. These are no guesses, so they pass the limit: behind a
    /// proxy all clients have one address, and one broken script must not lock out the rest.
    passed: Cache<[u8; 32], ()>,
    failures: Counter,
}

impl Limiter {
    pub fn new(metrics: &mut Registry) -> Self {
        let failures = Counter::default();
        let help = "Failed sign-ins to the API and the console";
        metrics.register("sign_in_failures", help, failures.clone());
        Self {
            windows: Cache::builder()
                .max_capacity(REMEMBERED)
                .time_to_live(WINDOW)
                .build(),
            passed: Cache::new(REMEMBERED),
            failures,
        }
    }

    /// Checks a token's secret, within the limit.
    pub async fn sign_in(&self, store: &Store, client: Client, secret: &str) -> Result<Token> {
        let digest = sha256(secret.as_bytes());
        if !self.passed.contains_key(&digest) {
            self.check(client)?;
        }
        let found = store.authenticate(secret, Utc::now()).await;
        if let Some(token) = found.map_err(Problem::withheld)? {
            self.passed.insert(digest, ());
            return Ok(token);
        }
        self.passed.invalidate(&digest);
        self.fail(client);
        let detail = "the token is unknown, expired or revoked";
        Err(Problem::new(StatusCode::UNAUTHORIZED, detail))
    }

    /// Call this before looking at any other credentials.
    pub fn check(&self, client: Client) -> Result<()> {
        let Some(wait) = self.wait(client, Instant::now()) else {
            return Ok(());
        };
        let seconds = wait.as_secs() + 1;
        let detail = format!("too many sign-ins have failed; try again in {seconds} seconds");
        Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, detail).retry_after(seconds))
    }

    pub fn fail(&self, client: Client) {
        tracing::warn!(client = %client.0, "a sign-in failed");
        self.failures.inc();
        self.count(client, Instant::now());
    }

    fn wait(&self, client: Client, now: Instant) -> Option<Duration> {
        let (start, failures) = self.windows.get(&network(client))?;
        (start + WINDOW)
            .checked_duration_since(now)
            .filter(|_| failures >= FAILURES)
    }

    fn count(&self, client: Client, now: Instant) {
        let window = self.windows.entry(network(client));
        window.and_upsert_with(|entry| match entry.map(moka::Entry::into_value) {
            Some((start, failures)) if now < start + WINDOW => (start, failures.saturating_add(1)),
            _ => (now, 1),
        });
    }
}

/// An IPv6 host can take any address in its /64.
fn network(client: Client) -> IpAddr {
    match client.0.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_waits_out_its_window() {
        let limiter = Limiter::new(&mut Registry::default());
        let client = |text: &str| Client(text.parse().unwrap());
        let start = Instant::now();
        for host in 0..FAILURES {
            assert_eq!(limiter.wait(client("2001:db8::1"), start), None);
            limiter.count(client(&format!("2001:db8::{host}")), start);
        }
        assert_eq!(
            limiter.wait(client("2001:db8::ff"), start + WINDOW / 2),
            Some(WINDOW / 2)
        );
        assert_eq!(limiter.wait(client("2001:db8:0:1::1"), start), None);

        let later = start + 2 * WINDOW;
        assert_eq!(limiter.wait(client("2001:db8::1"), later), None);
        limiter.count(client("2001:db8::1"), later);
        assert_eq!(limiter.wait(client("2001:db8::1"), later), None);
    }
}
