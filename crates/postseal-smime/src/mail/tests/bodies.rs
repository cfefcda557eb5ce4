use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use proptest::prelude::*;

use super::{MIME, parse, seeded, show, soup};
use crate::mail::encoding::{self, Encoding};
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{bare_report, media_types, report_without_body};

#[test]
fn parts_are_cut_at_true_delimiters_only() {
    let cases: [(&str, &[&str], bool); 6] = [
        (
            "x\r\n--b\r\none\r\n--b \t\r\ntwo\r\n\r\n--b--\r\ny",
            &["one", "two\r\n"],
            false,
        ),
        ("--b\none\n--b--", &["one"], false),
        (
            "--b\r\n--b\r\n\r\n--b\r\nunclosed\r\n",
            &["", "", "unclosed\r\n"],
            false,
        ),
        (
            "--b\r\na --b\r\n--bX\r\n--b--\r\n",
            &["a --b\r\n--bX"],
            true,
        ),
        ("--b\r\none\r\n--b--\r\n--b\r\nlate\r\n", &["one"], true),
        ("no delimiter", &[], false),
    ];
    for (body, parts, disputed) in cases {
        let layout = Multipart::split(body.as_bytes(), b"b", &mut Budget::new(0)).unwrap();
        let found: Vec<_> = layout
            .parts
            .iter()
            .map(|range| &body[range.clone()])
            .collect();
        assert_eq!((&found[..], layout.disputed), (parts, disputed), "{body:?}");
    }
}

#[test]
fn decoding_is_lenient_and_loses_nothing() {
    let cases: [(&str, &[u8], &[u8]); 5] = [
        ("BASE64 (x)", b"YW Jj\r\n!ZA", b"abcd"),
        ("base64", b"YQ==\r\nYg==\r\n", b"ab"),
        (
            "Quoted-Printable",
            b"a=\r\nb =  \r\n=c3=A4 \xe4=zz  \r\n=",
            b"ab \xc3\xa4 \xe4=zz\r\n",
        ),
        (
            "x-uuencode",
            b"begin 644 a\r\n#0V%T\r\n`\r\nend\r\n",
            b"Cat",
        ),
        ("x-unheard-of", b"as is", b"as is"),
    ];
    for (name, body, expected) in cases {
        let header = format!("Content-Transfer-Encoding: {name}\r\n\r\n");
        assert_eq!(
            parse([header.as_bytes(), body].concat()).decoded_body(),
            expected
        );
    }
}

#[test]
fn base64_with_anything_after_it_is_not_strict() {
    for (text, strict) in [
        ("YQ==\r\n\r\n", true),
        ("YW Jj", true),
        ("YQ==\r\nYg==", false),
        ("YWJj!", false),
    ] {
        assert_eq!(encoding::from_base64(text.as_bytes()).1, strict, "{text}");
    }
}

const BOUNCE: &str = "Content-Type: multipart/report; boundary=b\n\n\
    --b\n\nIt failed.\n\
    --b\nContent-Type: message/delivery-status\n\nStatus: 5.1.1\n\
    --b\nContent-Type: message/rfc822\n\nSubject: Hi\nBcc: c@d.example\nContent-Type: image/png\n\nsecret\n\
    --b--\nsecret\n";

#[test]
fn a_report_returns_only_the_header() {
    let report = report_without_body(&parse(BOUNCE)).unwrap();
    let expected = "Content-Type: multipart/report; boundary=b\n\n\
        --b\n\nIt failed.\n\
        --b\nContent-Type: message/delivery-status\n\nStatus: 5.1.1\n\
        --b\nContent-Type: text/rfc822-headers\n\nSubject: Hi\nContent-Type: image/png\n\n\
        --b--\n";
    assert_eq!(show(report.to_vec()), expected.replace('\n', "\r\n"));
    assert!(report_without_body(&report).is_none());
}

#[test]
fn a_bare_report_has_no_returned_text_under_any_label() {
    let bare = |text: &str| bare_report(&parse(text), "Left out.").map(|it| show(it.to_vec()));
    let expected = show(report_without_body(&parse(BOUNCE)).unwrap().to_vec());
    assert_eq!(bare(BOUNCE).unwrap(), expected);
    for label in [
        "text/rfc822-headers",
        "text/plain",
        "application/octet-stream",
    ] {
        let report = bare(&BOUNCE.replace("message/rfc822", label)).unwrap();
        assert!(
            report.contains("5.1.1") && !report.contains("secret"),
            "{report}"
        );
    }
    let long = bare(&BOUNCE.replace("It failed.", &"secret\n".repeat(3000))).unwrap();
    assert!(long.contains("Left out.") && !long.contains("secret"));
    assert_eq!(bare(&BOUNCE.replace("message/", "text/x-")), None);
}

#[test]
fn media_types_stop_at_attached_messages() {
    let expected = [
        "message/delivery-status",
        "message/rfc822",
        "multipart/report",
        "text/plain",
    ];
    assert_eq!(
        media_types(&parse(BOUNCE)).certain,
        expected.map(String::from).into()
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn base64_is_the_standard_one_in_lines_of_76(lengths in prop::collection::vec(0..60_usize, 0..5), long in 0..9000_usize) {
        let data = |len: usize| (0..len).map(|at| (at * 31 + len) as u8).collect::<Bytes>();
        let pieces: Vec<Bytes> = lengths.into_iter().chain([long, 1]).map(data).collect();
        let (whole, encoded) = (pieces.concat(), encoding::to_base64(&pieces));
        let reference = STANDARD.encode(&whole);
        let lines = reference.as_bytes().chunks(76).map(|line| [line, b"\r\n"].concat());
        prop_assert_eq!(&encoded[..], &lines.collect::<Vec<_>>().concat()[..]);
        prop_assert_eq!(Encoding::Base64.decode_prefix(&encoded, 100), &whole[..whole.len().min(100)]);
        prop_assert_eq!(encoding::from_base64(&encoded), (whole, true));
    }

    #[test]
    fn another_decoder_reads_our_quoted_printable(text in soup(MIME)) {
        let text = [&text[..], b"."].concat();
        let encoded = encoding::to_quoted_printable(&text);
        let theirs = quoted_printable::decode(&encoded, quoted_printable::ParseMode::Strict);
        prop_assert_eq!(&theirs.unwrap(), &text);
        prop_assert!(!show(&encoded).lines().any(|line| line.starts_with("--") || line.starts_with("From ")));
        prop_assert_eq!(Encoding::QuotedPrintable.decode(&encoded.into()), text);
    }
}
