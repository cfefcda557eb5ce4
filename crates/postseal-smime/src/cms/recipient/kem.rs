//! KEMRecipientInfo (RFC 9629) with ML-KEM (RFC 9936).

use rasn::prelude::*;
use rasn_cms::{AlgorithmIdentifier, RecipientIdentifier};

use super::Options;
use super::content_key::{ContentKey, optional_ukm};
use crate::asn1::der::{self, context};
use crate::asn1::{self, oid};
use crate::cms::{Error, Result, identifier};
use crate::crypto::{self, Kdf, KeyType, KeyWrap, Legacy, PrivateKey, PublicKey, Secret};
use crate::pki::EncryptionCertificate;

#[derive(AsnType, Decode)]
pub(in crate::cms) struct Kem {
    _version: u8,
    pub rid: RecipientIdentifier,
    kem: AlgorithmIdentifier,
    ciphertext: OctetString,
    kdf: AlgorithmIdentifier,
    kek_length: u16,
    #[rasn(tag(explicit(0)))]
    pub ukm: Option<OctetString>,
    wrap: AlgorithmIdentifier,
    pub encrypted_key: OctetString,
}

impl Kem {
    pub(super) fn suits(&self, key: &PublicKey) -> bool {
        self.kem.algorithm == *key.oid()
    }

    pub(super) fn unwrap(&self, key: &PrivateKey, legacy: Legacy) -> Result<Secret> {
        let wrap_identifier = asn1::encode(&self.wrap)?;
        let wrap = KeyWrap::from_identifier(&wrap_identifier)?;
        let kdf = Kdf::from_kem_oid(&self.kdf.algorithm)?;
        if !self.suits(key.public_key()) || usize::from(self.kek_length) != wrap.key_len() {
            return Err(Error::malformed(
                "a KEM entry disagrees with its key or its wrap",
            ));
        }
        let secret = key.decapsulate(&self.ciphertext)?;
        let kek = derive(kdf, &secret, (wrap, &wrap_identifier), self.ukm.as_deref())?;
        Ok(wrap.unwrap(&kek, &self.encrypted_key, legacy)?)
    }

    /// The KEM, the key derivation and the wrap.
    pub fn algorithms(&self) -> Vec<String> {
        vec![
            oid::name(&self.kem.algorithm, KeyType::from_oid),
            oid::name(&self.kdf.algorithm, Kdf::from_kem_oid),
            oid::name(&self.wrap.algorithm, KeyWrap::from_oid),
        ]
    }
}

pub(super) fn write(
    recipient: &EncryptionCertificate,
    options: Options,
    content: ContentKey,
) -> Result<Vec<u8>> {
    let key = recipient.public_key();
    let kdf = options.kdf.unwrap_or(Kdf::for_key(key.key_type()));
    let kdf_oid = kdf
        .kem_oid()
        .ok_or_else(|| Error::Usage(format!("ML-KEM cannot use {kdf}; choose an HKDF")))?;
    // The 256-bit wrap is the one that readers of the two larger parameter sets must have.
    let wrap = options.wrap.unwrap_or(match key.key_type() {
        KeyType::MlKem512 => KeyWrap::for_key_len(content.key.len()),
        _ => KeyWrap::Aes256,
    });
    let wrap_identifier = wrap.identifier();
    let ukm = options.ukm.then(crypto::random::<32>);
    let ukm = ukm.as_ref().map(|ukm| &ukm[..]);
    let (ciphertext, secret) = key.encapsulate()?;
    let kek = derive(kdf, &secret, (wrap, &wrap_identifier), ukm)?;
    let info = der::sequence(&[
        &der::uint(0),
        &identifier::encode(recipient.certificate(), options.by_key_id)?,
        &der::algorithm(key.oid(), &[]),
        &der::octets(&ciphertext),
        &der::algorithm(kdf_oid, &[]),
        &der::uint(wrap.key_len() as u64),
        &optional_ukm(0, ukm),
        &wrap_identifier,
        &der::octets(&content.wrapped(wrap, &kek)?),
    ]);
    let ori_type = der::oid(oid::KEM_RECIPIENT);
    Ok(der::tlv(context(4), &[&ori_type, &info]))
}

/// The key-encryption key, over CMSORIforKEMOtherInfo (RFC 9629 section 5).
fn derive(
    kdf: Kdf,
    secret: &[u8],
    (wrap, wrap_identifier): (KeyWrap, &[u8]),
    ukm: Option<&[u8]>,
) -> Result<Secret> {
    let length = der::uint(wrap.key_len() as u64);
    let info = der::sequence(&[wrap_identifier, &length, &optional_ukm(0, ukm)]);
    Ok(kdf.derive(secret, &[], &info, wrap.key_len())?)
}
