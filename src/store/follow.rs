//! Following the changes that other processes and nodes make, and having them follow ours.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::change_marker::{self, ChangeMarker};
use super::engine::{Engine, cannot_open_path, with_timeout};
use super::lease::{FRESH_FOR, OUTLAST};
use super::{Error, EventSettings, Result, Store, Topic, lease, migrate};

const POLL_EVERY: Duration = Duration::from_millis(500);

impl Store {
    /// A number that grows when the topic changes. A cache reads it before loading an entry, and
    /// the entry is stale once the number has moved on.
    pub fn generation(&self, topic: Topic) -> u64 {
        self.0.generations.counts[topic as usize].load(SeqCst)
    }

    /// Makes sure that the generations are recent: in a server, that they reflect every change
    /// whose command has returned. While [`follow`](Self::follow) runs and the database answers,
    /// this costs no query.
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
            // Boxed, so that the future of every message does not grow by the size of a poll.
            _ => Box::pin(self.poll(&mut failure)).await,
        }
    }

    /// Makes this process one that every change has to reach. Call it before the first message.
    pub async fn start_serving(&self) {
        let generations = &self.0.generations;
        let _no_poll = generations.failure.lock().await;
        self.0.location.refuse_standbys();
        generations.serving.store(true, SeqCst);
        generations.fresh_until.store(0, SeqCst);
    }

    /// A server's background work. Cancel `stop` after the last message, whose events it then writes.
    pub async fn follow(&self, settings: &EventSettings, stop: CancellationToken) {
        tokio::join!(
            stop.run_until_cancelled(self.keep_polling()),
            stop.run_until_cancelled(self.keep_pruning(settings)),
            self.keep_writing(settings, &stop),
        );
    }

    /// Polls now.
    pub async fn refresh(&self) -> Result<()> {
        self.poll(&mut *self.0.generations.failure.lock().await)
            .await
    }

    /// Returns once every server will apply what has been committed to any mail that it is given.
    pub(super) async fn announce(&self) {
        let own = self.0.generations.lease();
        let announced = match &self.0.location.change_marker {
            Some(path) => change_marker::post(path).is_ok(),
            None => lease::recall(self.pool(), own).await.is_ok(),
        };
        if !announced {
            sleep(OUTLAST).await;
        }
    }

    /// Spares later changes the wait for a server that has stopped.
    pub(super) async fn end_lease(&self) {
        let generations = &self.0.generations;
        let _no_poll = generations.failure.lock().await;
        generations.fresh_until.store(0, SeqCst);
        if let Some(id) = generations.lease.swap(None) {
            // If this fails, the next change waits for the lease to expire.
            let _ = lease::end(self.pool(), *id).await;
        }
    }

    async fn keep_polling(&self) {
        let mut failing = None;
        loop {
            let cause = self.refresh().await.err().map(|error| error.to_string());
            match &cause {
                _ if cause == failing => {}
                Some(cause) => tracing::error!("{cause}; mail is deferred meanwhile"),
                None => tracing::info!("the database is available again"),
            }
            failing = cause;
            sleep(POLL_EVERY).await;
        }
    }

    async fn poll(&self, failure: &mut Option<(Instant, String)>) -> Result<()> {
        let poll = async {
            if self.engine() == Engine::Postgres && (failure.is_some() || self.is_on_standby()) {
                let pools = [self.pool(), self.searches()];
                self.0.location.move_to_primary(pools).await?;
            }
            with_timeout(self.renew()).await
        };
        let result = poll.await;
        *failure = result.as_ref().err().map(|error| match error {
            Error::Unavailable(cause) => (Instant::now(), cause.clone()),
            other => (Instant::now(), other.to_string()),
        });
        result
    }

    /// Reads the stamps, and extends the time for which the caches are trusted.
    async fn renew(&self) -> Result<()> {
        let generations = &self.0.generations;
        let until = generations.clock() + FRESH_FOR.as_millis() as u64;
        match &self.0.location.change_marker {
            _ if !generations.serving.load(SeqCst) => drop(self.read_stamps().await?),
            Some(path) => {
                // Read first and trusted last, so that a change in between causes another poll.
                let change_marker = ChangeMarker::read(path);
                let change_marker =
                    change_marker.map_err(|cause| cannot_open_path("the file", path, &cause))?;
                self.read_stamps().await?;
                generations
                    .change_marker
                    .store(Some(Arc::new(change_marker)));
            }
            None => {
                let held = self.read_stamps().await?;
                if !generations.lease().is_some_and(|id| held.contains(&id)) {
                    self.replace_lease().await?;
                }
            }
        }
        generations.fresh_until.store(until, SeqCst);
        Ok(())
    }

    /// A change that misses the new lease was committed before it, so the stamps are read after
    /// it is taken. Ending the old lease tells the writer that they have been read.
    async fn replace_lease(&self) -> Result<()> {
        let new = lease::take(self.pool()).await?;
        self.read_stamps().await?;
        match self.0.generations.lease.swap(Some(Arc::new(new))) {
            Some(old) => lease::end(self.pool(), *old).await,
            None => Ok(()),
        }
    }

    /// Returns the leases that were unrecalled at the same moment.
    async fn read_stamps(&self) -> Result<Vec<lease::Id>> {
        // The format too, since a newer node may migrate the database under this one.
        let rows: Vec<(String, i64)> = sqlx::query_as(
            "SELECT topic, stamp FROM generations \
             UNION ALL SELECT 'format', max(version) FROM migrations \
             UNION ALL SELECT 'lease', id FROM leases WHERE recalled = 0 \
             UNION ALL SELECT 'deliveries', count(*) FROM (SELECT 1 FROM deliveries LIMIT 1) AS one",
        )
        .fetch_all(self.pool())
        .await?;
        let all = |name| rows.iter().filter(move |row| row.0 == name);
        let stamp = |name| all(name).next().map_or(0, |row| row.1);
        migrate::check_format(stamp("format"))?;
        for topic in Topic::ALL {
            self.0.generations.observe(topic, stamp(topic.as_str()));
        }
        let has_deliveries = stamp("deliveries") > 0;
        self.0
            .generations
            .has_deliveries
            .store(has_deliveries, SeqCst);
        Ok(all("lease").map(|row| row.1).collect())
    }
}

/// What this process has seen of each topic.
pub(super) struct Generations {
    stamps: [AtomicI64; Topic::ALL.len()],
    counts: [AtomicU64; Topic::ALL.len()],
    started: Instant,
    /// In milliseconds since `started`.
    fresh_until: AtomicU64,
    serving: AtomicBool,
    /// Whether the last poll found any row in `deliveries`.
    has_deliveries: AtomicBool,
    /// A server's, on SQLite.
    change_marker: ArcSwapOption<ChangeMarker>,
    /// A server's, on PostgreSQL.
    lease: ArcSwapOption<lease::Id>,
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
            serving: AtomicBool::new(false),
            has_deliveries: AtomicBool::new(true),
            change_marker: ArcSwapOption::empty(),
            lease: ArcSwapOption::empty(),
            failure: Mutex::new(None),
        }
    }

    /// For this process's own change. It counts even if a poll has just seen the stamp, since that
    /// poll may not have counted it yet.
    pub fn advance(&self, topic: Topic, stamp: i64) {
        self.stamps[topic as usize].store(stamp, SeqCst);
        self.counts[topic as usize].fetch_add(1, SeqCst);
    }

    /// Only a change marker tells of a new row at once, so only with one is the last poll believed.
    pub fn may_have_deliveries(&self) -> bool {
        self.has_deliveries.load(SeqCst) || self.change_marker.load().is_none()
    }

    fn observe(&self, topic: Topic, stamp: i64) {
        if self.stamps[topic as usize].swap(stamp, SeqCst) != stamp {
            self.counts[topic as usize].fetch_add(1, SeqCst);
        }
    }

    fn lease(&self) -> Option<lease::Id> {
        self.lease.load().as_deref().copied()
    }

    fn are_fresh(&self) -> bool {
        self.clock() < self.fresh_until.load(SeqCst)
            && self
                .change_marker
                .load()
                .as_deref()
                .is_none_or(ChangeMarker::is_latest)
    }

    fn clock(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }
}
