//! Trying the recipients' keys on the envelope, and whether what comes out can be shown.

use std::sync::Arc;

use bytes::Bytes;

use super::SLOW_TO_SCAN;
use super::content_keys::{ContentKeyId, ReplayStatus};
use super::decryption_result::{DecryptionResult, DecryptionStatus, NoticeReason};
use super::unwrapped::Unwrapped;
use crate::cms;
use crate::crypto::{Legacy, Secret};
use crate::gateway::{MessageContext, Refusal};
use crate::keys::DecryptionKey;
use crate::mail::Address;
use crate::net::{run_blocking, run_blocking_if};
use crate::pki::{Certificate, Fingerprint};
use crate::smime::{self, Envelope};

/// One recipient's keys, tried on the envelope.
#[derive(Clone)]
pub(super) struct KeyTrial {
    pub result: DecryptionResult,
    /// For [`Decryptor::decryption`], if a key was tried.
    pub decryption_index: Option<usize>,
    /// Why the envelope is not supported.
    pub cause: Option<Arc<smime::Error>>,
}

/// What one content key made of the envelope.
pub(super) struct Decryption {
    pub result: DecryptionResult,
    /// Set if it is shown as mail.
    pub mail: Option<Unwrapped>,
    /// What a notice gets as its attachment, in place of the mail as it came.
    pub plaintext: Option<Bytes>,
}

pub(super) struct Decryptor<'a> {
    context: MessageContext<'a>,
    pub outer: Unwrapped,
    /// One for each content key, so that twenty recipients' keys do not cost twenty copies.
    decryptions: Vec<(Option<ContentKeyId>, Decryption)>,
    /// By the certificates that the envelope names.
    trials: Vec<(Vec<Fingerprint>, KeyTrial)>,
}

impl<'a> Decryptor<'a> {
    pub fn new(context: MessageContext<'a>, outer: Unwrapped) -> Self {
        Self {
            context,
            outer,
            decryptions: Vec::new(),
            trials: Vec::new(),
        }
    }

    /// All that is known before a key is tried.
    pub fn untried(&self) -> DecryptionResult {
        match &self.outer.envelope {
            Some(envelope) => DecryptionResult {
                is_malleable: !envelope.cms().has_full_tag(),
                ..DecryptionResult::of(DecryptionStatus::Untried)
            },
            None => DecryptionResult::of(DecryptionStatus::NotAnEnvelope),
        }
    }

    /// Tries this recipient's keys, and nobody else's.
    pub async fn decrypt_for(&mut self, recipient: &Address) -> Result<KeyTrial, Refusal> {
        let Some(envelope) = self.outer.envelope.clone() else {
            return Ok(DecryptionStatus::NotAnEnvelope.into());
        };
        let keys = self.context.gateway.keyring.decryption(recipient).await?;
        // An envelope may have thousands of entries to look through.
        let is_slow = !keys.is_empty() && self.outer.content.body.len() > SLOW_TO_SCAN;
        let (searched, held) = (envelope.clone(), keys.clone());
        let named = run_blocking_if(is_slow, move || {
            let certificates = held.iter().map(|key| &key.certificate);
            let named = certificates.filter(|own| searched.is_for(own));
            named.map(Certificate::fingerprint).collect::<Vec<_>>()
        })
        .await;
        if named.is_empty() {
            return Ok(DecryptionStatus::NoKey.into());
        }
        if let Some((_, trial)) = self.trials.iter().find(|(tried, _)| *tried == named) {
            return Ok(trial.clone());
        }
        let trial = self.try_keys(envelope, keys).await?;
        self.trials.push((named, trial.clone()));
        Ok(trial)
    }

    pub fn decryption(&self, index: usize) -> &Decryption {
        &self.decryptions[index].1
    }

    async fn try_keys(
        &mut self,
        envelope: Arc<Envelope>,
        keys: Arc<[DecryptionKey]>,
    ) -> Result<KeyTrial, Refusal> {
        let (gateway, tried, untried) = (self.context.gateway, envelope.clone(), self.untried());
        let legacy = gateway.settings.legacy;
        let decrypted = match run_blocking(move || decrypt(&tried, &keys, legacy)).await {
            Ok(decrypted) => decrypted,
            Err(error) => {
                let result = DecryptionResult {
                    status: DecryptionStatus::Unsupported,
                    ..untried
                };
                return Ok(KeyTrial {
                    result,
                    decryption_index: None,
                    cause: Some(error.into()),
                });
            }
        };
        let id = (decrypted.content_key).map(|key| gateway.content_keys.id(&key));
        if let Some(index) = self.decryptions.iter().position(|(known, _)| *known == id) {
            return Ok(self.trial(index));
        }

        // For CBC, record the content key even if the padding is bad: an attacker gets one try.
        let counts = decrypted.ciphertext_digest.is_some() || decrypted.plaintext.is_some();
        let replay = match id.as_ref().filter(|_| counts) {
            Some(id) => {
                let (keys, header) = (&gateway.content_keys, &self.outer.content.header);
                keys.check(self.context, id, decrypted.ciphertext_digest, header)
                    .await?
            }
            None => ReplayStatus::Original,
        };
        let mut decryption = match (replay, decrypted.plaintext) {
            // Not marked as malleable, so that `unsigned_cbc` makes no claim about it either.
            (ReplayStatus::Withheld, _) => return Ok(DecryptionStatus::Withheld.into()),
            (ReplayStatus::OtherCiphertext, _) => Decryption::notice(NoticeReason::KeyReused, None),
            (_, None) => Decryption::notice(NoticeReason::Damaged, None),
            (_, Some(bytes)) => {
                let is_replayed = replay == ReplayStatus::Replayed;
                let is_slow = bytes.len() > SLOW_TO_SCAN;
                run_blocking_if(is_slow, move || {
                    examine(&envelope, bytes, is_replayed, legacy)
                })
                .await
            }
        };
        decryption.result.is_malleable = untried.is_malleable;
        self.decryptions.push((id, decryption));
        Ok(self.trial(self.decryptions.len() - 1))
    }

    fn trial(&self, index: usize) -> KeyTrial {
        KeyTrial {
            result: self.decryption(index).result,
            decryption_index: Some(index),
            cause: None,
        }
    }
}

impl From<DecryptionStatus> for KeyTrial {
    fn from(status: DecryptionStatus) -> Self {
        Self {
            result: DecryptionResult::of(status),
            decryption_index: None,
            cause: None,
        }
    }
}

impl Decryption {
    fn notice(reason: NoticeReason, plaintext: Option<Bytes>) -> Self {
        let result = DecryptionResult::of(DecryptionStatus::Notice(reason));
        Self {
            result,
            mail: None,
            plaintext,
        }
    }
}

#[derive(Default)]
struct RawPlaintext {
    /// `None` if the entry gave none.
    content_key: Option<Secret>,
    /// The digest of a ciphertext that has no full tag.
    ciphertext_digest: Option<Vec<u8>>,
    plaintext: Option<Bytes>,
}

/// An error means that no key was tried.
fn decrypt(
    envelope: &Envelope,
    keys: &[DecryptionKey],
    legacy: Legacy,
) -> smime::Result<RawPlaintext> {
    let is_malleable = !envelope.cms().has_full_tag();
    let ciphertext_digest = is_malleable.then(|| envelope.cms().ciphertext_digest());
    let ciphertext_digest = ciphertext_digest.transpose()?;
    let mut result = Err(cms::Error::NotARecipient.into());
    for key in keys.iter().filter(|key| envelope.is_for(&key.certificate)) {
        match envelope.decrypt(&key.key, &key.certificate, legacy) {
            // Without a tag, whether a second key is tried must not depend on the padding.
            Ok((content_key, plaintext)) if is_malleable || plaintext.is_some() => {
                return Ok(RawPlaintext {
                    content_key: Some(content_key),
                    ciphertext_digest,
                    plaintext,
                });
            }
            Ok(_) | Err(smime::Error::Cms(cms::Error::Decryption)) => {
                result = Ok(RawPlaintext::default());
            }
            Err(error) => result = result.or(Err(error)),
        }
    }
    result
}

fn examine(envelope: &Envelope, bytes: Bytes, is_replayed: bool, legacy: Legacy) -> Decryption {
    let Ok((message, protected)) = envelope.message(&bytes) else {
        return Decryption::notice(NoticeReason::Oversized, Some(bytes));
    };
    let mut unwrapped = Unwrapped::new(message.clone(), legacy);
    unwrapped.protected = unwrapped.protected.or(protected);
    let layer = unwrapped.signatures.first();
    let has_tag = envelope.cms().has_full_tag();
    let is_covered = layer.is_some_and(|layer| layer.results.iter().any(Result::is_ok))
        && (has_tag || smime::unsigned_parts_are_text(&bytes));
    if !has_tag && !is_covered && smime::is_garbled(&bytes) {
        return Decryption::notice(NoticeReason::Garbled, Some(bytes));
    }
    let is_signed = is_covered && layer.is_some_and(|layer| layer.covers_all_content);
    let (status, mail, plaintext) = match is_replayed {
        true => (
            DecryptionStatus::Notice(NoticeReason::Replayed),
            None,
            Some(bytes),
        ),
        false => (DecryptionStatus::Decrypted, Some(unwrapped), None),
    };
    let mut result = DecryptionResult::of(status);
    (result.is_signed, result.has_nested_encryption) =
        (is_signed, !smime::scan(&message).is_empty());
    Decryption {
        result,
        mail,
        plaintext,
    }
}
