//! Recognising our own encrypted mail when a bounce brings it back.
//!
//! Each encrypted copy leaves with a token: a dated MAC, so nothing has to be stored. Its recipient
//! can copy a token onto other ciphertext. So ciphertext is admitted only if its RecipientInfos are
//! those that we wrote, and none is for a local user.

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

/// How much of a bounce is shown to be our own mail. Stored events hold the serde names.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub(super) enum BounceMatch {
    /// Ours, and nobody inside can open it, whatever its ciphertext has become.
    #[serde(rename = "harmless")]
    Verified,
    /// The header is ours; the body could be anything.
    #[serde(rename = "header_only")]
    TokenOnly,
}

impl BounceTokens {
    pub fn new(key: [u8; 32]) -> Self {
        Self { key }
    }

    /// `prefix` is the CMS envelope up to its ciphertext, or empty if anyone inside may open it.
    pub fn issue(&self, prefix: &[u8], now: DateTime<Utc>) -> Field {
        let time = now.timestamp();
        let mac = hex::encode(self.mac(time, prefix));
        Field::new(FIELD, &format!("{time}.{}.{mac}", prefix.len()))
    }

    pub fn recognise(&self, message: &Message, now: DateTime<Utc>) -> Option<BounceMatch> {
        let token = message.header.get(FIELD)?.text();
        let (time, rest) = token.split_once('.')?;
        let (length, mac) = rest.split_once('.')?;
        let (time, length) = (time.parse().ok()?, length.parse().ok()?);
        if now - DateTime::from_timestamp(time, 0)? > LIFE || length > message.body.len() {
            return None;
        }
        let prefix = match length {
            0 => Vec::new(),
            _ => smime::cms_prefix(message, length)?,
        };
        if !primitives::equal(&hex::decode(mac).ok()?, &self.mac(time, &prefix)) {
            return None;
        }
        // Under another label, or after the CMS envelope's end, a client could find something else.
        let is_whole = length > 0 && smime::protection(message) == Protection::Encrypted;
        Some(match is_whole {
            true => BounceMatch::Verified,
            false => BounceMatch::TokenOnly,
        })
    }

    fn mac(&self, time: i64, prefix: &[u8]) -> Vec<u8> {
        let mut mac = primitives::hmac_sha256(&self.key, &[&time.to_be_bytes(), prefix]);
        mac.truncate(16);
        mac
    }
}
