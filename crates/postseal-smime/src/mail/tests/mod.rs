mod addresses;
mod bodies;
mod headers;

use bytes::Bytes;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Message;

pub(crate) fn parse(text: impl AsRef<[u8]>) -> Message {
    Message::parse(Bytes::copy_from_slice(text.as_ref())).unwrap()
}

pub(crate) fn show(bytes: impl AsRef<[u8]>) -> String {
    String::from_utf8_lossy(bytes.as_ref()).into_owned()
}

pub(crate) fn names(message: &Message) -> Vec<&str> {
    message
        .header
        .fields()
        .iter()
        .map(|field| field.name())
        .collect()
}

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(5322),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Bytes put together from `tokens`, which finds far more than random bytes do.
pub(crate) fn soup(tokens: &'static [&'static [u8]]) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop::sample::select(tokens), 0..40).prop_map(|picked| picked.concat())
}

/// The tokens that MIME's structure turns on.
pub(crate) const MIME: &[&[u8]] = &[
    b"Content-Type: multipart/mixed; boundary=b\r\n",
    b"Content-Type: multipart/digest; boundary=\"c\"\r\n",
    b"Content-Type: message/rfc822\r\n",
    b"Content-Type : text/html (x\r\n",
    b"Content-Transfer-Encoding: base64\r\n",
    b"Content-Transfer-Encoding: quoted-printable\r\n",
    b"Content-Transfer-Encoding: 8bit\r\n",
    b"Subject: =?utf-8?q?",
    b"X-Postseal-Result: good\r\n",
    b"To: \"a\" <a@b>, (",
    b"\r\n--b\r\n",
    b"\r\n--b--\r\n",
    b"\r\n--c\r\n",
    b"--b",
    b"\r\n\r\n",
    b"\r\n",
    b"\r",
    b"\n",
    b"From ",
    b"?=",
    b" ",
    b"=",
    b"text",
    b"\xc3\xa4",
    b"\xff\0",
];
