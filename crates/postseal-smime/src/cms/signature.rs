//! One signer's SignerInfo, and the proof that it verified.

use std::collections::HashMap;
use std::fmt;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use rasn_cms::AlgorithmIdentifier;

use super::attribute::{Attributes, is_attribute_set};
use super::identifier::{CertificateId, EmbeddedCertificates};
use super::{Attribute, Content, ContentType, Error, Result};
use crate::asn1::der::{self, INTEGER, SEQUENCE, SET, context, primitive};
use crate::asn1::{self, SharedElement, oid};
use crate::crypto::{Digest, Legacy, PublicKey, SignatureScheme};
use crate::pki::Certificate;

/// Signers of a layer, or countersigners of a signature. Each costs a signature check.
pub(super) const MAX_SIGNERS: usize = 16;
/// Certificates tried for one signer. Renewals can share a key identifier (RFC 8551 section 2.6).
const MAX_CANDIDATES: usize = 3;
/// Tries of Ed25519 signatures without attributes, each of which reads the whole content again.
const MAX_PASSES: usize = 4;

/// A signature that verified. Only [`Signed`](super::Signed) makes one.
#[derive(Clone)]
pub struct Signature {
    pub(super) info: SignerInfo,
    certificate: Certificate,
    key: PublicKey,
    scheme: SignatureScheme,
    encryption_certificate: Option<Certificate>,
}

impl Signature {
    /// The certificate whose key made the signature. It has not been validated.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The key that it verified under: the certificate's, with any inherited DSA parameters.
    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }

    /// The signature algorithm.
    pub fn scheme(&self) -> SignatureScheme {
        self.scheme
    }

    /// When the signer claims to have signed.
    pub fn signing_time(&self) -> Option<DateTime<Utc>> {
        self.info.signed.signing_time()
    }

    /// The signer's SMIMECapabilities, for [`Capabilities::from_der`](super::Capabilities::from_der).
    pub fn capabilities(&self) -> Option<&[u8]> {
        let mut values = self.info.signed.values(oid::CAPABILITIES);
        // RFC 8551 section 2.5.2 allows one.
        values
            .next()
            .filter(|_| values.next().is_none())
            .map(|der| &der[..])
    }

    /// The certificate that the signer wants replies encrypted to, if the message has it. The
    /// signature covers only its name, so validate it before use.
    pub fn encryption_certificate(&self) -> Option<&Certificate> {
        self.encryption_certificate.as_ref()
    }

    /// Whether the signer names a certificate for replies, be it in the message or not.
    pub fn has_encryption_preference(&self) -> bool {
        let has = |arcs| self.info.signed.values(arcs).next().is_some();
        has(oid::KEY_PREFERENCE) || has(oid::MICROSOFT_KEY_PREFERENCE)
    }

    /// All the attributes that the signature covers.
    pub fn signed_attributes(&self) -> &[Attribute] {
        &self.info.signed.list
    }

    /// The attributes that it does not cover.
    pub fn unsigned_attributes(&self) -> &[Attribute] {
        &self.info.unsigned.list
    }
}

impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signature({} by {})", self.scheme, self.certificate)
    }
}

/// What a signature or MAC is about. It is hashed once for each algorithm, however many sign.
#[derive(Default)]
pub(super) struct SignedContent<'a> {
    /// `None` for a signature that is being countersigned.
    pub content_type: Option<&'a ContentType>,
    pieces: &'a [Bytes],
    digests: HashMap<Digest, Vec<u8>>,
    passes: usize,
}

impl<'a> SignedContent<'a> {
    pub fn content(content: &'a Content) -> Self {
        Self {
            content_type: Some(content.content_type()),
            pieces: content.covered(),
            ..Self::default()
        }
    }

    pub fn signature(signature: &'a Bytes) -> Self {
        Self {
            pieces: std::slice::from_ref(signature),
            ..Self::default()
        }
    }

    pub fn digest(&mut self, digest: Digest) -> &[u8] {
        self.digests
            .entry(digest)
            .or_insert_with(|| digest.digest(self.pieces))
    }

    pub fn parts(&self) -> Vec<&'a [u8]> {
        self.pieces.iter().map(|piece| &piece[..]).collect()
    }

    /// Checks a signature that has no attributes, and so is over the content itself.
    fn verify(
        &mut self,
        key: &PublicKey,
        scheme: SignatureScheme,
        signature: &[u8],
        legacy: Legacy,
    ) -> Result<()> {
        if scheme != SignatureScheme::Ed25519 {
            return Ok(key.verify_hash(scheme, self.digest(scheme.digest()), signature, legacy)?);
        }
        self.passes += 1;
        if self.passes > MAX_PASSES {
            return Err(Error::too_many(
                "Ed25519 signatures without attributes",
                MAX_PASSES,
            ));
        }
        Ok(key.verify(scheme, &self.parts(), signature, legacy)?)
    }

    /// Whether it may be signed without attributes, which alone protect a type (RFC 5652
    /// section 5.3).
    pub fn may_be_bare(&self) -> bool {
        matches!(self.content_type, None | Some(ContentType::Data))
            && !is_attribute_set(self.pieces)
    }
}

#[derive(Clone)]
pub(super) struct SignerInfo {
    pub id: CertificateId,
    pub digest: AlgorithmIdentifier,
    pub signed: Attributes,
    pub algorithm: AlgorithmIdentifier,
    pub signature: Bytes,
    pub unsigned: Attributes,
    /// The fields before the signature, as received.
    leading: Bytes,
}

impl SignerInfo {
    pub fn read(element: &SharedElement) -> Result<Self> {
        if element.tag != SEQUENCE {
            return Err(Error::malformed("a SignerInfo is not a SEQUENCE"));
        }
        let mut leading = element.contents.clone();
        let mut fields = element.fields("SignerInfo");
        fields.required(INTEGER, "version")?;
        let id = CertificateId::read(&fields.required_any("signer")?)?;
        let digest = fields.required(SEQUENCE, "digest algorithm")?;
        let signed = Attributes::read(&mut fields, context(0))?;
        let algorithm = fields.required(SEQUENCE, "signature algorithm")?;
        leading.truncate(leading.len() - fields.rest.len());
        let info = Self {
            id,
            digest: digest.decode("the digest algorithm")?,
            signed,
            algorithm: algorithm.decode("the signature algorithm")?,
            signature: fields.octets("signature")?,
            unsigned: Attributes::read(&mut fields, context(1))?,
            leading,
        };
        fields.end()?;
        Ok(info)
    }

    /// RFC 5652 section 5.6.
    pub fn verify(
        &self,
        subject: &mut SignedContent,
        embedded: &EmbeddedCertificates,
        legacy: Legacy,
    ) -> Result<Signature> {
        let (digest, scheme) = self.algorithms(legacy)?;
        let attributes = self.signed.encoding(SET);
        let content_type = subject.content_type;
        let is_consistent = match attributes {
            Some(_) => {
                self.signed
                    .describes(content_type, subject.digest(digest))?
                    && self.signed.allows(&self.digest, &self.algorithm)?
            }
            None => subject.may_be_bare(),
        };
        if !is_consistent {
            return Err(Error::BadSignature);
        }

        let mut failure = None;
        for certificate in embedded
            .all()
            .filter(|it| self.id.names(it))
            .take(MAX_CANDIDATES)
        {
            let checked = key_of(certificate, embedded).and_then(|key| {
                match &attributes {
                    Some(set) => key.verify(scheme, &[set], &self.signature, legacy)?,
                    None => subject.verify(&key, scheme, &self.signature, legacy)?,
                }
                Ok(key)
            });
            match checked {
                Ok(key) => {
                    let preferred = self.key_preference();
                    return Ok(Signature {
                        info: self.clone(),
                        certificate: certificate.clone(),
                        key,
                        scheme,
                        encryption_certificate: preferred
                            .and_then(|id| embedded.find(&id).ok().cloned()),
                    });
                }
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        Err(failure.unwrap_or_else(|| Error::NoCertificate(self.id.to_string())))
    }

    pub fn algorithms(&self, legacy: Legacy) -> Result<(Digest, SignatureScheme)> {
        let digest = Digest::from_oid(&self.digest.algorithm)?;
        let scheme =
            SignatureScheme::from_identifier(&asn1::encode(&self.algorithm)?, Some(digest))?;
        legacy.permit(scheme.is_legacy(), scheme)?;
        legacy.permit(digest.is_legacy(), digest)?;
        Ok((digest, scheme))
    }

    pub fn countersigners(&self) -> impl Iterator<Item = Result<Self>> {
        let values = self.unsigned.values(oid::COUNTERSIGNATURE);
        values
            .take(MAX_SIGNERS + 1)
            .enumerate()
            .map(|(index, value)| {
                if index == MAX_SIGNERS {
                    return Err(Error::too_many("countersignatures", MAX_SIGNERS));
                }
                Self::read(&SharedElement::whole(value.clone(), "a countersignature")?)
            })
    }

    pub fn with_countersignature(&self, countersignature: Vec<u8>) -> Vec<u8> {
        let mut unsigned = self.unsigned.list.clone();
        unsigned.push(Attribute::known(oid::COUNTERSIGNATURE, countersignature));
        let unsigned = Attribute::encode_all(context(1), &unsigned);
        der::sequence(&[&self.leading, &der::octets(&self.signature), &unsigned])
    }

    /// SMIMEEncryptionKeyPreference (RFC 8551 section 2.5.3), or else Outlook's attribute.
    fn key_preference(&self) -> Option<CertificateId> {
        let value = [oid::KEY_PREFERENCE, oid::MICROSOFT_KEY_PREFERENCE]
            .iter()
            .find_map(|arcs| self.signed.single(arcs).ok().flatten())?;
        match value.tag {
            tag if tag == context(1) => value.fields("").octets("").ok().map(CertificateId::KeyId),
            tag if tag == primitive(2) => value.octets().ok().map(CertificateId::KeyId),
            _ => CertificateId::issuer_and_serial(&value).ok(),
        }
    }
}

fn key_of(certificate: &Certificate, embedded: &EmbeddedCertificates) -> Result<PublicKey> {
    let key = certificate.public_key()?;
    if key.lacks_parameters() && embedded.supplied.is_some() {
        let pool: Vec<_> = embedded.all().cloned().collect();
        return Ok(certificate.inherited_key(&pool)?);
    }
    Ok(key.clone())
}
