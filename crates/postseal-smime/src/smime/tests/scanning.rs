use proptest::prelude::*;

use super::*;
use crate::cms::ContentType;
use crate::mail::tests::{MIME, soup};
use crate::smime::{EncryptionKind, scan};

const ENVELOPE: EncryptionKind = EncryptionKind::Smime(ContentType::AuthEnveloped);

fn kinds(text: impl AsRef<[u8]>) -> Vec<EncryptionKind> {
    let mut kinds: Vec<_> = scan(&parse(text))
        .into_iter()
        .map(|finding| finding.what)
        .collect();
    kinds.dedup();
    kinds
}

fn secret() -> (String, Bytes) {
    let text = encrypted("\r\nsecret\r\n");
    let der = parse(&text).decoded_body();
    (text, der)
}

fn under_signature(text: &str, opaque: bool) -> String {
    show(signed(text, opaque).to_vec())
}

#[test]
fn an_envelope_is_found_under_any_label_and_encoding() {
    let (_, der) = secret();
    let quoted: String = der.iter().map(|byte| format!("={byte:02X}=\r\n")).collect();
    let pem = crate::pki::pem::encode("PKCS7", &der);
    for text in [
        labelled("Content-Type: application/x-pkcs7-mime", der.clone()),
        labelled(
            "Content-Type: application/pkcs7-mime; smime-type=signed-data",
            der.clone(),
        ),
        labelled("Content-Type: application/pkcs7-signature", der.clone()),
        labelled("Content-Type: image/png", der.clone()),
        labelled("Subject: no type", der.clone()),
        labelled("Content-Type: application/pdf", pem),
        format!("Content-Transfer-Encoding: quoted-printable\r\n\r\n{quoted}"),
        labelled("Content-Type: application/pkcs7-mime", der.clone()).replace("base64", "7bit"),
        labelled("Content-Type: a/b", der.clone()).replace("\r\n\r\n", &"\r\n".repeat(5000)),
    ] {
        assert_eq!(kinds(&text), [ENVELOPE], "{text}");
    }
    assert_eq!(
        kinds([b"Content-Transfer-Encoding: binary\r\n\r\n", &der[..]].concat()),
        [ENVELOPE]
    );
}

#[test]
fn each_encrypted_content_type_counts_in_ber_too() {
    for (arc, expected) in [
        (3, ContentType::Enveloped),
        (4, ContentType::SignedAndEnveloped),
        (6, ContentType::Encrypted),
    ] {
        let ber = [
            0x30, 0x80, 6, 9, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 7, arc, 0xa0, 0x80, 0x30, 0x80,
        ];
        assert_eq!(
            kinds(labelled("Content-Type: a/b", ber.to_vec())),
            [EncryptionKind::Smime(expected)]
        );
    }
}

#[test]
fn an_envelope_is_found_wherever_it_lies() {
    let (envelope, _) = secret();
    for text in [
        under_signature(&envelope, false),
        under_signature(&under_signature(&mixed(&[&envelope]), true), true),
        pgp_signed(&envelope),
        mixed(&["\r\ntext", &mixed(&[&attached(&attached(&envelope))])]),
        mixed(&[&format!("\r\n{envelope}")]).replace("mixed", "digest"),
        labelled("Content-Type: message/global", mixed(&[&envelope])),
        labelled(
            "Content-Type: application/octet-stream; name=\"=?utf-8?q?a.eml?=\"",
            envelope.clone(),
        ),
        format!("Content-Type: message/partial; id=1; number=1\r\n\r\n{envelope}"),
    ] {
        assert_eq!(kinds(&text), [ENVELOPE], "{text}");
    }
}

#[test]
fn where_readers_differ_each_reading_is_searched() {
    let (envelope, _) = secret();
    let multipart = "Content-Type: multipart/mixed; boundary=b";
    let parts = format!("--b\r\n{envelope}--b--\r\n");
    for text in [
        format!("Content-Type: text/plain\r\n{multipart}\r\n\r\n{parts}"),
        format!("{multipart}\r\nContent-Type: text/plain\r\n\r\n{parts}"),
        format!("Content-Type : (a) multipart/mixed; boundary*0=b\r\n\r\n{parts}"),
        format!("A: 1\r{multipart}\r\n\r\n{parts}"),
        format!("A: 1\r\nnot a field\r\n{multipart}\r\n\r\n{parts}"),
        format!("{multipart}; boundary=c\r\n\r\n--c\r\n\r\n{parts}--c--\r\n"),
        format!("Content-Type: multipart/mixed\r\n\r\n{parts}"),
        format!("{multipart}\r\n\r\n--b\r\n\r\ntext\r\n--bX\r\n{envelope}--b--\r\n"),
        format!("{multipart}\r\n\r\n--b\r\n\r\ntext\r\n--b--\r\n{parts}"),
        format!("{multipart}\r\n\r\n--b\r\nnot a field\r\n{envelope}"),
        format!("{multipart}\r\nContent-Transfer-Encoding: base64\r\n\r\n{parts}"),
        labelled(multipart, parts.clone()),
        format!("Content-Type: a/b\r\nContent-Transfer-Encoding: 7bit\r\n{envelope}"),
    ] {
        assert!(kinds(&text).contains(&ENVELOPE), "{text}");
    }
}

#[test]
fn pgp_counts() {
    assert_eq!(kinds(pgp_mime(ARMOUR)), [EncryptionKind::PgpMime]);
    for text in [
        format!("\r\nSee below.\r\n\r\n{ARMOUR}"),
        labelled("Content-Type: text/plain", ARMOUR),
        labelled("Content-Type: application/octet-stream", ARMOUR),
        labelled(
            "Content-Type: application/octet-stream; name=a.pdf.gpg",
            &b"\x84\x5e\x03"[..],
        ),
        format!("Content-Type: text/html\r\n\r\n<blockquote>a</blockquote><div>{ARMOUR}"),
        mixed(&["\r\ntext"]) + ARMOUR,
        under_signature(&format!("\r\n{ARMOUR}"), true),
    ] {
        assert_eq!(kinds(&text), [EncryptionKind::InlinePgp], "{text}");
    }
}

#[test]
fn what_may_be_encrypted_and_cannot_be_parsed_counts() {
    let hiding = signed(secret().0, true).decoded_body();
    for text in [
        "Content-Type: application/pkcs7-mime; smime-type=enveloped-data\r\n\r\nrubbish".to_owned(),
        labelled(
            "Content-Type: application/octet-stream; name=smime.p7m",
            "rubbish",
        ),
        labelled(
            "Content-Type: application/pkcs7-mime; smime-type=signed-data",
            [&hiding[..], b"tail"].concat(),
        ),
    ] {
        assert_eq!(kinds(&text), [EncryptionKind::Unreadable], "{text}");
    }
}

#[test]
fn ordinary_and_signed_mail_is_not_flagged() {
    let quoted: String = ARMOUR.lines().map(|line| format!("> {line}\r\n")).collect();
    let signature = crate::smime::cms_of(&signed("\r\nx", false).to_vec())
        .unwrap()
        .0;
    let (envelope, _) = secret();
    for text in [
        "Subject: smime.p7m\r\n\r\nIt starts with -----BEGIN PGP MESSAGE-----.\r\n".to_owned(),
        format!("\r\nYou wrote:\r\n{quoted}"),
        format!(
            "Content-Type: text/html\r\n\r\n<BLOCKQUOTE type=cite><pre>\r\n{ARMOUR}</pre></BLOCKQUOTE>"
        ),
        "\r\n-----BEGIN PGP SIGNED MESSAGE-----\r\n\r\nx\r\n-----BEGIN PGP SIGNATURE-----\r\n"
            .to_owned(),
        pgp_signed("\r\nx"),
        under_signature("\r\nx", false),
        under_signature("\r\nx", true),
        under_signature("\r\nx", true).replace("signed-data", "enveloped-data"),
        labelled(
            "Content-Type: application/pkcs7-mime; smime-type=certs-only",
            signature.clone(),
        ),
        labelled(
            "Content-Type: application/pkcs7-signature",
            signature.slice(..200),
        ),
        labelled(
            "Content-Type: application/pkix-cert",
            bob().certificate.der().clone(),
        ),
        format!(
            "Content-Type: text/rfc822-headers\r\n\r\n{}",
            show(parse(envelope).header.to_vec())
        ),
        mixed(&[&format!("\r\n{}", "-- SQL\r\n--\r\n".repeat(20_000))]).replacen(
            "mixed",
            "mixed (odd)",
            1,
        ),
        mixed(&vec!["Content-Type: text/plain\r\n\r\nx"; 2000]),
    ] {
        assert_eq!(kinds(&text), [], "{text:.400}");
    }
}

#[test]
fn a_bounce_yields_the_returned_message() {
    let (envelope, _) = secret();
    let bounce = mixed(&[
        &attached(&format!("A: 1\r\n{envelope}")),
        &attached(&mixed(&[&envelope])),
        &envelope,
    ]);
    let found = scan(&parse(bounce)).into_iter();
    let returned: Vec<_> = found
        .map(|finding| finding.returned.map(|message| message.body))
        .collect();
    assert_eq!(returned, [Some(parse(envelope).body), None, None]);
}

#[test]
fn what_is_past_a_limit_counts() {
    let multipart = "Content-Type: multipart/mixed; boundary=b\r\n\r\n";
    let twice = "Content-Type: message/rfc822\r\n".repeat(2) + "\r\n";
    for (text, limit) in [
        (
            format!("{multipart}{}", "--b\r\n\r\n".repeat(1_000_000)),
            "more than 10,000 parts",
        ),
        (
            attached("").repeat(100_000),
            "parts nested more than 50 deep",
        ),
        (
            attached(&format!("A:{}", " 1\r\n".repeat(1 << 19))),
            "a header of more than 1 MiB",
        ),
        (twice.repeat(40), "more than 4 MiB of part headers"),
        (
            "Content-Type: a/b\r\n".repeat(5),
            "too many Content-* fields of one name",
        ),
    ] {
        assert_eq!(
            kinds(text),
            [EncryptionKind::TooComplex(crate::mail::Error::Limit(limit))]
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn nothing_before_an_encrypted_part_hides_it(text in soup(MIME)) {
        let part = b"\r\n--b\r\nContent-Type: multipart/encrypted\r\n\r\n";
        let text = [b"Content-Type: multipart/mixed; boundary=b\r\n\r\n", &text[..], part].concat();
        prop_assert_ne!(kinds(text), []);
    }
}
