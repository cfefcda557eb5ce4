//! Changes to the allow-list: what they keep, what they alter, and whom they ask for less proof.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use chrono::{DateTime, SubsecRound, Utc};

use super::{AllowEntry, AllowList, Proof};
use crate::mail::Address;
use crate::policy::typed::example_of;
use crate::policy::{Inbound, Pattern};

/// What an administrator states of an entry. A term that is `None` stays as it is, and
/// `Some(None)` clears it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Terms {
    pub proof: Option<Proof>,
    pub note: Option<Option<String>>,
    pub expires: Option<Option<DateTime<Utc>>>,
}

/// An entry to add, or to change if it is there.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AllowUpdate {
    pub sender: Pattern,
    pub recipient: Option<Address>,
    pub terms: Terms,
}

/// What updates make of the list.
#[derive(Debug, Default)]
pub(crate) struct AllowChange {
    /// One for each distinct entry.
    pub entries: Vec<Updated>,
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Updated {
    pub before: Option<AllowEntry>,
    pub after: AllowEntry,
    /// The wider entry whose proof it was given.
    follows: Option<String>,
}

impl Terms {
    /// These terms, and those of `other` where these state nothing.
    pub(in crate::policy) fn or(self, other: Self) -> Self {
        Self {
            proof: self.proof.or(other.proof),
            note: self.note.or(other.note),
            expires: self.expires.or(other.expires),
        }
    }
}

impl AllowList {
    /// Works out what these updates do. Of several for one entry, the later has the last word.
    pub fn update(
        &self,
        updates: &[AllowUpdate],
        policy: &Inbound,
        now: DateTime<Utc>,
    ) -> AllowChange {
        let mut merged = BTreeMap::<_, Terms>::new();
        for update in updates {
            let key = (&update.sender, update.recipient.as_ref());
            let terms = merged.entry(key).or_default();
            *terms = update.terms.clone().or(terms.clone());
        }
        let entries = merged.into_iter();
        let entries: Vec<_> = entries
            .map(|((sender, recipient), terms)| self.updated(sender, recipient, terms, now))
            .collect();

        let mut after = self.clone();
        for Updated { after: entry, .. } in &entries {
            after.take(&entry.sender, entry.recipient.as_ref());
            after.insert(entry.clone());
        }
        let mut warnings = Vec::new();
        for updated in &entries {
            let entry = &updated.after;
            if !entry.is_live(now) {
                warnings.push(format!(
                    "{entry} has already expired, and admits nothing until it is given a later \
                     expiry or \"never\""
                ));
            }
            if updated.before.as_ref() == Some(entry) {
                continue;
            }
            warnings.extend(lowered(entry, (self, now), (&after, now), policy));
            let end = entry.expires.filter(|end| *end > now);
            if let Some(end) = end.filter(|_| entry.proof != Proof::None) {
                let later = lowered(entry, (&after, now), (&after, end), policy);
                warnings.extend(later.map(|text| format!("once {entry} expires, {text}")));
            }
        }
        AllowChange { entries, warnings }
    }

    /// The warnings that come with the removal of an entry; `None` if it is not there.
    pub fn removal(
        &self,
        sender: &Pattern,
        recipient: Option<&Address>,
        policy: &Inbound,
        now: DateTime<Utc>,
    ) -> Option<Vec<String>> {
        let mut after = self.clone();
        let entry = after.take(sender, recipient)?;
        let warning = lowered(&entry, (self, now), (&after, now), policy);
        Some(Vec::from_iter(warning))
    }

    fn updated(
        &self,
        sender: &Pattern,
        recipient: Option<&Address>,
        terms: Terms,
        now: DateTime<Utc>,
    ) -> Updated {
        let mut stored = self.0.get(&sender.to_string()).into_iter().flatten();
        let before = stored.find(|entry| entry.recipient.as_ref() == recipient);
        let mut after = before.cloned().unwrap_or_else(|| AllowEntry {
            sender: sender.clone(),
            recipient: recipient.cloned(),
            proof: Proof::None,
            note: None,
            expires: None,
        });
        if let Some(note) = terms.note {
            after.note = note.filter(|note| !note.trim().is_empty());
        }
        if let Some(expires) = terms.expires {
            after.expires = expires.map(|time| time.trunc_subsecs(0));
        }
        after.proof = terms.proof.unwrap_or(after.proof);

        // An entry that begins to decide must not waive a proof that nobody mentioned.
        let begins = after.is_live(now) && !before.is_some_and(|entry| entry.is_live(now));
        let mut follows = None;
        if begins && terms.proof.is_none() && after.proof == Proof::None {
            let from = example_of(Some(sender));
            let recipients = self.recipients(&after);
            let wider = recipients.iter().flat_map(|to| self.find(&from, to, now));
            let mut displaced =
                wider.filter(|wider| wider.sender != *sender || recipient.is_some());
            if let Some(wider) = displaced.find(|wider| wider.proof != Proof::None) {
                (after.proof, follows) = (wider.proof, Some(wider.to_string()));
            }
        }
        Updated {
            before: before.cloned(),
            after,
            follows,
        }
    }

    /// One recipient for each way in which the list treats the mail that `entry` is about.
    fn recipients(&self, entry: &AllowEntry) -> BTreeSet<Address> {
        let from = example_of(Some(&entry.sender));
        let entries = Pattern::keys(&from).flat_map(|key| self.0.get(&key));
        let named = entries.flatten().flat_map(|entry| &entry.recipient);
        let own = entry.recipient.clone().map(Pattern::Address);
        let named = named.filter(|to| own.as_ref().is_none_or(|own| own.matches(to)));
        named.cloned().chain([example_of(own.as_ref())]).collect()
    }

    fn take(&mut self, sender: &Pattern, recipient: Option<&Address>) -> Option<AllowEntry> {
        let entries = self.0.get_mut(&sender.to_string())?;
        let is_it = |entry: &AllowEntry| entry.recipient.as_ref() == recipient;
        Some(entries.remove(entries.iter().position(is_it)?))
    }
}

/// Says so if mail that `entry` is about needs proof under one list and time, and gets in
/// without under the other.
fn lowered(
    entry: &AllowEntry,
    (before, earlier): (&AllowList, DateTime<Utc>),
    (after, later): (&AllowList, DateTime<Utc>),
    policy: &Inbound,
) -> Option<String> {
    let from = example_of(Some(&entry.sender));
    before.recipients(entry).iter().find_map(|to| {
        let strict = before.find(&from, to, earlier);
        let strict = strict.filter(|strict| strict.proof != Proof::None)?;
        let way_in = match after.find(&from, to, later) {
            Some(lax) if lax.proof == Proof::None => format!("the entry {lax} admits it"),
            None if policy.admit_replies().is_some() => {
                "if we have written to its sender, `admit_replies` admits it".into()
            }
            _ => return None,
        };
        let recipient = entry.recipient.as_ref().or(strict.recipient.as_ref());
        let recipient = recipient.map(|to| format!(" to {}", to.key()));
        Some(format!(
            "mail from {}{} no longer needs the proof {}: {way_in} without any",
            entry.sender,
            recipient.unwrap_or_default(),
            strict.proof
        ))
    })
}

impl AllowChange {
    /// A line for each entry whose terms changed, or that got a term which was not stated.
    pub fn changes(&self) -> impl Iterator<Item = String> {
        self.entries.iter().filter_map(Updated::change)
    }
}

impl Updated {
    pub fn change(&self) -> Option<String> {
        fn differs<T: PartialEq + fmt::Display>(name: &str, [old, new]: [T; 2]) -> Option<String> {
            (old != new).then(|| format!("{name} from {old} to {new}"))
        }
        let after = &self.after;
        let Some(before) = &self.before else {
            let wider = self.follows.as_ref()?;
            let proof = after.proof;
            return Some(format!("{after}: proof {proof}, as {wider} demands"));
        };
        let both = [before, after];
        let expiry = |entry: &AllowEntry| entry.expires.map_or("never".into(), |e| e.to_string());
        let note = |entry: &AllowEntry| match &entry.note {
            Some(note) => format!("\"{note}\""),
            None => "none".into(),
        };
        let changes = [
            differs("proof", both.map(|entry| entry.proof)),
            differs("expiry", both.map(expiry)),
            differs("note", both.map(note)),
        ];
        let changes: Vec<_> = changes.into_iter().flatten().collect();
        (!changes.is_empty()).then(|| format!("{after}: {}", changes.join(", ")))
    }
}
