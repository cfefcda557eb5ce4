//! What became of each recipient of each message. Never a subject or a body.

pub(super) mod downgrade;
mod warning;

use std::str::FromStr;
use std::time::Duration;

use chrono::{DateTime, NaiveDate, NaiveTime, Utc};
use serde::{Deserialize, Deserializer, Serialize, de};
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe, Row as _};
use tokio::time::sleep;

use super::{Cell, Error, Page, Paged, Result, Store, insert_rows};
use crate::mail::Address;
use crate::policy::Direction;
use crate::setting::Span;
use crate::text::printable;
pub(crate) use warning::Warning;
pub(super) use warning::Warnings;

/// Rows pruned in one statement, which then holds SQLite's lock for some milliseconds only.
const PRUNED_AT_ONCE: i64 = 5000;

/// The `[events]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EventSettings {
    /// How long events are kept. With `"0s"`, none are written.
    pub retention: Span,
}

impl Default for EventSettings {
    fn default() -> Self {
        Self {
            retention: Span::days(30),
        }
    }
}

/// The outcome for one recipient of one message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub(crate) struct Event {
    pub time: DateTime<Utc>,
    pub direction: Direction,
    /// `smtp`, `lmtp` or `milter`.
    #[serde(rename = "door")]
    pub protocol: &'static str,
    pub queue_id: Option<String>,
    pub message_id: Option<String>,
    /// The envelope sender. It is empty for a bounce.
    pub sender: String,
    /// The address in the From field.
    pub from: Option<String>,
    pub recipient: String,
    pub outcome: Outcome,
    pub format: Option<String>,
    pub signed: bool,
    pub reason: String,
    /// The SMTP reply that the sending server got.
    pub reply: String,
    /// Set if the administrator should look into it. `reason` has the cause.
    pub warning: Option<Warning>,
    /// JSON from the gateway, for replaying the decision under another policy.
    #[serde(skip)]
    pub facts: String,
}

/// An event with its number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub(crate) struct StoredEvent {
    pub id: i64,
    #[serde(flatten)]
    pub event: Event,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Outcome {
    Encrypted,
    Clear,
    Decrypted,
    Admitted,
    Tagged,
    Quarantined,
    Discarded,
    Refused,
    Deferred,
}

words!(
    Outcome, "outcome":
    Encrypted = "encrypted",
    Clear = "clear",
    Decrypted = "decrypted",
    Admitted = "admitted",
    Tagged = "tagged",
    Quarantined = "quarantined",
    Discarded = "discarded",
    Refused = "refused",
    Deferred = "deferred",
);

/// Which events are wanted. All that is given must hold.
#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct EventFilter {
    /// The whole envelope sender, From address or recipient, in either case.
    pub address: Option<String>,
    pub queue_id: Option<String>,
    /// With or without its angle brackets.
    pub message_id: Option<String>,
    #[param(inline)]
    pub outcome: Option<Outcome>,
    #[param(inline)]
    pub direction: Option<Direction>,
    #[param(inline)]
    pub warning: Option<Warning>,
    /// At or after this time. A day stands for its start, in UTC.
    #[serde(default, deserialize_with = "time_or_day")]
    pub since: Option<DateTime<Utc>>,
    /// Before this time, or this day.
    #[serde(default, deserialize_with = "time_or_day")]
    pub until: Option<DateTime<Utc>>,
}

impl Store {
    /// Newest first. The search looks at the addresses, the queue id and the Message-ID.
    pub async fn events(&self, filter: &EventFilter, page: &Page) -> Result<Paged<StoredEvent>> {
        let until = filter.until.map(|time| time.timestamp_millis());
        let mut before = (until.unwrap_or(i64::MAX), 0);
        if let Some(id) = page.after {
            let time = sqlx::query_scalar("SELECT time FROM events WHERE id = $1").bind(id);
            // If that event has been pruned, so have all older ones.
            let time = time.fetch_optional(self.pool()).await?.unwrap_or(i64::MIN);
            before = before.min((time, id));
        }
        let text = |text: &Option<String>| {
            let bare = text.as_deref()?.trim().trim_matches(['<', '>']);
            Some(printable(bare).into_owned())
        };
        // Spelled out, or neither engine would use the index of warnings.
        let warned = match filter.warning {
            Some(_) => "warning IS NOT NULL AND warning = $11",
            None => "CAST($11 AS TEXT) IS NULL",
        };
        let rows = sqlx::query(AssertSqlSafe(format!(
            r"SELECT * FROM events
              WHERE {warned} AND time >= $1 AND (time, id) < ($2, $3)
                AND ($4 IS NULL OR $4 IN (lower(sender), lower(author), lower(recipient)))
                AND ($5 IS NULL OR queue_id = $5)
                AND ($6 IS NULL OR message_id IN ($6, '<' || $6 || '>'))
                AND ($7 IS NULL OR outcome = $7)
                AND ($8 IS NULL OR direction = $8)
                AND ($9 = '%%' OR lower(sender || ' ' || recipient || ' ' || coalesce(author, '') || ' '
                  || coalesce(queue_id, '') || ' ' || coalesce(message_id, '')) LIKE $9 ESCAPE '\')
              ORDER BY time DESC, id DESC LIMIT $10",
        )))
        .bind(filter.since.map_or(i64::MIN, |time| time.timestamp_millis()))
        .bind(before.0)
        .bind(before.1)
        .bind(text(&filter.address).map(|address| address.to_ascii_lowercase()))
        .bind(text(&filter.queue_id))
        .bind(text(&filter.message_id))
        .bind(filter.outcome.map(Outcome::as_str))
        .bind(filter.direction.map(Direction::as_str))
        .bind(page.pattern())
        .bind(page.rows())
        .bind(filter.warning.map(Warning::as_str))
        .fetch_all(self.searches())
        .await?;
        let events = rows.iter().map(stored_event).collect::<Result<_>>()?;
        Ok(page.finish_at(events, |stored| stored.id))
    }

    /// How often each outcome came about in each `step` from `since` on, as the step's number,
    /// counted from 0, the outcome and its count.
    pub async fn event_counts(
        &self,
        since: DateTime<Utc>,
        step: Duration,
        direction: Option<Direction>,
    ) -> Result<Vec<(usize, Outcome, i64)>> {
        let rows = sqlx::query_as(
            "SELECT (time - $1) / $2, outcome, count(*) FROM events \
             WHERE time >= $1 AND ($3 IS NULL OR direction = $3) GROUP BY 1, 2 ORDER BY 1, 2",
        )
        .bind(since.timestamp_millis())
        .bind(step.as_millis().max(1) as i64)
        .bind(direction.map(Direction::as_str))
        .fetch_all(self.searches())
        .await?;
        let read = |(step, outcome, count): (i64, String, i64)| {
            Ok((step as usize, outcome.parse().map_err(damaged)?, count))
        };
        rows.into_iter().map(read).collect()
    }

    /// The domains that were sent the most clear mail, with the number of recipients.
    pub async fn clear_domains(
        &self,
        since: DateTime<Utc>,
        limit: u32,
    ) -> Result<Vec<(String, i64)>> {
        let query = sqlx::query_as(
            "SELECT domain, count(*) FROM events \
             WHERE time >= $1 AND outcome = 'clear' AND direction = 'outbound' \
             GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT $2",
        );
        let query = query.bind(since.timestamp_millis()).bind(i64::from(limit));
        Ok(query.fetch_all(self.searches()).await?)
    }

    pub(super) async fn prune_events(&self, before: DateTime<Utc>) -> Result<()> {
        loop {
            let pruned = sqlx::query(
                "DELETE FROM events WHERE id IN \
                 (SELECT id FROM events WHERE time < $1 ORDER BY time, id LIMIT $2)",
            )
            .bind(before.timestamp_millis())
            .bind(PRUNED_AT_ONCE)
            .execute(self.pool())
            .await?;
            if pruned.rows_affected() < PRUNED_AT_ONCE as u64 {
                return Ok(());
            }
            // Lets other writers in: under SQLite they retry the lock at least every 100 ms.
            sleep(Duration::from_millis(100)).await;
        }
    }
}

impl Event {
    /// A line of SMTP (RFC 5321 section 4.5.3.1.6): more than any honest address or Message-ID.
    const MAX_FIELD: usize = 1000;

    /// Truncates the fields that a sender controls, and returns the memory that the event takes.
    pub(super) fn clip(&mut self) -> usize {
        let optional = [
            &mut self.queue_id,
            &mut self.message_id,
            &mut self.from,
            &mut self.format,
        ];
        let fields = [
            &mut self.sender,
            &mut self.recipient,
            &mut self.reason,
            &mut self.reply,
        ];
        let mut size = size_of::<Event>() + self.facts.len();
        for field in optional.into_iter().flatten().chain(fields) {
            if field.len() > Self::MAX_FIELD {
                *field = field[..field.floor_char_boundary(Self::MAX_FIELD)].to_owned();
            }
            size += field.len();
        }
        size
    }
}

pub(super) async fn insert(connection: &mut AnyConnection, events: &[Event]) -> Result<()> {
    let into = "events (time, direction, door, queue_id, message_id, sender, author, recipient, \
                domain, outcome, format, signed, reason, reply, facts, warning)";
    // A few at a time, so that a backlog is not copied whole and each copy is still in the cache.
    for events in events.chunks(256) {
        insert_rows(connection, into, "", events.iter().map(cells).collect()).await?;
    }
    Ok(())
}

fn cells(event: &Event) -> [Cell; 16] {
    let (_, domain) = event.recipient.rsplit_once('@').unwrap_or_default();
    [
        event.time.timestamp_millis().into(),
        event.direction.as_str().into(),
        event.protocol.into(),
        event.queue_id.as_deref().into(),
        event.message_id.as_deref().into(),
        event.sender.as_str().into(),
        event.from.as_deref().into(),
        event.recipient.as_str().into(),
        domain.to_lowercase().into(),
        event.outcome.as_str().into(),
        event.format.as_deref().into(),
        event.signed.into(),
        event.reason.as_str().into(),
        event.reply.as_str().into(),
        event.facts.as_str().into(),
        event.warning.map(Warning::as_str).into(),
    ]
}

/// Four times what RFC 5321 allows, and within what PostgreSQL can index.
const MAX_ADDRESS: usize = 1024;

pub(super) fn is_storable(address: &Address) -> bool {
    address.key().len() <= MAX_ADDRESS && !address.key().contains('\0')
}

fn stored_event(row: &AnyRow) -> Result<StoredEvent> {
    let word = |column| row.try_get::<&str, _>(column);
    let protocol = word("door")?;
    let warning: Option<String> = row.try_get("warning")?;
    let warning = warning.as_deref();
    let event = Event {
        time: DateTime::from_timestamp_millis(row.try_get("time")?).unwrap_or_default(),
        direction: word("direction")?.parse().map_err(damaged)?,
        protocol: ["smtp", "lmtp", "milter"]
            .into_iter()
            .find(|known| *known == protocol)
            .unwrap_or("other"),
        queue_id: row.try_get("queue_id")?,
        message_id: row.try_get("message_id")?,
        sender: row.try_get("sender")?,
        from: row.try_get("author")?,
        recipient: row.try_get("recipient")?,
        outcome: word("outcome")?.parse().map_err(damaged)?,
        format: row.try_get("format")?,
        signed: row.try_get::<i64, _>("signed")? != 0,
        reason: row.try_get("reason")?,
        reply: row.try_get("reply")?,
        warning: warning.map(str::parse).transpose().map_err(damaged)?,
        facts: row.try_get("facts")?,
    };
    Ok(StoredEvent {
        id: row.try_get("id")?,
        event,
    })
}

fn time_or_day<'de, D: Deserializer<'de>>(from: D) -> Result<Option<DateTime<Utc>>, D::Error> {
    let text = String::deserialize(from)?;
    let day = || NaiveDate::from_str(&text).map(|day| day.and_time(NaiveTime::MIN).and_utc());
    let advice = "write it like 2027-01-31 or 2027-01-31T09:00:00Z; in a URL, + is %2B";
    let time = text.parse().or_else(|_| day());
    time.map(Some).map_err(|_| de::Error::custom(advice))
}

fn damaged(cause: impl ToString) -> Error {
    Error::corrupt("event", cause)
}

#[cfg(test)]
pub(super) mod tests;
