//! Key derivation: HKDF, ANSI X9.63 and PBKDF2.

use aws_lc_rs::hkdf;

use super::catalogue::OidTable;
use super::{Digest, Error, KeyType, Secret, evp, zeroed};
use crate::asn1::Arcs;

/// The longest derived key. Keys have at most 128 bytes, but a stranger may state the length.
const MAX_LEN: usize = 4096;

/// The KDF of a key agreement or KEM recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kdf {
    /// HKDF with SHA-256.
    HkdfSha256,
    /// HKDF with SHA-384.
    HkdfSha384,
    /// HKDF with SHA-512.
    HkdfSha512,
    /// X9.63 with SHA-1, OpenSSL's default. Not legacy: a KDF does not need collision resistance.
    X963Sha1,
    /// X9.63 with SHA-224.
    X963Sha224,
    /// X9.63 with SHA-256.
    X963Sha256,
    /// X9.63 with SHA-384.
    X963Sha384,
    /// X9.63 with SHA-512.
    X963Sha512,
}

// The dhSinglePass-stdDH schemes of RFC 8418 section 7 and RFC 5753 section 7.1.4.
catalogue!(Kdf {
    Self::HkdfSha256 => "hkdf-sha256" [1, 2, 840, 113549, 1, 9, 16, 3, 19],
    Self::HkdfSha384 => "hkdf-sha384" [1, 2, 840, 113549, 1, 9, 16, 3, 20],
    Self::HkdfSha512 => "hkdf-sha512" [1, 2, 840, 113549, 1, 9, 16, 3, 21],
    Self::X963Sha1 => "x963-sha1" [1, 3, 133, 16, 840, 63, 0, 2],
    Self::X963Sha224 => "x963-sha224" [1, 3, 132, 1, 11, 0],
    Self::X963Sha256 => "x963-sha256" [1, 3, 132, 1, 11, 1],
    Self::X963Sha384 => "x963-sha384" [1, 3, 132, 1, 11, 2],
    Self::X963Sha512 => "x963-sha512" [1, 3, 132, 1, 11, 3],
});

/// RFC 8619.
const KEM_KDFS: OidTable<Kdf> = OidTable(&[
    (Kdf::HkdfSha256, &[1, 2, 840, 113549, 1, 9, 16, 3, 28]),
    (Kdf::HkdfSha384, &[1, 2, 840, 113549, 1, 9, 16, 3, 29]),
    (Kdf::HkdfSha512, &[1, 2, 840, 113549, 1, 9, 16, 3, 30]),
]);

impl Kdf {
    /// The KDF of a key agreement scheme. The NIST curves have cofactor 1, so the cofactorDH
    /// schemes are read as the standard ones.
    pub(crate) fn from_oid(oid: &Arcs) -> Result<Self, Error> {
        match *oid {
            [1, 3, 133, 16, 840, 63, 0, 3] => Some(Self::X963Sha1),
            [1, 3, 132, 1, 14, digest] => Self::listed(&[1, 3, 132, 1, 11, digest]),
            _ => Self::listed(oid),
        }
        .ok_or_else(|| Error::unsupported("key agreement scheme", oid))
    }

    /// The KDF of a `KEMRecipientInfo`.
    pub(crate) fn from_kem_oid(oid: &Arcs) -> Result<Self, Error> {
        KEM_KDFS.value(oid, "key derivation function")
    }

    /// The object identifier for a `KEMRecipientInfo`, which only HKDF has.
    pub(crate) fn kem_oid(self) -> Option<&'static Arcs> {
        KEM_KDFS.oid(self)
    }

    /// The KDF that readers expect with this type of key.
    pub(crate) fn for_key(key: KeyType) -> Self {
        match key {
            KeyType::P256 => Self::X963Sha256,
            KeyType::P384 => Self::X963Sha384,
            KeyType::P521 => Self::X963Sha512,
            KeyType::X448 => Self::HkdfSha512,
            _ => Self::HkdfSha256,
        }
    }

    /// Derives `len` bytes. X9.63 has no salt and ignores it.
    pub(crate) fn derive(
        self,
        secret: &[u8],
        salt: &[u8],
        info: &[u8],
        len: usize,
    ) -> Result<Secret, Error> {
        let mut out = output(len)?;
        match self {
            Self::HkdfSha256 => hkdf(hkdf::HKDF_SHA256, secret, salt, info, &mut out)?,
            Self::HkdfSha384 => hkdf(hkdf::HKDF_SHA384, secret, salt, info, &mut out)?,
            Self::HkdfSha512 => hkdf(hkdf::HKDF_SHA512, secret, salt, info, &mut out)?,
            Self::X963Sha1 => x963(Digest::Sha1, secret, info, &mut out),
            Self::X963Sha224 => x963(Digest::Sha224, secret, info, &mut out),
            Self::X963Sha256 => x963(Digest::Sha256, secret, info, &mut out),
            Self::X963Sha384 => x963(Digest::Sha384, secret, info, &mut out),
            Self::X963Sha512 => x963(Digest::Sha512, secret, info, &mut out),
        }
        Ok(out)
    }
}

/// PBKDF2 (RFC 8018). The caller bounds `iterations`.
pub(crate) fn pbkdf2(
    prf: Digest,
    password: &[u8],
    salt: &[u8],
    iterations: u32,
    len: usize,
) -> Result<Secret, Error> {
    let mut out = output(len)?;
    evp::pbkdf2(prf, password, salt, iterations, &mut out)
        .ok_or(Error::Malformed("PBKDF2 parameters"))?;
    Ok(out)
}

fn output(len: usize) -> Result<Secret, Error> {
    match len {
        1..=MAX_LEN => Ok(zeroed(len)),
        _ => Err(Error::Unsupported(format!("a derived key of {len} bytes"))),
    }
}

fn hkdf(
    algorithm: hkdf::Algorithm,
    secret: &[u8],
    salt: &[u8],
    info: &[u8],
    out: &mut [u8],
) -> Result<(), Error> {
    struct Len(usize);
    impl hkdf::KeyType for Len {
        fn len(&self) -> usize {
            self.0
        }
    }
    let key = hkdf::Salt::new(algorithm, salt).extract(secret);
    key.expand(&[info], Len(out.len()))
        .and_then(|okm| okm.fill(out))
        .map_err(|_| Error::Failed("HKDF"))
}

/// SEC 1 section 3.6.1. aws-lc's single-step KDF differs: it puts the counter first.
fn x963(digest: Digest, secret: &[u8], info: &[u8], out: &mut [u8]) {
    for (counter, chunk) in (1u32..).zip(out.chunks_mut(digest.size())) {
        let block = Secret::new(digest.digest([secret, &counter.to_be_bytes(), info]));
        chunk.copy_from_slice(&block[..chunk.len()]);
    }
}
