//! Noticing that mail went in clear to someone who had been getting it encrypted.
//!
//! It is done as events are written, in batches, so that the mail path waits for no query.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use chrono::{DateTime, Utc};
use sqlx::{AnyConnection, AssertSqlSafe};

use super::{Event, Outcome, Warning, is_storable};
use crate::mail::Address;
use crate::policy::Direction;
use crate::store::bulk::parameters;
use crate::store::{Cell, Result, Store, insert_rows};

/// Addresses in one query. Every query has this many, so that only one is ever prepared.
const AT_ONCE: usize = 32;

/// Gives the downgrades among `events` their warning, and remembers who got encrypted mail.
pub(in crate::store) async fn mark(
    connection: &mut AnyConnection,
    events: &mut [Event],
) -> Result<()> {
    let is_sent = |event: &&mut Event| {
        event.direction == Direction::Outbound
            && matches!(event.outcome, Outcome::Clear | Outcome::Encrypted)
    };
    let sent = events.iter_mut().filter(is_sent);
    let sent = sent.map(|event| (Address::from_envelope(&event.recipient), event));
    let sent: Vec<_> = sent.filter(|(address, _)| is_storable(address)).collect();

    let clear = sent.iter().filter(|it| it.1.outcome == Outcome::Clear);
    let earlier = known(connection, clear.flat_map(|it| names(&it.0)).collect()).await?;
    // Sorted, so that two nodes lock the same rows in the same order.
    let mut now_encrypted = BTreeMap::new();
    for (address, event) in sent {
        let had_encrypted = |name| earlier.contains(&name) || now_encrypted.contains_key(&name);
        if event.outcome == Outcome::Encrypted {
            now_encrypted.extend(names(&address).map(|name| (name, event.time.timestamp())));
        } else if names(&address).any(had_encrypted) {
            event.warning = Some(Warning::Downgraded);
        }
    }
    let rows = now_encrypted.into_iter();
    let rows = rows.map(|(address, time)| [Cell::from(address), time.into()]);
    let into = "encrypted_recipients (address, time)";
    let ending = "ON CONFLICT (address) DO UPDATE SET time = excluded.time \
                  WHERE excluded.time > encrypted_recipients.time";
    insert_rows(connection, into, ending, rows.collect()).await?;
    Ok(())
}

/// The address with and without its `+tag`, since a mailbox's certificate serves both.
fn names(address: &Address) -> impl Iterator<Item = String> + use<> {
    let all = [address.clone()].into_iter().chain(address.untagged());
    all.map(|address| address.key().to_owned())
}

/// Those of the addresses that have had encrypted mail.
async fn known(
    connection: &mut AnyConnection,
    addresses: BTreeSet<String>,
) -> Result<HashSet<String>> {
    let mut known = HashSet::new();
    for batch in Vec::from_iter(addresses).chunks(AT_ONCE) {
        let places = parameters(AT_ONCE);
        let sql = format!("SELECT address FROM encrypted_recipients WHERE address IN ({places})");
        let mut query = sqlx::query_scalar::<_, String>(AssertSqlSafe(sql));
        for address in batch.iter().cycle().take(AT_ONCE) {
            query = query.bind(address.as_str());
        }
        known.extend(query.fetch_all(&mut *connection).await?);
    }
    Ok(known)
}

impl Store {
    pub(in crate::store) async fn prune_encrypted_recipients(
        &self,
        before: DateTime<Utc>,
    ) -> Result<()> {
        let delete = "DELETE FROM encrypted_recipients WHERE time < $1";
        self.prune(delete, before).await
    }
}
