//! Things downloaded from the addresses in certificates, kept fresh in the background.

mod request;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;
use url::Url;

use super::fetch::Fetcher;
use super::{Error, Result, Roots, Settings, SourceFailures, blocking};
use crate::crypto::Legacy;
use crate::net::Dns;
use crate::store::{self, Store};

pub(super) use request::{Content, CrlRequest, Request};

/// Memory for all feeds. One that is dropped comes back from the database.
const MAX_BYTES: u64 = 256_000_000;
/// About what a feed costs before its content.
const OVERHEAD: usize = 4000;
/// A feed that no mail has needed for this long is no longer refreshed.
const IDLE: Duration = Duration::from_secs(7 * 86_400);
/// Downloads at one time, apart from first ones, which mail may be waiting for.
const MAX_REFRESHES: usize = 8;
/// The least time between two requests for the same thing, unless `refresh` is shorter.
const RETRY: Duration = Duration::from_secs(60);
/// For an OCSP response or an issuer's certificates, which take a few kilobytes.
const MAX_SMALL: usize = 256_000;

/// One request to one address, over time.
pub(super) struct Feed {
    id: String,
    url: Url,
    request: Request,
    state: watch::Sender<State>,
    /// Until when mail may wait for the first answer.
    patience: Instant,
}

struct State {
    content: Option<Content>,
    failure: Option<String>,
    busy: bool,
    due: DateTime<Utc>,
}

pub(super) struct Feeds {
    all: moka::future::Cache<String, Arc<Feed>>,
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

impl Feeds {
    pub fn new(
        store: &Store,
        settings: &Settings,
        dns: Dns,
        legacy: Legacy,
        failures: &SourceFailures,
    ) -> Arc<Self> {
        let all = moka::future::Cache::builder()
            .max_capacity(MAX_BYTES)
            .weigher(|_, feed: &Arc<Feed>| feed.weight())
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

    /// The feed with what is known so far. If that is due for renewal, a download begins.
    pub async fn open(
        self: &Arc<Self>,
        url: Url,
        request: &Request,
        now: DateTime<Utc>,
    ) -> Result<Arc<Feed>> {
        let key = request.key(&url);
        let restoring = self.restore(url, request, now);
        let feed = self.all.try_get_with(key, Box::pin(restoring)).await;
        let feed = feed.map_err(|error| Error::clone(&error))?;
        self.start_if_due(&feed, now);
        Ok(feed)
    }

    /// Waits for a download under way: briefly, and only for a first answer that is not `known`.
    pub async fn settle(&self, feed: &Feed, known: bool) {
        let mut state = feed.state.subscribe();
        let idle = async { drop(state.wait_for(|state| !state.busy).await) };
        if !self.serving.load(Ordering::Relaxed) {
            idle.await;
        } else if !known && Instant::now() < feed.patience {
            let _ = tokio::time::timeout_at(feed.patience, idle).await;
        }
    }

    /// Never returns.
    pub async fn keep_fresh(self: &Arc<Self>) {
        self.serving.store(true, Ordering::Relaxed);
        loop {
            tokio::time::sleep((self.retry() / 2).max(Duration::from_millis(100))).await;
            let now = Utc::now();
            for (_, feed) in &self.all {
                self.start_if_due(&feed, now);
            }
        }
    }

    async fn restore(&self, url: Url, request: &Request, now: DateTime<Utc>) -> Result<Arc<Feed>> {
        let id = request.id(&url);
        let mut state = State {
            content: None,
            failure: None,
            busy: false,
            due: now,
        };
        if let Some((body, fetched)) = store::revocation::download(&self.store, &id).await?
            && let Ok(content) = self.accept(request, body.into(), now).await?
        {
            state.due = self.next_time(&content, fetched);
            state.content = Some(content);
        }
        Ok(Arc::new(Feed {
            id,
            url,
            request: request.clone(),
            state: watch::Sender::new(state),
            patience: Instant::now() + self.settings.wait.0,
        }))
    }

    fn start_if_due(self: &Arc<Self>, feed: &Arc<Feed>, now: DateTime<Utc>) {
        let started = feed.state.send_if_modified(|state| {
            let start = !state.busy && state.due <= now;
            state.busy |= start;
            start
        });
        if started {
            tokio::spawn(self.clone().refresh(feed.clone(), now));
        }
    }

    async fn refresh(self: Arc<Self>, feed: Arc<Feed>, now: DateTime<Utc>) {
        let began = Instant::now();
        let _turn = if began < feed.patience {
            None
        } else {
            self.refreshes.acquire().await.ok()
        };
        let now = now + began.elapsed();
        let old = feed.content().ok();
        let result = self.download(&feed, old.as_ref(), now).await;
        if let Err(cause) = &result {
            self.failures.count(feed.request.kind());
            tracing::warn!(url = %feed.url, cause, "cannot fetch {}", feed.request.kind());
        }
        let news = result.as_ref().is_ok_and(|new| new.is_news(old.as_ref()));
        let weight = feed.weight();
        feed.state.send_modify(|state| match result {
            Ok(content) => {
                state.due = self.next_time(&content, now);
                (state.content, state.failure) = (Some(content), None);
            }
            Err(cause) => {
                state.due = now + began.elapsed() + self.retry();
                state.failure = Some(cause);
            }
        });
        if news {
            self.generation.fetch_add(1, Ordering::Release);
        }
        feed.state.send_modify(|state| state.busy = false);
        // Inserting counts as use, so it is done only when the size has changed much.
        if feed.weight() / 2 > weight {
            self.all.insert(feed.request.key(&feed.url), feed).await;
        }
    }

    async fn download(
        &self,
        feed: &Feed,
        old: Option<&Content>,
        now: DateTime<Utc>,
    ) -> Result<Content, String> {
        let (post, limit) = match &feed.request {
            Request::Crl(_) => (None, self.settings.max_size.0),
            Request::Ocsp(one) => (Some(one.request().map_err(|e| e.to_string())?), MAX_SMALL),
            Request::Issuer(_) => (None, MAX_SMALL),
        };
        let body = self.fetcher.fetch(&feed.url, post, limit).await;
        let body = body.map_err(|cause| cause.to_string())?;
        let content = self.accept(&feed.request, body.clone(), now).await;
        let content = content.map_err(|error| error.to_string())??;
        if let Some(old) = old {
            feed.request.check_successor(old, &content, now)?;
        }
        let saving =
            store::revocation::save_download(&self.store, &feed.id, &body, content.issued(), now);
        if let Err(error) = saving.await {
            tracing::warn!(%error, "cannot keep a download");
        }
        Ok(content)
    }

    /// An inner error is a fault of the download.
    async fn accept(
        &self,
        request: &Request,
        body: Bytes,
        now: DateTime<Utc>,
    ) -> Result<Result<Content, String>> {
        // Some authorities sign their CRLs with a key of its own.
        let roots = match request {
            Request::Crl(_) => Roots::load(&self.store).await?,
            _ => Roots::default(),
        };
        let (request, legacy) = (request.clone(), self.legacy);
        blocking(move || request.read(&body, &roots, now, legacy)).await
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

impl Feed {
    /// The last good download, or why there is none.
    pub fn content(&self) -> Result<Content, String> {
        let state = self.state.borrow();
        state.content.clone().ok_or_else(|| {
            let cause = state.failure.as_deref().unwrap_or("no answer yet");
            format!("{}: {cause}", self.url)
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
