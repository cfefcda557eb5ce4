//! Trying the recipients' keys on the envelope, and whether what comes out can be shown.

use std::sync::Arc;

use bytes::Bytes;

use super::COSTLY;
use super::content_keys::{Arrival, ContentKeyId};
use super::opening::Peeled;
use crate::cms;
use crate::crypto::{Legacy, Secret};
use crate::directory::keys::DecryptionKey;
use crate::gateway::{Job, Refusal};
use crate::mail::Address;
use crate::net::run_blocking_if;
use crate::pki::{Certificate, Fingerprint};
use crate::smime::{self, Envelope};
use crate::store::Warning;

/// How far one recipient's keys got.
#[derive(Clone)]
pub(super) enum Opening {
    /// No key of theirs is named, or none may be used.
    NoKey(&'static str),
    /// A key is named, but the envelope is of a kind that we do not open.
    Unsupported(String),
    /// See [`Arrival::Withheld`].
    Withheld,
    /// For [`Opener::trial`].
    Tried(usize),
}

/// What one content key made of the envelope.
pub(super) enum Trial {
    Opened(Box<Plaintext>),
    /// The recipient gets a notice, with the plaintext if there is any to give.
    Explained(Doubt, Option<Bytes>),
}

/// Why the result of a trial is not shown as mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Doubt {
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
    pub peeled: Peeled,
    /// There is more encryption inside.
    pub hides_more: bool,
    /// A signature inside shows that nobody altered the ciphertext. One outside the envelope does
    /// not: whoever altered it could sign it too.
    pub is_signed: bool,
    /// All of it, if it came before with other addresses for the answer.
    pub resent: Option<Bytes>,
}

impl Trial {
    /// Why the recipient gets a notice, if they do, and the plaintext to attach to it.
    pub fn notice(&self) -> Option<(Doubt, Option<&Bytes>)> {
        match self {
            Self::Opened(plaintext) => Some((Doubt::Resent, Some(plaintext.resent.as_ref()?))),
            Self::Explained(doubt, plaintext) => Some((*doubt, plaintext.as_ref())),
        }
    }
}

pub(super) struct Opener<'a> {
    job: Job<'a>,
    pub outer: Peeled,
    /// One for each content key, so that twenty recipients' keys do not cost twenty copies.
    trials: Vec<(Option<ContentKeyId>, Trial)>,
    /// By the certificates that fitted.
    openings: Vec<(Vec<Fingerprint>, Opening)>,
}

impl<'a> Opener<'a> {
    pub fn new(job: Job<'a>, outer: Peeled) -> Self {
        Self {
            job,
            outer,
            trials: Vec::new(),
            openings: Vec::new(),
        }
    }

    /// Opens the envelope with this recipient's keys, and with nobody else's.
    pub async fn open(&mut self, recipient: &Address) -> Result<Opening, Refusal> {
        if !self.job.policy.inbound.decrypt {
            return Ok(Opening::NoKey("the policy says not to decrypt"));
        }
        let Some(envelope) = self.outer.envelope.clone() else {
            return Ok(Opening::NoKey(
                "not decrypted, as the message as a whole is not an S/MIME envelope",
            ));
        };
        let keys = self.job.gateway.keyring.decryption(recipient).await?;
        // An envelope may have thousands of entries to look through.
        let heavy = !keys.is_empty() && self.outer.bare.body.len() > COSTLY;
        let (sealed, held) = (envelope.clone(), keys.clone());
        let fitting = run_blocking_if(heavy, move || {
            let certificates = held.iter().map(|key| &key.certificate);
            let fitting = certificates.filter(|own| sealed.is_for(own));
            fitting.map(Certificate::fingerprint).collect::<Vec<_>>()
        })
        .await;
        if fitting.is_empty() {
            return Ok(Opening::NoKey(
                "we hold no key of the recipient's that it was encrypted to",
            ));
        }
        if let Some((_, opening)) = self.openings.iter().find(|(tried, _)| *tried == fitting) {
            return Ok(opening.clone());
        }
        let opening = self.try_keys(envelope, keys).await?;
        self.openings.push((fitting, opening.clone()));
        Ok(opening)
    }

    pub fn trial(&self, index: usize) -> &Trial {
        &self.trials[index].1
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
    ) -> Result<Opening, Refusal> {
        let (gateway, sealed) = (self.job.gateway, envelope.clone());
        let legacy = gateway.settings.legacy;
        let decrypted = match run_blocking_if(true, move || decrypt(&sealed, &keys, legacy)).await {
            Ok(decrypted) => decrypted,
            Err(error) => return Ok(Opening::Unsupported(format!("not decrypted: {error}"))),
        };
        let id = decrypted
            .content_key
            .map(|key| gateway.content_keys.id(&key));
        if let Some(index) = self.trials.iter().position(|(known, _)| *known == id) {
            return Ok(Opening::Tried(index));
        }

        // Without a tag, a failure uses up the key's one try as a success does.
        let counts = decrypted.ciphertext.is_some() || decrypted.plaintext.is_some();
        let arrival = match id.as_ref().filter(|_| counts) {
            Some(id) => {
                let (keys, header) = (&gateway.content_keys, &self.outer.bare.header);
                keys.check(self.job, id, decrypted.ciphertext, header)
                    .await?
            }
            None => Arrival::Original,
        };
        let trial = match (arrival, decrypted.plaintext) {
            (Arrival::Withheld, _) => return Ok(Opening::Withheld),
            (Arrival::OtherCiphertext, _) => Trial::Explained(Doubt::KeyReused, None),
            (_, None) => Trial::Explained(Doubt::Damaged, None),
            (_, Some(bytes)) => {
                let is_resent = arrival == Arrival::Resent;
                let heavy = bytes.len() > COSTLY;
                run_blocking_if(heavy, move || examine(&envelope, bytes, is_resent, legacy)).await
            }
        };
        self.trials.push((id, trial));
        Ok(Opening::Tried(self.trials.len() - 1))
    }
}

impl Doubt {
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

fn examine(envelope: &Envelope, bytes: Bytes, is_resent: bool, legacy: Legacy) -> Trial {
    let Ok((message, protected)) = envelope.message(&bytes) else {
        return Trial::Explained(Doubt::Oversized, Some(bytes));
    };
    let mut peeled = Peeled::new(message.clone(), legacy);
    peeled.protected = peeled.protected.or(protected);
    let layer = peeled.signatures.first();
    let has_tag = envelope.cms().has_full_tag();
    let is_covered = layer.is_some_and(|layer| layer.results.iter().any(Result::is_ok))
        && (has_tag || smime::has_clean_frame(&bytes));
    if !has_tag && !is_covered && smime::is_garbled(&bytes) {
        return Trial::Explained(Doubt::Garbled, Some(bytes));
    }
    Trial::Opened(Box::new(Plaintext {
        hides_more: !smime::scan(&message).is_empty(),
        is_signed: is_covered && layer.is_some_and(|layer| layer.exact),
        peeled,
        resent: is_resent.then_some(bytes),
    }))
}
