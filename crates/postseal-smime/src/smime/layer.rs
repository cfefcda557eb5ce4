//! Decrypting and verifying: the outermost layer of a message.

use bytes::Bytes;

use super::carrier::{Pair, SNIFF, cms_prefix, decode, is_unambiguous};
use super::label::{self, Label};
use super::payload::Payload;
use super::{Error, Result, Signature};
use crate::cms;
use crate::crypto::{Legacy, PrivateKey, Secret};
use crate::mail::{ContentType, Header, Message};
use crate::pki::Certificate;

/// What the top-level entity of a message is.
///
/// Parts are never looked into: one that was spliced into other content must not be decrypted
/// (EFAIL), and its signature must not vouch for its neighbours (signature wrapping).
#[non_exhaustive]
#[expect(
    clippy::large_enum_variant,
    reason = "it is matched at once, not stored"
)]
pub enum Layer {
    /// Not S/MIME, or nothing to unwrap: only certificates, or a signed file that is not mail.
    Plain,
    /// A clear or an opaque signature.
    Signed(Signed),
    /// Encrypted content.
    Enveloped(Envelope),
    /// It says that it is S/MIME, and cannot be read.
    #[non_exhaustive]
    Broken {
        /// Whether it is, or may be, encrypted rather than signed.
        encrypted: bool,
        /// What is wrong with it.
        error: Error,
    },
}

impl Layer {
    /// Reads the outermost layer. The CMS content type decides what it is, not `smime-type`.
    pub fn of(message: &Message) -> Self {
        let content_type = message.header.content_type();
        let label = Label::of(&content_type, &message.header);
        let layer = if label.is_cms() {
            Self::opaque(message)
        } else if content_type.is("multipart/signed") {
            Self::clear(message, &content_type)
        } else {
            return Self::Plain;
        };
        layer.unwrap_or_else(|error| {
            let found = cms_prefix(message, SNIFF).and_then(|prefix| cms::sniff(&prefix));
            let encrypted = found.map_or(label == Label::Envelope, |found| found.is_encrypted());
            Self::Broken { encrypted, error }
        })
    }

    fn opaque(message: &Message) -> Result<Self> {
        let outer = message.header.clone();
        let (ber, is_exact) = decode(message);
        let signed = match cms::parse(ber)? {
            cms::Layer::Enveloped(envelope) => {
                return Ok(Self::Enveloped(Envelope { outer, envelope }));
            }
            // A signature over another type, such as a receipt, was not meant as one over mail.
            cms::Layer::Signed(signed)
                if signed.signer_count() > 0 && *signed.inner_type() == cms::ContentType::Data =>
            {
                signed
            }
            _ => return Ok(Self::Plain),
        };
        let Some(content) = signed.content().cloned().map(cms::Content::into_bytes) else {
            return Ok(Self::Plain);
        };
        if !Payload::is_mail(&content) {
            return Ok(Self::Plain);
        }
        Ok(Self::Signed(Signed {
            outer,
            signed,
            content,
            as_written: None,
            is_opaque: true,
            is_exact,
        }))
    }

    fn clear(message: &Message, content_type: &ContentType) -> Result<Self> {
        let protocol = content_type.parameter("protocol");
        if protocol.is_some_and(|protocol| !label::is_signature_type(protocol)) {
            return Ok(Self::Plain);
        }
        let pair = Pair::of(message, content_type)?;
        let header = &pair.second.header;
        let is_labelled = Label::of(&header.content_type(), header) != Label::None;
        if protocol.is_none() && !is_labelled {
            return Ok(Self::Plain);
        }
        let (ber, is_strict) = decode(&pair.second);
        let cms::Layer::Signed(signed) = cms::parse(ber)? else {
            return Err(Error::Structure("the second part is not a signature"));
        };
        if signed.signer_count() == 0 {
            return Err(Error::Structure("the signature names no signer"));
        }
        let original = message
            .original()
            .and_then(|original| Pair::of(&original, content_type).ok());
        Ok(Self::Signed(Signed {
            outer: message.header.clone(),
            as_written: original.and_then(|pair| signed.clone().with_content(pair.first).ok()),
            signed: signed.with_content(pair.first.clone())?,
            content: pair.first,
            is_opaque: false,
            // A signature that is labelled as text would be shown, with whatever was added to it.
            is_exact: is_strict && pair.is_exact && is_labelled && is_unambiguous(header),
        }))
    }
}

/// An encrypted message.
#[derive(Clone)]
pub struct Envelope {
    outer: Header,
    envelope: cms::Envelope,
}

impl Envelope {
    /// Whether an entry names this certificate. No private key is involved.
    pub fn is_for(&self, certificate: &Certificate) -> bool {
        self.envelope.is_for(certificate)
    }

    /// Whether a change to the ciphertext is noticed, as it is not with CBC.
    pub fn is_authenticated(&self) -> bool {
        self.envelope.is_authenticated()
    }

    /// The cipher's name, such as `aes-256-gcm`.
    pub fn cipher_name(&self) -> String {
        self.envelope.cipher_name()
    }

    /// Decrypts. The result has the outer fields, and the Content-* fields and body from inside.
    ///
    /// A wrong key, bad padding and a bad tag give one and the same error.
    pub fn open(
        &self,
        key: &PrivateKey,
        certificate: &Certificate,
        legacy: Legacy,
    ) -> Result<Message> {
        Ok(self.open_with_header(key, certificate, legacy)?.0)
    }

    /// Like [`open`](Self::open), and also gives the protected header fields, if the entity has
    /// any. Those of a signed entity come from [`Signed::protected_header`].
    pub fn open_with_header(
        &self,
        key: &PrivateKey,
        certificate: &Certificate,
        legacy: Legacy,
    ) -> Result<(Message, Option<Header>)> {
        let (_, plaintext) = self.decrypt(key, certificate, legacy)?;
        // The random key that stands in for a bad RSA block passes CBC's padding once in 256.
        let plaintext = plaintext.filter(|it| self.is_authenticated() || Payload::is_mail(it));
        self.message(&plaintext.ok_or(cms::Error::Decryption)?)
    }

    /// The content key, and the plaintext if its padding or tag is right.
    pub fn decrypt(
        &self,
        key: &PrivateKey,
        certificate: &Certificate,
        legacy: Legacy,
    ) -> Result<(Secret, Option<Bytes>)> {
        if *self.envelope.inner_type() != cms::ContentType::Data {
            return Err(Error::Structure("the envelope holds no MIME entity"));
        }
        let (key, content) = self
            .envelope
            .open_with_content_key(key, certificate, legacy)?;
        Ok((key, content.map(cms::Content::into_bytes)))
    }

    /// The plaintext under the outer fields, and its protected fields.
    pub fn message(&self, plaintext: &Bytes) -> Result<(Message, Option<Header>)> {
        let payload = Payload::read(&self.outer, plaintext)?;
        let protected = payload.protected_header();
        Ok((payload.into_message(&self.outer), protected))
    }

    /// The CMS object.
    pub fn cms(&self) -> &cms::Envelope {
        &self.envelope
    }
}

/// A signed message.
#[derive(Clone)]
pub struct Signed {
    outer: Header,
    signed: cms::Signed,
    content: Bytes,
    /// The signature over the content as it lay under another layer, with bare LF or binary parts.
    as_written: Option<cms::Signed>,
    is_opaque: bool,
    is_exact: bool,
}

impl Signed {
    /// Checks each signature, of which there is at least one. This says nothing about trust.
    pub fn verify(&self, legacy: Legacy) -> Vec<Result<Signature>> {
        let mut results = self.signed.verify(legacy);
        if let Some(as_written) = &self.as_written
            && !results.iter().any(Result::is_ok)
        {
            results = as_written.verify(legacy);
        }
        results.into_iter().map(|result| Ok(result?)).collect()
    }

    /// The certificates that came with the signature.
    pub fn certificates(&self) -> &[Certificate] {
        self.signed.certificates()
    }

    /// The encodings of the CRLs that came with the signature.
    pub fn crls(&self) -> &[Bytes] {
        self.signed.crls()
    }

    /// Whether the content lies inside the CMS object, where other software cannot read it.
    pub fn is_opaque(&self) -> bool {
        self.is_opaque
    }

    /// Whether no reader can find anything in the body that the signature does not cover.
    ///
    /// If not, pass on [`content`](Self::content) in place of the message, or call it unsigned.
    pub fn is_exact(&self) -> bool {
        self.is_exact && is_unambiguous(&self.outer)
    }

    /// The signed entity under the outer fields, whether or not a signature verifies.
    pub fn content(&self) -> Result<Message> {
        Ok(Payload::read(&self.outer, &self.content)?.into_message(&self.outer))
    }

    /// The header fields that the signature covers: by RFC 9788, or as a wrapped message.
    pub fn protected_header(&self) -> Option<Header> {
        Payload::read(&self.outer, &self.content)
            .ok()?
            .protected_header()
    }
}
