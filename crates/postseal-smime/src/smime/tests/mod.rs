mod headers;
mod reading;
mod samples;
mod scanning;
mod sending;

use std::path::Path;

use bytes::Bytes;
use chrono::Utc;

use super::{Envelope, Format, Layer, MessageBuilder, Signed, Signer};
use crate::crypto::{Legacy, PrivateKey};
use crate::mail::tests::{names, parse, seeded, show};
use crate::mail::{Message, Outgoing, encoding};
use crate::pki::{self, Certificate, EncryptionCertificate};

struct Person {
    key: PrivateKey,
    certificate: Certificate,
}

impl Person {
    fn named(name: &str) -> Self {
        Self::at("tests/fixtures", name)
    }

    fn at(folder: impl AsRef<Path>, name: &str) -> Self {
        let file = |kind| std::fs::read(folder.as_ref().join(format!("{name}.{kind}"))).unwrap();
        Self {
            key: pki::read_keys(&file("key"), None).unwrap().remove(0).key,
            certificate: pki::read_certificates(&file("crt")).certificates.remove(0),
        }
    }

    fn recipient(&self) -> EncryptionCertificate {
        self.certificate
            .for_encryption(Utc::now(), Legacy::Refuse)
            .unwrap()
    }

    fn open(&self, message: &Message) -> Message {
        envelope(message)
            .open(&self.key, &self.certificate, Legacy::Refuse)
            .unwrap()
    }
}

fn bob() -> Person {
    Person::named("bob")
}

/// What the other side parses.
fn received(outgoing: &Outgoing) -> Message {
    let bytes = outgoing.to_vec().unwrap();
    assert_eq!(bytes.len() as u64, outgoing.len());
    parse(bytes)
}

fn encrypt(draft: &MessageBuilder) -> Message {
    received(
        &draft
            .encrypt(Format::AEAD, &[bob().recipient()])
            .unwrap()
            .message,
    )
}

fn sign(draft: MessageBuilder, opaque: bool) -> MessageBuilder {
    let author = Person::named("bob-signing");
    let signer = Signer {
        opaque,
        ..Signer::new(&author.key, &author.certificate)
    };
    draft.sign(&signer, Utc::now()).unwrap()
}

fn encrypted(text: impl AsRef<[u8]>) -> String {
    show(encrypt(&MessageBuilder::new(&parse(text))).to_vec())
}

fn signed(text: impl AsRef<[u8]>, opaque: bool) -> Message {
    received(&sign(MessageBuilder::new(&parse(text)), opaque).into_message())
}

fn envelope(message: &Message) -> Envelope {
    match Layer::of(message) {
        Layer::Enveloped(envelope) => envelope,
        _ => panic!("not encrypted: {message:?}"),
    }
}

/// The signature layer, which must verify.
fn verified(message: &Message) -> Signed {
    let Layer::Signed(signed) = Layer::of(message) else {
        panic!("not signed: {message:?}");
    };
    signed.verify(Legacy::Allow).remove(0).unwrap();
    signed
}

/// An entity with these fields around the data in base64.
fn labelled(fields: &str, data: impl Into<Bytes>) -> String {
    let body = show(encoding::to_base64(&[data.into()]));
    format!("{fields}\r\nContent-Transfer-Encoding: base64\r\n\r\n{body}")
}

fn mixed(parts: &[&str]) -> String {
    // The length makes the boundaries of nested multiparts differ.
    let boundary = format!("b{}b", parts.concat().len());
    let parts = parts
        .iter()
        .map(|part| format!("--{boundary}\r\n{part}\r\n"));
    let parts: String = parts.collect();
    format!("Content-Type: multipart/mixed; boundary={boundary}\r\n\r\n{parts}--{boundary}--\r\n")
}

fn attached(message: &str) -> String {
    format!("Content-Type: message/rfc822\r\n\r\n{message}")
}

const ARMOUR: &str = "-----BEGIN PGP MESSAGE-----\r\nComment: a test\r\n\r\n\
    hF4DAAAAAAAAAAASAQdA\r\n=AAAA\r\n-----END PGP MESSAGE-----\r\n";

fn pgp_mime(payload: &str) -> String {
    let control = "Content-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n";
    let payload = format!("Content-Type: application/octet-stream\r\n\r\n{payload}");
    mixed(&[control, &payload]).replace(
        "mixed;",
        "encrypted; protocol=\"application/pgp-encrypted\";",
    )
}

fn pgp_signed(entity: &str) -> String {
    let signature = "Content-Type: application/pgp-signature\r\n\r\n\
        -----BEGIN PGP SIGNATURE-----\r\n\r\niHUE\r\n-----END PGP SIGNATURE-----\r\n";
    mixed(&[entity, signature]).replacen(
        "mixed;",
        "signed; protocol=\"application/pgp-signature\";",
        1,
    )
}
