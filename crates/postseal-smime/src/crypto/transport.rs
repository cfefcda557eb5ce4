//! RSA key transport: PKCS #1 v1.5 and OAEP.

use std::fmt;
use std::ops::RangeInclusive;

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq, ConstantTimeGreater};

use super::evp::{self, Operation, Padding};
use super::key_type::{RSA, RSA_OAEP};
use super::{Cipher, Digest, Error, Kdf, Legacy, PrivateKey, PublicKey, Secret, zeroed};
use crate::asn1::{Algorithm, Arcs, Reader, der};

const TRANSPORT: &str = "RSA key transport";
const MGF1: &Arcs = &[1, 2, 840, 113549, 1, 1, 8];
const P_SPECIFIED: &Arcs = &[1, 2, 840, 113549, 1, 1, 9];

/// How a content key is padded for RSA.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum RsaPadding {
    /// PKCS #1 v1.5, which every reader opens.
    Pkcs1,
    /// OAEP (RFC 3560).
    Oaep {
        /// The digest of the label.
        digest: Digest,
        /// The digest inside MGF1.
        mgf: Digest,
        /// Nearly always empty.
        label: Vec<u8>,
    },
}

impl RsaPadding {
    /// OAEP with SHA-256 throughout and no label.
    pub const OAEP_SHA256: Self = Self::Oaep {
        digest: Digest::Sha256,
        mgf: Digest::Sha256,
        label: Vec::new(),
    };

    /// Reads an `AlgorithmIdentifier`.
    pub fn from_identifier(der: &[u8]) -> Result<Self, Error> {
        let algorithm = Algorithm::parse(der)?;
        match &algorithm.oid[..] {
            RSA => Ok(Self::Pkcs1),
            RSA_OAEP => {
                let (digest, mgf, mut rest) = read_digests(&algorithm)?;
                let label = match rest.explicit(2) {
                    Some(source) => source
                        .algorithm()
                        .filter(|source| source.oid.arcs() == P_SPECIFIED)
                        .and_then(|source| source.parameters?.octets()),
                    None => Some(Vec::new().into()),
                };
                let label = label
                    .filter(|_| rest.is_empty())
                    .ok_or(Error::Malformed("OAEP parameters"))?;
                Ok(Self::Oaep {
                    digest,
                    mgf,
                    label: label.into_owned(),
                })
            }
            oid => Err(Error::unsupported("key transport algorithm", oid)),
        }
    }

    /// Writes the `AlgorithmIdentifier`.
    pub fn identifier(&self) -> Vec<u8> {
        let Self::Oaep { digest, mgf, label } = self else {
            return der::algorithm(RSA, der::NULL);
        };
        let mut fields = write_digests(*digest, *mgf);
        if !label.is_empty() {
            fields.extend(der::explicit(
                2,
                &der::algorithm(P_SPECIFIED, &der::octets(label)),
            ));
        }
        der::algorithm(RSA_OAEP, &der::sequence(&[&fields]))
    }

    fn evp(&self, legacy: Legacy) -> Result<Padding<'_>, Error> {
        match *self {
            Self::Pkcs1 => Ok(Padding::Default),
            Self::Oaep {
                digest,
                mgf,
                ref label,
            } => {
                // SHA-1 is OAEP's default, and sound there.
                for digest in [digest, mgf] {
                    legacy.permit(matches!(digest, Digest::Md2 | Digest::Md5), digest)?;
                }
                Ok(Padding::Oaep { digest, mgf, label })
            }
        }
    }
}

impl fmt::Display for RsaPadding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pkcs1 => f.write_str("rsa-pkcs1"),
            Self::Oaep { digest, .. } => write!(f, "rsa-oaep-{digest}"),
        }
    }
}

impl PublicKey {
    /// Encrypts a content key to this RSA key.
    pub(crate) fn encrypt_key(
        &self,
        padding: &RsaPadding,
        key: &[u8],
        legacy: Legacy,
    ) -> Result<Vec<u8>, Error> {
        self.check_transport(legacy)?;
        let block = self
            .evp(TRANSPORT)?
            .apply(Operation::Encrypt, &padding.evp(legacy)?, key);
        Ok(block.ok_or(Error::Failed(TRANSPORT))?.to_vec())
    }

    fn check_transport(&self, legacy: Legacy) -> Result<(), Error> {
        let key_type = self.key_type();
        if !key_type.is_rsa() || self.signs_only() {
            return Err(key_type.unfit_for(TRANSPORT));
        }
        legacy.permit(key_type.is_legacy(), key_type)
    }
}

impl PrivateKey {
    /// Decrypts a content key for `cipher`, or a MAC key of any length for `None`.
    ///
    /// A bad block is not an error. It gives a key that nobody can predict, always the same for
    /// that block, and the content then fails as it would for any wrong key (RFC 3218 section
    /// 2.3.2). This implicit rejection stops Bleichenbacher's attack.
    pub(crate) fn decrypt_key(
        &self,
        padding: &RsaPadding,
        block: &[u8],
        cipher: Option<Cipher>,
        legacy: Legacy,
    ) -> Result<Secret, Error> {
        let (key, block) = self.transport(block, legacy)?;
        let (usual, lens) = cipher.map_or((32, 1..=block.len()), |cipher| {
            (cipher.key_len(), cipher.key_lens())
        });
        // The wanted length is mixed in, so that substitutes for two ciphers are unrelated.
        let context = Digest::Sha256.digest([&block[..], &usual.to_be_bytes()]);
        let mut substitute = Kdf::HkdfSha256.derive(
            &self.pkcs8,
            b"implicit rejection",
            &context,
            block.len().max(usual),
        )?;
        let len = match padding {
            RsaPadding::Pkcs1 => match key.apply(Operation::Decrypt, &Padding::None, &block) {
                Some(padded) => select_pkcs1(&padded, &lens, usual, &mut substitute),
                // The block is not below the modulus, which anyone can see.
                None => usual,
            },
            // aws-lc checks OAEP in constant time, and the outcome alone tells nothing.
            oaep => match key.apply(Operation::Decrypt, &oaep.evp(legacy)?, &block) {
                Some(key) if lens.contains(&key.len()) => return Ok(key),
                _ => usual,
            },
        };
        Ok(Secret::new(substitute[substitute.len() - len..].to_vec()))
    }

    /// Like [`decrypt_key`](Self::decrypt_key), but reports bad padding. That helps to find the
    /// entry for a key without a certificate, and must never be observable by a sender.
    pub(crate) fn try_decrypt_key(
        &self,
        padding: &RsaPadding,
        block: &[u8],
        legacy: Legacy,
    ) -> Result<Secret, Error> {
        let (key, block) = self.transport(block, legacy)?;
        key.apply(Operation::Decrypt, &padding.evp(legacy)?, &block)
            .ok_or(Error::Decryption)
    }

    /// The key, and the block at the modulus's length: some writers drop its leading zeros.
    fn transport(&self, block: &[u8], legacy: Legacy) -> Result<(&evp::Key, Secret), Error> {
        self.public_key().check_transport(legacy)?;
        let key = self.evp(TRANSPORT)?;
        let full = left_pad(block, key);
        // A longer block is for another key. Zeros stand in for it, and never unpad.
        Ok((
            key,
            full.unwrap_or_else(|| zeroed(key.bits().div_ceil(8) as usize)),
        ))
    }
}

/// `bytes` with zeros in front, as long as the RSA key's modulus.
pub(super) fn left_pad(bytes: &[u8], key: &evp::Key) -> Option<Secret> {
    let mut full = zeroed(key.bits().div_ceil(8) as usize);
    let start = full.len().checked_sub(bytes.len())?;
    full[start..].copy_from_slice(bytes);
    Some(full)
}

/// If `padded` is `00 02 PS 00 key` with a key of one of `lens`, copies it over the end of
/// `substitute` and gives the key's length; else gives `usual`. Does not branch on `padded`.
fn select_pkcs1(
    padded: &[u8],
    lens: &RangeInclusive<usize>,
    usual: usize,
    substitute: &mut [u8],
) -> usize {
    let Some((head, rest)) = padded.split_first_chunk::<2>() else {
        return usual;
    };
    let (mut found, mut len) = (Choice::from(0), 0u64);
    for (after, byte) in (0..rest.len() as u64).rev().zip(rest) {
        let separator = byte.ct_eq(&0) & !found;
        len.conditional_assign(&after, separator);
        found |= separator;
    }
    // RFC 8017 section 7.2.2: PS has at least eight bytes.
    let longest = rest.len().saturating_sub(9).min(*lens.end()) as u64;
    let sound =
        head.ct_eq(&[0, 2]) & found & !len.ct_gt(&longest) & !(*lens.start() as u64).ct_gt(&len);
    for (out, byte) in substitute.iter_mut().rev().zip(padded.iter().rev()) {
        out.conditional_assign(byte, sound);
    }
    u64::conditional_select(&(usual as u64), &len, sound) as usize
}

/// The two digests that OAEP and PSS parameters begin with (RFC 4055), and the fields after them.
pub(super) fn read_digests<'a>(
    algorithm: &Algorithm<'a>,
) -> Result<(Digest, Digest, Reader<'a>), Error> {
    let malformed = Error::Malformed("OAEP or PSS parameters");
    let mut fields = match algorithm.parameters {
        Some(parameters) => parameters.sequence().ok_or(malformed.clone())?,
        None => Reader::new(&[]),
    };
    let digest = fields
        .explicit(0)
        .map_or(Ok(Digest::Sha1), Digest::from_element)?;
    let mgf = match fields
        .explicit(1)
        .map(|mgf| Algorithm::parse(mgf.raw))
        .transpose()?
    {
        Some(mgf) if mgf.oid.arcs() == MGF1 => {
            Digest::from_element(mgf.parameters.ok_or(malformed)?)?
        }
        Some(mgf) => return Err(Error::unsupported("mask generation function", &mgf.oid)),
        None => Digest::Sha1,
    };
    Ok((digest, mgf, fields))
}

/// DER leaves out the default, SHA-1.
pub(super) fn write_digests(digest: Digest, mgf: Digest) -> Vec<u8> {
    let mut fields = Vec::new();
    if digest != Digest::Sha1 {
        fields.extend(der::explicit(0, &digest.identifier()));
    }
    if mgf != Digest::Sha1 {
        fields.extend(der::explicit(1, &der::algorithm(MGF1, &mgf.identifier())));
    }
    fields
}
