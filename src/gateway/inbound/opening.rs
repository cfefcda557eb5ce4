//! Taking the layers off a message: signatures, and the one envelope at its top.

use std::sync::Arc;

use super::COSTLY;
use crate::crypto::Legacy;
use crate::directory::keys::DecryptionKey;
use crate::gateway::{Job, Refusal, compute};
use crate::mail::{Address, Header, Message};
use crate::pki::{Certificate, Fingerprint};
use crate::smime::{self, Envelope, Layer, Signature};

/// Triple wrapping (RFC 2634) has one signature on each side of the envelope; lists add a few.
const MAX_SIGNATURE_LAYERS: usize = 4;

/// A message with its signatures verified, down to an envelope or to what a person reads.
pub(super) struct Peeled {
    /// Without the opaque signatures at its top, which a scanner could not see through.
    pub legible: Message,
    /// Without any signature.
    pub bare: Message,
    /// Outermost first.
    pub signatures: Vec<SignatureLayer>,
    /// The header fields that a signature or an envelope protects (RFC 9788).
    pub protected: Option<Header>,
    /// The cipher, if this came out of an envelope.
    pub cipher: Option<String>,
    envelope: Option<Arc<Envelope>>,
}

pub(super) struct SignatureLayer {
    /// One for each signer: cryptography only, no trust.
    pub results: Vec<Result<Signature, smime::Error>>,
    pub certificates: Vec<Certificate>,
    pub crls: Vec<bytes::Bytes>,
    /// No reader can find anything beside it that it does not cover.
    pub exact: bool,
}

/// How far one recipient's keys got.
#[derive(Clone)]
pub(super) struct Opening {
    /// For [`Opener::plaintext`].
    pub plaintext: Option<usize>,
    /// Why a scanner still cannot read all of it, if it cannot.
    pub obstacle: Option<String>,
    /// A key was tried on ciphertext that has no tag.
    pub malleable: bool,
}

pub(super) struct Opener<'a> {
    job: Job<'a>,
    pub outer: Peeled,
    /// Distinct ones only, so that twenty recipients' keys do not cost twenty copies.
    plaintexts: Vec<Plaintext>,
    attempts: Vec<(Vec<Fingerprint>, Opening)>,
}

struct Plaintext {
    message: Message,
    peeled: Peeled,
    hides_more: bool,
}

impl<'a> Opener<'a> {
    pub fn new(job: Job<'a>, outer: Peeled) -> Self {
        Self {
            job,
            outer,
            plaintexts: Vec::new(),
            attempts: Vec::new(),
        }
    }

    /// Opens the envelope with this recipient's keys, and with nobody else's.
    pub async fn open(&mut self, recipient: &Address) -> Result<Opening, Refusal> {
        let closed = |why: &str| Opening {
            plaintext: None,
            obstacle: Some(why.into()),
            malleable: false,
        };
        if !self.job.policy.inbound.decrypt {
            return Ok(closed("the policy says not to decrypt"));
        }
        let Some(envelope) = self.outer.envelope.clone() else {
            return Ok(closed(
                "not decrypted, as the message as a whole is not an S/MIME envelope",
            ));
        };
        let keys = self.job.gateway.keyring.decryption(recipient).await?;
        // An envelope may have thousands of entries to look through.
        let heavy = !keys.is_empty() && self.outer.bare.body.len() > COSTLY;
        let (sealed, held) = (envelope.clone(), keys.clone());
        let fitting = compute(heavy, move || {
            let certificates = held.iter().map(|key| &key.certificate);
            let fitting = certificates.filter(|own| sealed.is_for(own));
            fitting.map(Certificate::fingerprint).collect::<Vec<_>>()
        })
        .await;
        if fitting.is_empty() {
            return Ok(closed(
                "we hold no key of the recipient's that it was encrypted to",
            ));
        }
        if let Some((_, opening)) = self.attempts.iter().find(|(tried, _)| *tried == fitting) {
            return Ok(opening.clone());
        }

        let legacy = self.job.gateway.settings.legacy;
        let (malleable, cipher) = (!envelope.is_authenticated(), envelope.cipher_name());
        let opening = match compute(true, move || decrypt(&envelope, keys, legacy)).await {
            Ok((message, protected)) => {
                let index = self.keep(message, protected, cipher).await;
                let obstacle = self.plaintexts[index]
                    .hides_more
                    .then(|| "there is more encryption inside".into());
                Opening {
                    plaintext: Some(index),
                    obstacle,
                    malleable,
                }
            }
            Err(cause) => Opening {
                malleable,
                ..closed(&format!("not decrypted: {cause}"))
            },
        };
        self.attempts.push((fitting, opening.clone()));
        Ok(opening)
    }

    pub fn plaintext(&self, index: usize) -> &Peeled {
        &self.plaintexts[index].peeled
    }

    /// Whether a signature shows that nobody altered the ciphertext. One outside the envelope
    /// does not: whoever altered it could sign it too.
    pub fn is_signed_inside(&self, opening: &Opening) -> bool {
        let layer = opening
            .plaintext
            .and_then(|index| self.plaintext(index).signatures.first());
        layer.is_some_and(|layer| layer.exact && layer.results.iter().any(Result::is_ok))
    }

    async fn keep(&mut self, message: Message, protected: Option<Header>, cipher: String) -> usize {
        let is_same = |known: &Plaintext| {
            known.message.body == message.body
                && known.message.header.fields() == message.header.fields()
        };
        if let Some(index) = self.plaintexts.iter().position(is_same) {
            return index;
        }
        let legacy = self.job.gateway.settings.legacy;
        let plaintext = compute(message.body.len() > COSTLY, move || {
            let mut peeled = Peeled::new(message.clone(), legacy);
            peeled.protected = peeled.protected.or(protected);
            peeled.cipher = Some(cipher);
            Plaintext {
                hides_more: !smime::scan(&message).is_empty(),
                message,
                peeled,
            }
        });
        self.plaintexts.push(plaintext.await);
        self.plaintexts.len() - 1
    }
}

fn decrypt(
    envelope: &Envelope,
    keys: Arc<[DecryptionKey]>,
    legacy: Legacy,
) -> Result<(Message, Option<Header>), String> {
    let mut cause = String::new();
    for key in keys.iter().filter(|key| envelope.is_for(&key.certificate)) {
        match envelope.open_with_header(&key.key, &key.certificate, legacy) {
            Ok(opened) => return Ok(opened),
            Err(error) => cause = error.to_string(),
        }
    }
    Err(cause)
}

impl Peeled {
    pub fn new(message: Message, legacy: Legacy) -> Self {
        let mut peeled = Self {
            legible: message.clone(),
            bare: message,
            signatures: Vec::new(),
            protected: None,
            cipher: None,
            envelope: None,
        };
        let mut only_opaque = true;
        while peeled.signatures.len() <= MAX_SIGNATURE_LAYERS {
            let signed = match Layer::of(&peeled.bare) {
                Layer::Signed(signed) => signed,
                Layer::Enveloped(envelope) => {
                    peeled.envelope = Some(Arc::new(envelope));
                    break;
                }
                Layer::Broken {
                    encrypted: false,
                    error,
                } => {
                    let results = vec![Err(error)];
                    peeled.signatures.push(SignatureLayer {
                        results,
                        certificates: Vec::new(),
                        crls: Vec::new(),
                        exact: false,
                    });
                    break;
                }
                _ => break,
            };
            let results = signed.verify(legacy);
            if results.is_empty() {
                break;
            }
            let certificates = signed.certificates().to_vec();
            peeled.signatures.push(SignatureLayer {
                results,
                certificates,
                crls: signed.crls().to_vec(),
                exact: signed.is_exact(),
            });
            let Ok(content) = signed.content() else { break };
            peeled.protected = signed.protected_header().or(peeled.protected);
            only_opaque &= signed.is_opaque();
            if only_opaque {
                peeled.legible = content.clone();
            }
            peeled.bare = content;
        }
        peeled
    }
}
