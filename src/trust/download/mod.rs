//! Things downloaded from the addresses in certificates, kept fresh in the background.

mod request;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use futures_util::FutureExt;
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;
use url::Url;

use super::fetch::Fetcher;
use super::{Error, Result, Roots, Settings, SourceFailures};
use crate::crypto::Legacy;
use crate::net::{Dns, run_blocking};
use crate::store::{self, Store};

use request::Failure;
pub(super) use request::{Content, CrlRequest, Request};

/// Memory for all downloads. One that is dropped comes back from the database.
const MAX_BYTES: u64 = 256_000_000;
/// About what a download costs before its content.
const OVERHEAD: usize = 4000;
/// A download that no mail has needed for this long is no longer refreshed.
const IDLE: Duration = Duration::from_secs(7 * 86_400);
/// Downloads at one time, apart from first ones, which mail may be waiting for.
const MAX_REFRESHES: usize = 8;
/// The least time between two requests for the same thing, unless `refresh` is shorter.
const RETRY: Duration = Duration::from_secs(60);
/// For an OCSP response or an issuer's certificates, which take a few kilobytes.
const MAX_SMALL: usize = 256_000;

/// The latest answer to one request at one URL, and when to ask again.
pub(super) struct CachedDownload {
    id: String,
    url: Url,
    request: Request,
    state: watch::Sender<State>,
    /// Until when mail may wait for the first answer.
    wait_until: Instant,
}

struct State {
    content: Option<Content>,
    failure: Option<Arc<Failure>>,
    busy: bool,
    due: DateTime<Utc>,
}

pub(super) struct Downloads {
    all: moka::future::Cache<String, Arc<CachedDownload>>,
    store: Store,
    settings: Settings,
    legacy: Legacy,
    fetcher: Fetcher,
    refreshes: Semaphore,
    generation: AtomicU64,
    /// False in a command, which has no mail to delay and no later chance to hear the answer.
    serving: AtomicBool,
    failures: SourceFailures,
}

impl Downloads {
    pub fn new(
        store: &Store,
        settings: &Settings,
        dns: Dns,
        legacy: Legacy,
        failures: &SourceFailures,
    ) -> Arc<Self> {
        let all = moka::future::Cache::builder()
            .max_capacity(MAX_BYTES)
            .weigher(|_, download: &Arc<CachedDownload>| download.weight())
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .time_to_idle(IDLE);
        Arc::new(Self {
            all: all.build(),
            store: store.clone(),
            settings: settings.clone(),
            legacy,
            fetcher: Fetcher::new(settings, dns),
            refreshes: Semaphore::new(MAX_REFRESHES),
            generation: AtomicU64::new(0),
            serving: AtomicBool::new(false),
            failures: failures.clone(),
        })
    }

    /// Grows whenever a download may have changed some certificate's status.
    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    /// The download with what is known so far. If that is due for renewal, a refresh begins.
    pub async fn open(
        self: &Arc<Self>,
        url: Url,
        request: &Request,
        now: DateTime<Utc>,
    ) -> Result<Arc<CachedDownload>> {
        let key = request.key(&url);
        let restoring = self.restore(url, request, now);
        let download = self.all.try_get_with(key, Box::pin(restoring)).await;
        let download = download.map_err(|error| Error::clone(&error))?;
        self.start_if_due(&download, now);
        Ok(download)
    }

    /// Waits for a download under way: briefly, and only for a first answer that is not `known`.
    pub async fn await_answer(&self, download: &CachedDownload, known: bool) {
        let mut state = download.state.subscribe();
        let idle = async { drop(state.wait_for(|state| !state.busy).await) };
        if !self.serving.load(Ordering::Relaxed) {
            idle.await;
        } else if !known && Instant::now() < download.wait_until {
            let _ = tokio::time::timeout_at(download.wait_until, idle).await;
        }
    }

    /// Never returns.
    pub async fn keep_fresh(self: &Arc<Self>) {
        self.serving.store(true, Ordering::Relaxed);
        loop {
            tokio::time::sleep((self.retry() / 2).max(Duration::from_millis(100))).await;
            let now = Utc::now();
            for (_, download) in &self.all {
                self.start_if_due(&download, now);
            }
        }
    }

    async fn restore(
        &self,
        url: Url,
        request: &Request,
        now: DateTime<Utc>,
    ) -> Result<Arc<CachedDownload>> {
        let id = request.id(&url);
        let mut state = State {
            content: None,
            failure: None,
            busy: false,
            due: now,
        };
        if let Some((body, fetched)) = store::revocation::download(&self.store, &id).await? {
            match self.accept(request, body.into(), now).await {
                Ok(content) => {
                    state.due = self.next_time(&content, fetched);
                    state.content = Some(content);
                }
                Err(Failure::Trust(error)) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(Arc::new(CachedDownload {
            id,
            url,
            request: request.clone(),
            state: watch::Sender::new(state),
            wait_until: Instant::now() + self.settings.wait.0,
        }))
    }

    fn start_if_due(self: &Arc<Self>, download: &Arc<CachedDownload>, now: DateTime<Utc>) {
        let started = download.state.send_if_modified(|state| {
            let start = !state.busy && state.due <= now;
            state.busy |= start;
            start
        });
        if started {
            tokio::spawn(self.clone().refresh(download.clone(), now));
        }
    }

    async fn refresh(self: Arc<Self>, download: Arc<CachedDownload>, now: DateTime<Utc>) {
        let began = Instant::now();
        let _turn = if began < download.wait_until {
            None
        } else {
            self.refreshes.acquire().await.ok()
        };
        let now = now + began.elapsed();
        let old = download.content().ok();
        let result = self.download(&download, old.as_ref(), now).await;
        if let Err(cause) = &result {
            self.failures.count(download.request.kind());
            tracing::warn!(url = %download.url, cause = cause.to_string(), "cannot fetch {}", download.request.kind());
        }
        let changed = result.as_ref().is_ok_and(|new| new.is_change(old.as_ref()));
        let weight = download.weight();
        download.state.send_modify(|state| match result {
            Ok(content) => {
                state.due = self.next_time(&content, now);
                (state.content, state.failure) = (Some(content), None);
            }
            Err(cause) => {
                state.due = now + began.elapsed() + self.retry();
                state.failure = Some(cause.into());
            }
        });
        if changed {
            self.generation.fetch_add(1, Ordering::Release);
        }
        download.state.send_modify(|state| state.busy = false);
        // Inserting counts as use, so it is done only when the size has changed much.
        if download.weight() / 2 > weight {
            let key = download.request.key(&download.url);
            self.all.insert(key, download).await;
        }
    }

    async fn download(
        &self,
        download: &CachedDownload,
        old: Option<&Content>,
        now: DateTime<Utc>,
    ) -> Result<Content, Failure> {
        let (post, limit) = match &download.request {
            Request::Crl(_) => (None, self.settings.max_size.0),
            Request::Ocsp(one) => (Some(one.request()?), MAX_SMALL),
            Request::Issuer(_) => (None, MAX_SMALL),
        };
        let body = self.fetcher.fetch(&download.url, post, limit).await?;
        let content = self.accept(&download.request, body.clone(), now).await?;
        if let Some(old) = old {
            download.request.check_successor(old, &content, now)?;
        }
        let (id, issued) = (&download.id, content.issued());
        let saving = store::revocation::save_download(&self.store, id, &body, issued, now);
        if let Err(error) = saving.await {
            tracing::warn!(%error, "cannot keep a download");
        }
        Ok(content)
    }

    async fn accept(
        &self,
        request: &Request,
        body: Bytes,
        now: DateTime<Utc>,
    ) -> Result<Content, Failure> {
        // Some authorities sign their CRLs with a key of its own.
        let roots = match request {
            Request::Crl(_) => Roots::load(&self.store).await?,
            _ => Roots::default(),
        };
        let (request, legacy) = (request.clone(), self.legacy);
        // A panic must not end the task that keeps this download fresh.
        let read = run_blocking(move || request.read(&body, &roots, now, legacy));
        (AssertUnwindSafe(read).catch_unwind().await).unwrap_or(Err(Failure::Panic))
    }

    /// After `refresh`, or early enough before the content goes out of date to try a few times.
    fn next_time(&self, content: &Content, fetched: DateTime<Utc>) -> DateTime<Utc> {
        let regular = fetched + self.settings.refresh.0;
        let expiry = match content {
            Content::Crl(crl) => crl.next_update(),
            Content::Ocsp(answer) => Some(answer.next_update),
            // Nothing proves that it is the true one, so a forgery must not last.
            Content::Issuers(_) => None,
        };
        let early = expiry.map_or(regular, |expiry| expiry - 5 * self.retry());
        regular.min(early).max(fetched + self.retry())
    }

    fn retry(&self) -> Duration {
        RETRY.min(self.settings.refresh.0)
    }
}

/// Why nothing has come from a URL.
#[derive(Debug, thiserror::Error)]
pub(super) enum NoContent {
    #[error("{0}: {1}")]
    Failed(String, #[source] Arc<Failure>),
    #[error("{0}: no answer yet")]
    Pending(String),
}

impl CachedDownload {
    /// The last good download, or why there is none.
    pub fn content(&self) -> Result<Content, NoContent> {
        let state = self.state.borrow();
        state.content.clone().ok_or_else(|| match &state.failure {
            Some(cause) => NoContent::Failed(self.url.to_string(), cause.clone()),
            None => NoContent::Pending(self.url.to_string()),
        })
    }

    fn weight(&self) -> u32 {
        // A parsed CRL takes about twice its own size again.
        let content = match &self.state.borrow().content {
            Some(Content::Crl(crl)) => crl.der().len() * 3,
            _ => 0,
        };
        (OVERHEAD + content).try_into().unwrap_or(u32::MAX)
    }
}
