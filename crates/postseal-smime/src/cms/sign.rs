//! Writes SignedData.

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::signature::{MAX_SIGNERS, SignedContent};
use super::{Attribute, Capabilities, Content, ContentType, Encoded, Error, Result, identifier};
use crate::asn1::der::{self, SEQUENCE, SET, context};
use crate::asn1::oid;
use crate::crypto::{Digest, Legacy, PrivateKey, SignatureScheme};
use crate::pki::{Certificate, Crl};

/// Signs content and carries it along. The content is shared, not copied.
///
/// ```
/// use postseal_smime::cms::{self, Layer, Signer};
/// use postseal_smime::{crypto::Legacy, pki};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let keys = pki::read_keys(&std::fs::read("tests/fixtures/p256.key")?, None)?;
/// let found = pki::read_certificates(&std::fs::read("tests/fixtures/p256.crt")?);
/// let signer = Signer::new(&keys[0].key, &found.certificates[0]).time(chrono::Utc::now());
/// let der = cms::sign("I agree", &[signer])?.to_vec();
///
/// let Layer::Signed(signed) = cms::parse(der)? else { panic!("not signed") };
/// let signature = signed.verify(Legacy::Refuse).remove(0)?;
/// assert_eq!(signature.certificate().addresses(), ["p256@partner.example"]);
/// # Ok(()) }
/// ```
pub fn sign(content: impl Into<Content>, signers: &[Signer]) -> Result<Encoded> {
    let content = content.into();
    let signatures = SignedDataFields::make(&content, signers, Ok)?;
    Ok(signatures.encode(content.content_type(), Some(&content)))
}

/// Signs content that travels apart, as in `multipart/signed`.
pub fn sign_detached(content: impl Into<Content>, signers: &[Signer]) -> Result<Encoded> {
    let content = content.into();
    let signatures = SignedDataFields::make(&content, signers, Ok)?;
    Ok(signatures.encode(content.content_type(), None))
}

/// A SignedData with no content and no signers: a `.p7b` or `.p7c` file.
pub fn certificates_only(certificates: &[Certificate], crls: &[Crl]) -> Encoded {
    let mut signatures = SignedDataFields::default();
    signatures.carry(certificates, crls);
    signatures.encode(&ContentType::Data, None)
}

/// A key that signs, and what its signature states.
#[derive(Clone, Debug)]
pub struct Signer<'a> {
    key: &'a PrivateKey,
    certificate: &'a Certificate,
    chain: &'a [Certificate],
    crls: &'a [Crl],
    encryption_certificate: Option<&'a Certificate>,
    digest: Option<Digest>,
    pss: bool,
    by_key_id: bool,
    time: Option<DateTime<Utc>>,
    attributes: Vec<Attribute>,
    bare: bool,
    legacy: Legacy,
}

impl<'a> Signer<'a> {
    /// Signs with SHA-256; P-384 keys use SHA-384, and P-521 and Ed25519 keys SHA-512.
    pub fn new(key: &'a PrivateKey, certificate: &'a Certificate) -> Self {
        Self {
            key,
            certificate,
            chain: &[],
            crls: &[],
            encryption_certificate: None,
            digest: None,
            pss: false,
            by_key_id: false,
            time: None,
            attributes: Vec::new(),
            bare: false,
            legacy: Legacy::Refuse,
        }
    }

    /// Certificates to send beside the signer's own.
    #[must_use]
    pub fn chain(self, chain: &'a [Certificate]) -> Self {
        Self { chain, ..self }
    }

    /// CRLs to send.
    #[must_use]
    pub fn crls(self, crls: &'a [Crl]) -> Self {
        Self { crls, ..self }
    }

    /// Whether an RSA key signs by PSS, not by PKCS #1 v1.5.
    #[must_use]
    pub fn pss(self, pss: bool) -> Self {
        Self { pss, ..self }
    }

    /// Another digest than the key's default.
    #[must_use]
    pub fn digest(mut self, digest: Digest) -> Self {
        self.digest = Some(digest);
        self
    }

    /// Whether to name the certificate by its key identifier, not by issuer and serial number.
    #[must_use]
    pub fn by_key_id(self, by_key_id: bool) -> Self {
        Self { by_key_id, ..self }
    }

    /// States the signing time.
    #[must_use]
    pub fn time(mut self, time: DateTime<Utc>) -> Self {
        self.time = Some(time);
        self
    }

    /// States what the signer can open.
    #[must_use]
    pub fn capabilities(self, capabilities: &Capabilities) -> Self {
        self.attribute(Attribute::known(oid::CAPABILITIES, capabilities.to_der()))
    }

    /// Sends the certificate that replies should be encrypted to, and states that preference both
    /// as RFC 8551 and as Outlook have it.
    #[must_use]
    pub fn encryption_certificate(mut self, certificate: &'a Certificate) -> Self {
        self.encryption_certificate = Some(certificate);
        self
    }

    /// Adds a signed attribute.
    #[must_use]
    pub fn attribute(mut self, attribute: Attribute) -> Self {
        self.attributes.push(attribute);
        self
    }

    /// Whether to sign the content itself, with no attributes at all. Only data can be signed so.
    #[must_use]
    pub fn without_attributes(self, bare: bool) -> Self {
        Self { bare, ..self }
    }

    /// Whether weak digests and keys may be used.
    #[must_use]
    pub fn legacy(self, legacy: Legacy) -> Self {
        Self { legacy, ..self }
    }

    /// The digest that this signer uses, as `micalg` must name it.
    pub fn chosen_digest(&self) -> Digest {
        self.scheme()
            .map_or(Digest::Sha256, SignatureScheme::digest)
    }

    fn scheme(&self) -> Result<SignatureScheme> {
        let key_type = self.key.key_type();
        Ok(SignatureScheme::for_key(
            key_type,
            self.digest,
            self.pss && key_type.is_rsa(),
        )?)
    }

    /// A SignerInfo. `protect` turns the signature into what the structure carries.
    pub(super) fn write(
        &self,
        subject: &mut SignedContent,
        protect: impl Fn(Vec<u8>) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        if !self.key.matches(self.certificate.public_key()?) {
            let certificate = self.certificate;
            return Err(Error::Usage(format!(
                "the signing key does not belong to {certificate}"
            )));
        }
        let scheme = self.scheme()?;
        let digest_algorithm = der::algorithm(scheme.digest().oid(), &[]);
        let algorithm = scheme.identifier();
        let (attributes, signature) = if self.bare {
            if !subject.may_be_bare() {
                return Err(Error::usage(
                    "this content can only be signed with attributes",
                ));
            }
            (
                Vec::new(),
                self.key.sign(scheme, &subject.parts(), self.legacy)?,
            )
        } else {
            let mut attributes = self.statements()?;
            attributes.extend(subject.content_type.map(Attribute::content_type));
            attributes.push(Attribute::message_digest(subject.digest(scheme.digest())));
            attributes.push(Attribute::algorithm_protection(
                scheme.digest(),
                context(1),
                &algorithm,
            ));
            Attribute::check_distinct(&attributes)?;
            let signed = Attribute::encode_all(SET, &attributes);
            let signature = self.key.sign(scheme, &[&signed], self.legacy)?;
            (Attribute::encode_all(context(0), &attributes), signature)
        };
        Ok(der::sequence(&[
            &der::uint(if self.by_key_id { 3 } else { 1 }),
            &identifier::encode(self.certificate, self.by_key_id)?,
            &digest_algorithm,
            &attributes,
            &algorithm,
            &der::octets(&protect(signature)?),
        ]))
    }

    /// The attributes that do not depend on the content.
    fn statements(&self) -> Result<Vec<Attribute>> {
        let mut attributes = self.attributes.clone();
        attributes.extend(self.time.map(Attribute::signing_time).transpose()?);
        if let Some(certificate) = self.encryption_certificate {
            let name = |tag| identifier::issuer_and_serial(tag, certificate);
            attributes.extend([
                Attribute::known(oid::KEY_PREFERENCE, name(context(0))),
                Attribute::known(oid::MICROSOFT_KEY_PREFERENCE, name(SEQUENCE)),
            ]);
        }
        Ok(attributes)
    }
}

/// All of a SignedData but its content, in DER.
#[derive(Default)]
pub(super) struct SignedDataFields {
    pub digests: Vec<Vec<u8>>,
    pub certificates: Vec<Bytes>,
    pub crls: Vec<Bytes>,
    pub signer_infos: Vec<Vec<u8>>,
    /// Whether it has anything that PKCS #7 lacks, which makes it version 3.
    pub beyond_pkcs7: bool,
}

impl SignedDataFields {
    pub fn make(
        content: &Content,
        signers: &[Signer],
        protect: impl Fn(Vec<u8>) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        if !(1..=MAX_SIGNERS).contains(&signers.len()) {
            return Err(Error::usage("a message needs from 1 to 16 signers"));
        }
        let mut subject = SignedContent::content(content);
        let mut all = Self {
            beyond_pkcs7: !content.is_pkcs7() || signers.iter().any(|it| it.by_key_id),
            ..Self::default()
        };
        for signer in signers {
            all.signer_infos.push(signer.write(&mut subject, &protect)?);
            all.digests
                .push(der::algorithm(signer.chosen_digest().oid(), &[]));
            all.carry_for(signer);
        }
        Ok(all)
    }

    pub fn carry_for(&mut self, signer: &Signer) {
        self.carry([signer.certificate], &[]);
        self.carry(signer.encryption_certificate, &[]);
        self.carry(signer.chain, signer.crls);
    }

    fn carry<'a>(&mut self, certificates: impl IntoIterator<Item = &'a Certificate>, crls: &[Crl]) {
        self.certificates
            .extend(certificates.into_iter().map(|it| it.der().clone()));
        self.crls
            .extend(crls.iter().map(|it| Bytes::copy_from_slice(it.der())));
    }

    pub fn digest_algorithms(&self) -> Vec<u8> {
        der::set(SET, &self.digests)
    }

    /// The fields after the content.
    pub fn trailer(&self) -> Vec<u8> {
        [
            der::optional_set(context(0), &self.certificates),
            der::optional_set(context(1), &self.crls),
            der::set(SET, &self.signer_infos),
        ]
        .concat()
    }

    pub fn encode(&self, inner_type: &ContentType, content: Option<&Content>) -> Encoded {
        let version = der::uint(if self.beyond_pkcs7 { 3 } else { 1 });
        let before = [&version[..], &self.digest_algorithms()].concat();
        Encoded::around(
            ContentType::Signed,
            &before,
            (inner_type, content),
            self.trailer(),
        )
    }
}
