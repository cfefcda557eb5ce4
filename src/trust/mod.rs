//! Whether a certificate can be relied on: roots, paths, revocation and their downloads.

mod assess;
mod assessment;
mod cache;
mod crls;
mod download;
mod edit;
mod error;
mod fetch;
mod guard;
mod revocation;
mod roots;
mod search;
mod settings;
#[cfg(test)]
pub(crate) mod web;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use futures_util::FutureExt;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;

pub(crate) use assess::{Provenance, authorities};
pub(crate) use assessment::{Assessment, CheckedStatus};
pub(crate) use cache::{Cache, Expiring};
pub(crate) use crls::find_crl_signer;
pub(crate) use edit::{Addition, LONGER_PREFIX, add, remove, require_one};
pub(crate) use error::{Error, Result};
pub(crate) use roots::{Roots, take_descendants};
pub(crate) use settings::Settings;

use crate::crypto::Legacy;
use crate::mail::Address;
use crate::net::Dns;
use crate::pki::Certificate;
use crate::setting::Span;
use crate::store::{self, Store, Topic};
use download::Downloads;

/// How long a download that nothing refreshes stays in the database.
const KEEP_DOWNLOADS: TimeDelta = TimeDelta::days(30);
/// Signers whose imported and enclosed CRLs stay parsed in memory.
const CRL_SIGNERS: u64 = 256;

/// Checks certificates against the trust store, and keeps their revocation data fresh.
pub(crate) struct Verifier {
    store: Store,
    settings: Settings,
    /// For signatures in paths and on CRLs. Mail is never encrypted to a weak key.
    pub legacy: Legacy,
    /// How soon a certificate without a path, or of unknown status, is checked again.
    retry: Span,
    downloads: Arc<Downloads>,
    roots: Cache<Arc<Roots>>,
    crls: Cache<Arc<[store::crls::Stored]>>,
    pub failures: SourceFailures,
}

/// Failed requests for certificates or their status, by the kind of source. Clones count together.
#[derive(Clone, Default)]
pub(crate) struct SourceFailures(pub Family<[(&'static str, &'static str); 1], Counter>);

impl Verifier {
    /// Connects to nothing yet.
    pub fn new(store: Store, settings: Settings, dns: Dns, legacy: Legacy, retry: Span) -> Self {
        let failures = SourceFailures::default();
        Self {
            downloads: Downloads::new(&store, &settings, dns, legacy, &failures),
            roots: Cache::new(1),
            crls: Cache::new(CRL_SIGNERS),
            store,
            settings,
            legacy,
            retry,
            failures,
        }
    }

    /// Keeps revocation data fresh, also for our own certificates. It never returns.
    pub async fn maintain(&self) {
        let own_keys = async {
            loop {
                // A panic is logged by its hook, and must not end the loop.
                let check = AssertUnwindSafe(self.check_own_keys(Utc::now())).catch_unwind();
                if let Ok(Err(error)) = check.await {
                    tracing::warn!(%error, "cannot check whether our own certificates are revoked");
                }
                tokio::time::sleep(self.settings.refresh.0.max(Duration::from_secs(1))).await;
            }
        };
        tokio::join!(self.downloads.keep_fresh(), own_keys);
    }

    pub async fn prune_downloads(&self) -> Result<()> {
        let before = Utc::now() - KEEP_DOWNLOADS;
        Ok(store::revocation::prune_downloads(&self.store, before).await?)
    }

    /// A number that grows whenever anything changes that an assessment rests on.
    pub fn generation(&self) -> u64 {
        let stored = [Topic::Trust, Topic::Revocations].map(|topic| self.store.generation(topic));
        stored.iter().sum::<u64>() + self.downloads.generation()
    }
}

impl SourceFailures {
    pub fn count(&self, source: &'static str) {
        self.0.get_or_create(&[("source", source)]).inc();
    }
}

/// Takes the colons, spaces and capitals with which other programs print a fingerprint. With
/// fewer than eight digits, a typing error might hit another certificate.
pub(crate) fn fingerprint_prefix(text: &str) -> Option<String> {
    let digits = text.trim().replace([':', ' '], "").to_ascii_lowercase();
    let plausible =
        (8..=64).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_hexdigit());
    plausible.then_some(digits)
}

/// The addresses in a certificate, without those that cannot be parsed.
pub(crate) fn valid_addresses(certificate: &Certificate) -> impl Iterator<Item = Address> {
    let addresses = certificate.addresses().iter();
    addresses.filter_map(|text| Address::parse(text).ok())
}
