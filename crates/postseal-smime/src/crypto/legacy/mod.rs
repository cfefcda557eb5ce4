//! Algorithms that are too weak for new mail, kept so that old archives open.
//!
//! Nothing here checks [`Legacy`](super::Legacy): the callers in `crypto` do.

pub(super) mod dsa;
pub(super) mod group;
pub(super) mod kea;
pub(super) mod md;
pub(super) mod skipjack;
pub(super) mod wrap;

use cbc::cipher::block_padding::NoPadding;
use cbc::cipher::{
    BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit,
    KeyInit,
};

use super::Cipher;
use crate::asn1::Element;

/// RC2's effective key sizes and the version numbers that stand for them (RFC 2268 section 6).
/// From 256 bits on, the version is the size.
const RC2_VERSIONS: [(u16, u16); 4] = [(40, 160), (56, 52), (64, 120), (128, 58)];

/// CBC over whole blocks, in place.
pub(super) fn cbc(
    cipher: Cipher,
    encrypt: bool,
    key: &[u8],
    iv: &[u8],
    data: &mut [u8],
) -> Option<()> {
    match cipher {
        Cipher::Des => chain(des::Des::new_from_slice(key).ok()?, encrypt, iv, data),
        Cipher::TripleDes => chain(des::TdesEde3::new_from_slice(key).ok()?, encrypt, iv, data),
        Cipher::Rc2 {
            bits: bits @ 1..=1024,
        } => chain(
            rc2::Rc2::new_with_eff_key_len(key, bits.into()),
            encrypt,
            iv,
            data,
        ),
        Cipher::Skipjack => chain(skipjack::Skipjack::new(key)?, encrypt, iv, data),
        _ => None,
    }
}

fn chain(
    cipher: impl BlockCipherEncrypt + BlockCipherDecrypt,
    encrypt: bool,
    iv: &[u8],
    data: &mut [u8],
) -> Option<()> {
    if encrypt {
        let (mode, len) = (
            cbc::Encryptor::inner_iv_slice_init(cipher, iv).ok()?,
            data.len(),
        );
        mode.encrypt_padded::<NoPadding>(data, len).ok().map(drop)
    } else {
        let mode = cbc::Decryptor::inner_iv_slice_init(cipher, iv).ok()?;
        mode.decrypt_padded::<NoPadding>(data).ok().map(drop)
    }
}

/// Gives each byte of a DES key odd parity.
pub(super) fn set_parity(key: &mut [u8]) {
    for byte in key {
        *byte ^= !byte.count_ones() as u8 & 1;
    }
}

pub(super) fn rc2_version(bits: u16) -> u16 {
    RC2_VERSIONS
        .iter()
        .find(|row| row.0 == bits)
        .map_or(bits, |row| row.1)
}

pub(super) fn rc2_bits(version: Element) -> Option<u16> {
    // Read as unsigned, since some writers left out the zero byte in front of 160.
    match *version.magnitude()? {
        [version] => RC2_VERSIONS
            .iter()
            .find(|row| row.1 == u16::from(version))
            .map(|row| row.0),
        [high, low] => Some(u16::from_be_bytes([high, low])).filter(|&bits| bits <= 1024),
        _ => None,
    }
}

#[cfg(test)]
mod tests;
