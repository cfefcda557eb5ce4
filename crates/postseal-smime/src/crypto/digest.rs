//! Message digests and HMAC.

use aws_lc_rs::{digest as lc, hmac as lc_hmac};

use super::catalogue::OidTable;
use super::{Error, SignatureScheme, legacy};
use crate::asn1::{Algorithm, Arcs, Element, der};

/// A hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Digest {
    /// MD2 (legacy).
    Md2,
    /// MD5 (legacy).
    Md5,
    /// SHA-1 (legacy in signatures).
    Sha1,
    /// SHA-224.
    Sha224,
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
    /// SHA-512.
    Sha512,
}

catalogue!(Digest {
    Self::Sha256 => "sha256" [2, 16, 840, 1, 101, 3, 4, 2, 1],
    Self::Sha384 => "sha384" [2, 16, 840, 1, 101, 3, 4, 2, 2],
    Self::Sha512 => "sha512" [2, 16, 840, 1, 101, 3, 4, 2, 3],
    Self::Sha224 => "sha224" [2, 16, 840, 1, 101, 3, 4, 2, 4],
    Self::Sha1 => "sha1" [1, 3, 14, 3, 2, 26],
    Self::Md5 => "md5" [1, 2, 840, 113549, 2, 5],
    Self::Md2 => "md2" [1, 2, 840, 113549, 2, 2],
});

/// RFC 8018 B.1, then the IPsec names that RFC 3370 uses.
const HMACS: OidTable<Digest> = OidTable(&[
    (Digest::Sha1, &[1, 2, 840, 113549, 2, 7]),
    (Digest::Sha224, &[1, 2, 840, 113549, 2, 8]),
    (Digest::Sha256, &[1, 2, 840, 113549, 2, 9]),
    (Digest::Sha384, &[1, 2, 840, 113549, 2, 10]),
    (Digest::Sha512, &[1, 2, 840, 113549, 2, 11]),
    (Digest::Md5, &[1, 3, 6, 1, 5, 5, 8, 1, 1]),
    (Digest::Sha1, &[1, 3, 6, 1, 5, 5, 8, 1, 2]),
]);

impl Digest {
    /// Also takes a signature algorithm's identifier, which some senders put in a digest's place.
    pub(crate) fn from_oid(oid: &Arcs) -> Result<Self, Error> {
        Self::listed(oid)
            .or_else(|| SignatureScheme::listed(oid).map(SignatureScheme::digest))
            .ok_or_else(|| Error::unsupported("digest algorithm", oid))
    }

    /// The digest inside an HMAC algorithm.
    pub(crate) fn from_hmac_oid(oid: &Arcs) -> Result<Self, Error> {
        HMACS.value(oid, "MAC algorithm")
    }

    /// The object identifier of HMAC with this digest, if there is one.
    pub(crate) fn hmac_oid(self) -> Option<&'static Arcs> {
        HMACS.oid(self)
    }

    /// The length of the output in bytes.
    pub(crate) fn size(self) -> usize {
        self.modern()
            .map_or(16, |hmac| hmac.digest_algorithm().output_len())
    }

    /// Whether collisions can be found.
    pub fn is_legacy(self) -> bool {
        matches!(self, Self::Md2 | Self::Md5 | Self::Sha1)
    }

    /// Hashes the concatenation of `parts`.
    pub(crate) fn digest(self, parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
        let Some(hmac) = self.modern() else {
            return legacy::md::digest(self, parts);
        };
        let mut context = lc::Context::new(hmac.digest_algorithm());
        parts
            .into_iter()
            .for_each(|part| context.update(part.as_ref()));
        context.finish().as_ref().to_vec()
    }

    /// With NULL parameters, as PKCS #1 writes it.
    pub(crate) fn identifier(self) -> Vec<u8> {
        der::algorithm(self.oid(), der::NULL)
    }

    pub(crate) fn from_element(identifier: Element) -> Result<Self, Error> {
        Self::from_oid(&Algorithm::parse(identifier.raw)?.oid)
    }

    /// aws-lc's HMAC with this digest, through which it also names the digest.
    fn modern(self) -> Option<lc_hmac::Algorithm> {
        match self {
            Self::Md2 | Self::Md5 => None,
            Self::Sha1 => Some(lc_hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
            Self::Sha224 => Some(lc_hmac::HMAC_SHA224),
            Self::Sha256 => Some(lc_hmac::HMAC_SHA256),
            Self::Sha384 => Some(lc_hmac::HMAC_SHA384),
            Self::Sha512 => Some(lc_hmac::HMAC_SHA512),
        }
    }
}

pub(crate) fn sha256(data: &[u8]) -> [u8; 32] {
    let mut out = [0; 32];
    out.copy_from_slice(lc::digest(&lc::SHA256, data).as_ref());
    out
}

/// The HMAC of the concatenation of `parts`.
pub(crate) fn hmac(digest: Digest, key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    let Some(algorithm) = digest.modern() else {
        return legacy::md::hmac(digest, key, parts);
    };
    let mut context = lc_hmac::Context::with_key(&lc_hmac::Key::new(algorithm, key));
    parts.iter().for_each(|part| context.update(part));
    context.sign().as_ref().to_vec()
}
