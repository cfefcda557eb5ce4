//! Encrypts a file to a certificate, and writes the ciphertext out as it is made.
//!
//! `cargo run --example stream tests/fixtures/x448.crt Cargo.lock > sealed.p7m`

use std::error::Error;
use std::io::Write;

use chrono::Utc;
use postseal_smime::cms::Encryptor;
use postseal_smime::crypto::{Cipher, Legacy};
use postseal_smime::pki;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, certificate, file] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: stream CERTIFICATE FILE".into());
    };
    let found = pki::read_certificates(&std::fs::read(certificate)?);
    let certificate = found.certificates.first().ok_or("no certificate found")?;

    // Whatever can be wrong with a recipient shows here, before the first byte is written.
    let sealed = Encryptor::new(Cipher::Aes256Gcm)
        .recipient(&certificate.for_encryption(Utc::now(), Legacy::Refuse)?)
        .seal(std::fs::read(file)?)?;
    eprintln!("{} bytes for {certificate}", sealed.len());

    let (mut reader, mut output) = (sealed.reader(), std::io::stdout().lock());
    while let Some(chunk) = reader.next_chunk()? {
        output.write_all(chunk)?;
    }
    Ok(output.flush()?)
}
