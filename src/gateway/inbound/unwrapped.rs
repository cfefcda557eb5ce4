//! Taking the signatures off a message, down to the one envelope at its top.

use std::sync::Arc;

use crate::crypto::Legacy;
use crate::mail::{Header, Message};
use crate::pki::Certificate;
use crate::smime::{self, Envelope, Layer, Signature};

/// Triple wrapping (RFC 2634) has one signature on each side of the envelope; lists add a few.
const MAX_SIGNATURE_LAYERS: usize = 4;

/// A message with its signatures verified, down to an envelope or to what a person reads.
pub(super) struct Unwrapped {
    /// Without the opaque signatures at its top, which a scanner could not see through.
    pub for_scanners: Message,
    /// Whether `for_scanners` has lost a signature.
    pub lost_opaque_signature: bool,
    /// Without any signature.
    pub content: Message,
    /// Outermost first.
    pub signatures: Vec<SignatureLayer>,
    /// The header fields that a signature or an envelope protects (RFC 9788).
    pub protected: Option<Header>,
    pub envelope: Option<Arc<Envelope>>,
}

pub(super) struct SignatureLayer {
    /// One for each signer: cryptography only, no trust.
    pub results: Vec<Result<Signature, smime::Error>>,
    pub certificates: Vec<Certificate>,
    pub crls: Vec<bytes::Bytes>,
    /// No reader can find anything beside it that it does not cover.
    pub covers_all_content: bool,
}

impl Unwrapped {
    pub fn new(message: Message, legacy: Legacy) -> Self {
        let mut unwrapped = Self {
            for_scanners: message.clone(),
            lost_opaque_signature: false,
            content: message,
            signatures: Vec::new(),
            protected: None,
            envelope: None,
        };
        let mut only_opaque = true;
        while unwrapped.signatures.len() <= MAX_SIGNATURE_LAYERS {
            let signed = match Layer::of(&unwrapped.content) {
                Layer::Signed(signed) => signed,
                Layer::Enveloped(envelope) => {
                    unwrapped.envelope = Some(Arc::new(envelope));
                    break;
                }
                Layer::Broken {
                    encrypted: false,
                    error,
                    ..
                } => {
                    let results = vec![Err(error)];
                    unwrapped.signatures.push(SignatureLayer {
                        results,
                        certificates: Vec::new(),
                        crls: Vec::new(),
                        covers_all_content: false,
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
            unwrapped.signatures.push(SignatureLayer {
                results,
                certificates,
                crls: signed.crls().to_vec(),
                covers_all_content: signed.is_exact(),
            });
            let Ok(content) = signed.content() else { break };
            unwrapped.protected = signed.protected_header().or(unwrapped.protected);
            only_opaque &= signed.is_opaque();
            if only_opaque {
                (unwrapped.for_scanners, unwrapped.lost_opaque_signature) = (content.clone(), true);
            }
            unwrapped.content = content;
        }
        unwrapped
    }
}
