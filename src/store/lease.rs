//! How a change reaches the servers on PostgreSQL before its command returns.
//!
//! A server trusts its caches for [`FRESH_FOR`] after a poll, and only if that poll found its lease
//! unrecalled. So once a writer has recalled the leases, each holder either reads the change and
//! gives the lease back, or has stopped trusting its caches by the end of [`OUTLAST`].

use std::time::Duration;

use sqlx::{AnyExecutor, AnyPool};
use tokio::time::{sleep, timeout};

use super::Result;
use super::engine::with_timeout;
use crate::primitives::random;

/// How long the caches are trusted after a poll, counted from before it was sent.
pub(super) const FRESH_FOR: Duration = Duration::from_millis(1500);

/// After this long every earlier poll has expired, even by a clock that runs a little slow.
pub(super) const OUTLAST: Duration = FRESH_FOR.saturating_add(Duration::from_millis(100));

const ASK_EVERY: Duration = Duration::from_millis(25);

/// Never used twice, so that a late delete cannot end a newer lease.
pub(super) type Id = i64;

pub(super) async fn take(database: impl AnyExecutor<'_>) -> Result<Id> {
    let id = Id::from_le_bytes(random());
    let insert = sqlx::query("INSERT INTO leases (id, recalled) VALUES ($1, 0)");
    insert.bind(id).execute(database).await?;
    Ok(id)
}

pub(super) async fn end(pool: &AnyPool, id: Id) -> Result<()> {
    let delete = sqlx::query("DELETE FROM leases WHERE id = $1");
    delete.bind(id).execute(pool).await?;
    Ok(())
}

/// Returns once no server but the holder of `own` can act on what it read before this call.
pub(super) async fn recall(pool: &AnyPool, own: Option<Id>) -> Result<()> {
    let update = sqlx::query_scalar("UPDATE leases SET recalled = 1 RETURNING id");
    let mut held: Vec<Id> = with_timeout(update.fetch_all(pool)).await?;
    held.retain(|id| Some(*id) != own);

    let given_back = async {
        while !held.is_empty() {
            sleep(ASK_EVERY).await;
            let select = sqlx::query_scalar("SELECT id FROM leases");
            if let Ok::<Vec<Id>, _>(remaining) = select.fetch_all(pool).await {
                held.retain(|id| remaining.contains(id));
            }
        }
    };
    if timeout(OUTLAST, given_back).await.is_err() {
        // These servers are dead or stalled. The next change need not wait for them.
        for id in held {
            with_timeout(end(pool, id)).await?;
        }
    }
    Ok(())
}
