//! From an address to its usable certificates.
//!
//! [`Directory::lookup`] asks the store, then LDAP and SMIMEA, then falls back on a domain
//! certificate. Its answer is certain: whenever a failure might hide a certificate, it gives an
//! error instead, and the mail waits.

pub(crate) mod authority;
pub(crate) mod keys;

mod assess;
mod cache;
mod catalogue;
mod crls;
mod feed;
mod fetch;
mod guard;
mod impact;
mod import;
mod ldap;
mod learn;
mod lookup;
mod metrics;
mod remote;
mod report;
mod revocation;
mod settings;
mod smimea;
#[cfg(test)]
mod tests;
mod trust;

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

pub(crate) use catalogue::{Approval, Listed, Removal, Selector};
pub(crate) use crls::ImportedCrl;
pub(crate) use import::{Import, ImportOutcome, Imported};
pub(crate) use learn::{Basis, Learned, Lesson, Standing};
pub(crate) use lookup::{Lookup, Usable};
pub(crate) use report::{Considered, Summary};
pub(crate) use settings::Settings;
pub(crate) use trust::{TrustEntry, TrustRemoval, TrustReport};

pub(crate) use crate::store::certificates::{Filter, Source, StatedFormat};

use crate::crypto::Legacy;
use crate::net::Dns;
use crate::store::{self, Store, Topic};
use cache::Cache;
use feed::Feeds;
use metrics::Metrics;
use remote::Remote;
use trust::Roots;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// How long a download that nothing refreshes stays in the database.
const KEEP_DOWNLOADS: TimeDelta = TimeDelta::days(30);
/// Enough notice to have a certificate renewed.
const EXPIRING: TimeDelta = TimeDelta::days(30);
/// Signers whose imported and enclosed CRLs stay parsed in memory.
const CRL_SIGNERS: u64 = 256;

/// Every source of recipients' certificates, behind one cache.
pub(crate) struct Directory {
    store: Store,
    settings: Settings,
    /// For signatures in paths and on CRLs. Mail is never encrypted to a weak key.
    legacy: Legacy,
    remotes: Vec<Remote>,
    feeds: Arc<Feeds>,
    lookups: Cache<Arc<Lookup>>,
    signers: Cache<Standing>,
    roots: Cache<Arc<Roots>>,
    crls: Cache<Arc<[store::crls::Stored]>>,
    metrics: Metrics,
}

impl Directory {
    /// Connects to nothing yet.
    pub fn new(store: Store, settings: Settings, dns: Dns, legacy: Legacy) -> Result<Self> {
        let metrics = Metrics::default();
        Ok(Self {
            remotes: Remote::all(&settings, &dns, &metrics)?,
            feeds: Feeds::new(&store, &settings.revocation, dns, legacy, &metrics),
            lookups: Cache::new(settings.cache_size),
            signers: Cache::new(settings.cache_size),
            roots: Cache::new(1),
            crls: Cache::new(CRL_SIGNERS),
            store,
            settings,
            legacy,
            metrics,
        })
    }

    /// Keeps revocation data fresh until it is stopped.
    pub async fn maintain(&self, stop: CancellationToken) {
        let chores = async {
            loop {
                if let Err(error) = self.chores(Utc::now()).await {
                    tracing::warn!(%error, "cannot tidy the certificate store");
                }
                tokio::time::sleep(Duration::from_secs(60)).await;
            }
        };
        let own_keys = async {
            loop {
                if let Err(error) = self.check_own_keys(Utc::now()).await {
                    tracing::warn!(%error, "cannot check whether our own certificates are revoked");
                }
                let pause = self.settings.revocation.refresh.0;
                tokio::time::sleep(pause.max(Duration::from_secs(1))).await;
            }
        };
        let work = async { tokio::join!(self.feeds.keep_fresh(), chores, own_keys) };
        stop.run_until_cancelled(work).await;
    }

    pub fn register(&self, registry: &mut Registry) {
        self.metrics.register(registry);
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
        let count = |until| store::certificates::count(&self.store, now, until);
        let current = count(DateTime::<Utc>::MAX_UTC).await?;
        let expiring = count(now + EXPIRING).await?;
        let roots = self.roots(now).await?;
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

    async fn chores(&self, now: DateTime<Utc>) -> Result<()> {
        let expiring = store::certificates::count(&self.store, now, now + EXPIRING).await?;
        self.metrics.expiring.set(expiring);
        Ok(store::revocation::prune_downloads(&self.store, now - KEEP_DOWNLOADS).await?)
    }

    /// A number that grows whenever anything changes that a cached verdict rests on.
    fn generation(&self) -> u64 {
        let topics = [Topic::Certificates, Topic::Trust, Topic::Revocations];
        let stored: u64 = topics.map(|t| self.store.generation(t)).iter().sum();
        stored + self.feeds.generation()
    }
}

/// Why the directory has no answer. For mail, every one of these means "try later".
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Store(Arc<store::Error>),
    #[error("{name} is unavailable: {cause}")]
    Unavailable { name: String, cause: String },
    /// A certificate's chain or status cannot be established just now.
    #[error("{0}")]
    Undecided(String),
    #[error("{0}")]
    Setting(String),
    /// An administrator named something that is not there.
    #[error("{0}")]
    NotFound(String),
    /// An administrator's request is malformed or ambiguous.
    #[error("{0}")]
    Request(String),
}

impl From<crate::net::Error> for Error {
    fn from(error: crate::net::Error) -> Self {
        Self::Setting(error.to_string())
    }
}

impl From<store::Error> for Error {
    fn from(error: store::Error) -> Self {
        Self::Store(Arc::new(error))
    }
}

/// Runs signature checks and the parsing of large files off the I/O threads.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let result = tokio::task::spawn_blocking(work).await;
    result.map_err(|_| Error::Undecided("a certificate check was interrupted".into()))
}
