//! Signing and encrypting.

use std::sync::LazyLock;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::entity::{self, Entity, TRANSFER_ENCODING};
use super::{Format, HeaderProtection, Result, header_protection, safe};
use crate::cms::{self, Capabilities, Encryptor, Recipient, Sealed, SealedReader};
use crate::crypto::{self, PrivateKey};
use crate::mail::{self, Body, Chunks, Field, Header, Message, Outgoing, Source, encoding};
use crate::pki::{Certificate, EncryptionCertificate};

static AUTH_ENVELOPED: LazyLock<Header> = LazyLock::new(|| mime_label("authEnveloped-data"));
static ENVELOPED: LazyLock<Header> = LazyLock::new(|| mime_label("enveloped-data"));

/// A message taken apart into the fields that stay outside and the entity that gets protected.
///
/// It shares the message's body, and so do its clones and the envelopes made from it.
#[derive(Clone)]
pub struct MessageBuilder {
    outer: Header,
    inner: Entity,
    /// Encryption is to hide the subject, which the entity now carries.
    hides_subject: bool,
}

impl MessageBuilder {
    /// Moves the Content-* fields to the entity. Bcc and Resent-Bcc are dropped.
    pub fn new(message: &Message) -> Self {
        let mut outer = message.header.clone();
        // Content-Length is a mailbox's note of a size that is about to change.
        outer.retain(|field| !field.is_blind() && !field.is("Content-Length"));
        let (inner, outer): (Vec<_>, Vec<_>) = outer
            .fields()
            .iter()
            .cloned()
            .partition(entity::is_content_field);
        let mut header = Header::from_iter(inner);
        if header.get("Content-Type").is_none() {
            header.prepend(Field::new("Content-Type", "text/plain"));
        }
        Self {
            outer: Header::from_iter(outer),
            inner: Entity {
                header,
                body: vec![message.body.clone()],
            },
            hides_subject: false,
        }
    }

    /// Copies the sender's header fields into the entity (RFC 9788). Call it before signing.
    #[must_use]
    pub fn protect_header(mut self, protection: HeaderProtection) -> Self {
        self.hides_subject = protection == HeaderProtection::Hidden;
        self.inner = header_protection::inject(&self.outer, self.inner, protection);
        self
    }

    /// Signs the entity, after encoding whatever a mail server on the way might change.
    pub fn sign(mut self, signer: &Signer, now: DateTime<Utc>) -> Result<Self> {
        let entity = safe::for_signing(self.inner.into_message());
        let content: Vec<Bytes> = entity.pieces().collect();
        let signers = [signer.for_cms(now)];
        let signed: cms::Content = content.iter().cloned().collect();
        self.inner = if signer.opaque {
            Entity {
                header: mime_label("signed-data"),
                body: vec![encoding::to_base64(cms::sign(signed, &signers)?.pieces())],
            }
        } else {
            let signature = cms::sign_detached(signed, &signers)?;
            // RFC 8551 section 3.5.3.2.
            let micalg = format!("sha-{}", signers[0].chosen_digest().size() * 8);
            clear_signed(content, signature.pieces(), &micalg)
        };
        Ok(self)
    }

    /// Encrypts the entity under a fresh key that each of the recipients can recover.
    ///
    /// All that can fail happens here. The ciphertext is made while the body is read.
    pub fn encrypt(
        &self,
        format: Format,
        recipients: &[EncryptionCertificate],
    ) -> Result<Encrypted> {
        let recipients = recipients.iter().map(Recipient::certificate);
        let sealed = Encryptor::new(format.cipher)
            .recipients(recipients.map(|recipient| recipient.padding(format.padding)))
            .seal(self.inner.pieces().collect::<cms::Content>())?;
        let label = if format.is_aead() {
            &AUTH_ENVELOPED
        } else {
            &ENVELOPED
        };
        let mut header = entity::merge(&self.outer, label);
        if self.hides_subject {
            header = header_protection::obscure(&header);
        }
        Ok(Encrypted {
            preamble: sealed.preamble().clone(),
            message: Outgoing {
                header,
                body: Body::base64(sealed),
            },
        })
    }

    /// The message as it stands, not encrypted.
    pub fn into_message(self) -> Outgoing {
        Outgoing {
            header: entity::merge(&self.outer, &self.inner.header),
            body: self.inner.body.into_iter().collect(),
        }
    }
}

/// An encrypted message.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Encrypted {
    /// The message to send.
    pub message: Outgoing,
    /// The DER before the ciphertext. It is unique, so it identifies the envelope in a bounce.
    pub preamble: Bytes,
}

/// Who signs, and how. Start from [`Signer::new`], and set the fields that are to differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Signer<'a> {
    /// The signing key.
    pub key: &'a PrivateKey,
    /// Its certificate.
    pub certificate: &'a Certificate,
    /// The issuers to send along.
    pub chain: &'a [Certificate],
    /// The certificate that replies should be encrypted to, if it is another.
    pub encryption_certificate: Option<&'a Certificate>,
    /// Put the content inside the signature, where only S/MIME software can read it.
    pub opaque: bool,
    /// Use RSASSA-PSS with an RSA key.
    pub pss: bool,
}

impl<'a> Signer<'a> {
    /// A clear signature, without a chain, and by PKCS #1 v1.5 if the key is RSA.
    pub fn new(key: &'a PrivateKey, certificate: &'a Certificate) -> Self {
        Self {
            key,
            certificate,
            chain: &[],
            encryption_certificate: None,
            opaque: false,
            pss: false,
        }
    }

    fn for_cms(&self, now: DateTime<Utc>) -> cms::Signer<'a> {
        let signer = cms::Signer::new(self.key, self.certificate)
            .chain(self.chain)
            .pss(self.pss)
            .time(now)
            .capabilities(Capabilities::ours());
        match self.encryption_certificate {
            Some(certificate) => signer.encryption_certificate(certificate),
            None => signer,
        }
    }
}

/// A `multipart/signed` entity (RFC 1847 section 2.1), with nothing after its closing boundary.
fn clear_signed(content: Vec<Bytes>, signature: &[Bytes], micalg: &str) -> Entity {
    let boundary = format!("=_{}", hex::encode(crypto::random::<16>()));
    let content_type = format!(
        "multipart/signed; protocol=\"application/pkcs7-signature\"; micalg={micalg}; \
         boundary=\"{boundary}\""
    );
    let mut header = Header::from_iter([Field::new("Content-Type", &content_type)]);
    // What could not be encoded, such as a part that its author signed, must be declared.
    if !content.iter().all(|piece| piece.is_ascii()) {
        header.push(Field::new(TRANSFER_ENCODING, "8bit"));
    }
    let signature = Entity {
        header: cms_header("application/pkcs7-signature", "smime.p7s"),
        body: vec![encoding::to_base64(signature)],
    };
    let mut body = vec![Bytes::from(format!("--{boundary}\r\n"))];
    body.extend(content);
    body.push(format!("\r\n--{boundary}\r\n").into());
    body.extend(signature.pieces());
    body.push(format!("\r\n--{boundary}--\r\n").into());
    Entity { header, body }
}

fn mime_label(smime_type: &str) -> Header {
    cms_header(
        &format!("application/pkcs7-mime; smime-type={smime_type}"),
        "smime.p7m",
    )
}

/// The fields of an entity that holds a CMS object (RFC 8551 section 3.2.1).
fn cms_header(content_type: &str, file: &str) -> Header {
    Header::from_iter([
        Field::new("Content-Type", &format!("{content_type}; name=\"{file}\"")),
        Field::new(TRANSFER_ENCODING, "base64"),
        Field::new(
            "Content-Disposition",
            &format!("attachment; filename=\"{file}\""),
        ),
    ])
}

impl Source for Sealed {
    fn size(&self) -> usize {
        self.len()
    }

    fn open(&self) -> Box<dyn Chunks> {
        Box::new(self.reader())
    }
}

impl Chunks for SealedReader {
    fn next(&mut self) -> mail::Result<Option<&[u8]>> {
        const { assert!(Sealed::CHUNK.is_multiple_of(57)) };
        let chunk = self.next_chunk();
        chunk.map_err(|error| mail::Error::Body(error.to_string()))
    }
}
