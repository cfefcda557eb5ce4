//! Reads and verifies SignedData.

use std::fmt;

use bytes::Bytes;

use super::identifier::{CertificateId, EmbeddedCertificates};
use super::sign::SignedDataFields;
use super::signature::{MAX_SIGNERS, SignedContent, SignerInfo};
use super::{Content, ContentType, Encoded, Error, Result, Signature, Signer};
use crate::asn1::der::SET;
use crate::asn1::{self, SharedReader};
use crate::crypto::Legacy;
use crate::pki::Certificate;

/// A SignedData.
#[derive(Clone)]
pub struct Signed {
    inner_type: ContentType,
    content: Option<Content>,
    pub(super) embedded: Box<EmbeddedCertificates>,
    pub(super) signers: Vec<SignerInfo>,
}

impl Signed {
    pub(super) fn read(fields: &mut SharedReader) -> Result<Self> {
        // Only a hint for one-pass readers: each signer names its own digest.
        fields.required(SET, "digest algorithms")?;
        let (inner_type, content) = Content::encapsulated(fields)?;
        Self::read_trailer(inner_type, content, fields)
    }

    /// Reads the fields after the content, which SignedAndEnvelopedData has too.
    pub(super) fn read_trailer(
        inner_type: ContentType,
        content: Option<Content>,
        fields: &mut SharedReader,
    ) -> Result<Self> {
        let embedded = Box::new(EmbeddedCertificates::read(fields)?);
        let signers = fields
            .required(SET, "signers")?
            .members("signers", MAX_SIGNERS)?;
        Ok(Self {
            inner_type,
            content,
            embedded,
            signers: signers
                .iter()
                .map(SignerInfo::read)
                .collect::<Result<_>>()?,
        })
    }

    /// Checks each signer's signature against the content. There is one result for each signer, so
    /// **an empty list proves nothing**.
    ///
    /// This shows that the key in a certificate made the signature. Whether to believe that
    /// certificate is for [`Validator`](crate::pki::Validator) to say.
    pub fn verify(&self, legacy: Legacy) -> Vec<Result<Signature>> {
        let mut subject = self.content.as_ref().map(SignedContent::content);
        let verify = |signer: &SignerInfo| {
            let subject = subject.as_mut().ok_or(Error::NoContent)?;
            signer.verify(subject, &self.embedded, legacy)
        };
        self.signers.iter().map(verify).collect()
    }

    /// Checks the countersignatures on one of this message's signatures or countersignatures.
    /// Anyone can add one, so a bad one does not spoil the signature that it is on.
    pub fn verify_countersignatures(
        &self,
        on: &Signature,
        legacy: Legacy,
    ) -> Vec<Result<Signature>> {
        let mut subject = SignedContent::signature(&on.info.signature);
        let verify =
            |signer: Result<SignerInfo>| signer?.verify(&mut subject, &self.embedded, legacy);
        on.info.countersigners().map(verify).collect()
    }

    /// The content, **not verified**. `None` if it is detached or there are only certificates.
    pub fn content(&self) -> Option<&Content> {
        self.content.as_ref()
    }

    /// The type that the content is said to have.
    pub fn inner_type(&self) -> &ContentType {
        &self.inner_type
    }

    /// Supplies detached content. It is an error if the message has other content of its own, or
    /// is about content of another type.
    pub fn with_content(mut self, content: impl Into<Content>) -> Result<Self> {
        let content = content.into();
        let (signed, given) = (&self.inner_type, content.content_type());
        if signed != given {
            return Err(Error::Malformed(format!(
                "the signature is over {signed}, not {given}"
            )));
        }
        let bytes = content.covered().iter().flatten();
        if let Some(own) = self.content.as_ref().filter(|own| !own.is_empty())
            && !own.covered().iter().flatten().eq(bytes)
        {
            return Err(Error::malformed(
                "the detached signature carries other content",
            ));
        }
        self.content = Some(content);
        Ok(self)
    }

    /// Adds certificates in which to look for signers.
    ///
    /// It also lets a DSA key inherit its parameters from its issuer. The issuer may then be the
    /// sender's invention, so compare [`Signature::public_key`] with the validated path's.
    #[must_use]
    pub fn with_certificates(mut self, certificates: &[Certificate]) -> Self {
        self.embedded.supply(certificates);
        self
    }

    /// The certificates in the message. No signature covers them.
    pub fn certificates(&self) -> &[Certificate] {
        self.embedded.certificates()
    }

    /// The encodings of the CRLs in the message.
    pub fn crls(&self) -> &[Bytes] {
        &self.embedded.crls
    }

    /// How many signers there are.
    pub fn signer_count(&self) -> usize {
        self.signers.len()
    }

    /// The message with a countersignature on each of its signatures, which are not checked.
    pub fn countersign(&self, countersigner: &Signer) -> Result<Encoded> {
        if self.signers.is_empty() {
            return Err(Error::usage("the message has no signature to countersign"));
        }
        let by_key_id = |it: &SignerInfo| matches!(it.id, CertificateId::KeyId(_));
        let pkcs7 = self
            .content
            .as_ref()
            .map_or(self.inner_type == ContentType::Data, Content::is_pkcs7);
        let mut all = SignedDataFields {
            certificates: self.embedded.raw_certificates.clone(),
            crls: self.embedded.crls.clone(),
            beyond_pkcs7: !pkcs7 || self.signers.iter().any(by_key_id),
            ..SignedDataFields::default()
        };
        all.carry_for(countersigner);
        for signer in &self.signers {
            let countersignature =
                countersigner.write(&mut SignedContent::signature(&signer.signature), Ok)?;
            all.signer_infos
                .push(signer.with_countersignature(countersignature));
            all.digests.push(asn1::encode(&signer.digest)?);
        }
        Ok(all.encode(&self.inner_type, self.content.as_ref()))
    }

    /// Finds what would keep a signature from being checked, whatever the content.
    pub(super) fn check_signers(&self, legacy: Legacy) -> Result<()> {
        if self.signers.is_empty() {
            return Err(Error::malformed("SignedAndEnvelopedData has no signer"));
        }
        self.signers.iter().try_for_each(|signer| {
            signer.algorithms(legacy)?;
            let key_type = self.embedded.find(&signer.id)?.public_key()?.key_type();
            Ok(legacy.permit(key_type.is_legacy(), key_type)?)
        })
    }

    /// Fills in the content and signatures of a SignedAndEnvelopedData.
    pub(super) fn reveal(
        &mut self,
        content: Content,
        decrypt: impl Fn(&[u8]) -> Option<Vec<u8>>,
        legacy: Legacy,
    ) {
        let mut subject = SignedContent::content(&content);
        for signer in &mut self.signers {
            // RFC 2315 section 11.2 encrypts the signature, but OpenSSL leaves it in clear.
            if signer.verify(&mut subject, &self.embedded, legacy).is_err()
                && let Some(signature) = decrypt(&signer.signature)
            {
                signer.signature = signature.into();
            }
        }
        self.content = Some(content);
    }
}

impl fmt::Debug for Signed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signed")
            .field("content", &self.content)
            .field("signers", &self.signers.len())
            .finish_non_exhaustive()
    }
}
