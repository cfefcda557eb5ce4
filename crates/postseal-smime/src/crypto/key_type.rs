//! The types of key, and what each can do.

use std::fmt;
use std::str::FromStr;

use super::{Error, catalogue};
pub(super) use crate::asn1::oid::RSA_OAEP;
use crate::asn1::{Algorithm, Arcs, Element, der};

pub(super) const RSA: &Arcs = &[1, 2, 840, 113549, 1, 1, 1];
pub(super) const RSA_PSS: &Arcs = &[1, 2, 840, 113549, 1, 1, 10];
pub(super) const EC: &Arcs = &[1, 2, 840, 10045, 2, 1];
pub(super) const DSA: &Arcs = &[1, 2, 840, 10040, 4, 1];

const CURVES: &[(KeyType, &Arcs)] = &[
    (KeyType::P256, &[1, 2, 840, 10045, 3, 1, 7]),
    (KeyType::P384, &[1, 3, 132, 0, 34]),
    (KeyType::P521, &[1, 3, 132, 0, 35]),
];

/// The types that their object identifier alone names.
const PLAIN: &[KeyType] = &[
    KeyType::X25519,
    KeyType::X448,
    KeyType::Ed25519,
    KeyType::MlKem512,
    KeyType::MlKem768,
    KeyType::MlKem1024,
    KeyType::Dsa,
    KeyType::Kea,
];

/// The algorithm and size of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyType {
    /// RSA; legacy below 2048 bits.
    Rsa {
        /// The size of the modulus.
        bits: u32,
    },
    /// NIST P-256, for ECDSA and ECDH.
    P256,
    /// NIST P-384.
    P384,
    /// NIST P-521.
    P521,
    /// X25519 key agreement.
    X25519,
    /// X448 key agreement.
    X448,
    /// Ed25519 signatures.
    Ed25519,
    /// ML-KEM-512 (FIPS 203).
    MlKem512,
    /// ML-KEM-768.
    MlKem768,
    /// ML-KEM-1024.
    MlKem1024,
    /// DSA signatures (legacy).
    Dsa,
    /// The FORTEZZA Key Exchange Algorithm (legacy).
    Kea,
}

impl KeyType {
    /// Whether keys of this type are too weak for new mail.
    pub fn is_legacy(self) -> bool {
        matches!(self, Self::Rsa { bits: ..2048 } | Self::Dsa | Self::Kea)
    }

    /// Whether this is RSA, of any size.
    pub fn is_rsa(self) -> bool {
        matches!(self, Self::Rsa { .. })
    }

    /// Whether this is ML-KEM, of any size.
    pub(crate) fn is_kem(self) -> bool {
        matches!(self, Self::MlKem512 | Self::MlKem768 | Self::MlKem1024)
    }

    /// Whether the key can make signatures.
    pub fn can_sign(self) -> bool {
        self.is_rsa() || self.curve().is_some() || matches!(self, Self::Ed25519 | Self::Dsa)
    }

    /// Whether the key can do elliptic-curve key agreement.
    pub(crate) fn can_agree(self) -> bool {
        self.curve().is_some() || matches!(self, Self::X25519 | Self::X448)
    }

    /// Whether a message can be encrypted to the key, by any means.
    pub fn can_encrypt(self) -> bool {
        !matches!(self, Self::Ed25519 | Self::Dsa)
    }

    pub(super) fn oid(self) -> &'static Arcs {
        match self {
            Self::Rsa { .. } => RSA,
            Self::P256 | Self::P384 | Self::P521 => EC,
            Self::X25519 => &[1, 3, 101, 110],
            Self::X448 => &[1, 3, 101, 111],
            Self::Ed25519 => &[1, 3, 101, 112],
            Self::MlKem512 => &[2, 16, 840, 1, 101, 3, 4, 4, 1],
            Self::MlKem768 => &[2, 16, 840, 1, 101, 3, 4, 4, 2],
            Self::MlKem1024 => &[2, 16, 840, 1, 101, 3, 4, 4, 3],
            Self::Dsa => DSA,
            Self::Kea => &[2, 16, 840, 1, 101, 2, 1, 1, 22],
        }
    }

    /// The usual `AlgorithmIdentifier` of such a key, without DSA's and KEA's parameters.
    pub(super) fn identifier(self) -> Vec<u8> {
        match self.curve() {
            Some(curve) => der::algorithm(EC, &der::oid(curve)),
            None if self.is_rsa() => der::algorithm(RSA, der::NULL),
            None => der::algorithm(self.oid(), &[]),
        }
    }

    /// The type that a key's identifier names. For RSA the size is left at 0.
    pub(super) fn of(algorithm: &Algorithm) -> Result<Self, Error> {
        match &algorithm.oid[..] {
            RSA | RSA_PSS | RSA_OAEP => Ok(Self::Rsa { bits: 0 }),
            EC => {
                let curve = algorithm.parameters.and_then(Element::oid);
                let curve = curve
                    .ok_or_else(|| Error::Unsupported("an elliptic curve without a name".into()))?;
                let row = CURVES.iter().find(|row| *row.1 == *curve);
                row.map(|row| row.0)
                    .ok_or_else(|| Error::unsupported("elliptic curve", &curve))
            }
            oid => Self::from_oid(oid),
        }
    }

    /// A type that its object identifier alone names.
    pub(crate) fn from_oid(oid: &Arcs) -> Result<Self, Error> {
        let plain = PLAIN.iter().find(|plain| plain.oid()[..] == *oid);
        plain
            .copied()
            .ok_or_else(|| Error::unsupported("key algorithm", oid))
    }

    fn curve(self) -> Option<&'static Arcs> {
        CURVES.iter().find(|row| row.0 == self).map(|row| row.1)
    }

    pub(super) fn unfit_for(self, purpose: &'static str) -> Error {
        Error::WrongKeyType { key: self, purpose }
    }
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rsa { bits } => return f.pad(&format!("RSA-{bits}")),
            Self::P256 => "P-256",
            Self::P384 => "P-384",
            Self::P521 => "P-521",
            Self::X25519 => "X25519",
            Self::X448 => "X448",
            Self::Ed25519 => "Ed25519",
            Self::MlKem512 => "ML-KEM-512",
            Self::MlKem768 => "ML-KEM-768",
            Self::MlKem1024 => "ML-KEM-1024",
            Self::Dsa => "DSA",
            Self::Kea => "KEA",
        })
    }
}

impl FromStr for KeyType {
    type Err = Error;

    /// Names the types that are fit for a new key.
    fn from_str(name: &str) -> Result<Self, Error> {
        let rows = [
            (Self::Rsa { bits: 3072 }, "rsa"),
            (Self::Rsa { bits: 2048 }, "rsa-2048"),
            (Self::Rsa { bits: 3072 }, "rsa-3072"),
            (Self::Rsa { bits: 4096 }, "rsa-4096"),
            (Self::P256, "p256"),
            (Self::P384, "p384"),
            (Self::P521, "p521"),
            (Self::Ed25519, "ed25519"),
            (Self::X25519, "x25519"),
            (Self::X448, "x448"),
            (Self::MlKem768, "ml-kem"),
            (Self::MlKem512, "ml-kem-512"),
            (Self::MlKem768, "ml-kem-768"),
            (Self::MlKem1024, "ml-kem-1024"),
        ];
        catalogue::by_name(&rows, name)
    }
}
