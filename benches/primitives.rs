//! The bare cost of each primitive, which `benches/run.py` holds the gateway's cost against.
//! Prints a name and microseconds on each line. Arguments, if any, choose the primitives.

use std::env;
use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::{aead, agreement, cipher, digest, rsa, signature};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const MEGABYTE: usize = 1_000_000;

fn main() -> Result {
    let random = SystemRandom::new();
    let mut block = [0; 256];

    let recipient = agreement::PrivateKey::generate(&agreement::X25519)?.compute_public_key()?;
    let recipient = agreement::UnparsedPublicKey::new(&agreement::X25519, recipient);
    measure("x25519-agreement", || {
        let ephemeral = agreement::PrivateKey::generate(&agreement::X25519)?;
        black_box(ephemeral.compute_public_key()?);
        Ok(agreement::agree(
            &ephemeral,
            &recipient,
            "refused",
            |secret| Ok(secret[0]),
        )?)
    })?;

    let own = agreement::PrivateKey::generate(&agreement::X25519)?;
    measure("x25519-private", || {
        Ok(agreement::agree(&own, &recipient, "refused", |secret| {
            Ok(secret[0])
        })?)
    })?;

    let signer = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?;
    measure("rsa-private", || {
        Ok(signer.sign(&signature::RSA_PKCS1_SHA256, &random, b"", &mut block)?)
    })?;
    let reader = rsa::PrivateDecryptingKey::generate(rsa::KeySize::Rsa2048)?.public_key();
    let reader = rsa::Pkcs1PublicEncryptingKey::new(reader)?;
    measure("rsa-public", || {
        Ok(reader.encrypt(&[7; 32], &mut block)?.len())
    })?;

    let mut body = vec![b'x'; MEGABYTE];
    measure("sha-256-mb", || Ok(digest::digest(&digest::SHA256, &body)))?;
    let gcm = aead::LessSafeKey::new(aead::UnboundKey::new(&aead::AES_256_GCM, &[7; 32])?);
    measure("aes-gcm-mb", || {
        let nonce = aead::Nonce::assume_unique_for_key([0; 12]);
        Ok(gcm.seal_in_place_separate_tag(nonce, aead::Aad::empty(), &mut body)?)
    })?;
    let cbc =
        cipher::EncryptingKey::cbc(cipher::UnboundCipherKey::new(&cipher::AES_256, &[7; 32])?)?;
    measure("aes-cbc-mb", || Ok(cbc.encrypt(&mut body)?))
}

fn measure<T>(name: &str, mut work: impl FnMut() -> Result<T>) -> Result {
    let chosen: Vec<_> = env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    if !chosen.is_empty() && !chosen.iter().any(|word| word == name) {
        return Ok(());
    }
    black_box(work()?);
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_millis(200) {
        black_box(work()?);
        count += 1;
    }
    println!(
        "{name} {:.2}",
        (start.elapsed() / count).as_secs_f64() * 1e6
    );
    Ok(())
}
