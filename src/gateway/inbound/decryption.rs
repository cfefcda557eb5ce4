//! Trying the recipients' keys on the envelope, and whether what comes out can be shown.

use std::sync::Arc;

use bytes::Bytes;

use super::SLOW_TO_SCAN;
use super::content_keys::{ContentKeyId, KeyUse};
use super::unwrapped::Unwrapped;
use crate::cms;
use crate::crypto::{Legacy, Secret};
use crate::directory::keys::DecryptionKey;
use crate::gateway::{MessageContext, Refusal};
use crate::mail::Address;
use crate::net::run_blocking_if;
use crate::pki::{Certificate, Fingerprint};
use crate::smime::{self, Envelope};
use crate::store::Warning;

/// How far one recipient's keys got.
#[derive(Clone)]
pub(super) enum KeyMatch {
    /// No key of theirs is named, or none may be used.
    NoKey(&'static str),
    /// A key is named, but the envelope is of a kind that we do not open.
    Unsupported(String),
    /// See [`KeyUse::Withheld`].
    Withheld,
    /// For [`Decryptor::decryption`].
    Tried(usize),
}

/// What one content key made of the envelope.
pub(super) enum Decryption {
    Opened(Box<Plaintext>),
    /// The recipient gets a notice, with the plaintext if there is any to give.
    Explained(NoticeReason, Option<Bytes>),
}

/// Why the result of a trial is not shown as mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum NoticeReason {
    #[error("not decrypted: the key is wrong, or the message was changed")]
    Damaged,
    #[error("not decrypted: its content key came before with another ciphertext")]
    KeyReused,
    #[error("nothing shows that it is unchanged, and some of it is not text")]
    Garbled,
    #[error("its header is past the limits")]
    Oversized,
    #[error("the same envelope came before with other addresses for the answer")]
    Resent,
}

pub(super) struct Plaintext {
    pub unwrapped: Unwrapped,
    /// There is more encryption inside.
    pub hides_more: bool,
    /// A signature inside shows that nobody altered the ciphertext. One outside the envelope does
    /// not: whoever altered it could sign it too.
    pub is_signed: bool,
    /// All of it, if it came before with other addresses for the answer.
    pub resent: Option<Bytes>,
}

impl Decryption {
    /// Why the recipient gets a notice, if they do, and the plaintext to attach to it.
    pub fn notice(&self) -> Option<(NoticeReason, Option<&Bytes>)> {
        match self {
            Self::Opened(plaintext) => {
                Some((NoticeReason::Resent, Some(plaintext.resent.as_ref()?)))
            }
            Self::Explained(reason_for_notice, plaintext) => {
                Some((*reason_for_notice, plaintext.as_ref()))
            }
        }
    }
}

pub(super) struct Decryptor<'a> {
    context: MessageContext<'a>,
    pub outer: Unwrapped,
    /// One for each content key, so that twenty recipients' keys do not cost twenty copies.
    decryptions: Vec<(Option<ContentKeyId>, Decryption)>,
    /// By the certificates that fitted.
    matches: Vec<(Vec<Fingerprint>, KeyMatch)>,
}

impl<'a> Decryptor<'a> {
    pub fn new(context: MessageContext<'a>, outer: Unwrapped) -> Self {
        Self {
            context,
            outer,
            decryptions: Vec::new(),
            matches: Vec::new(),
        }
    }

    /// Opens the envelope with this recipient's keys, and with nobody else's.
    pub async fn open(&mut self, recipient: &Address) -> Result<KeyMatch, Refusal> {
        if !self.context.policy.inbound.decrypt {
            return Ok(KeyMatch::NoKey("the policy says not to decrypt"));
        }
        let Some(envelope) = self.outer.envelope.clone() else {
            return Ok(KeyMatch::NoKey(
                "not decrypted, as the message as a whole is not an S/MIME envelope",
            ));
        };
        let keys = self.context.gateway.keyring.decryption(recipient).await?;
        // An envelope may have thousands of entries to look through.
        let heavy = !keys.is_empty() && self.outer.content.body.len() > SLOW_TO_SCAN;
        let (sealed, held) = (envelope.clone(), keys.clone());
        let fitting = run_blocking_if(heavy, move || {
            let certificates = held.iter().map(|key| &key.certificate);
            let fitting = certificates.filter(|own| sealed.is_for(own));
            fitting.map(Certificate::fingerprint).collect::<Vec<_>>()
        })
        .await;
        if fitting.is_empty() {
            return Ok(KeyMatch::NoKey(
                "we hold no key of the recipient's that it was encrypted to",
            ));
        }
        if let Some((_, key_match)) = self.matches.iter().find(|(tried, _)| *tried == fitting) {
            return Ok(key_match.clone());
        }
        let key_match = self.try_keys(envelope, keys).await?;
        self.matches.push((fitting, key_match.clone()));
        Ok(key_match)
    }

    pub fn decryption(&self, index: usize) -> &Decryption {
        &self.decryptions[index].1
    }

    /// Whether the ciphertext could have been changed unnoticed.
    pub fn is_malleable(&self) -> bool {
        let envelope = self.outer.envelope.as_ref();
        envelope.is_some_and(|envelope| !envelope.cms().has_full_tag())
    }

    async fn try_keys(
        &mut self,
        envelope: Arc<Envelope>,
        keys: Arc<[DecryptionKey]>,
    ) -> Result<KeyMatch, Refusal> {
        let (gateway, sealed) = (self.context.gateway, envelope.clone());
        let legacy = gateway.settings.legacy;
        let decrypted = match run_blocking_if(true, move || decrypt(&sealed, &keys, legacy)).await {
            Ok(decrypted) => decrypted,
            Err(error) => return Ok(KeyMatch::Unsupported(format!("not decrypted: {error}"))),
        };
        let id = decrypted
            .content_key
            .map(|key| gateway.content_keys.id(&key));
        if let Some(index) = self.decryptions.iter().position(|(known, _)| *known == id) {
            return Ok(KeyMatch::Tried(index));
        }

        // Without a tag, a failure uses up the key's one try as a success does.
        let counts = decrypted.ciphertext.is_some() || decrypted.plaintext.is_some();
        let key_use = match id.as_ref().filter(|_| counts) {
            Some(id) => {
                let (keys, header) = (&gateway.content_keys, &self.outer.content.header);
                keys.check(self.context, id, decrypted.ciphertext, header)
                    .await?
            }
            None => KeyUse::Original,
        };
        let decryption = match (key_use, decrypted.plaintext) {
            (KeyUse::Withheld, _) => return Ok(KeyMatch::Withheld),
            (KeyUse::OtherCiphertext, _) => Decryption::Explained(NoticeReason::KeyReused, None),
            (_, None) => Decryption::Explained(NoticeReason::Damaged, None),
            (_, Some(bytes)) => {
                let is_resent = key_use == KeyUse::Resent;
                let heavy = bytes.len() > SLOW_TO_SCAN;
                run_blocking_if(heavy, move || examine(&envelope, bytes, is_resent, legacy)).await
            }
        };
        self.decryptions.push((id, decryption));
        Ok(KeyMatch::Tried(self.decryptions.len() - 1))
    }
}

impl NoticeReason {
    pub fn warning(self) -> Option<Warning> {
        match self {
            Self::Damaged | Self::KeyReused | Self::Garbled => Some(Warning::Altered),
            Self::Resent => Some(Warning::Resent),
            Self::Oversized => None,
        }
    }
}

#[derive(Default)]
struct Decrypted {
    /// `None` if the entry gave none.
    content_key: Option<Secret>,
    /// The digest of a ciphertext that has no full tag.
    ciphertext: Option<Vec<u8>>,
    plaintext: Option<Bytes>,
}

/// An error means that no key was tried.
fn decrypt(
    envelope: &Envelope,
    keys: &[DecryptionKey],
    legacy: Legacy,
) -> smime::Result<Decrypted> {
    let is_malleable = !envelope.cms().has_full_tag();
    let ciphertext = is_malleable.then(|| envelope.cms().ciphertext_digest());
    let ciphertext = ciphertext.transpose()?;
    let mut result = Err(cms::Error::NotARecipient.into());
    for key in keys.iter().filter(|key| envelope.is_for(&key.certificate)) {
        match envelope.decrypt(&key.key, &key.certificate, legacy) {
            // Without a tag, whether a second key is tried must not depend on the padding.
            Ok((content_key, plaintext)) if is_malleable || plaintext.is_some() => {
                return Ok(Decrypted {
                    content_key: Some(content_key),
                    ciphertext,
                    plaintext,
                });
            }
            Ok(_) | Err(smime::Error::Cms(cms::Error::Decryption)) => {
                result = Ok(Decrypted::default());
            }
            Err(error) => result = result.or(Err(error)),
        }
    }
    result
}

fn examine(envelope: &Envelope, bytes: Bytes, is_resent: bool, legacy: Legacy) -> Decryption {
    let Ok((message, protected)) = envelope.message(&bytes) else {
        return Decryption::Explained(NoticeReason::Oversized, Some(bytes));
    };
    let mut unwrapped = Unwrapped::new(message.clone(), legacy);
    unwrapped.protected = unwrapped.protected.or(protected);
    let layer = unwrapped.signatures.first();
    let has_tag = envelope.cms().has_full_tag();
    let is_covered = layer.is_some_and(|layer| layer.results.iter().any(Result::is_ok))
        && (has_tag || smime::has_clean_frame(&bytes));
    if !has_tag && !is_covered && smime::is_garbled(&bytes) {
        return Decryption::Explained(NoticeReason::Garbled, Some(bytes));
    }
    Decryption::Opened(Box::new(Plaintext {
        hides_more: !smime::scan(&message).is_empty(),
        is_signed: is_covered && layer.is_some_and(|layer| layer.exact),
        unwrapped,
        resent: is_resent.then_some(bytes),
    }))
}
