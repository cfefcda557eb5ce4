use proptest::prelude::*;

use super::*;
use crate::cms::{Capabilities, Padding};
use crate::crypto::Cipher;
use crate::mail::lines;
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::tests::{MIME, soup};
use crate::smime::{Protection, cms_prefix, protection, safe};

#[test]
fn content_fields_go_inside_and_bcc_goes_nowhere() {
    let sent = parse(encrypted(
        "From: a@x.example\nContent-Type: text/plain; charset=utf-8\nBcc: c@x.example\n\
         Content-Description: secret\nSubject: Hi\nResent-Bcc : d@x.example\nContent-Length: 7\n\
         Content-Transfer-Encoding: quoted-printable\n\n=C3=A4\n",
    ));
    let expected = "From: a@x.example\nSubject: Hi\nMIME-Version: 1.0\n\
        Content-Type: application/pkcs7-mime; smime-type=authEnveloped-data;\n name=\"smime.p7m\"\n\
        Content-Transfer-Encoding: base64\nContent-Disposition: attachment; filename=\"smime.p7m\"\n\n";
    assert_eq!(show(sent.header.to_vec()), expected.replace('\n', "\r\n"));
    let expected = "From: a@x.example\nSubject: Hi\nMIME-Version: 1.0\n\
        Content-Type: text/plain; charset=utf-8\nContent-Description: secret\n\
        Content-Transfer-Encoding: quoted-printable\n\n=C3=A4\n";
    assert_eq!(
        show(bob().open(&sent).to_vec()),
        expected.replace('\n', "\r\n")
    );
}

#[test]
fn there_is_always_one_mime_version() {
    let (version, plain) = ("MIME-Version: 1.0\r\n", "Content-Type: text/plain\r\n");
    for fields in ["", version, plain, &[version, plain, version].concat()] {
        let text = format!("A: 1\r\n{fields}\r\nbody\r\n");
        let sent = parse(encrypted(&text));
        for message in [bob().open(&sent), sent, signed(&text, false)] {
            assert_eq!(message.header.all("MIME-Version").count(), 1);
            assert_eq!(message.header.all("Content-Type").count(), 1);
        }
    }
}

#[test]
fn text_never_stays_outside() {
    for (header, body) in [
        ("", "a secret\r\n"),
        ("", "From me: a secret\r\nNote: secret\r\n"),
        (
            "Subject: Hi\r\n",
            "Dear Bob\r\nPassword: secret\r\n\r\nsecret\r\n",
        ),
        (
            "From secret@x.example Fri Feb 22 17:06:23 2008\r\nA: 1\r\n\r\n",
            "secret",
        ),
    ] {
        let sent = encrypted([header, body].concat());
        assert!(!sent.contains("secret"), "{sent}");
        assert_eq!(bob().open(&parse(sent)).body, body);
    }
}

#[test]
fn ciphertext_is_streamed_and_can_be_sent_again() {
    let body = "0123456789abcdef\r\n".repeat(50_000);
    let draft = MessageBuilder::new(&parse(format!("\r\n{body}")));
    for format in [Format::AEAD, Format::COMPATIBLE] {
        let sent = draft.encrypt(format, &[bob().recipient()]).unwrap();
        let mut reader = sent.message.body.reader();
        while let Some(chunk) = reader.next_chunk().unwrap() {
            assert!(chunk.len() < 288 * 1024 && chunk.ends_with(b"\r\n"));
        }
        let (first, second) = (received(&sent.message), received(&sent.message));
        assert_eq!(first.body, second.body);
        assert_eq!(
            cms_prefix(&first, sent.preamble.len()).unwrap(),
            sent.preamble
        );
        assert_eq!(envelope(&first).is_authenticated(), format.is_aead());
        assert_eq!(bob().open(&first).body, body);
    }
}

/// SMIMECapabilities that list these AES modes, by the last arc of their identifiers.
fn capabilities(arcs: &[u8]) -> Vec<u8> {
    let aes = |&arc| [0x30, 11, 6, 9, 0x60, 0x86, 0x48, 1, 0x65, 3, 4, 1, arc];
    let list: Vec<u8> = arcs.iter().flat_map(aes).collect();
    [&[0x30, list.len() as u8], &list[..]].concat()
}

#[test]
fn the_format_is_the_strongest_that_the_recipient_is_known_to_open() {
    let (cbc128, gcm128, cbc256) = (2, 6, 42);
    let format = |cipher, padding| Format { cipher, padding };
    for (name, listed, expected) in [
        ("rsa", None, Format::COMPATIBLE),
        ("p256", None, Format::AEAD),
        ("x25519", Some(b"not DER".to_vec()), Format::AEAD),
        ("rsa", Some(Capabilities::ours().to_der()), Format::AEAD),
        (
            "p256",
            Some(capabilities(&[cbc128, cbc256])),
            Format::COMPATIBLE,
        ),
        ("p256", Some(capabilities(&[])), Format::COMPATIBLE),
        (
            "rsa",
            Some(capabilities(&[cbc128])),
            format(Cipher::Aes128Cbc, Padding::Pkcs1),
        ),
        (
            "rsa",
            Some(capabilities(&[cbc256, gcm128])),
            format(Cipher::Aes128Gcm, Padding::Pkcs1),
        ),
    ] {
        let chosen = Format::choose(&Person::named(name).recipient(), listed.as_deref());
        assert_eq!(chosen, expected, "{name} {listed:?}");
    }
    assert_eq!(Format::AEAD.shared(Format::COMPATIBLE), Format::COMPATIBLE);
    assert_eq!(Format::AEAD.to_string(), "AuthEnvelopedData AES-256-GCM");
}

/// The decoded content of each leaf.
pub(super) fn leaves(entity: &Message) -> Vec<Bytes> {
    let content_type = entity.header.content_type();
    let within = |bytes: Bytes| leaves(&Message::verbatim(&bytes).unwrap());
    match content_type.boundary() {
        _ if !entity.header.encoding().is_identity() => vec![entity.decoded_body()],
        Some(boundary) => {
            let layout = Multipart::split(&entity.body, &boundary, &mut Budget::new(0)).unwrap();
            let parts = layout
                .parts
                .into_iter()
                .map(|range| entity.body.slice(range));
            let is_digest = content_type.is("multipart/digest");
            let part = |part: Bytes| match Message::verbatim(&part).unwrap() {
                untyped
                    if is_digest
                        && untyped.header.get("Content-Type").is_none()
                        && untyped.header.encoding().is_identity() =>
                {
                    within(untyped.body)
                }
                part => leaves(&part),
            };
            parts.flat_map(part).collect()
        }
        None if content_type.is("message/rfc822") => within(entity.body.clone()),
        None => vec![entity.body.clone()],
    }
}

#[test]
fn what_a_server_would_change_is_encoded_before_signing() {
    let long = format!("\r\n{}\r\n", "x".repeat(1200));
    let leaves_of_each_kind = [
        "Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 8bit\r\n\r\nGrüße\r\n",
        "Content-Transfer-Encoding: 8bit\r\n\r\nonly ASCII\r\n",
        "Content-Transfer-Encoding: quoted-printable\r\n\r\nunescaped ü =C3=A4 \r\n",
        "Content-Transfer-Encoding: base64\r\n\r\nYWJj \r\n",
        "Content-Type: image/png\r\nContent-Transfer-Encoding: binary\r\n\r\n\0\r\u{ff}",
        "Content-Type: a/b; name=\"Grüße.txt\" \r\nContent-Description: ä\r\n\r\nx",
        "\r\nbare\nline breaks\r\nFrom here\r\n-- \r\nSam\t",
        &long,
    ];
    for leaf in leaves_of_each_kind {
        let forwarded = attached(&format!(
            "From a@x.example Fri Feb 22 17:06:23 2008\r\nSubject: ü\r\n{leaf}"
        ));
        let nested = mixed(&["\r\nsafe", &mixed(&[leaf]), &forwarded]) + "an epilogue\r\n";
        for text in [leaf, &nested] {
            let sent = signed(text, false).to_vec();
            assert!(
                sent.is_ascii() && !lines::has_bare_cr(&sent),
                "{}",
                show(&sent)
            );
            for line in show(&sent).lines() {
                let is_fragile = line.starts_with("From ") || line.ends_with([' ', '\t']);
                let is_labelled = line.ends_with("8bit") || line.ends_with("binary");
                assert!(line.len() <= 998 && !is_fragile && !is_labelled, "{line:?}");
                assert!(!line.contains("epilogue"));
            }
            let content = verified(&parse(sent)).content().unwrap();
            assert_eq!(leaves(&content), leaves(&parse(text)));
        }
    }
}

#[test]
fn an_encoded_file_name_reads_the_same() {
    let sent = signed("Content-Type: a/b; name=\"Grüße (1).txt\"\r\n\r\nx", false);
    let content_type = verified(&sent).content().unwrap().header.content_type();
    assert_eq!(content_type.parameter("name"), Some("Grüße (1).txt"));
}

#[test]
fn a_signed_part_is_not_touched() {
    let theirs = pgp_signed("Content-Transfer-Encoding: 8bit\r\n\r\nGrüße \r\n");
    let sent = signed(mixed(&["\r\nü", &attached(&theirs)]), false);
    assert!(show(&sent.body).contains(&theirs));
    assert_eq!(
        sent.header.get("Content-Transfer-Encoding").unwrap().text(),
        "8bit"
    );
    assert!(verified(&sent).is_exact());
}

#[test]
fn safe_parts_are_not_copied() {
    let attachment = labelled("Content-Type: image/png", vec![7; 3000]);
    let message = parse(mixed(&["\r\nü", &attachment]));
    let pieces = safe::for_signing(message.clone()).body;
    let shared = pieces
        .iter()
        .filter(|piece| message.body.as_ptr_range().contains(&piece.as_ptr()));
    assert_eq!(shared.map(Bytes::len).sum::<usize>(), attachment.len());
}

#[test]
fn mail_past_the_limits_is_still_signed() {
    let deep = (0..60).fold("\r\nü".to_owned(), |inner, _| mixed(&[&inner]));
    assert_eq!(
        verified(&signed(&deep, false)).content().unwrap().body,
        parse(deep).body
    );
}

#[test]
fn only_real_ciphertext_counts_as_encrypted() {
    let envelope = encrypted("\r\nsecret\r\n");
    let der = parse(&envelope).decoded_body();
    let sealed = |text: &str, opaque| show(signed(text, opaque).to_vec());
    let label = "Content-Type: application/pkcs7-mime; smime-type=enveloped-data";
    for (text, expected) in [
        (envelope.clone(), Protection::Encrypted),
        (
            labelled("Content-Type: application/x-pkcs7-mime", der.clone()),
            Protection::Encrypted,
        ),
        (
            labelled(
                "Content-Type: application/octet-stream; name=smime.p7m",
                der.clone(),
            ),
            Protection::Encrypted,
        ),
        (sealed(&envelope, false), Protection::Encrypted),
        (sealed(&envelope, true), Protection::Encrypted),
        (pgp_mime(ARMOUR), Protection::Encrypted),
        (sealed("\r\nclear", false), Protection::Signed),
        (sealed("\r\nclear", true), Protection::Signed),
        (
            sealed("\r\nclear", true).replace("signed-data", "enveloped-data"),
            Protection::Signed,
        ),
        (pgp_signed("\r\nclear"), Protection::Signed),
        (format!("{label}\r\n\r\nclear\r\n"), Protection::None),
        (
            labelled(label, [&der[..], b"clear"].concat()),
            Protection::None,
        ),
        (
            format!("{envelope}\r\nA clear footer.\r\n"),
            Protection::None,
        ),
        (
            format!("Content-Type: text/plain\r\n{envelope}"),
            Protection::None,
        ),
        (sealed(&envelope, false) + "clear\r\n", Protection::None),
        (mixed(&["\r\nclear", &envelope]), Protection::None),
        (
            mixed(&["\r\nclear", "\r\nclear"]).replace("mixed", "signed"),
            Protection::None,
        ),
        (pgp_mime("clear"), Protection::None),
        (
            pgp_mime(&format!("{ARMOUR}clear\r\n{ARMOUR}")),
            Protection::None,
        ),
        (pgp_mime(&ARMOUR.replace("hF4D", "owGb")), Protection::None),
        (
            pgp_mime(ARMOUR).replacen("\r\n\r\n", "\r\n\r\nclear\r\n", 1),
            Protection::None,
        ),
    ] {
        assert_eq!(protection(&parse(&text)), expected, "{text}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn making_any_entity_safe_keeps_its_content(text in soup(MIME)) {
        let message = parse([b"Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n", &text[..]].concat());
        let safe = parse(safe::for_signing(message.clone()).into_message().to_vec());
        prop_assert_eq!(leaves(&safe), leaves(&message));
    }

    #[test]
    fn any_message_can_be_signed_and_verified(text in soup(MIME)) {
        let sent = sign(MessageBuilder::new(&parse(text)), false).into_message();
        prop_assert!(!lines::has_bare_lf(&sent.to_vec().unwrap()));
        prop_assert!(verified(&received(&sent)).is_exact());
    }
}
