//! Signs a note, encrypts it to an X25519 key, and opens it again.
//!
//! `cargo run --example sign_and_encrypt`

use std::error::Error;

use chrono::Utc;
use postseal_smime::cms::{self, Credential, Encryptor, Layer, Signer};
use postseal_smime::crypto::{Cipher, Legacy};
use postseal_smime::pki::{self, Purpose, Validator};

fn main() -> Result<(), Box<dyn Error>> {
    let (now, legacy) = (Utc::now(), Legacy::Refuse);
    let roots = pki::read_certificates(&fixture("root.crt")?).certificates;
    let alice = pki::read_certificates(&fixture("alice.crt")?)
        .certificates
        .remove(0);
    let bob = pki::read_certificates(&fixture("bob.crt")?)
        .certificates
        .remove(0);

    // Alice's side.
    let key = pki::read_keys(&fixture("alice.key")?, None)?.remove(0).key;
    let signed = cms::sign("Lunch at noon?", &[Signer::new(&key, &alice).time(now)])?;
    let message = Encryptor::new(Cipher::Aes256Gcm)
        .recipient(&bob.for_encryption(now, legacy)?)
        .seal(signed)?
        .to_vec()?;
    println!("Alice sends {} bytes.", message.len());

    // Bob's side.
    let key = pki::read_keys(&fixture("bob.key")?, None)?.remove(0).key;
    let Layer::Enveloped(envelope) = cms::parse(message)? else {
        return Err("the message is not encrypted".into());
    };
    let inner = envelope.open(Credential::Key(&key, Some(&bob)), legacy)?;
    let Layer::Signed(signed) = inner.parse()? else {
        return Err("the message is not signed".into());
    };
    let signature = signed.verify(legacy).pop().ok_or("nobody has signed")??;
    // Anyone can make a signature that verifies. The path to a root says whose it is.
    Validator::new(&roots, now)
        .intermediates(signed.certificates())
        .validate(signature.certificate(), Purpose::Signing)?;
    let text = signed
        .content()
        .ok_or("the content is detached")?
        .clone()
        .into_bytes();
    println!(
        "{} says: {}",
        signature.certificate(),
        str::from_utf8(&text)?
    );
    Ok(())
}

fn fixture(name: &str) -> std::io::Result<Vec<u8>> {
    std::fs::read(format!(
        "{}/tests/fixtures/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
}
