//! Changing who may send us encrypted mail.

use std::fmt;

use super::{Error, Report, Result};
use crate::gateway::Gateway;
use crate::mail::Address;
use crate::policy::{AllowChange, AllowDefaults, AllowUpdate, Pattern};
use crate::store::{Actor, Store};

/// What names an entry. Without a recipient, it is the sender's entry for everyone.
#[derive(Clone, Debug)]
pub(crate) struct EntryKey {
    pub sender: Pattern,
    pub recipient: Option<Address>,
}

/// Adds or changes all the entries, or none: one that was typed, or those of an imported list.
pub(crate) async fn add(
    store: &Store,
    actor: &Actor,
    entries: &[AllowUpdate],
) -> Result<Report<AllowChange>> {
    let change = store.allow(actor, entries).await?;
    Ok(Report::of(change, |it| &it.warnings))
}

pub(crate) async fn remove(
    store: &Store,
    actor: &Actor,
    value: EntryKey,
) -> Result<Report<EntryKey>> {
    let removal = store.disallow(actor, &value.sender, value.recipient.as_ref());
    match removal.await? {
        Some(warnings) => Ok(Report { value, warnings }),
        None => Err(Error::NoSuchEntry(value)),
    }
}

/// Adds the From address of a refused message. Does nothing if an entry covers it by now, since
/// that entry may demand more proof than a new one would.
pub(crate) async fn add_from_trace(
    gateway: &Gateway,
    actor: &Actor,
    from: &Address,
    recipient: &Address,
) -> Result<Option<Report<AllowChange>>> {
    if gateway.is_listed(from, recipient).await? {
        return Ok(None);
    }
    // The sender chose this address, and one such as *@example.org must not turn into a wildcard.
    let Ok(sender @ Pattern::Address(_)) = from.key().parse() else {
        return Err(Error::Wildcard(from.clone()));
    };
    // An entry that has expired comes back with its proof and its note.
    let mut entries = gateway.store().all_allowed().await?.into_iter();
    let is_new = !entries.any(|entry| entry.sender == sender && entry.recipient.is_none());
    let note = format!("Allowed from the trace, after mail to {recipient}");
    let mut defaults = AllowDefaults::default();
    defaults.terms.note = is_new.then_some(Some(note));
    defaults.terms.expires = Some(None);
    let entries = [defaults.entry(sender)];
    add(gateway.store(), actor, &entries).await.map(Some)
}

impl fmt::Display for EntryKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.recipient {
            Some(recipient) => write!(f, "{} for {recipient}", self.sender),
            None => self.sender.fmt(f),
        }
    }
}
