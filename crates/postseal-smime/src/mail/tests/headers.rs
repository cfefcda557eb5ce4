use bytes::Bytes;
use proptest::prelude::*;

use super::{MIME, names, parse, seeded, show, soup};
use crate::mail::{Error, Field, Message, Outgoing, lines};

#[test]
fn the_header_ends_where_the_fields_do() {
    let cases: [(&str, &[&str], &str); 10] = [
        (
            "A: 1\r\n 2\r\nB : 3\r\n\r\nC: 4\r\n",
            &["A", "B"],
            "C: 4\r\n",
        ),
        ("A: 1\r\n", &["A"], ""),
        (
            "A: 1\r\nDear Bob: hello\r\nB: 2\r\n\r\n",
            &["A"],
            "Dear Bob: hello\r\nB: 2\r\n\r\n",
        ),
        ("no header\r\n", &[], "no header\r\n"),
        ("\r\nA: 1\r\n", &[], "A: 1\r\n"),
        (" indented: 1\r\n", &[], " indented: 1\r\n"),
        (
            "From a@b.example Fri Feb 22 17:06:23 2008\r\nA: 1\r\n\r\nx",
            &["A"],
            "x",
        ),
        (
            "From now on\r\nNote: x\r\n",
            &[],
            "From now on\r\nNote: x\r\n",
        ),
        ("\u{feff}From : a@b.example\r\n\r\n", &["From"], ""),
        ("", &[], ""),
    ];
    for (text, fields, body) in cases {
        let message = parse(text);
        assert_eq!(
            (&names(&message)[..], &*show(&message.body)),
            (fields, body)
        );
        assert_eq!(show(message.to_vec()), text);
    }
}

#[test]
fn the_body_is_shared_unless_a_line_break_must_change() {
    let bytes = Bytes::from("A: 1\r\n\r\nbody\r\n");
    let outgoing = Outgoing::from(Message::parse(bytes.clone()).unwrap());
    assert!(outgoing.body.is_same(&bytes.slice(8..)));
    assert_eq!(
        show(parse("A: 1\n 2\n\na\r\nb\n").to_vec()),
        "A: 1\r\n 2\r\n\r\na\r\nb\r\n"
    );
}

#[test]
fn no_field_hides_from_retain() {
    for (text, expected) in [
        ("x-postseal-a : 1\r\n 2\r\nA: 1\r\n\r\n", "A: 1\r\n\r\n"),
        (
            "A: 1\rX-Postseal-A: 1\r\n\r\n",
            "A: 1 X-Postseal-A: 1\r\n\r\n",
        ),
        (
            "A: 1\r\nodd\r\nX-Postseal-A: 1\r\n\r\n",
            "A: 1\r\n\r\nodd\r\nX-Postseal-A: 1\r\n\r\n",
        ),
        (
            " odd\r\nX-Postseal-A: 1\r\n",
            "\r\n odd\r\nX-Postseal-A: 1\r\n",
        ),
        // Nothing hides in these, so nothing changes.
        (
            "A: 1\rB: 2\r\nodd\r\n\r\nX-Postseal-A: 1\r\n",
            "A: 1\rB: 2\r\nodd\r\n\r\nX-Postseal-A: 1\r\n",
        ),
    ] {
        let mut message = parse(text);
        message
            .header
            .retain(|field| !field.has_prefix("X-Postseal-"));
        assert_eq!(show(message.to_vec()), expected);
    }
}

#[test]
fn text_cannot_continue_a_field_of_ours() {
    let mut message = parse(" signature=good\r\n");
    message
        .header
        .prepend(Field::new("X-Postseal-Result", "none"));
    assert_eq!(
        show(message.to_vec()),
        "X-Postseal-Result: none\r\n\r\n signature=good\r\n"
    );
}

#[test]
fn set_keeps_the_place_and_leaves_one() {
    let mut message = parse("A: 1\r\nB: 2\r\na: 3\r\n\r\n");
    message.header.set(Field::new("A", "4\r\nInjected: 5"));
    assert_eq!(show(message.to_vec()), "A: 4  Injected: 5\r\nB: 2\r\n\r\n");
}

#[test]
fn an_endless_header_is_refused() {
    let read = |text: String| Message::parse(text.into()).unwrap_err();
    assert_eq!(
        read("A: 1\r\n".repeat(10_001)),
        Error::Limit("more than 10,000 header fields")
    );
    assert_eq!(
        read(format!("A:{}", " 1\r\n".repeat(1 << 19))),
        Error::Limit("a header of more than 1 MiB")
    );
}

#[test]
fn text_is_what_a_reader_sees() {
    let cases: [(&[u8], &str); 9] = [
        (b" a\r\n\tb ", "a\tb"),
        (b"=?UTF-8?B?W3NlY3VyZV0=?= x", "[secure] x"),
        (
            b"=?utf-8?q?=5Bsec?=\r\n =?iso-8859-1?Q?ure]_=FC?=",
            "[secure] ü",
        ),
        (b"Re:=?utf-8*de?b?w6Q?=!", "Re:ä!"),
        (b"=?utf-8?q?=C3?= =?utf-8?q?=A4?=", "ä"),
        (b"=?utf-8?b?YQ==?= =?utf-8?b?Yg==?=", "ab"),
        (b"=?unheard-of?q?=5Bsigned=5D?=", "[signed]"),
        (b"2 =? 3 =?x?y?z?=", "2 =? 3 =?x?y?z?="),
        (b"Gr\xfc\xdfe", "Grüße"),
    ];
    for (value, expected) in cases {
        let message = parse([b"Subject:", value, b"\r\n"].concat());
        assert_eq!(message.header.fields()[0].text(), expected);
    }
}

#[test]
fn content_types_are_read_as_they_come() {
    let cases: [(&[u8], &str, Option<&str>); 6] = [
        (
            b"Content-Type : Text/HTML; NAME=\"a (b); c\"",
            "text/html",
            Some("a (b); c"),
        ),
        (
            b"content-type: (a (b)) text / html (c); name=x (d)",
            "text/html",
            Some("x"),
        ),
        (
            b"Content-Type: a/b;\r\n name*0*=utf-8''%C3%A4;\r\n name*1=\".p7m\"",
            "a/b",
            Some("ä.p7m"),
        ),
        (
            b"Content-Type: a/b; name=\xe4\r\nContent-Type: c/d",
            "a/b",
            Some("ä"),
        ),
        (b"Content-Type: a/b name=x", "a/b", None),
        (b"A: 1", "text/plain", None),
    ];
    for (text, media_type, name) in cases {
        let content_type = parse(text).header.content_type();
        assert_eq!(
            (content_type.media_type(), content_type.parameter("name")),
            (media_type, name)
        );
    }
}

#[test]
fn debug_output_holds_no_text() {
    let message = parse("Subject: secret\r\n\r\nsecret\r\n");
    let printed = format!(
        "{message:?} {:?} {:?}",
        message.header.fields(),
        Outgoing::from(message.clone())
    );
    assert!(
        printed.contains("Subject") && !printed.contains("secret"),
        "{printed}"
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_message_is_written_back_as_it_came(text in soup(MIME)) {
        let text = lines::terminated(text.into());
        let outgoing = Outgoing::from(parse(&text));
        prop_assert_eq!(outgoing.len(), text.len() as u64);
        prop_assert_eq!(outgoing.to_vec().unwrap(), text);
    }

    #[test]
    fn a_refused_field_is_nowhere_before_the_blank_line(text in soup(MIME)) {
        let mut message = parse(text);
        message.header.retain(|field| !field.has_prefix("X-Postseal-"));
        let written = format!("\r\n{}", show(message.to_vec()));
        let header = written.split("\r\n\r\n").next().unwrap();
        prop_assert!(!header.split(['\r', '\n']).any(|line| line.starts_with("X-Postseal-")));
    }

    #[test]
    fn free_text_survives_a_field(text in "[!-~ä€😀]([ -~ä€😀]| |=\\?){0,300}[!-~ä€😀]") {
        let field = Field::unstructured("Subject", &text);
        prop_assert!(field.raw().is_ascii());
        prop_assert_eq!(parse(field.raw()).header.fields()[0].text(), text);
    }

    #[test]
    fn a_parameter_survives_a_field(value in "[ -~ä€]{1,200}") {
        let field = Field::new("Content-Type", "a/b; name*0=old; x=\"y;name=z\"");
        let content_type = parse(field.with_parameter("name", Some(&value)).raw()).header.content_type();
        prop_assert_eq!(content_type.parameter("name"), Some(&*value));
        prop_assert_eq!(content_type.parameter("x"), Some("y;name=z"));
    }
}
