//! What the mail path leaves to be written later, in batches: events and correspondents.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::engine::{ANSWER_WAIT, LOCK_WAIT};
use super::events::{self, Warnings, downgrade, is_storable};
use super::{
    Cell, Error, Event, EventSettings, Result, Store, Warning, content_keys, deliveries,
    insert_rows, time,
};
use crate::mail::Address;
use crate::policy::Inbound;

const WRITE_EVERY: Duration = Duration::from_millis(500);
const PRUNE_EVERY: Duration = Duration::from_secs(60);

/// About 60,000 events: eight seconds at full speed, or many hours of ordinary traffic.
const MAX_EVENT_BYTES: usize = 32 << 20;
const MAX_CORRESPONDENTS: usize = 60_000;

#[derive(Default)]
pub(super) struct Queue {
    waiting: Mutex<Waiting>,
    /// Held for a whole flush, so that what one has taken is stored before the next returns.
    flushing: tokio::sync::Mutex<Vec<Event>>,
    dropped: Counter,
    warnings: Warnings,
}

#[derive(Default)]
struct Waiting {
    events: Vec<Event>,
    event_bytes: usize,
    /// Sorted, so that two nodes lock the same rows in the same order.
    correspondents: BTreeMap<String, i64>,
    token_uses: BTreeMap<String, i64>,
}

impl Store {
    /// Queues an event. It never waits: when the queue is full, the event is counted and dropped.
    pub fn record(&self, mut event: Event) {
        let size = event.clip();
        self.0.queue.warnings.raise(&event);
        let mut waiting = self.0.queue.waiting();
        if waiting.event_bytes + size > MAX_EVENT_BYTES {
            self.0.queue.dropped.inc();
        } else {
            waiting.event_bytes += size;
            waiting.events.push(event);
        }
    }

    /// Notes that we have sent encrypted mail to `remote`. It never waits.
    pub fn note_correspondent(&self, remote: &Address, now: DateTime<Utc>) {
        let mut waiting = self.0.queue.waiting();
        let correspondents = &mut waiting.correspondents;
        if let Some(written) = correspondents.get_mut(remote.key()) {
            *written = now.timestamp();
        } else if correspondents.len() < MAX_CORRESPONDENTS && is_storable(remote) {
            correspondents.insert(remote.key().to_owned(), now.timestamp());
        } else {
            self.0.queue.dropped.inc();
        }
    }

    /// When we last sent encrypted mail to `remote`.
    pub async fn last_written(&self, remote: &Address) -> Result<Option<DateTime<Utc>>> {
        let (queue, address) = (&self.0.queue, remote.key());
        let queued = queue.waiting().correspondents.get(address).copied();
        if queued.is_some() || !is_storable(remote) {
            return Ok(queued.map(time));
        }
        let query = sqlx::query_scalar("SELECT written FROM correspondents WHERE address = $1");
        let written = query.bind(address).fetch_optional(self.pool()).await?;
        Ok(written.map(time))
    }

    /// Writes what is queued. On failure it is all kept for the next try.
    pub async fn flush(&self) -> Result<()> {
        self.write_queue(true).await
    }

    /// Events that are not kept still raise their warnings.
    async fn write_queue(&self, keep_events: bool) -> Result<()> {
        let queue = &self.0.queue;
        let mut events = queue.flushing.lock().await;
        let (bytes, correspondents, uses) = {
            let mut waiting = queue.waiting();
            events.append(&mut waiting.events);
            (
                waiting.event_bytes,
                waiting.correspondents.clone(),
                waiting.token_uses.clone(),
            )
        };
        if events.is_empty() && correspondents.is_empty() && uses.is_empty() {
            return Ok(());
        }

        let mut transaction = self.transaction().await?;
        downgrade::mark(&mut transaction, &mut events).await?;
        if keep_events {
            events::insert(&mut transaction, &events).await?;
        }
        let rows = correspondents
            .iter()
            .map(|(address, written)| [Cell::from(address.as_str()), (*written).into()]);
        let into = "correspondents (address, written)";
        let ending = "ON CONFLICT (address) DO UPDATE SET written = excluded.written \
                      WHERE excluded.written > correspondents.written";
        insert_rows(&mut transaction, into, ending, rows.collect()).await?;
        for (id, used) in &uses {
            let query = sqlx::query("UPDATE tokens SET used = $1 WHERE id = $2");
            query.bind(used).bind(id).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;

        for event in std::mem::take(&mut *events) {
            if event.warning == Some(Warning::Downgraded) {
                queue.warnings.raise(&event);
            }
        }
        let mut waiting = queue.waiting();
        waiting.event_bytes -= bytes;
        waiting
            .correspondents
            .retain(|address, written| correspondents.get(address) != Some(written));
        waiting.token_uses.retain(|id, _| !uses.contains_key(id));
        Ok(())
    }

    pub fn register(&self, registry: &mut Registry) {
        let help = "Events and correspondents not stored because the database could not keep up";
        registry.register("events_dropped", help, self.0.queue.dropped.clone());
        self.0.queue.warnings.register(registry);
    }

    pub(super) async fn keep_writing(&self, settings: &EventSettings, stop: &CancellationToken) {
        let mut failing = false;
        loop {
            let stopping = stop.run_until_cancelled(sleep(WRITE_EVERY)).await.is_none();
            // A flush that is under way gets a moment to finish, but cannot hold up the exit.
            let give_up = async {
                let _ = timeout(2 * LOCK_WAIT, stop.cancelled()).await;
                sleep(ANSWER_WAIT).await;
            };
            let result = tokio::select! {
                result = self.write_queue(!settings.retention.0.is_zero()) => result,
                () = give_up => Err(Error::from(sqlx::Error::PoolTimedOut)),
            };
            match &result {
                Err(error) if stopping => tracing::error!("the last events are lost: {error}"),
                Err(error) if !failing => tracing::warn!("events wait in memory: {error}"),
                _ => {}
            }
            if stopping {
                return;
            }
            failing = result.is_err();
        }
    }

    pub(super) async fn keep_pruning(&self, settings: &EventSettings) {
        for round in 0u64.. {
            let now = Utc::now();
            let mut result = self.prune_events(now - settings.retention.0).await;
            if round.is_multiple_of(60) {
                result = result.and(self.prune_deliveries(now - deliveries::KEPT.0).await);
            }
            // These read whole tables, so once a day will do.
            if round.is_multiple_of(24 * 60) {
                let forgotten = now - Inbound::CORRESPONDENTS_KEPT.0;
                result = result.and(self.prune_correspondents(forgotten).await);
                result = result.and(self.prune_encrypted_recipients(forgotten).await);
                result = result.and(self.prune_content_keys(now - content_keys::KEPT.0).await);
            }
            match result {
                Ok(()) | Err(Error::Unavailable(_)) => {}
                Err(error) => tracing::warn!("cannot prune old events: {error}"),
            }
            sleep(PRUNE_EVERY).await;
        }
    }

    async fn prune_correspondents(&self, before: DateTime<Utc>) -> Result<()> {
        let delete = "DELETE FROM correspondents WHERE written < $1";
        self.prune(delete, before).await
    }
}

impl Queue {
    pub fn note_token_use(&self, id: &str, now: DateTime<Utc>) {
        let uses = &mut self.waiting().token_uses;
        uses.insert(id.to_owned(), now.timestamp());
    }

    fn waiting(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::events::tests::{event, listed};

    #[tokio::test]
    async fn a_correspondent_is_known_here_at_once_and_elsewhere_after_a_flush() {
        let store = Store::temporary().await;
        let other = store.neighbour().await;
        let [ann, bob, loud] =
            ["ann@b.example", "bob@b.example", "BOB@B.example"].map(Address::from_envelope);
        store.note_correspondent(&loud, time(200));
        assert_eq!(store.last_written(&bob).await.unwrap(), Some(time(200)));
        assert_eq!(other.last_written(&bob).await.unwrap(), None);

        other.note_correspondent(&bob, time(100));
        store.flush().await.unwrap();
        other.flush().await.unwrap();
        assert_eq!(other.last_written(&bob).await.unwrap(), Some(time(200)));
        assert_eq!(other.last_written(&ann).await.unwrap(), None);
        store.prune_correspondents(time(201)).await.unwrap();
        assert_eq!(store.last_written(&bob).await.unwrap(), None);
    }

    #[tokio::test]
    async fn events_outlast_a_failure_up_to_a_bound() {
        let store = Store::temporary().await;
        let alter = |sql| store.run_sql(sql);
        let large = Event {
            facts: " ".repeat(MAX_EVENT_BYTES),
            ..event(2, "b@x.example")
        };
        alter("ALTER TABLE events RENAME TO elsewhere").await;
        store.record(event(1, "a@x.example"));
        store.flush().await.unwrap_err();
        store.record(large);
        store.record(event(3, "c@x.example"));
        alter("ALTER TABLE elsewhere RENAME TO events").await;

        store.flush().await.unwrap();
        store.flush().await.unwrap();
        assert_eq!(listed(&store, Default::default()).await, "ca");
        assert_eq!(store.0.queue.dropped.get(), 1);
        assert_eq!(store.0.queue.waiting().event_bytes, 0);
    }

    #[tokio::test]
    async fn stopping_writes_the_last_events_unless_none_are_kept() {
        for (days, expected) in [(30, "a"), (0, "")] {
            let store = Store::temporary().await;
            let stop = CancellationToken::new();
            stop.cancel();
            store.record(Event {
                time: Utc::now(),
                ..event(0, "a@x.example")
            });
            let retention = crate::setting::Span::days(days);
            let server = store.clone();
            let follow = async move { server.follow(&EventSettings { retention }, stop).await };
            tokio::spawn(follow).await.unwrap();
            assert_eq!(listed(&store, Default::default()).await, expected);
        }
    }
}
