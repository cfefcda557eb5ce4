//! Certificates, their usage, and the files that hold them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::asn1::Reader;
use crate::asn1::der::{explicit, oid, sequence, tlv};
use crate::crypto::Legacy;
use crate::pki::issue::extension;
use crate::pki::{
    Certificate, Purpose, UsageError, Validator, ocsp, pem, read_certificates, syntax,
};
use crate::testing::{Party, addresses, day, fixture, purpose};

fn certificate(name: &str) -> Certificate {
    let mut found = read_certificates(&fixture(&format!("{name}.crt")));
    found.certificates.remove(0)
}

fn complaints(bytes: &[u8]) -> Vec<String> {
    let skipped = read_certificates(bytes).skipped;
    skipped.iter().map(ToString::to_string).collect()
}

#[test]
fn every_container_gives_the_same_certificates() {
    let both = [certificate("rsa"), certificate("x448")];
    let joined = [&both[0].der()[..], both[1].der()].concat();
    let text = String::from_utf8([fixture("rsa.crt"), fixture("x448.crt")].concat()).unwrap();
    let data = sequence(&[&oid(&[1, 2, 840, 113_549, 1, 7, 1])]);
    let fields = [
        &[2, 1, 1, 0x31, 0][..],
        &data,
        &explicit(0, &joined),
        &[0x31, 0],
    ]
    .concat();
    let signed_data = oid(&[1, 2, 840, 113_549, 1, 7, 2]);
    let p7b = sequence(&[&signed_data, &explicit(0, &sequence(&[&fields]))]);
    let ber = [
        &[0x30, 0x80][..],
        &signed_data,
        &[0xa0, 0x80, 0x30, 0x80],
        &fields,
        &[0; 6],
    ];
    let armoured = pem::encode("PKCS7", &p7b);
    let bare: String = armoured.lines().filter(|l| !l.starts_with('-')).collect();
    for (number, bytes) in [
        text.repeat(2).into_bytes(),
        format!("0 is how this begins\n{text}").into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [&joined[..], b"\r\n"].concat(),
        ber.concat(),
        // Windows writes PKCS #7 under this label.
        pem::encode("CERTIFICATE", &p7b).into_bytes(),
        armoured.into_bytes(),
        bare.into_bytes(),
        p7b,
    ]
    .iter()
    .enumerate()
    {
        let found = read_certificates(bytes);
        assert_eq!(found.certificates, both, "{number}");
        assert_eq!(found.skipped, [], "{number}");
    }
}

#[test]
fn what_is_skipped_is_named_and_the_rest_is_kept() {
    let cut = pem::encode("CERTIFICATE", &certificate("rsa").der()[..300]);
    let file = [fixture("x25519.key"), cut.into_bytes(), fixture("p256.crt")].concat();
    assert_eq!(read_certificates(&file).certificates, [certificate("p256")]);
    assert_eq!(
        complaints(&file),
        [
            "line 1: a private key; `postseal key import` takes those",
            "line 4: not a readable certificate: it is damaged or cut short"
        ]
    );
    assert_eq!(complaints(b"\r\n"), ["it is empty"]);
    assert!(complaints(b"Dear Bob")[0].starts_with("it holds no certificate"));
}

#[test]
fn usage_decides_what_a_certificate_is_for() {
    let refusal = |one: Certificate| one.for_encryption(day(1), Legacy::Refuse).err();
    for name in ["rsa", "rsa-second", "p256", "p521", "x25519", "x448"] {
        assert_eq!(refusal(certificate(name)), None, "{name}");
    }
    for name in ["rsa-signing", "ed25519", "root"] {
        assert_eq!(
            refusal(certificate(name)),
            Some(UsageError::NotForEncryption)
        );
    }
    assert!(!certificate("rsa-second").may_sign() && !certificate("x25519").may_sign());
    let server = Party::root("root").person("a@b.example", &[purpose(1)]);
    assert_eq!(refusal(server.certificate), Some(UsageError::NotForMail));
    let expired = refusal(certificate("rsa-expired"));
    assert!(matches!(expired, Some(UsageError::Expired(_))));
}

#[test]
fn addresses_come_from_every_kind_of_name() {
    let names = [
        "First.Last@B.example",
        "jörg@b.example",
        "first.last@b.example",
    ];
    let person = Party::root("root").issue("x", [0, 1], &[addresses(&names)]);
    assert_eq!(person.certificate.addresses(), &names[..2]);
}

#[test]
fn identifiers_made_from_uuids_do_not_matter() {
    let uuid = tlv(6, &[&[0x69], &[0xff; 18], &[0x7f]]);
    let policies = extension(&[2, 5, 29, 32], &sequence(&[&sequence(&[&uuid])]));
    let root = Party::root("root");
    let person = root.person("a@b.example", &[policies, sequence(&[&uuid, &[4, 0]])]);
    let anchors = [root.certificate];
    let validator = Validator::new(&anchors, day(1));
    validator
        .validate(&person.certificate, Purpose::Signing)
        .unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(5280),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_changed_byte_never_panics_or_changes_what_is_accepted(at: prop::sample::Index, by in 1..=255u8) {
        let root = Party::root("root");
        let person = root.person("a@b.example", &[]).certificate;
        let change = |bytes: &[u8]| {
            let mut bytes = bytes.to_vec();
            *at.get_mut(&mut bytes) ^= by;
            bytes
        };
        let anchors = [root.certificate.clone()];
        let validator = Validator::new(&anchors, day(1));
        for changed in read_certificates(&change(person.der())).certificates {
            let accepted = validator.validate(&changed, Purpose::Any).is_ok();
            prop_assert!(!accepted || changed.content_hash() == person.content_hash(), "{}", changed);
        }

        let revoked = root.crl(0, &[(&person, crate::pki::RevocationReason::Superseded)]);
        let crls = read_certificates(&change(revoked.der())).crls;
        let strict = validator.crls(&crls).require_revocation(true);
        prop_assert!(strict.validate(&person, Purpose::Any).is_err());

        let question = ocsp::Query { certificate: person, issuer: anchors[0].clone() };
        let answer = question.read(&change(&root.ocsp(&question, 0, true)), day(1), Legacy::Refuse);
        prop_assert!(answer.ok().is_none_or(|answer| answer.revocation.is_some()));
    }
}

#[test]
fn a_date_has_four_digits_for_its_year() {
    let read = |text: &str| {
        let der = tlv(syntax::GENERALIZED_TIME, &[text.as_bytes()]);
        syntax::time(&mut Reader::new(&der)).map(|time| time.timestamp())
    };
    assert_eq!(read("19700101000001.5Z"), Ok(1));
    for text in [
        "+262142 1231235959Z",
        "-262143 0101000000Z",
        "1970 101000000Z",
    ] {
        assert!(read(text).is_err(), "{text}");
    }
}
