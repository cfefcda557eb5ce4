//! A content key opens one ciphertext, for one set of reply addresses.
//!
//! Every attack on CBC that needs many tries, or comes after the real message, sends another
//! ciphertext under a captured key. The check depends on no plaintext, so it is no oracle itself.
//! Nor does it tell of RSA padding, since a bad block gives the same substitute key every time.

use std::collections::BTreeSet;

use crate::gateway::{MessageContext, Purpose, Refusal};
use crate::mail::{Address, Header};
use crate::primitives;
use crate::store::ContentKeyUse;

/// The fields from which a client fills in an answer, and so says where the quoted text goes.
const REPLY_FIELDS: [&str; 7] = [
    "From",
    "Reply-To",
    "Mail-Reply-To",
    "Mail-Followup-To",
    "List-Post",
    "To",
    "Cc",
];

pub(in crate::gateway) struct ContentKeys {
    secret: [u8; 32],
}

/// A keyed hash that stands for a content key.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct ContentKeyId(Vec<u8>);

/// How an envelope compares with the first that had its content key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ReplayStatus {
    /// It is the first, or the same again.
    Original,
    /// The same ciphertext, with other reply addresses.
    Replayed,
    OtherCiphertext,
    /// It is new and has no tag, and whoever asks may not learn what it decrypts to.
    Withheld,
}

impl ContentKeys {
    pub fn new(secret: [u8; 32]) -> Self {
        Self { secret }
    }

    pub(super) fn id(&self, content_key: &[u8]) -> ContentKeyId {
        ContentKeyId(self.hash(&[b"key", content_key]))
    }

    /// `ciphertext` is its digest, or `None` if its tag has verified.
    pub(super) async fn check(
        &self,
        context: MessageContext<'_>,
        ContentKeyId(id): &ContentKeyId,
        ciphertext: Option<Vec<u8>>,
        header: &Header,
    ) -> Result<ReplayStatus, Refusal> {
        let this = ContentKeyUse {
            ciphertext,
            reply_addresses: self.hash(&[b"reply", reply_addresses(context, header).as_bytes()]),
        };
        let (store, has_tag) = (&context.gateway.store, this.ciphertext.is_none());
        let first = match context.purpose {
            Purpose::Delivery | Purpose::Screening => {
                store.claim_content_key(id, &this, context.now).await?
            }
            Purpose::Explanation { may_read_keys } => {
                let first = store.first_use_of_content_key(id).await?;
                match first.filter(|first| !has_tag || first.ciphertext.is_none()) {
                    Some(first) => first,
                    None if has_tag || may_read_keys => return Ok(ReplayStatus::Original),
                    None => return Ok(ReplayStatus::Withheld),
                }
            }
        };
        Ok(if first.ciphertext != this.ciphertext {
            ReplayStatus::OtherCiphertext
        } else if first.reply_addresses != this.reply_addresses {
            ReplayStatus::Replayed
        } else {
            ReplayStatus::Original
        })
    }

    fn hash(&self, parts: &[&[u8]]) -> Vec<u8> {
        let mut hash = primitives::hmac_sha256(&self.secret, parts);
        hash.truncate(16);
        hash
    }
}

/// Everyone outside whom an answer could reach, one to a line.
fn reply_addresses(context: MessageContext<'_>, header: &Header) -> String {
    let is_inside =
        |it: &Address| context.gateway.is_local(it) && it.source_route_target().is_none();
    let mut all = BTreeSet::new();
    for name in REPLY_FIELDS {
        match header.addresses(name) {
            Ok(addresses) => {
                let outside = addresses.iter().filter(|it| !is_inside(it));
                all.extend(outside.map(|address| address.key().to_owned()));
            }
            Err(_) => all.extend(header.all(name).map(|field| field.unfolded())),
        }
    }
    Vec::from_iter(all).join("\n")
}
