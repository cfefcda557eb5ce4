//! Tests of whole messages. Other programs' messages are in tests/interop.

mod envelopes;
mod fortezza;
mod framing;
mod properties;
mod recipients;
mod signatures;

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex};

use bytes::Bytes;
use chrono::{DateTime, TimeZone, Utc};

use super::*;
use crate::asn1::{SharedElement, der, oid};
use crate::crypto::{Cipher, Digest, KeyType, Legacy, PrivateKey};
use crate::pki::{self, Certificate, EncryptionCertificate};

const TEXT: &str = "Content-Type: text/plain\r\n\r\nMeet me at the usual place.\r\n";

fn now() -> DateTime<Utc> {
    Utc.with_ymd_and_hms(2040, 2, 3, 4, 5, 6).unwrap()
}

struct Person {
    key: PrivateKey,
    certificate: Certificate,
    recipient: Option<EncryptionCertificate>,
}

/// One of tests/fixtures, or else a new key of the type that has this name.
fn person(name: &'static str) -> &'static Person {
    static PEOPLE: LazyLock<Mutex<HashMap<&str, &Person>>> = LazyLock::new(Mutex::default);
    let read = |kind| std::fs::read(format!("tests/fixtures/{name}.{kind}"));
    let make = || match (read("key"), read("crt")) {
        (Ok(key), Ok(certificate)) => Person::new(
            pki::read_keys(&key, None).unwrap().remove(0).key,
            pki::read_certificates(&certificate).certificates.remove(0),
        ),
        _ => Person::with_key(PrivateKey::generate(name.parse().unwrap()).unwrap()),
    };
    PEOPLE
        .lock()
        .unwrap()
        .entry(name)
        .or_insert_with(|| Box::leak(Box::new(make())))
}

impl Person {
    fn new(key: PrivateKey, certificate: Certificate) -> Self {
        let recipient = certificate.for_encryption(now(), Legacy::Allow).ok();
        Self {
            key,
            certificate,
            recipient,
        }
    }

    fn with_key(key: PrivateKey) -> Self {
        let certificate = Self::certify(key.public_key());
        Self::new(key, certificate)
    }

    /// Makes up a certificate. Nothing here checks its signature.
    fn certify(key: &crate::crypto::PublicKey) -> Certificate {
        let model =
            pki::read_certificates(include_bytes!("../../../tests/fixtures/root.crt")).certificates;
        let name = model[0].issuer().der();
        let signer = PrivateKey::generate(KeyType::Ed25519).unwrap();
        let years = [2020, 2049].map(|year| Utc.with_ymd_and_hms(year, 1, 1, 0, 0, 0).unwrap());
        pki::issue::certificate(&signer, [name, name], key, years, &[]).unwrap()
    }

    fn recipient(&self) -> Recipient<'_> {
        self.recipient.as_ref().unwrap().into()
    }

    fn credential(&self) -> Credential<'_> {
        Credential::Key(&self.key, Some(&self.certificate))
    }

    fn signer(&self) -> Signer<'_> {
        Signer::new(&self.key, &self.certificate)
    }
}

fn sealed(encryptor: Encryptor) -> Vec<u8> {
    encryptor.seal(TEXT).unwrap().to_vec().unwrap()
}

fn sealed_for(name: &'static str, cipher: Cipher) -> Vec<u8> {
    sealed(Encryptor::new(cipher).recipient(person(name).recipient()))
}

fn envelope(der: &[u8]) -> Envelope {
    match parse(der.to_vec()).unwrap() {
        Layer::Enveloped(envelope) => envelope,
        other => panic!("{other:?}"),
    }
}

fn signed(der: &[u8]) -> Signed {
    match parse(der.to_vec()).unwrap() {
        Layer::Signed(signed) => signed,
        other => panic!("{other:?}"),
    }
}

/// Checks and removes every layer.
fn unwrap_with(der: &[u8], credential: Credential, legacy: Legacy) -> Result<Content> {
    let mut layer = parse(der.to_vec())?;
    loop {
        let content = match layer {
            Layer::Data(data) => return Ok(data.into()),
            Layer::Other(content) => return Ok(content),
            Layer::Enveloped(it) => it.open(credential, legacy)?,
            Layer::Authenticated(it) => it.open(credential, legacy)?,
            Layer::Digested(it) => it.open(legacy)?,
            Layer::Compressed(it) => it.expand(1 << 20)?,
            Layer::Signed(it) => {
                it.verify(legacy).pop().ok_or(Error::BadSignature)??;
                it.content().cloned().ok_or(Error::NoContent)?
            }
        };
        layer = content.parse()?;
    }
}

fn unwrap(der: &[u8], credential: Credential) -> Result<Bytes> {
    unwrap_with(der, credential, Legacy::Refuse).map(Content::into_bytes)
}

/// The message with the fields of its structure edited.
fn edited(der: &[u8], edit: impl FnOnce(&mut Vec<Vec<u8>>)) -> Vec<u8> {
    let content = Content::from_ber(der.to_vec()).unwrap();
    let content_type = content.content_type().clone();
    Content::new(content_type, with_members(&content.into_bytes(), edit)).to_der()
}

fn with_members(der: &[u8], edit: impl FnOnce(&mut Vec<Vec<u8>>)) -> Vec<u8> {
    let element = SharedElement::whole(Bytes::copy_from_slice(der), "").unwrap();
    let members = element.members("", usize::MAX).unwrap();
    let mut members = members.iter().map(|it| it.raw.to_vec()).collect();
    edit(&mut members);
    der::tlv(element.tag, &[&members.concat()])
}

/// The message with the first `old` changed to `new`, which is as long.
fn replaced(der: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = memchr::memmem::find(der, old).unwrap();
    [&der[..at], new, &der[at + new.len()..]].concat()
}

fn label(value: &str) -> Attribute {
    Attribute::new("2.999.1".parse().unwrap(), der::octets(value.as_bytes())).unwrap()
}

#[track_caller]
fn assert_says<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let text = result.unwrap_err().to_string();
    assert!(text.contains(words), "{text:?} lacks {words:?}");
}
