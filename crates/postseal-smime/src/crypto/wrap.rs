//! Key wraps: a content key encrypted under a key-encryption key.

use aes_kw::{KeyInit, KwAes128, KwAes192, KwAes256};

use super::content::{decrypt_blocks, encrypt_blocks};
use super::legacy::{self, skipjack, wrap as rfc3217};
use super::{CipherParameters, Error, Legacy, Secret, random_secret, zeroed};
use crate::asn1::{Algorithm, Arcs, der};

/// A key wrap algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyWrap {
    /// AES-128 key wrap (RFC 3394).
    Aes128,
    /// AES-192 key wrap.
    Aes192,
    /// AES-256 key wrap.
    Aes256,
    /// Triple-DES key wrap (RFC 3217, legacy).
    TripleDes,
    /// RC2 key wrap (RFC 3217, legacy).
    Rc2 {
        /// The effective key size.
        bits: u16,
    },
    /// The FORTEZZA 80-bit wrap (RFC 2876, legacy).
    Fortezza,
}

catalogue!(KeyWrap {
    Self::Aes128 => "aes-128-wrap" [2, 16, 840, 1, 101, 3, 4, 1, 5],
    Self::Aes192 => "aes-192-wrap" [2, 16, 840, 1, 101, 3, 4, 1, 25],
    Self::Aes256 => "aes-256-wrap" [2, 16, 840, 1, 101, 3, 4, 1, 45],
    Self::TripleDes => "des-ede3-wrap" [1, 2, 840, 113549, 1, 9, 16, 3, 6],
    Self::Rc2 { bits: 128 } => "rc2-wrap" [1, 2, 840, 113549, 1, 9, 16, 3, 7],
    Self::Fortezza => "fortezza-wrap" [2, 16, 840, 1, 101, 2, 1, 1, 23],
});

/// Calls a method on the AES key wrap that fits the length of `$kek`.
macro_rules! aes {
    ($kek:expr, $method:ident($input:expr, $out:expr)) => {
        match $kek.len() {
            16 => KwAes128::new_from_slice($kek).is_ok_and(|aes| aes.$method($input, $out).is_ok()),
            24 => KwAes192::new_from_slice($kek).is_ok_and(|aes| aes.$method($input, $out).is_ok()),
            _ => KwAes256::new_from_slice($kek).is_ok_and(|aes| aes.$method($input, $out).is_ok()),
        }
    };
}

impl KeyWrap {
    /// RC2's identifier does not tell its key size, and gives 128 bits.
    pub(crate) fn from_oid(oid: &Arcs) -> Result<Self, Error> {
        Self::listed(oid).ok_or_else(|| Error::unsupported("key wrap", oid))
    }

    /// Reads an `AlgorithmIdentifier`.
    pub(crate) fn from_identifier(der: &[u8]) -> Result<Self, Error> {
        let algorithm = Algorithm::parse(der)?;
        let mut wrap = Self::from_oid(&algorithm.oid)?;
        if let (Self::Rc2 { bits }, Some(version)) = (&mut wrap, algorithm.parameters) {
            *bits = legacy::rc2_bits(version).ok_or(Error::Malformed("RC2 wrap parameter"))?;
        }
        Ok(wrap)
    }

    /// Writes the `AlgorithmIdentifier`.
    pub(crate) fn identifier(self) -> Vec<u8> {
        match self {
            Self::TripleDes => der::algorithm(self.oid(), der::NULL),
            Self::Rc2 { bits } => {
                der::algorithm(self.oid(), &der::uint(legacy::rc2_version(bits).into()))
            }
            _ => der::algorithm(self.oid(), &[]),
        }
    }

    /// The length of the key-encryption key in bytes.
    pub fn key_len(self) -> usize {
        match self {
            Self::Fortezza => 10,
            Self::Aes128 | Self::Rc2 { .. } => 16,
            Self::Aes192 | Self::TripleDes => 24,
            Self::Aes256 => 32,
        }
    }

    /// Whether the wrap is too weak for new mail.
    pub fn is_legacy(self) -> bool {
        !matches!(self, Self::Aes128 | Self::Aes192 | Self::Aes256)
    }

    /// The AES wrap that is as strong as a content key of `len` bytes.
    pub(crate) fn for_key_len(len: usize) -> Self {
        match len {
            ..=16 => Self::Aes128,
            17..=24 => Self::Aes192,
            _ => Self::Aes256,
        }
    }

    /// Encrypts `key` under `kek`.
    pub(crate) fn wrap(self, kek: &[u8], key: &[u8], legacy: Legacy) -> Result<Vec<u8>, Error> {
        legacy.permit(self.is_legacy(), self)?;
        if kek.len() != self.key_len() {
            return Err(Error::Unsupported(format!(
                "{self} under a key of {} bytes",
                kek.len()
            )));
        }
        match self {
            Self::TripleDes => rfc3217::wrap_des(kek, key),
            Self::Rc2 { bits } => rfc3217::wrap_rc2(bits, kek, key),
            Self::Fortezza => skipjack::wrap(kek, key),
            _ => {
                let mut out = vec![0; key.len() + 8];
                (key.len() >= 16 && aes!(kek, wrap_key(key, &mut out))).then_some(out)
            }
        }
        .ok_or_else(|| Error::Unsupported(format!("{self} of a key of {} bytes", key.len())))
    }

    /// Decrypts a wrapped key and checks its integrity.
    pub(crate) fn unwrap(
        self,
        kek: &[u8],
        wrapped: &[u8],
        legacy: Legacy,
    ) -> Result<Secret, Error> {
        legacy.permit(self.is_legacy(), self)?;
        match self {
            _ if kek.len() != self.key_len() => None,
            Self::TripleDes => rfc3217::unwrap_des(kek, wrapped),
            Self::Rc2 { bits } => rfc3217::unwrap_rc2(bits, kek, wrapped),
            Self::Fortezza => skipjack::unwrap(kek, wrapped),
            _ => {
                let mut out = zeroed(wrapped.len().saturating_sub(8));
                (out.len() >= 16 && aes!(kek, unwrap_key(wrapped, &mut out))).then_some(out)
            }
        }
        .ok_or(Error::Decryption)
    }
}

/// The password recipient's wrap, RFC 3211 section 2.3.1: two passes of CBC.
pub(crate) fn password_wrap(
    parameters: &CipherParameters,
    kek: &[u8],
    key: &[u8],
    legacy: Legacy,
) -> Result<Vec<u8>, Error> {
    let (cipher, block) = password_cipher(parameters, legacy)?;
    let (Ok(len), &[a, b, c, ..]) = (u8::try_from(key.len()), key) else {
        return Err(Error::Unsupported(format!(
            "a password wrap of {} bytes",
            key.len()
        )));
    };
    let mut data = random_secret((4 + key.len()).next_multiple_of(block).max(2 * block));
    data[..4].copy_from_slice(&[len, !a, !b, !c]);
    data[4..][..key.len()].copy_from_slice(key);
    encrypt_blocks(cipher, kek, parameters.iv(), &mut data)?;
    let iv = data[data.len() - block..].to_vec();
    encrypt_blocks(cipher, kek, &iv, &mut data)?;
    Ok(data.to_vec())
}

/// RFC 3211 section 2.3.2.
pub(crate) fn password_unwrap(
    parameters: &CipherParameters,
    kek: &[u8],
    wrapped: &[u8],
    legacy: Legacy,
) -> Result<Secret, Error> {
    let (cipher, block) = password_cipher(parameters, legacy)?;
    let tail = wrapped
        .rchunks_exact(2 * block)
        .next()
        .ok_or(Error::Decryption)?;
    // The last block of the first pass was the second pass's IV.
    let mut iv = tail[block..].to_vec();
    decrypt_blocks(cipher, kek, &tail[..block], &mut iv)?;
    let mut data = Secret::new(wrapped.to_vec());
    decrypt_blocks(cipher, kek, &iv, &mut data)?;
    decrypt_blocks(cipher, kek, parameters.iv(), &mut data)?;
    let (&[len, a, b, c], rest) = data.split_first_chunk().ok_or(Error::Decryption)?;
    let key = rest
        .get(..len.into())
        .filter(|key| key.starts_with(&[!a, !b, !c]));
    key.map(|key| Secret::new(key.to_vec()))
        .ok_or(Error::Decryption)
}

fn password_cipher(
    parameters: &CipherParameters,
    legacy: Legacy,
) -> Result<(super::Cipher, usize), Error> {
    let cipher = parameters.cipher();
    legacy.permit(cipher.is_legacy(), cipher)?;
    if cipher.is_aead() {
        return Err(Error::Unsupported(format!("a password wrap with {cipher}")));
    }
    Ok((cipher, cipher.block_len()))
}
