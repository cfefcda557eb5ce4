//! Who has their copy of a message that will be tried again. Rows hold keyed hashes alone.

use std::collections::{HashMap, HashSet};

use chrono::{DateTime, Utc};
use sqlx::AssertSqlSafe;

use super::engine::with_timeout;
use super::{Cell, Result, Store, change_marker, insert_rows, time};
use crate::setting::Span;

/// Mail servers give up after about five days.
pub(super) const KEPT: Span = Span::days(7);

/// Well within the parameters that either engine takes in one statement.
const IDS_AT_ONCE: usize = 500;

pub(crate) type DeliveryId = Vec<u8>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DeliveryState {
    Delivered,
    /// The next hop has the text, and a node waits until then for its answer.
    Awaited(DateTime<Utc>),
}

impl Store {
    /// False if no message has any record. On SQLite that is known without a query.
    pub async fn may_have_deliveries(&self) -> Result<bool> {
        self.current().await?;
        Ok(self.0.generations.may_have_deliveries())
    }

    /// The records of a message that still count, by recipient.
    pub async fn deliveries(
        &self,
        message: &[u8],
        now: DateTime<Utc>,
    ) -> Result<HashMap<DeliveryId, DeliveryState>> {
        let query = sqlx::query_as(
            "SELECT recipient, awaited_until FROM deliveries \
             WHERE message = $1 AND time >= $2 AND (awaited_until = 0 OR awaited_until >= $3)",
        );
        let query = query.bind(message).bind((now - KEPT.0).timestamp());
        let rows = query.bind(now.timestamp()).fetch_all(self.pool());
        let rows: Vec<(DeliveryId, i64)> = with_timeout(rows).await?;
        let state = |until| match until {
            0 => DeliveryState::Delivered,
            until => DeliveryState::Awaited(time(until)),
        };
        Ok(rows
            .into_iter()
            .map(|(id, until)| (id, state(until)))
            .collect())
    }

    /// Every node sees these once this returns. A wait never displaces a delivery.
    pub async fn note_deliveries(
        &self,
        message: &[u8],
        recipients: &HashMap<DeliveryId, DeliveryState>,
        now: DateTime<Utc>,
    ) -> Result<()> {
        let row = |(id, state): (&DeliveryId, &DeliveryState)| {
            let until = match state {
                DeliveryState::Delivered => 0,
                DeliveryState::Awaited(until) => until.timestamp(),
            };
            [
                Cell::from(message),
                id.clone().into(),
                until.into(),
                now.timestamp().into(),
            ]
        };
        let into = "deliveries (message, recipient, awaited_until, time)";
        let ending = "ON CONFLICT (message, recipient) DO UPDATE \
                      SET awaited_until = excluded.awaited_until, time = excluded.time \
                      WHERE deliveries.awaited_until <> 0 OR excluded.awaited_until = 0";
        let mut transaction = self.transaction().await?;
        let rows = recipients.iter().map(row).collect();
        insert_rows(&mut transaction, into, ending, rows).await?;
        transaction.commit().await?;
        if let Some(path) = &self.0.location.change_marker {
            // If this fails, the next poll finds the rows within half a second.
            _ = change_marker::post(path);
        }
        Ok(())
    }

    /// Removes the records of delivered copies, and returns those that were still there. Of two
    /// nodes that ask at once, one gets each.
    pub async fn take_deliveries(
        &self,
        message: &[u8],
        recipients: &[DeliveryId],
    ) -> Result<HashSet<DeliveryId>> {
        self.delete_deliveries(message, recipients, "= 0").await
    }

    /// Ends the wait for copies that the next hop did not take.
    pub async fn end_waits(&self, message: &[u8], recipients: &[DeliveryId]) -> Result<()> {
        (self.delete_deliveries(message, recipients, "<> 0").await).map(drop)
    }

    async fn delete_deliveries(
        &self,
        message: &[u8],
        recipients: &[DeliveryId],
        awaited_until: &'static str,
    ) -> Result<HashSet<DeliveryId>> {
        let mut deleted = HashSet::new();
        for ids in recipients.chunks(IDS_AT_ONCE) {
            let (list, last) = (super::bulk::parameters(ids.len()), ids.len() + 1);
            let mut query = sqlx::query_scalar::<_, DeliveryId>(AssertSqlSafe(format!(
                "DELETE FROM deliveries WHERE recipient IN ({list}) AND message = ${last} \
                 AND awaited_until {awaited_until} RETURNING recipient"
            )));
            for id in ids {
                query = query.bind(id);
            }
            let rows = query.bind(message).fetch_all(self.pool());
            deleted.extend(with_timeout(rows).await?);
        }
        Ok(deleted)
    }

    pub(super) async fn prune_deliveries(&self, before: DateTime<Utc>) -> Result<()> {
        (self.prune("DELETE FROM deliveries WHERE time < $1", before)).await
    }
}

#[cfg(test)]
mod tests {
    use DeliveryState::{Awaited, Delivered};

    use super::*;

    #[tokio::test]
    async fn a_delivery_is_seen_on_every_node_and_taken_by_one() {
        let store = Store::temporary().await;
        let other = store.neighbour().await;
        other.start_serving().await;
        other.refresh().await.unwrap();
        let (ann, bob, now) = (vec![1], vec![2], time(1000));
        let both = [ann.clone(), bob.clone()];
        let first = HashMap::from([(ann.clone(), Delivered), (bob, Awaited(time(1100)))]);
        store.note_deliveries(b"m", &first, now).await.unwrap();
        assert!(other.may_have_deliveries().await.unwrap());
        assert!(other.deliveries(b"n", now).await.unwrap().is_empty());

        let wait = HashMap::from([(ann.clone(), Awaited(time(1100)))]);
        store.note_deliveries(b"m", &wait, now).await.unwrap();
        assert_eq!(other.deliveries(b"m", now).await.unwrap(), first);
        assert_eq!(other.deliveries(b"m", time(1101)).await.unwrap().len(), 1);
        let expired = time(1001) + KEPT.0;
        assert!(other.deliveries(b"m", expired).await.unwrap().is_empty());

        store.end_waits(b"m", &both).await.unwrap();
        assert_eq!(other.deliveries(b"m", now).await.unwrap().len(), 1);
        assert_eq!(
            other.take_deliveries(b"m", &both).await.unwrap(),
            [ann].into()
        );
        assert!(store.take_deliveries(b"m", &both).await.unwrap().is_empty());

        store.note_deliveries(b"m", &first, now).await.unwrap();
        store.prune_deliveries(time(1001)).await.unwrap();
        assert!(other.deliveries(b"m", now).await.unwrap().is_empty());
    }
}
