//! The allow-list: who may send us encrypted mail.

mod change;

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, NaiveDate, NaiveDateTime, Utc};
use serde::{Deserialize, Serialize};

pub(crate) use change::{AllowChange, AllowUpdate, Terms};

use super::Pattern;
use crate::mail::Address;
use crate::setting::BadValue;
use crate::setting::Span;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct AllowEntry {
    pub sender: Pattern,
    /// The one local recipient whom the entry is for; everyone if `None`.
    pub recipient: Option<Address>,
    pub proof: Proof,
    pub note: Option<String>,
    pub expires: Option<DateTime<Utc>>,
}

/// What must show that the From address is genuine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Proof {
    /// Nothing: From is taken at its word.
    #[default]
    None,
    /// A DKIM signature, aligned with From, that Postseal verifies.
    Dkim,
    /// A DMARC pass in the Authentication-Results of a trusted host.
    Dmarc,
}

/// The entries, indexed by sender.
#[derive(Clone, Debug, Default)]
pub(crate) struct AllowList(HashMap<String, Vec<AllowEntry>>);

impl AllowEntry {
    pub fn is_live(&self, now: DateTime<Utc>) -> bool {
        self.expires.is_none_or(|expiry| now < expiry)
    }
}

/// Its name: the sender, and the recipient if it has one.
impl fmt::Display for AllowEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.recipient {
            Some(recipient) => write!(f, "{} for {}", self.sender, recipient.key()),
            None => write!(f, "{}", self.sender),
        }
    }
}

impl AllowList {
    pub fn new(entries: Vec<AllowEntry>) -> Self {
        let mut list = Self(HashMap::with_capacity(entries.len()));
        entries.into_iter().for_each(|entry| list.insert(entry));
        list
    }

    fn insert(&mut self, entry: AllowEntry) {
        let key = entry.sender.to_string();
        self.0.entry(key).or_default().push(entry);
    }

    /// The entry that decides. It is the most specific one, so that an address can be held to
    /// more proof than its domain, or to less.
    pub fn find(
        &self,
        from: &Address,
        recipient: &Address,
        now: DateTime<Utc>,
    ) -> Option<&AllowEntry> {
        let untagged = recipient.untagged();
        let is_for = |local: &Address| local == recipient || Some(local) == untagged.as_ref();
        Pattern::keys(from)
            .filter_map(|key| self.0.get(&key))
            .find_map(|entries| {
                entries
                    .iter()
                    .filter(|entry| entry.is_live(now))
                    .filter(|entry| entry.recipient.as_ref().is_none_or(is_for))
                    .max_by_key(|entry| entry.recipient.as_ref().map(|local| local.key().len()))
            })
    }
}

/// Reads an entry's expiry, which may be `never`.
pub(crate) fn parse_expiry_term(
    text: &str,
    now: DateTime<Utc>,
) -> Result<Option<DateTime<Utc>>, BadValue> {
    let expires = !text.trim().eq_ignore_ascii_case("never");
    expires.then(|| parse_expiry(text, now)).transpose()
}

/// Reads an expiry: a day (good to its end, in UTC), a time, or a span from `now` such as `90d`.
pub(crate) fn parse_expiry(text: &str, now: DateTime<Utc>) -> Result<DateTime<Utc>, BadValue> {
    // Only spellings that mean the same day everywhere. 01/02/2027 is not one of them.
    const DAYS: [&str; 8] = [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%d %B %Y",
        "%d-%B-%Y",
        "%B %d, %Y",
        "%B %d %Y",
        "%Y%m%d",
    ];
    const TIMES: [&str; 3] = [
        "%Y-%m-%d %H:%M:%S%.f",
        "%Y-%m-%dT%H:%M:%S%.f",
        "%Y-%m-%d %H:%M",
    ];

    let text = text.trim();
    // Spreadsheets write midnight after a plain day.
    let day = text
        .trim_end_matches(" 00:00:00")
        .trim_end_matches("T00:00:00");
    let as_day = |form| NaiveDate::parse_from_str(day, form).ok();
    let as_time = |form| NaiveDateTime::parse_from_str(text, form).ok();
    DAYS.into_iter()
        .find_map(as_day)
        .and_then(|day| day.and_hms_opt(23, 59, 59))
        .or_else(|| TIMES.into_iter().find_map(as_time))
        .map(|time| time.and_utc())
        .or_else(|| {
            DateTime::parse_from_rfc3339(text)
                .ok()
                .map(|time| time.to_utc())
        })
        .or_else(|| text.parse::<Span>().ok().map(|span| now + span.0))
        // A year of two digits parses, as one in the first century.
        .filter(|time| *time > DateTime::UNIX_EPOCH)
        .ok_or_else(|| {
            BadValue::new(
                text,
                "an unambiguous date",
                "write it like 2027-01-31, or a span like 90d",
            )
        })
}

impl Proof {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Dkim => "dkim",
            Self::Dmarc => "dmarc",
        }
    }
}

impl FromStr for Proof {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        [Self::None, Self::Dkim, Self::Dmarc]
            .into_iter()
            .find(|proof| proof.as_str().eq_ignore_ascii_case(text))
            .ok_or_else(|| BadValue::new(text, "a kind of proof", "write none, dkim or dmarc"))
    }
}

impl fmt::Display for Proof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
