//! From an address to its usable certificates.
//!
//! [`Directory::lookup`] asks the store, then LDAP and SMIMEA, then falls back on a domain
//! certificate. Its answer is certain: whenever a failure might hide a certificate, it gives an
//! error instead, and the mail waits.

mod candidate;
mod catalogue;
mod crl_import;
mod impact;
mod import;
mod ldap;
mod learn;
mod lookup;
mod metrics;
mod offer;
mod remote;
mod report;
mod settings;
mod smimea;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

pub(crate) use catalogue::{Approval, Listed, Removal, Selector};
pub(crate) use crl_import::ImportedCrl;
pub(crate) use import::{Import, Imported};
pub(crate) use learn::{ChosenBy, HarvestedCertificate, Learned, SignerTrust};
pub(crate) use lookup::{Lookup, Usable};
pub(crate) use report::{Considered, ImportOutcome, Summary};
pub(crate) use settings::Settings;

pub(crate) use crate::store::certificates::{Filter, Source, StatedFormat};
pub(crate) use crate::trust::{Error, Result};

use crate::crypto::Legacy;
use crate::net::Dns;
use crate::store::{Store, Topic};
use crate::trust::{Cache, Verifier};
use candidate::Candidate;
use metrics::Metrics;
use remote::Remote;

/// Enough notice to have a certificate renewed.
pub(crate) const EXPIRING: TimeDelta = TimeDelta::days(30);

/// Every source of recipients' certificates, behind one cache.
pub(crate) struct Directory {
    pub store: Store,
    settings: Settings,
    pub verifier: Verifier,
    remotes: Vec<Remote>,
    lookups: Cache<Arc<Lookup>>,
    signers: Cache<SignerTrust>,
    metrics: Metrics,
}

impl Directory {
    /// Connects to nothing yet.
    pub fn new(store: Store, settings: Settings, dns: Dns, legacy: Legacy) -> Result<Self> {
        let (revocation, retry) = (settings.revocation.clone(), settings.miss_ttl);
        let verifier = Verifier::new(store.clone(), revocation, dns.clone(), legacy, retry);
        Ok(Self {
            remotes: Remote::all(&settings, &dns, &verifier.failures)?,
            lookups: Cache::new(settings.cache_size),
            signers: Cache::new(settings.cache_size),
            metrics: Metrics::default(),
            store,
            settings,
            verifier,
        })
    }

    /// Keeps revocation data and the metrics fresh until it is stopped.
    pub async fn maintain(&self, stop: CancellationToken) {
        let housekeeping = async {
            loop {
                if let Err(error) = self.housekeeping(Utc::now()).await {
                    tracing::warn!(%error, "cannot tidy the certificate store");
                }
                tokio::time::sleep(Duration::from_secs(60)).await;
            }
        };
        let work = async { tokio::join!(self.verifier.maintain(), housekeeping) };
        stop.run_until_cancelled(work).await;
    }

    pub fn register(&self, registry: &mut Registry) {
        self.metrics.register(registry);
        let help = "Failed requests for certificates or their status";
        registry.register("source_failures", help, self.verifier.failures.0.clone());
    }

    /// Tries every source, and every server of each.
    pub async fn check(&self) -> Vec<(String, Result<String>)> {
        let mut results = vec![("certificates".into(), self.check_store(Utc::now()).await)];
        for remote in &self.remotes {
            results.extend(remote.check().await);
        }
        results
    }

    async fn check_store(&self, now: DateTime<Utc>) -> Result<String> {
        let current = self.count(now, DateTime::<Utc>::MAX_UTC).await?;
        let expiring = self.count(now, now + EXPIRING).await?;
        let roots = self.verifier.roots(now).await?;
        let roots = roots.anchors.iter().filter(|r| r.is_valid_at(now)).count();
        if roots == 0
            && let Some(remote) = self.remotes.iter().find(|remote| remote.needs_roots())
        {
            return Err(Error::Setting(format!(
                "no root is trusted, so nothing found in {} will be used; \
                 add one with `postseal trust add`",
                remote.name()
            )));
        }
        Ok(format!(
            "{current} current, {expiring} expiring within {} days; trusted roots: {roots}",
            EXPIRING.num_days()
        ))
    }

    async fn housekeeping(&self, now: DateTime<Utc>) -> Result<()> {
        let expiring = self.count(now, now + EXPIRING).await?;
        self.metrics.expiring.set(expiring);
        self.verifier.prune_downloads().await
    }

    /// A number that grows whenever anything changes that a cached answer rests on.
    fn generation(&self) -> u64 {
        self.store.generation(Topic::Certificates) + self.verifier.generation()
    }
}
