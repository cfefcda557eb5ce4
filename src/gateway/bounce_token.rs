//! Recognising our own encrypted mail when a bounce brings it back.
//!
//! Each encrypted copy leaves with a token: a dated MAC, so nothing has to be stored. Its
//! recipient can copy a token onto other ciphertext, so a token alone never lets ciphertext
//! in. That takes the very recipient entries that we wrote, none of them for anyone inside.

use chrono::{DateTime, TimeDelta, Utc};

use crate::mail::{Field, Message};
use crate::primitives;
use crate::smime::{self, Protection};

const FIELD: &str = "X-Postseal-Receipt";

/// Mail servers give up after about five days, and a bounce may then wait as long again.
const LIFE: TimeDelta = TimeDelta::days(30);

#[derive(Clone)]
pub(super) struct BounceTokens {
    key: [u8; 32],
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "snake_case")]
pub(super) enum Returned {
    /// Ours, and nobody inside can open it, whatever its ciphertext has become.
    Harmless,
    /// The header is ours; the body could be anything.
    HeaderOnly,
}

impl BounceTokens {
    pub fn new(key: [u8; 32]) -> Self {
        Self { key }
    }

    /// `preamble` is the envelope up to its ciphertext, or empty if anyone inside may open it.
    pub fn issue(&self, preamble: &[u8], now: DateTime<Utc>) -> Field {
        let time = now.timestamp();
        let mac = hex::encode(self.mac(time, preamble));
        Field::new(FIELD, &format!("{time}.{}.{mac}", preamble.len()))
    }

    pub fn recognise(&self, message: &Message, now: DateTime<Utc>) -> Option<Returned> {
        let token = message.header.get(FIELD)?.text();
        let (time, rest) = token.split_once('.')?;
        let (length, mac) = rest.split_once('.')?;
        let (time, length) = (time.parse().ok()?, length.parse().ok()?);
        if now - DateTime::from_timestamp(time, 0)? > LIFE || length > message.body.len() {
            return None;
        }
        let preamble = match length {
            0 => Vec::new(),
            _ => smime::cms_prefix(message, length)?,
        };
        if !primitives::equal(&hex::decode(mac).ok()?, &self.mac(time, &preamble)) {
            return None;
        }
        // Under another label, or after the envelope's end, a client could find something else.
        let is_whole = length > 0 && smime::protection(message) == Protection::Encrypted;
        Some(match is_whole {
            true => Returned::Harmless,
            false => Returned::HeaderOnly,
        })
    }

    fn mac(&self, time: i64, preamble: &[u8]) -> Vec<u8> {
        let mut mac = primitives::hmac_sha256(&self.key, &[&time.to_be_bytes(), preamble]);
        mac.truncate(16);
        mac
    }
}
