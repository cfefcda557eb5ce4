//! The Triple-DES and RC2 key wraps of RFC 3217.

use super::cbc;
use crate::crypto::{Cipher, Digest, Secret, equal, random_secret};

/// The IV of the second pass.
const OUTER_IV: [u8; 8] = [0x4a, 0xdd, 0xa2, 0x2c, 0x79, 0xe8, 0x21, 0x05];

/// The key keeps its parity as it is, since writers wrap AES keys this way too.
pub fn wrap_des(kek: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    wrap(Cipher::TripleDes, kek, key)
}

pub fn unwrap_des(kek: &[u8], wrapped: &[u8]) -> Option<Secret> {
    unwrap(Cipher::TripleDes, kek, wrapped)
}

/// RC2 keys vary in length, so the key follows a length byte and is padded at random.
pub fn wrap_rc2(bits: u16, kek: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    let mut padded = random_secret((1 + key.len()).next_multiple_of(8));
    padded[0] = key.len().try_into().ok()?;
    padded[1..=key.len()].copy_from_slice(key);
    wrap(Cipher::Rc2 { bits }, kek, &padded)
}

pub fn unwrap_rc2(bits: u16, kek: &[u8], wrapped: &[u8]) -> Option<Secret> {
    let padded = unwrap(Cipher::Rc2 { bits }, kek, wrapped)?;
    let (&len, rest) = padded.split_first()?;
    let (key, padding) = rest.split_at_checked(len.into())?;
    (padding.len() < 8).then(|| Secret::new(key.to_vec()))
}

fn wrap(cipher: Cipher, kek: &[u8], key: &[u8]) -> Option<Vec<u8>> {
    if !key.len().is_multiple_of(8) {
        return None;
    }
    let iv = random_secret(8);
    let mut data = Secret::new([&iv, key, &checksum(key)].concat());
    cbc(cipher, true, kek, &iv, &mut data[8..])?;
    data.reverse();
    cbc(cipher, true, kek, &OUTER_IV, &mut data)?;
    Some(data.to_vec())
}

fn unwrap(cipher: Cipher, kek: &[u8], wrapped: &[u8]) -> Option<Secret> {
    let mut data = Secret::new(wrapped.to_vec());
    cbc(cipher, false, kek, &OUTER_IV, &mut data)?;
    data.reverse();
    let (iv, inner) = data.split_at_mut_checked(8)?;
    cbc(cipher, false, kek, iv, inner)?;
    let (key, check) = inner.split_last_chunk::<8>()?;
    equal(&checksum(key), check).then(|| Secret::new(key.to_vec()))
}

fn checksum(key: &[u8]) -> Vec<u8> {
    Digest::Sha1.digest([key])[..8].to_vec()
}
