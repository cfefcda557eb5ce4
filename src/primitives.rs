//! Random bytes, hashes and MACs for the gateway's own tokens and records, from AWS-LC.

use aws_lc_rs::{constant_time, digest, hmac, rand};

use crate::crypto::Secret;

/// Nothing wipes these: see [`random_secret`].
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fill(&mut bytes);
    bytes
}

pub(crate) fn random_secret(len: usize) -> Secret {
    let mut secret = Secret::new(vec![0; len]);
    fill(&mut secret);
    secret
}

fn fill(bytes: &mut [u8]) {
    rand::fill(bytes).expect("AWS-LC aborts rather than return without randomness");
}

pub(crate) fn sha256(data: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest::digest(&digest::SHA256, data).as_ref());
    hash
}

pub(crate) fn hmac_sha256(key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    let mut mac = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key));
    parts.iter().for_each(|part| mac.update(part));
    mac.sign().as_ref().to_vec()
}

/// Compares in constant time.
pub(crate) fn equal(left: &[u8], right: &[u8]) -> bool {
    constant_time::verify_slices_are_equal(left, right).is_ok()
}
