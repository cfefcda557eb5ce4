//! What the targets in `fuzz/` run. Each takes any bytes, and panics only on a fault of ours.

use std::sync::LazyLock;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use crate::cms::{self, Credential};
use crate::crypto::{Legacy, PrivateKey};
use crate::mail::{self, Address, Field, Message, lines};
use crate::milter::packet::{self, Event};
use crate::pki::{self, Certificate};
use crate::policy::{self, AllowDefaults, Pattern, Policy};
use crate::smime::{self, Format, HeaderProtection, Layer, MessageBuilder, Signer};
use crate::smtp::response::Response;
use crate::smtp::{command, data};

/// Commands, replies, and the framing of DATA in both directions.
pub fn smtp(input: &[u8]) {
    let Some((&step, input)) = input.split_first() else {
        return;
    };
    let step = usize::from(step) + 1;

    let mut commands = command::Decoder::new(512);
    let mut rest = input;
    while let (used @ 1.., command) = commands.decode(rest) {
        if let Some(Err(reply)) = command {
            assert!(!reply.text().contains(['\r', '\n']));
        }
        rest = &rest[used..];
    }
    if let Ok(Some((response, _))) = Response::parse(input) {
        assert!(!response.to_reply().text().contains(['\r', '\n']));
    }

    // How the network cuts the stream changes nothing.
    assert_eq!(receive(input, step), receive(input, usize::MAX));

    let (mut encoder, mut wire) = (data::Encoder::default(), Vec::new());
    input
        .chunks(step)
        .for_each(|piece| encoder.encode(piece, &mut wire));
    encoder.finish(&mut wire);
    let (text, end) = receive(&wire, step);
    assert_eq!(end, Some(wire.len()), "DATA ends early or never");
    if !lines::has_bare_cr(input) {
        assert_eq!(text, lines::terminated(Bytes::copy_from_slice(input)));
    }
}

/// The text in `wire`, offered `step` bytes at a time, and where its end was found.
fn receive(wire: &[u8], step: usize) -> (Vec<u8>, Option<usize>) {
    let (mut decoder, mut text) = (data::Decoder::default(), Vec::new());
    let (mut used, mut arrived) = (0, 0);
    for piece in wire.chunks(step) {
        arrived += piece.len();
        let decoded = decoder.decode(&wire[used..arrived], |bytes| text.extend(bytes));
        used += decoded.used;
        if decoded.ended {
            return (text, Some(used));
        }
    }
    (text, None)
}

/// Milter packets.
pub fn milter(mut input: &[u8]) {
    while let Ok(Some(len)) = packet::frame(input) {
        let (first, rest) = input.split_at(len);
        drop(Event::parse(first));
        input = rest;
    }
}

/// Everything that is done to a message, in either direction.
pub fn mime(input: &[u8]) {
    let Ok(message) = Message::parse(Bytes::copy_from_slice(input)) else {
        return;
    };
    if input.ends_with(b"\n") {
        assert_eq!(
            message.to_vec(),
            lines::to_crlf(Bytes::copy_from_slice(input))
        );
    }
    for field in message.header.fields() {
        let rewritten = Field::unstructured(field.name(), &field.text());
        assert!(!lines::has_bare_cr(rewritten.raw()) && !lines::has_bare_lf(rewritten.raw()));
    }
    drop(message.header.addresses("To"));
    mail::Authors::of(&message.header, &[]);
    mail::media_types(&message);
    mail::report_without_body(&message);
    smime::protection(&message);
    smime::scan(&message);
    unwrap(&message);

    // Whatever the message is, our own signature over it verifies.
    let (key, certificate) = &*SIGNER;
    let draft = MessageBuilder::new(&message).protect_header(HeaderProtection::Hidden);
    let signed = draft.sign(&Signer::new(key, certificate), now()).unwrap();
    let sent = signed.into_message().to_vec().unwrap();
    assert!(!lines::has_bare_lf(&sent));
    let sent = Message::parse(sent.into()).unwrap();
    let Layer::Signed(signed) = Layer::of(&sent) else {
        panic!("our signature is not found");
    };
    assert!(signed.verify(Legacy::Refuse)[0].is_ok());
    unwrap(&sent);
}

fn unwrap(message: &Message) {
    let (key, certificate) = &*RECIPIENT;
    let unwrapped = match Layer::of(message) {
        Layer::Signed(signed) => signed
            .content()
            .map(|content| (content, signed.protected_header())),
        Layer::Enveloped(envelope) => envelope.open_with_header(key, certificate, Legacy::Allow),
        _ => return,
    };
    if let Ok((mut content, Some(protected))) = unwrapped {
        smime::restore_header(&mut content, &protected);
    }
}

/// BER framing and the CMS content types.
pub fn cms(input: &[u8]) {
    let sniffed = cms::sniff(input);
    let Ok(layer) = cms::parse(input.to_vec()) else {
        return;
    };
    if layer.content_type().is_encrypted() {
        assert_eq!(
            sniffed,
            Some(layer.content_type()),
            "the inbound check would miss it"
        );
    }
    match &layer {
        cms::Layer::Signed(signed) => drop(signed.verify(Legacy::Allow)),
        cms::Layer::Enveloped(envelope) => {
            let (key, certificate) = &*RECIPIENT;
            drop(envelope.open(Credential::Key(key, Some(certificate)), Legacy::Allow));
        }
        _ => {}
    }
    cms::Summary::of(&layer, &[]);
    drop(layer.peek());
}

/// The files that an administrator gives: certificates, keys, allow-lists and policies.
pub fn imports(input: &[u8]) {
    for certificate in pki::read_certificates(input).certificates {
        assert!(!certificate.to_string().contains(char::is_control));
        if let Ok(recipient) = certificate.for_encryption(now(), Legacy::Allow) {
            Format::choose(&recipient, None);
        }
    }
    drop(pki::read_keys(input, None));
    drop(policy::read_allow_list(
        input,
        &AllowDefaults::default(),
        now(),
    ));
    if let Ok(text) = str::from_utf8(input) {
        drop(Policy::parse(text).map(|policy| policy.review("")));
        Pattern::keys(&Address::from_envelope(text)).count();
        // Patterns are stored as text.
        if let Ok(pattern) = text.parse::<Pattern>() {
            assert_eq!(pattern.to_string().parse(), Ok(pattern));
        }
    }
}

/// A fixed time at which the fixtures are valid.
fn now() -> DateTime<Utc> {
    DateTime::from_timestamp(2_000_000_000, 0).unwrap()
}

macro_rules! fixture {
    ($name:literal) => {
        LazyLock::new(|| {
            let key = include_bytes!(concat!("../tests/fixtures/", $name, ".key"));
            let certificate = include_bytes!(concat!("../tests/fixtures/", $name, ".crt"));
            (
                pki::read_keys(key, None).unwrap().remove(0).key,
                pki::read_certificates(certificate).certificates.remove(0),
            )
        })
    };
}

static SIGNER: LazyLock<(PrivateKey, Certificate)> = fixture!("bob-signing");
static RECIPIENT: LazyLock<(PrivateKey, Certificate)> = fixture!("p256");
