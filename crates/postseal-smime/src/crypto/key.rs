//! Public and private keys: reading, writing and making them.
//!
//! What they do is in `signature`, `transport`, `agreement` and `legacy::kea`.

use std::fmt;
use std::sync::Arc;

use super::key_type::{EC, RSA_PSS};
use super::legacy::group::GroupKey;
use super::x448::x448_public;
use super::{Digest, Error, KeyType, Secret, evp, random_secret};
use crate::asn1::{Algorithm, Arcs, Element, der};

const BAD_PUBLIC: Error = Error::Malformed("public key");
const BAD_PRIVATE: Error = Error::Malformed("private key");

/// A public key, parsed once and cheap to clone.
#[derive(Clone)]
pub struct PublicKey(Arc<Public>);

struct Public {
    key_type: KeyType,
    spki: Vec<u8>,
    bits: Vec<u8>,
    /// The `AlgorithmIdentifier`'s parameters, or nothing.
    parameters: Vec<u8>,
    /// An RSA key that its certificate limits to PSS (RFC 4055 section 1.2).
    signs_only: bool,
    /// Absent for the types that aws-lc lacks: X448, DSA and KEA.
    evp: Option<evp::Key>,
}

impl PublicKey {
    /// Reads a `SubjectPublicKeyInfo`.
    pub(crate) fn from_spki(der: &[u8]) -> Result<Self, Error> {
        let (algorithm, bits) = split_spki(der).ok_or(BAD_PUBLIC)?;
        if has_explicit_curve(&algorithm) {
            // aws-lc recognises a curve that it knows, and writes its name.
            if let Some(named) = evp::Key::from_spki(der)
                .and_then(|key| key.spki())
                .filter(|named| **named != der)
            {
                return Self::from_spki(&named);
            }
        }
        let mut key_type = KeyType::of(&algorithm)?;
        let evp = match key_type {
            KeyType::X448 if bits.len() != 56 => return Err(BAD_PUBLIC),
            KeyType::X448 | KeyType::Dsa | KeyType::Kea => None,
            _ => Some(evp_public(key_type, bits).ok_or(BAD_PUBLIC)?),
        };
        if let (KeyType::Rsa { bits }, Some(key)) = (&mut key_type, &evp) {
            *bits = key.bits();
        }
        Ok(Self(Arc::new(Public {
            key_type,
            spki: der.to_vec(),
            bits: bits.to_vec(),
            parameters: algorithm
                .parameters
                .map(|element| element.raw.to_vec())
                .unwrap_or_default(),
            signs_only: algorithm.oid.arcs() == RSA_PSS,
            evp,
        })))
    }

    /// The algorithm and size.
    pub fn key_type(&self) -> KeyType {
        self.0.key_type
    }

    /// The `SubjectPublicKeyInfo`.
    pub fn spki(&self) -> &[u8] {
        &self.0.spki
    }

    /// The contents of the `subjectPublicKey` BIT STRING.
    pub(crate) fn bits(&self) -> &[u8] {
        &self.0.bits
    }

    /// The usual key identifier (RFC 5280 section 4.2.1.2, the first method).
    pub(crate) fn key_id(&self) -> Vec<u8> {
        Digest::Sha1.digest([self.bits()])
    }

    /// The object identifier of the key's algorithm.
    pub(crate) fn oid(&self) -> &'static Arcs {
        self.key_type().oid()
    }

    /// Whether this is a DSA key that takes its parameters from its issuer.
    pub fn lacks_parameters(&self) -> bool {
        self.key_type() == KeyType::Dsa && self.0.parameters.is_empty()
    }

    /// The key with its issuer's DSA parameters, if it lacks its own (RFC 3279 section 2.3.2).
    pub(crate) fn inherit(&self, issuer: &Self) -> Self {
        let inherits = self.lacks_parameters() && issuer.key_type() == KeyType::Dsa;
        let whole =
            inherits.then(|| Self::from_parts(KeyType::Dsa, issuer.parameters(), self.bits()));
        whole.and_then(Result::ok).unwrap_or_else(|| self.clone())
    }

    pub(super) fn from_parts(
        key_type: KeyType,
        parameters: &[u8],
        bits: &[u8],
    ) -> Result<Self, Error> {
        Self::from_spki(&der::sequence(&[
            &der::algorithm(key_type.oid(), parameters),
            &der::bits(bits),
        ]))
    }

    pub(super) fn parameters(&self) -> &[u8] {
        &self.0.parameters
    }

    pub(super) fn signs_only(&self) -> bool {
        self.0.signs_only
    }

    pub(super) fn evp(&self, purpose: &'static str) -> Result<&evp::Key, Error> {
        self.0
            .evp
            .as_ref()
            .ok_or(self.key_type().unfit_for(purpose))
    }
}

/// The same key, however it is encoded.
impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.key_type() == other.key_type()
            && match (&self.0.evp, &other.0.evp) {
                (Some(ours), Some(theirs)) => ours.same_public(theirs),
                _ => der::trim(self.bits()) == der::trim(other.bits()),
            }
    }
}

impl Eq for PublicKey {}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({})", self.key_type())
    }
}

/// A private key. It is wiped when dropped, and never printed.
pub struct PrivateKey {
    public: PublicKey,
    pub(super) pkcs8: Secret,
    pub(super) material: Material,
}

pub(super) enum Material {
    Evp(evp::Key),
    X448(Secret),
    /// DSA or KEA.
    Group(GroupKey),
}

impl PrivateKey {
    /// Makes a new key. DSA and KEA keys are only ever read.
    pub fn generate(key_type: KeyType) -> Result<Self, Error> {
        match key_type {
            KeyType::X448 => Self::from_x448(&random_secret(56)),
            // Beyond 8192 bits generation takes minutes.
            KeyType::Dsa
            | KeyType::Kea
            | KeyType::Rsa {
                bits: ..1024 | 8193..,
            } => Err(Error::Unsupported(format!("making a new {key_type} key"))),
            _ => {
                Self::from_evp(evp::Key::generate(key_type).ok_or(Error::Failed("key generation"))?)
            }
        }
    }

    /// Reads an unencrypted PKCS #8 key. ML-KEM may hold the seed, the expanded key or both.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, Error> {
        let split = || {
            let mut fields = Element::parse(der)?.sequence()?;
            fields.take(der::INTEGER)?;
            Some((
                fields.any()?.algorithm()?,
                Secret::new(fields.any()?.octets()?.into_owned()),
            ))
        };
        let (algorithm, key) = split().ok_or(BAD_PRIVATE)?;
        let parameters = algorithm.parameters.map_or(&[][..], |element| element.raw);
        // Rewritten without attributes and with the plain identifier, which is all aws-lc takes.
        let through_evp = |identifier: &[u8], key: &[u8]| {
            Self::from_evp(evp::Key::from_pkcs8(&pkcs8(identifier, key)).ok_or(BAD_PRIVATE)?)
        };
        if has_explicit_curve(&algorithm) {
            return through_evp(&der::algorithm(EC, parameters), &key);
        }
        match KeyType::of(&algorithm)? {
            KeyType::X448 => Self::from_x448(Element::parse(&key).ok_or(BAD_PRIVATE)?.contents),
            key_type @ (KeyType::Dsa | KeyType::Kea) => {
                let x = Element::parse(&key)
                    .and_then(Element::magnitude)
                    .ok_or(BAD_PRIVATE)?;
                Self::from_group(key_type, parameters, x)
            }
            key_type @ (KeyType::P256 | KeyType::P384 | KeyType::P521) => {
                through_evp(&key_type.identifier(), &key).or_else(|error| {
                    // Some writers garble the public key that follows the scalar.
                    let scalar =
                        Element::parse(&key).and_then(|key| key.sequence()?.all()?.get(1).copied());
                    let bare = der::sequence(&[&der::uint(1), scalar.ok_or(error)?.raw]);
                    through_evp(&key_type.identifier(), &Secret::new(bare))
                })
            }
            key_type => through_evp(&key_type.identifier(), &key),
        }
    }

    /// Reads a key from before PKCS #8: PKCS #1 RSA, SEC 1 or OpenSSL's form of DSA.
    pub(crate) fn from_traditional(der: &[u8]) -> Result<Self, Error> {
        let mut fields = Element::parse(der)
            .and_then(Element::sequence)
            .ok_or(BAD_PRIVATE)?;
        fields.take(der::INTEGER).ok_or(BAD_PRIVATE)?;
        if fields.take(der::OCTET_STRING).is_some() {
            let curve = fields.explicit(0).ok_or(Error::Malformed(
                "EC private key: it does not name its curve",
            ))?;
            return Self::from_pkcs8(&pkcs8(&der::algorithm(EC, curve.raw), der));
        }
        match fields.all().ok_or(BAD_PRIVATE)?[..] {
            [p, q, g, _, x] => Self::from_group(
                KeyType::Dsa,
                &der::sequence(&[p.raw, q.raw, g.raw]),
                x.magnitude().ok_or(BAD_PRIVATE)?,
            ),
            _ => Self::from_pkcs8(&pkcs8(&KeyType::Rsa { bits: 0 }.identifier(), der)),
        }
    }

    /// The key as unencrypted PKCS #8.
    pub fn to_pkcs8(&self) -> Secret {
        self.pkcs8.clone()
    }

    /// The algorithm and size.
    pub fn key_type(&self) -> KeyType {
        self.public.key_type()
    }

    /// The public half.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// Whether `public` is this key's public half.
    pub fn matches(&self, public: &PublicKey) -> bool {
        self.public == *public
    }

    pub(super) fn evp(&self, purpose: &'static str) -> Result<&evp::Key, Error> {
        match &self.material {
            Material::Evp(key) => Ok(key),
            _ => Err(self.key_type().unfit_for(purpose)),
        }
    }

    /// A DSA or KEA key, from the DER of `Dss-Parms` and the private value.
    pub(super) fn from_group(
        key_type: KeyType,
        parameters: &[u8],
        x: &[u8],
    ) -> Result<Self, Error> {
        let key = GroupKey::new(parameters, x).ok_or(BAD_PRIVATE)?;
        let public = match key_type {
            KeyType::Kea => key.kea_public(parameters)?,
            _ => PublicKey::from_parts(key_type, parameters, &der::integer(&key.public_value()))?,
        };
        let pkcs8 = pkcs8(
            &der::algorithm(key_type.oid(), parameters),
            &Secret::new(der::integer(x)),
        );
        Ok(Self {
            public,
            pkcs8,
            material: Material::Group(key),
        })
    }

    fn from_evp(key: evp::Key) -> Result<Self, Error> {
        let public = PublicKey::from_spki(&key.spki().ok_or(BAD_PRIVATE)?)?;
        let pkcs8 = key.pkcs8().ok_or(BAD_PRIVATE)?;
        Ok(Self {
            public,
            pkcs8,
            material: Material::Evp(key),
        })
    }

    fn from_x448(scalar: &[u8]) -> Result<Self, Error> {
        let public = x448_public(scalar).map_err(|_| BAD_PRIVATE)?;
        Ok(Self {
            public: PublicKey::from_parts(KeyType::X448, &[], &public)?,
            pkcs8: pkcs8(
                &KeyType::X448.identifier(),
                &Secret::new(der::octets(scalar)),
            ),
            material: Material::X448(Secret::new(scalar.to_vec())),
        })
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.key_type())
    }
}

pub(super) fn split_spki(der: &[u8]) -> Option<(Algorithm<'_>, &[u8])> {
    let mut fields = Element::parse(der)?.sequence()?;
    let parts = (fields.any()?.algorithm()?, fields.any()?.bits()?);
    fields.is_empty().then_some(parts)
}

/// aws-lc's form of a bare public key. It checks that a point is on its curve.
pub(super) fn evp_public(key_type: KeyType, bits: &[u8]) -> Option<evp::Key> {
    evp::Key::from_spki(&der::sequence(&[&key_type.identifier(), &der::bits(bits)]))
}

fn has_explicit_curve(algorithm: &Algorithm) -> bool {
    algorithm.oid.arcs() == EC && algorithm.fields().is_some()
}

fn pkcs8(identifier: &[u8], key: &[u8]) -> Secret {
    Secret::new(der::sequence(&[
        &der::uint(0),
        identifier,
        &Secret::new(der::octets(key)),
    ]))
}
