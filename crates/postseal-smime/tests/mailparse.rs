//! On well-formed mail, the library and mailparse must read the same fields, parts and bodies.

use std::collections::BTreeSet;

use mailparse::{ParsedMail, parse_mail};
use postseal_smime::mail::{self, Field, Message, encoding};
use postseal_smime::pki;
use postseal_smime::smime::{MessageBuilder, Signer};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// An entity in each transfer encoding, of a subtype that tells it from the others.
fn leaf() -> impl Strategy<Value = String> {
    let text = || vec("[a-zä=.]{1,30}( [a-z]{1,70})?", 1..4).prop_map(|lines| lines.join("\r\n"));
    let base64 =
        |bytes: Vec<u8>| String::from_utf8(encoding::to_base64(&[bytes.into()]).into()).unwrap();
    let encoded = prop_oneof![
        text().prop_map(|text| ("8bit", text)),
        text().prop_map(|text| ("quoted-printable", quoted_printable::encode_to_str(text))),
        vec(any::<u8>(), 1..200).prop_map(move |bytes| ("base64", base64(bytes))),
    ];
    ("[a-z]{6}", encoded).prop_map(|(subtype, (encoding, body))| {
        format!(
            "Content-Type: text/x-{subtype}\r\nContent-Transfer-Encoding: {encoding}\r\n\r\n{body}"
        )
    })
}

fn tree() -> impl Strategy<Value = String> {
    leaf().prop_recursive(3, 12, 4, |part| {
        ("[A-Z]{12}", vec(part, 1..4)).prop_map(|(boundary, parts)| {
            let parts = parts.join(&format!("\r\n--{boundary}\r\n"));
            format!(
                "Content-Type: multipart/mixed;\r\n boundary=\"{boundary}\"\r\n\r\n\
                 --{boundary}\r\n{parts}\r\n--{boundary}--\r\n"
            )
        })
    })
}

fn leaves(entity: &ParsedMail) -> Vec<(String, Vec<u8>)> {
    let leaves = entity.parts().filter(|part| part.subparts.is_empty());
    leaves
        .map(|it| (it.ctype.mimetype.clone(), it.get_body_raw().unwrap()))
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(2045),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn header_fields(fields in vec(("[A-Z][a-z-]{0,12}", vec("[a-zé€,:]{1,12}", 1..20)), 1..8)) {
        let write = |(name, words): &(String, Vec<String>)| {
            Field::unstructured(name, &words.join(" ")).raw().to_vec()
        };
        let bytes: Vec<u8> = fields.iter().flat_map(write).chain(*b"\r\nbody").collect();
        let ours = Message::parse(bytes.clone().into()).unwrap();
        let ours = ours.header.fields().iter().map(|it| (it.name().to_owned(), it.text()));
        let theirs = parse_mail(&bytes).unwrap().headers;
        let theirs = theirs.iter().map(|it| (it.get_key(), it.get_value()));
        prop_assert_eq!(ours.collect::<Vec<_>>(), theirs.collect::<Vec<_>>());
    }

    #[test]
    fn decoded_bodies(entity in leaf()) {
        let theirs = parse_mail(entity.as_bytes()).unwrap().get_body_raw().unwrap();
        prop_assert_eq!(Message::parse(entity.into()).unwrap().decoded_body(), theirs);
    }

    #[test]
    fn the_types_of_all_parts(entity in tree()) {
        let theirs = parse_mail(entity.as_bytes()).unwrap();
        let theirs: BTreeSet<_> = theirs.parts().map(|it| it.ctype.mimetype.clone()).collect();
        prop_assert_eq!(mail::media_types(&Message::parse(entity.into()).unwrap()).certain, theirs);
    }

    /// Signing splits the parts and re-encodes the 8-bit ones, so a misplaced boundary would show.
    #[test]
    fn the_content_of_all_parts(entity in tree()) {
        let key = pki::read_keys(include_bytes!("fixtures/p256.key"), None).unwrap().remove(0).key;
        let certificate = &pki::read_certificates(include_bytes!("fixtures/p256.crt")).certificates[0];
        let builder = MessageBuilder::new(&Message::parse(entity.clone().into()).unwrap());
        let signed = builder.sign(&Signer::new(&key, certificate), certificate.not_before()).unwrap();
        let signed = signed.into_message().to_vec().unwrap();
        prop_assert!(signed.is_ascii());
        prop_assert_eq!(
            leaves(&parse_mail(&signed).unwrap().subparts[0]),
            leaves(&parse_mail(entity.as_bytes()).unwrap())
        );
    }
}
