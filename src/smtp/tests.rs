//! Tests of the codecs, with input cut at every kind of boundary.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::command::{self, Command};
use super::response::{Malformed, Response};
use super::{Forwarded, Recipient, Sender, data};

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(5321),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// The message and what follows it, or `None` if it does not end.
fn decode(wire: &[u8], chunk: usize) -> Option<(Vec<u8>, Vec<u8>)> {
    let mut decoder = data::Decoder::default();
    let (mut input, mut message) = (Vec::new(), Vec::new());
    let mut chunks = wire.chunks(chunk);
    loop {
        input.extend(chunks.next()?);
        let decoded = decoder.decode(&input, |text| message.extend(text));
        input.drain(..decoded.used);
        if decoded.ended {
            input.extend(chunks.flatten());
            return Some((message, input));
        }
        assert!(input.len() <= 2);
    }
}

fn encode(message: &[u8], chunk: usize) -> Vec<u8> {
    let (mut encoder, mut wire) = (data::Encoder::default(), Vec::new());
    for piece in message.chunks(chunk) {
        let (before, plain) = (wire.len(), encoder.is_plain(piece));
        encoder.encode(piece, &mut wire);
        assert!(!plain || wire[before..] == *piece, "{piece:?} is not plain");
    }
    encoder.finish(&mut wire);
    wire
}

/// The codes of the refusals, with 250 for each good command.
fn codes(wire: &[u8], chunk: usize) -> Vec<u16> {
    let mut decoder = command::Decoder::new(16);
    let (mut input, mut codes) = (Vec::new(), Vec::new());
    for piece in wire.chunks(chunk) {
        input.extend(piece);
        loop {
            let (used, command) = decoder.decode(&input);
            input.drain(..used);
            let Some(command) = command else { break };
            codes.push(command.map_or_else(|reply| reply.code, |_| 250));
        }
        assert!(input.len() < 16);
    }
    codes
}

fn command(line: &str) -> Result<Command, u16> {
    let (_, command) = command::Decoder::new(512).decode(format!("{line}\r\n").as_bytes());
    command.unwrap().map_err(|reply| reply.code)
}

fn text_of(pieces: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    proptest::collection::vec(select(pieces), 0..14).prop_map(|text| text.concat().into_bytes())
}

#[test]
fn only_crlf_dot_crlf_ends_data() {
    for (ending, kept) in [
        ("\n.\n", "\n.\n"),
        ("\n.\r\n", "\n.\r\n"),
        ("\r.\r", "\r.\r"),
        ("\r.\r\n", "\r.\r\n"),
        ("\r\n.\n", "\r\n\n"),
        ("\r\n.\r", "\r\n\r"),
        ("\r\n.\0\r\n", "\r\n\0\r\n"),
        ("\r\n..\r\n", "\r\n.\r\n"),
    ] {
        let wire = format!("a{ending}b\r\n.\r\nQUIT");
        for chunk in 1..=wire.len() {
            let expected = (format!("a{kept}b\r\n").into(), b"QUIT".into());
            assert_eq!(decode(wire.as_bytes(), chunk), Some(expected), "{wire:?}");
        }
    }
}

#[test]
fn encoding_adds_only_what_it_must() {
    for (message, wire) in [
        ("", ".\r\n"),
        (".\r\n", "..\r\n.\r\n"),
        ("a", "a\r\n.\r\n"),
        ("a\n.\nb\r\n", "a\r\n..\r\nb\r\n.\r\n"),
        ("a\r.b\r\n", "a\r.b\r\n.\r\n"),
        ("a\r.\r\n", "a\r..\r\n.\r\n"),
    ] {
        assert_eq!(encode(message.as_bytes(), 99), wire.as_bytes());
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn well_formed_text_survives_the_trip(
        text in text_of(&["a", ".", "\r\n", "\ra", "\0"]), out in 1..9_usize, back in 1..9_usize,
    ) {
        let message = [&text[..], b"\r\n"].concat();
        prop_assert_eq!(decode(&encode(&message, out), back), Some((message, Vec::new())));
    }

    #[test]
    fn no_receiver_however_lax_sees_an_early_end(
        text in text_of(&["a", ".", "\r", "\n"]), chunk in 1..9_usize,
    ) {
        let wire = encode(&text, chunk);
        prop_assert_eq!(&wire, &encode(&text, 99));
        let lines = wire.split(|byte| b"\r\n".contains(byte));
        prop_assert_eq!(lines.filter(|line| *line == b".").count(), 1);
        prop_assert_eq!(decode(&wire, 99).map(|(_, rest)| rest), Some(Vec::new()));
    }

    #[test]
    fn data_ends_at_the_same_place_however_it_is_cut(
        wire in text_of(&["a", ".", "\r", "\n", "\r\n"]), chunk in 1..9_usize,
    ) {
        let decoded = decode(&wire, chunk);
        prop_assert_eq!(&decoded, &decode(&wire, 99));
        let end = memchr::memmem::find(&[b"\r\n", &wire[..]].concat(), b"\r\n.\r\n");
        prop_assert_eq!(decoded.map(|(_, rest)| wire.len() - rest.len()), end.map(|at| at + 3));
    }

    #[test]
    fn commands_are_the_same_however_they_are_cut(
        wire in text_of(&["NOOP", "RSET", " ", "xxxxxxx", "\r\n", "\n", "\r", "é"]),
        chunk in 1..9_usize,
    ) {
        let whole = codes(&wire, 999);
        prop_assert_eq!(whole.len(), wire.iter().filter(|byte| **byte == b'\n').count());
        prop_assert_eq!(codes(&wire, chunk), whole);
    }

    #[test]
    fn a_path_that_is_taken_reads_the_same_at_the_next_hop(
        text in text_of(&["<", ">", "a", "@", ":", "\"", "\\", " ", "\r", "é", "(", ")", "[", "]", ",", ";", " NOTIFY=NEVER"]),
    ) {
        if let Ok(recipient) = Recipient::parse(str::from_utf8(&text).unwrap()) {
            let written = format!("<{}>{}", recipient.path(), recipient.dsn);
            prop_assert!(!written.contains('\r'));
            let again = Recipient::parse(&written);
            // Addresses compare without regard to case, so the path is compared on its own.
            prop_assert_eq!(again.as_ref().map(Recipient::path), Ok(recipient.path()));
            prop_assert_eq!(again, Ok(recipient));
        }
    }

    #[test]
    fn a_reply_is_complete_only_with_its_last_line(
        lines in proptest::collection::vec("[ -~]{0,9}", 0..4),
    ) {
        let mut wire: String = lines.iter().map(|line| format!("250-{line}\r\n")).collect();
        wire += "250\r\n";
        for cut in 0..wire.len() {
            prop_assert_eq!(Response::parse(&wire.as_bytes()[..cut]), Ok(None));
        }
        let (response, used) = Response::parse(wire.repeat(2).as_bytes()).unwrap().unwrap();
        prop_assert_eq!((response.lines().count(), used), (lines.len() + 1, wire.len()));
    }
}

#[test]
fn paths_are_taken_as_clients_write_them() {
    for (text, path) in [
        ("<a@b>", "a@b"),
        (" <a@b>  NOTIFY=NEVER", "a@b"),
        ("a@b", "a@b"),
        ("<@x,@y:a@b>", "a@b"),
        ("<a@[IPv6:::1]>", "a@[IPv6:::1]"),
        ("<\"a,(b)\"@c>", "\"a,(b)\"@c"),
        (r#"<"a> \"b"@c>"#, r#""a> \"b"@c"#),
        ("<jörg@bücher.example>", "jörg@bücher.example"),
        ("<Scanner <a@b>> NOTIFY=NEVER", "a@b"),
        ("<<a@b>>", "a@b"),
        ("< a@b >", "a@b"),
        ("<a@b,>", "a@b"),
        ("<a@b (c>", "a@b"),
        ("<a@b(c (d))>", "a@b"),
        ("<group: A <@x:a@b>;>", "a@b"),
        (r"<a\,b@c>", r#""a\,b"@c"#),
    ] {
        assert_eq!(Recipient::parse(text).unwrap().path(), path);
    }
    assert!(Sender::parse("<> AUTH=<>").unwrap().address().is_none());
}

#[test]
fn bad_commands_get_their_own_codes() {
    for (line, code) in [
        ("RCPT TO:<>", 501),
        ("RCPT TO:<a@b", 501),
        ("RCPT TO:a\"@b", 501),
        ("RCPT TO:<a@b,c@d>", 501),
        ("RCPT TO:<a@b c@d>", 501),
        (r#"RCPT TO:<"@x:a"@b>"#, 501),
        (r#"MAIL FROM:<""\@x":"a@b>"#, 501),
        ("MAIL FROM:<A <a@b> B <c@d>>", 501),
        ("MAIL FROM:<a@b> XVERP=<>", 501),
        ("RCPT TO:<group:a@b>", 501),
        ("RCPT TO:<a@b>x", 501),
        ("RCPT TO:<\"a@b>", 501),
        ("RCPT TO:<a@b>\rDATA", 500),
        ("RCPT TO:<a@b> X=1", 555),
        ("MAIL é:<a@b>", 501),
        ("MAIL FROM:", 501),
        ("MAIL FROM:<> SIZE=-1", 501),
        ("MAIL FROM:<> BODY=BINARYMIME", 501),
        ("DATA now", 501),
        ("EHLO", 501),
        ("BDAT 1", 502),
    ] {
        assert_eq!(command(line), Err(code), "{line}");
    }
    let huge = command("mail from:<> size=99999999999999999999999");
    assert!(matches!(huge, Ok(Command::Mail(sender)) if sender.size == Some(usize::MAX)));
}

#[test]
fn xforward_accumulates_and_is_cut_to_fit() {
    let mut forwarded = Forwarded::default();
    let long = "x".repeat(255);
    forwarded.update("ident=[UNAVAILABLE] PORT=1").unwrap();
    assert_eq!(forwarded.queue_id(), None);
    forwarded.update(&format!("NAME={long} IDENT=4Ab")).unwrap();
    assert!(forwarded.update("IDENT=other COLOUR=red").is_err());
    assert_eq!(forwarded.queue_id(), Some("4Ab"));
    forwarded.set("HELO", &format!("a +\n{}", &long[10..]));
    let taken = ["NAME", "HELO", "IDENT"].map(String::from);
    let expected = [
        format!("XFORWARD NAME={long}"),
        format!("XFORWARD HELO=a+20+2B+0A{} IDENT=4Ab", &long[10..]),
    ];
    assert_eq!(forwarded.commands(&taken), expected);
}

#[test]
fn a_servers_reply_becomes_one_line_with_a_status() {
    let parse = |text: &str| Response::parse(text.as_bytes());
    for (text, expected) in [
        (
            "550-5.1.1 no\r\n550 5.1.1 such user\r\n",
            "550 5.1.1 no such user",
        ),
        ("450 busy\n", "450 4.0.0 busy"),
        ("550 2.0.0 odd\r\n", "550 5.0.0 2.0.0 odd"),
        ("250\r\n", "250 2.0.0"),
    ] {
        let (response, _) = parse(text).unwrap().unwrap();
        assert_eq!(response.to_reply().to_string(), expected);
    }
    let endless = "250-a\r\n".repeat(3000);
    for bad in [
        "\r\n",
        "ok\r\n",
        "2500 a\r\n",
        "250-a\r\n550 b\r\n",
        &endless,
    ] {
        assert_eq!(parse(bad), Err(Malformed));
    }
}
