//! Reading the audit log. Entries are written by [`Change`](super::Change) and never pruned.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Page, Paged, Result, Store, time};

/// Who changed what, and when.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub(crate) struct AuditEntry {
    pub id: i64,
    pub time: DateTime<Utc>,
    pub actor: String,
    /// `command line`, `api`, `console` or `gateway`.
    pub via: String,
    pub topic: String,
    pub action: String,
    pub detail: String,
}

impl Store {
    /// Newest first. The search looks at every field of text.
    pub async fn audit(&self, page: &Page) -> Result<Paged<AuditEntry>> {
        let rows = sqlx::query_as(
            r"SELECT id, time, actor, via, topic, action, detail FROM audit
              WHERE id < $1 AND lower(actor || ' ' || via || ' ' || topic || ' ' || action || ' ' || detail)
                LIKE $2 ESCAPE '\'
              ORDER BY id DESC LIMIT $3",
        )
        .bind(page.after.unwrap_or(i64::MAX))
        .bind(page.pattern())
        .bind(page.rows())
        .fetch_all(self.searches())
        .await?;
        let entry = |(id, seconds, actor, via, topic, action, detail)| AuditEntry {
            id,
            time: time(seconds),
            actor,
            via,
            topic,
            action,
            detail,
        };
        let entries = rows.into_iter().map(entry);
        Ok(page.finish_at(entries.collect(), |entry| entry.id))
    }
}
