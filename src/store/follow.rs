//! Following the changes that other processes and nodes make.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::engine::ANSWER_WAIT;
use super::{Error, EventSettings, Result, Store, Topic, migrate};

const POLL_EVERY: Duration = Duration::from_millis(500);

/// How long a poll vouches for the caches: within the two seconds in which a change must apply.
const FRESH_FOR: Duration = Duration::from_millis(1500);

impl Store {
    /// A number that grows when the topic changes. A cache reads it before loading an entry, and
    /// the entry is stale once the number has moved on.
    pub fn generation(&self, topic: Topic) -> u64 {
        self.0.generations.counts[topic as usize].load(SeqCst)
    }

    /// Makes sure that the generations are recent. While [`follow`](Self::follow) runs and the
    /// database answers, this costs one look at the clock.
    pub async fn current(&self) -> Result<()> {
        let generations = &self.0.generations;
        if generations.are_fresh() {
            return Ok(());
        }
        let mut failure = generations.failure.lock().await;
        match &*failure {
            _ if generations.are_fresh() => Ok(()),
            // Those who waited for a poll share its failure, and do not each wait for their own.
            Some((when, cause)) if when.elapsed() < POLL_EVERY => {
                Err(Error::Unavailable(cause.clone()))
            }
            _ => self.poll(&mut failure).await,
        }
    }

    /// A server's background work. Cancel `stop` after the last message, whose events it then writes.
    pub async fn follow(&self, settings: &EventSettings, stop: CancellationToken) {
        tokio::join!(
            stop.run_until_cancelled(self.keep_polling()),
            stop.run_until_cancelled(self.keep_pruning(settings)),
            self.keep_writing(settings, &stop),
        );
    }

    async fn keep_polling(&self) {
        let mut failing = false;
        loop {
            let result = self.refresh().await;
            match &result {
                Err(error) if !failing => tracing::error!("{error}; mail is deferred meanwhile"),
                Ok(()) if failing => tracing::info!("the database is available again"),
                _ => {}
            }
            failing = result.is_err();
            sleep(POLL_EVERY).await;
        }
    }

    /// Polls now.
    pub async fn refresh(&self) -> Result<()> {
        self.poll(&mut *self.0.generations.failure.lock().await)
            .await
    }

    async fn poll(&self, failure: &mut Option<(Instant, String)>) -> Result<()> {
        let result = timeout(ANSWER_WAIT, self.read_stamps()).await;
        let result = result.unwrap_or_else(|_| Err(sqlx::Error::PoolTimedOut.into()));
        *failure = result.as_ref().err().map(|error| match error {
            Error::Unavailable(cause) => (Instant::now(), cause.clone()),
            other => (Instant::now(), other.to_string()),
        });
        result
    }

    async fn read_stamps(&self) -> Result<()> {
        let generations = &self.0.generations;
        let asked = generations.clock();
        // The format too, since a newer node may migrate the database under this one.
        let stamps: Vec<(String, i64)> = sqlx::query_as(
            "SELECT topic, stamp FROM generations \
             UNION ALL SELECT 'format', max(version) FROM migrations",
        )
        .fetch_all(self.pool())
        .await?;
        let stamp = |name| {
            stamps
                .iter()
                .find(|row| row.0 == name)
                .map_or(0, |row| row.1)
        };
        migrate::check_format(stamp("format"))?;
        for topic in Topic::ALL {
            generations.observe(topic, stamp(topic.as_str()));
        }
        let until = asked + FRESH_FOR.as_millis() as u64;
        generations.fresh_until.store(until, SeqCst);
        Ok(())
    }
}

/// What this process has seen of each topic.
pub(super) struct Generations {
    stamps: [AtomicI64; Topic::ALL.len()],
    counts: [AtomicU64; Topic::ALL.len()],
    started: Instant,
    /// In milliseconds since `started`.
    fresh_until: AtomicU64,
    /// When and why the last poll failed, if it did. Whoever polls holds the lock.
    failure: Mutex<Option<(Instant, String)>>,
}

impl Generations {
    pub fn new() -> Self {
        Self {
            stamps: Default::default(),
            counts: Default::default(),
            started: Instant::now(),
            fresh_until: AtomicU64::new(0),
            failure: Mutex::new(None),
        }
    }

    pub fn observe(&self, topic: Topic, stamp: i64) {
        if self.stamps[topic as usize].swap(stamp, SeqCst) != stamp {
            self.counts[topic as usize].fetch_add(1, SeqCst);
        }
    }

    fn are_fresh(&self) -> bool {
        self.clock() < self.fresh_until.load(SeqCst)
    }

    fn clock(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }
}
