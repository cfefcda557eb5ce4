//! Signatures: RSA v1.5 and PSS, ECDSA, Ed25519 and DSA.

use std::borrow::Cow;
use std::fmt;

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, UnparsedPublicKey};

use super::evp::{Operation, Padding};
use super::key::Material;
use super::key_type::{DSA, EC, RSA, RSA_PSS};
use super::transport::{left_pad, read_digests, write_digests};
use super::{Digest, Error, KeyType, Legacy, PrivateKey, PublicKey, legacy};
use crate::asn1::{Algorithm, Arcs, Element, der};

const SIGNING: &str = "this kind of signature";
const DEFAULT_SALT_LEN: u16 = 20;

/// A signature algorithm with its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SignatureScheme {
    /// RSA with PKCS #1 v1.5 padding.
    RsaPkcs1(Digest),
    /// RSASSA-PSS (RFC 4056).
    #[non_exhaustive]
    RsaPss {
        /// The digest of the message.
        digest: Digest,
        /// The digest inside MGF1.
        mgf: Digest,
        /// The length of the salt in bytes.
        salt_len: u16,
    },
    /// ECDSA on the key's curve.
    Ecdsa(Digest),
    /// Pure Ed25519 (RFC 8419).
    Ed25519,
    /// DSA (legacy).
    Dsa(Digest),
}

/// The schemes without parameters. The first identifier of each is the one written.
const SCHEMES: &[(SignatureScheme, &Arcs)] = {
    use Digest::{Md2, Md5, Sha1, Sha224, Sha256, Sha384, Sha512};
    use SignatureScheme::{Dsa, Ecdsa, Ed25519, RsaPkcs1};
    &[
        (RsaPkcs1(Sha256), &[1, 2, 840, 113549, 1, 1, 11]),
        (RsaPkcs1(Sha384), &[1, 2, 840, 113549, 1, 1, 12]),
        (RsaPkcs1(Sha512), &[1, 2, 840, 113549, 1, 1, 13]),
        (RsaPkcs1(Sha224), &[1, 2, 840, 113549, 1, 1, 14]),
        (RsaPkcs1(Sha1), &[1, 2, 840, 113549, 1, 1, 5]),
        (RsaPkcs1(Sha1), &[1, 3, 14, 3, 2, 29]),
        (RsaPkcs1(Md5), &[1, 2, 840, 113549, 1, 1, 4]),
        (RsaPkcs1(Md2), &[1, 2, 840, 113549, 1, 1, 2]),
        (Ecdsa(Sha256), &[1, 2, 840, 10045, 4, 3, 2]),
        (Ecdsa(Sha384), &[1, 2, 840, 10045, 4, 3, 3]),
        (Ecdsa(Sha512), &[1, 2, 840, 10045, 4, 3, 4]),
        (Ecdsa(Sha224), &[1, 2, 840, 10045, 4, 3, 1]),
        (Ecdsa(Sha1), &[1, 2, 840, 10045, 4, 1]),
        (Ed25519, &[1, 3, 101, 112]),
        (Dsa(Sha1), &[1, 2, 840, 10040, 4, 3]),
        (Dsa(Sha1), &[1, 3, 14, 3, 2, 27]),
        (Dsa(Sha224), &[2, 16, 840, 1, 101, 3, 4, 3, 1]),
        (Dsa(Sha256), &[2, 16, 840, 1, 101, 3, 4, 3, 2]),
        (Dsa(Sha384), &[2, 16, 840, 1, 101, 3, 4, 3, 3]),
        (Dsa(Sha512), &[2, 16, 840, 1, 101, 3, 4, 3, 4]),
    ]
};

impl SignatureScheme {
    /// Reads an `AlgorithmIdentifier`. CMS may name only the key's algorithm there; `digest` is
    /// then the signer's `digestAlgorithm`.
    pub(crate) fn from_identifier(der: &[u8], digest: Option<Digest>) -> Result<Self, Error> {
        let algorithm = Algorithm::parse(der)?;
        match (&algorithm.oid[..], digest) {
            (RSA, Some(digest)) => Ok(Self::RsaPkcs1(digest)),
            (EC, Some(digest)) => Ok(Self::Ecdsa(digest)),
            (DSA, Some(digest)) => Ok(Self::Dsa(digest)),
            (RSA_PSS, _) => {
                let (digest, mgf, mut rest) = read_digests(&algorithm)?;
                let salt_len = rest
                    .explicit(2)
                    .map_or(Some(DEFAULT_SALT_LEN), Element::uint);
                let trailer = rest.explicit(3).map_or(Some(1u8), Element::uint);
                match (salt_len, trailer, rest.is_empty()) {
                    (Some(salt_len), Some(1), true) => Ok(Self::RsaPss {
                        digest,
                        mgf,
                        salt_len,
                    }),
                    _ => Err(Error::Malformed("PSS parameters")),
                }
            }
            (oid, _) => {
                Self::listed(oid).ok_or_else(|| Error::unsupported("signature algorithm", oid))
            }
        }
    }

    /// Writes the `AlgorithmIdentifier`, in the form that both X.509 and CMS take.
    pub(crate) fn identifier(self) -> Vec<u8> {
        let listed = SCHEMES.iter().find(|row| row.0 == self).map(|row| row.1);
        match self {
            Self::RsaPss {
                digest,
                mgf,
                salt_len,
            } => {
                let mut fields = write_digests(digest, mgf);
                if salt_len != DEFAULT_SALT_LEN {
                    fields.extend(der::explicit(2, &der::uint(salt_len.into())));
                }
                der::algorithm(RSA_PSS, &der::sequence(&[&fields]))
            }
            Self::RsaPkcs1(_) => der::algorithm(listed.unwrap_or(RSA), der::NULL),
            Self::Dsa(_) => der::algorithm(listed.unwrap_or(DSA), &[]),
            Self::Ecdsa(_) | Self::Ed25519 => der::algorithm(listed.unwrap_or(EC), &[]),
        }
    }

    /// The scheme for a key. Without a `digest`, takes one as strong as the key. `pss` matters
    /// only to RSA.
    pub(crate) fn for_key(key: KeyType, digest: Option<Digest>, pss: bool) -> Result<Self, Error> {
        let digest = digest.unwrap_or(match key {
            KeyType::P384 => Digest::Sha384,
            KeyType::P521 | KeyType::Ed25519 => Digest::Sha512,
            _ => Digest::Sha256,
        });
        match key {
            KeyType::Rsa { .. } if pss => Ok(Self::pss(digest)),
            KeyType::Rsa { .. } => Ok(Self::RsaPkcs1(digest)),
            KeyType::P256 | KeyType::P384 | KeyType::P521 => Ok(Self::Ecdsa(digest)),
            KeyType::Ed25519 if digest == Digest::Sha512 => Ok(Self::Ed25519),
            KeyType::Ed25519 => Err(Error::Unsupported(format!(
                "Ed25519 with {digest} in place of sha512"
            ))),
            KeyType::Dsa => Ok(Self::Dsa(digest)),
            _ => Err(key.unfit_for("signing")),
        }
    }

    /// The digest of the content.
    pub fn digest(self) -> Digest {
        match self {
            Self::RsaPkcs1(digest)
            | Self::RsaPss { digest, .. }
            | Self::Ecdsa(digest)
            | Self::Dsa(digest) => digest,
            Self::Ed25519 => Digest::Sha512,
        }
    }

    /// Whether the scheme is too weak for new mail.
    pub fn is_legacy(self) -> bool {
        self.digest().is_legacy() || matches!(self, Self::Dsa(_))
    }

    pub(super) fn listed(oid: &Arcs) -> Option<Self> {
        SCHEMES.iter().find(|row| row.1 == oid).map(|row| row.0)
    }

    pub(super) fn pss(digest: Digest) -> Self {
        Self::RsaPss {
            digest,
            mgf: digest,
            salt_len: digest.size() as u16,
        }
    }

    fn check(self, key: KeyType, legacy: Legacy) -> Result<(), Error> {
        let fits = match self {
            Self::RsaPkcs1(_) | Self::RsaPss { .. } => key.is_rsa(),
            Self::Ecdsa(_) => matches!(key, KeyType::P256 | KeyType::P384 | KeyType::P521),
            Self::Ed25519 => key == KeyType::Ed25519,
            Self::Dsa(_) => key == KeyType::Dsa,
        };
        if !fits {
            return Err(key.unfit_for(SIGNING));
        }
        legacy.permit(self.is_legacy(), self)?;
        legacy.permit(key.is_legacy(), key)
    }

    fn padding(self) -> Padding<'static> {
        match self {
            Self::RsaPss {
                digest,
                mgf,
                salt_len,
            } => Padding::Pss {
                digest,
                mgf,
                salt_len,
            },
            _ => Padding::Default,
        }
    }
}

impl fmt::Display for SignatureScheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RsaPkcs1(digest) => write!(f, "rsa-{digest}"),
            Self::RsaPss { digest, .. } => write!(f, "rsa-pss-{digest}"),
            Self::Ecdsa(digest) => write!(f, "ecdsa-{digest}"),
            Self::Ed25519 => f.write_str("ed25519"),
            Self::Dsa(digest) => write!(f, "dsa-{digest}"),
        }
    }
}

impl PublicKey {
    /// Checks a signature over the concatenation of `parts`.
    pub fn verify(
        &self,
        scheme: SignatureScheme,
        parts: &[&[u8]],
        signature: &[u8],
        legacy: Legacy,
    ) -> Result<(), Error> {
        scheme.check(self.key_type(), legacy)?;
        if scheme != SignatureScheme::Ed25519 {
            return self.verify_hash(scheme, &scheme.digest().digest(parts), signature, legacy);
        }
        UnparsedPublicKey::new(&ED25519, self.bits())
            .verify(&join(parts), signature)
            .map_err(|_| Error::Signature)
    }

    /// Checks a signature over content whose `hash` by the scheme's digest is known. Ed25519 cannot.
    pub(crate) fn verify_hash(
        &self,
        scheme: SignatureScheme,
        hash: &[u8],
        signature: &[u8],
        legacy: Legacy,
    ) -> Result<(), Error> {
        scheme.check(self.key_type(), legacy)?;
        let digest = scheme.digest();
        match scheme {
            SignatureScheme::Ed25519 => None,
            SignatureScheme::Dsa(_) => return legacy::dsa::verify(self, hash, signature),
            SignatureScheme::Ecdsa(_) => {
                self.evp(SIGNING)?
                    .verify(&Padding::Default, hash, signature)
            }
            SignatureScheme::RsaPkcs1(_) | SignatureScheme::RsaPss { .. } => {
                let key = self.evp(SIGNING)?;
                let signature = left_pad(signature, key).ok_or(Error::Signature)?;
                let verify = |input: &[u8]| key.verify(&scheme.padding(), input, &signature);
                match scheme {
                    SignatureScheme::RsaPss { .. } => verify(hash),
                    _ if self.signs_only() => None,
                    // RFC 8017 B.1: the digest's parameters may be NULL or absent.
                    _ => verify(&digest_info(digest, der::NULL, hash))
                        .or_else(|| verify(&digest_info(digest, &[], hash))),
                }
            }
        }
        .ok_or(Error::Signature)
    }
}

impl PrivateKey {
    /// Signs the concatenation of `parts`.
    pub fn sign(
        &self,
        scheme: SignatureScheme,
        parts: &[&[u8]],
        legacy: Legacy,
    ) -> Result<Vec<u8>, Error> {
        scheme.check(self.key_type(), legacy)?;
        let digest = scheme.digest();
        match (&self.material, scheme) {
            (_, SignatureScheme::Ed25519) => {
                let pair = Ed25519KeyPair::from_pkcs8_maybe_unchecked(&self.pkcs8).ok();
                pair.and_then(|pair| pair.try_sign(&join(parts)).ok())
                    .map(|signature| signature.as_ref().to_vec())
            }
            (Material::Group(key), _) => legacy::dsa::sign(key, &digest.digest(parts)),
            _ => {
                let mut input = digest.digest(parts);
                if matches!(scheme, SignatureScheme::RsaPkcs1(_)) {
                    input = digest_info(digest, der::NULL, &input);
                }
                let signature =
                    self.evp(SIGNING)?
                        .apply(Operation::Sign, &scheme.padding(), &input);
                signature.map(|signature| signature.to_vec())
            }
        }
        .ok_or(Error::Failed("signing"))
    }
}

fn digest_info(digest: Digest, parameters: &[u8], hash: &[u8]) -> Vec<u8> {
    der::sequence(&[
        &der::algorithm(digest.oid(), parameters),
        &der::octets(hash),
    ])
}

/// Ed25519 reads its message twice, so it cannot take it in pieces.
fn join<'a>(parts: &[&'a [u8]]) -> Cow<'a, [u8]> {
    match parts {
        [whole] => Cow::Borrowed(whole),
        _ => Cow::Owned(parts.concat()),
    }
}
