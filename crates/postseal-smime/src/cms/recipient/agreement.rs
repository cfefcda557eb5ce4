//! KeyAgreeRecipientInfo: ECDH (RFC 5753, RFC 8418) and KEA (RFC 2876).

use bytes::Bytes;
use rasn::types::BitString;
use rasn_cms::{
    AlgorithmIdentifier, KeyAgreeRecipientInfo, OriginatorIdentifierOrKey, OriginatorPublicKey,
};

use super::Options;
use super::content_key::{ContentKey, optional_ukm};
use crate::asn1::der::{self, SEQUENCE, context};
use crate::asn1::{self, oid};
use crate::cms::identifier::{self, CertificateId, EmbeddedCertificates};
use crate::cms::{Error, Result};
use crate::crypto::{self, Kdf, KeyType, KeyWrap, Legacy, PrivateKey, PublicKey, Secret};
use crate::pki::{Certificate, EncryptionCertificate};

/// What the keys of one entry have in common.
pub(in crate::cms) struct Agreement {
    originator: Originator,
    pub ukm: Option<Bytes>,
    scheme: AlgorithmIdentifier,
}

enum Originator {
    Key(AlgorithmIdentifier, Vec<u8>),
    Certificate(CertificateId),
}

impl Agreement {
    pub(super) fn new(kari: &KeyAgreeRecipientInfo) -> Result<Self> {
        let originator = match &kari.originator {
            OriginatorIdentifierOrKey::OriginatorPublicKey(key) => Originator::Key(
                key.algorithm.clone(),
                key.public_key.as_raw_slice().to_vec(),
            ),
            OriginatorIdentifierOrKey::IssuerAndSerialNumber(id) => {
                Originator::Certificate(CertificateId::from_decoded(id)?)
            }
            OriginatorIdentifierOrKey::SubjectKeyIdentifier(id) => {
                Originator::Certificate(CertificateId::KeyId(id.into()))
            }
        };
        Ok(Self {
            originator,
            ukm: kari.user_keying_material.clone().map(Bytes::from),
            scheme: kari.key_encryption_algorithm.clone(),
        })
    }

    /// Whether the entry could be for this kind of key.
    pub(super) fn suits(&self, key: &PublicKey) -> bool {
        match &self.originator {
            _ if self.is_kea() => key.key_type() == KeyType::Kea,
            Originator::Certificate(_) => key.key_type().can_agree(),
            // The NIST curves share one identifier. A point is compressed or not.
            Originator::Key(algorithm, point) => {
                let full = key.bits().len();
                algorithm.algorithm == *key.oid() && [full, full / 2 + 1].contains(&point.len())
            }
        }
    }

    pub(super) fn unwrap(
        &self,
        key: &PrivateKey,
        certificates: &EmbeddedCertificates,
        wrapped: &[u8],
        legacy: Legacy,
    ) -> Result<Secret> {
        let wrap = self.wrap()?;
        let peer = match &self.originator {
            Originator::Key(_, point) => point,
            Originator::Certificate(id) => certificates.find(id)?.public_key()?.bits(),
        };
        let ukm = self.ukm.as_deref();
        if self.is_kea() {
            let ra = ukm.ok_or_else(|| Error::malformed("a KEA entry lacks its ukm"))?;
            return Ok(wrap.unwrap(&key.kea_receive(peer, ra, legacy)?, wrapped, legacy)?);
        }
        let kdf = Kdf::from_oid(&self.scheme.algorithm)?;
        let secret = key.agree(peer)?;
        let info = shared_info(self.wrap_identifier(), ukm, wrap);
        let with_salt = |salt| {
            let kek = kdf.derive(&secret, salt, &info, wrap.key_len())?;
            Ok(wrap.unwrap(&kek, wrapped, legacy)?)
        };
        match with_salt(ukm.unwrap_or_default()) {
            // Bouncy Castle leaves the ukm out of the salt, against RFC 8418 section 2.2.
            Err(Error::Decryption) if ukm.is_some() => with_salt(&[]),
            result => result,
        }
    }

    /// The curve, the key derivation and the wrap.
    pub fn algorithms(&self) -> Vec<String> {
        let curve = match &self.originator {
            _ if self.is_kea() => "KEA",
            Originator::Certificate(_) => "static ECDH",
            Originator::Key(_, point) => match point.len() {
                32 => "X25519",
                56 => "X448",
                33 | 65 => "P-256",
                49 | 97 => "P-384",
                67 | 133 => "P-521",
                _ => "an unknown group",
            },
        };
        let kdf = (!self.is_kea()).then(|| oid::name(&self.scheme.algorithm, Kdf::from_oid));
        let wrap = self
            .wrap()
            .map_or("an unknown wrap".into(), |it| it.to_string());
        [Some(curve.into()), kdf, Some(wrap)]
            .into_iter()
            .flatten()
            .collect()
    }

    fn is_kea(&self) -> bool {
        self.scheme.algorithm == *oid::KEA_KEY_ENCRYPTION
    }

    fn wrap(&self) -> Result<KeyWrap> {
        Ok(KeyWrap::from_identifier(self.wrap_identifier())?)
    }

    /// As received: the sender's KDF saw NULL or absent parameters the way it wrote them.
    fn wrap_identifier(&self) -> &[u8] {
        self.scheme
            .parameters
            .as_ref()
            .map_or(&[], |it| it.as_bytes())
    }
}

/// One entry for `group`, whose keys are on one curve, with one fresh ephemeral key.
pub(super) fn write_ecdh(
    group: &[&EncryptionCertificate],
    options: Options,
    content: ContentKey,
) -> Result<Vec<u8>> {
    let [first, others @ ..] = group else {
        return Ok(Vec::new());
    };
    let first = first.public_key();
    let (public, secrets) = if others.is_empty() {
        let agreed = first.agree_ephemeral()?;
        (agreed.public, vec![agreed.secret])
    } else {
        let ephemeral = PrivateKey::generate(first.key_type())?;
        let secrets = group
            .iter()
            .map(|it| ephemeral.agree(it.public_key().bits()));
        let secrets = secrets.collect::<std::result::Result<_, _>>()?;
        (ephemeral.public_key().bits().to_vec(), secrets)
    };

    let kdf = options.kdf.unwrap_or(Kdf::for_key(first.key_type()));
    let wrap = options.wrap.unwrap_or(content.wrap());
    let wrap_identifier = wrap.identifier();
    let ukm = options.ukm.then(crypto::random::<32>);
    let ukm = ukm.as_ref().map(|ukm| &ukm[..]);
    let info = shared_info(&wrap_identifier, ukm, wrap);
    let mut keys = Vec::new();
    for (recipient, secret) in group.iter().zip(secrets) {
        let kek = kdf.derive(&secret, ukm.unwrap_or_default(), &info, wrap.key_len())?;
        let wrapped = content.wrapped(wrap, &kek)?;
        let recipient = recipient.certificate();
        keys.extend(encrypted_key(recipient, options.by_key_id, &wrapped)?);
    }
    let originator = OriginatorIdentifierOrKey::OriginatorPublicKey(OriginatorPublicKey {
        algorithm: asn1::algorithm(first.oid(), None),
        public_key: BitString::from_vec(public),
    });
    let scheme = asn1::algorithm(kdf.oid(), Some(wrap_identifier));
    kari(originator, ukm, scheme, &keys)
}

/// One entry for `group`, with one ukm (RFC 2876 section 4.2.1).
pub(super) fn write_kea(
    group: &[&EncryptionCertificate],
    (key, certificate): (&PrivateKey, &Certificate),
    content: ContentKey,
) -> Result<Vec<u8>> {
    let ephemeral = key.kea_ephemeral()?;
    let mut keys = Vec::new();
    for recipient in group {
        let kek = key.kea_originate(recipient.public_key(), &ephemeral, content.legacy)?;
        let wrapped = content.wrapped(KeyWrap::Fortezza, &kek)?;
        let recipient = recipient.certificate();
        keys.extend(encrypted_key(
            recipient,
            recipient.key_id().is_some(),
            &wrapped,
        )?);
    }
    let originator = identifier::encode(certificate, certificate.key_id().is_some())?;
    let originator = asn1::decode(&originator, "the originator's name")?;
    let scheme = asn1::algorithm(
        oid::KEA_KEY_ENCRYPTION,
        Some(KeyWrap::Fortezza.identifier()),
    );
    kari(originator, Some(ephemeral.ukm()), scheme, &keys)
}

/// `keys` bypass rasn, which would sort a multi-valued RDN and strip the padding from a serial
/// number. Readers compare those bytes with their certificate's to find their key.
fn kari(
    originator: OriginatorIdentifierOrKey,
    ukm: Option<&[u8]>,
    scheme: AlgorithmIdentifier,
    keys: &[u8],
) -> Result<Vec<u8>> {
    let entry = asn1::encode(&KeyAgreeRecipientInfo {
        version: 3.into(),
        originator,
        user_keying_material: ukm.map(Into::into),
        key_encryption_algorithm: scheme,
        recipient_encrypted_keys: Vec::new(),
    })?;
    let fields = asn1::Element::whole(&entry, "a kari")?.contents;
    let before_keys = &fields[..fields.len() - der::sequence(&[]).len()];
    Ok(der::tlv(
        context(1),
        &[before_keys, &der::sequence(&[keys])],
    ))
}

fn encrypted_key(recipient: &Certificate, by_key_id: bool, wrapped: &[u8]) -> Result<Vec<u8>> {
    let id = if by_key_id {
        der::tlv(context(0), &[&der::octets(identifier::key_id(recipient)?)])
    } else {
        identifier::issuer_and_serial(SEQUENCE, recipient)
    };
    Ok(der::sequence(&[&id, &der::octets(wrapped)]))
}

/// ECC-CMS-SharedInfo (RFC 8418 section 2).
fn shared_info(wrap_identifier: &[u8], ukm: Option<&[u8]>, wrap: KeyWrap) -> Vec<u8> {
    let bits = (wrap.key_len() as u32 * 8).to_be_bytes();
    let length = der::tlv(context(2), &[&der::octets(&bits)]);
    der::sequence(&[wrap_identifier, &optional_ukm(0, ukm), &length])
}
