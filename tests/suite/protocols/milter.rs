//! Conversations with the milter.

use rustix::process::Signal;

use super::mta::{ALL_ACTIONS, ALL_OPTIONS, Mail, Mta};
use super::*;

fn is_encrypted(text: &str) -> bool {
    text.contains("application/pkcs7-mime") && !text.contains(SECRET)
}

fn lone_milter(settings: &str) -> Site {
    let site = Site::new();
    site.configure(&format!(
        "[[listener]]\nprotocol = 'milter'\nbind = '127.0.0.1:0'\n{settings}"
    ));
    site
}

#[test]
fn a_message_is_encrypted_in_place_with_its_fields_in_order() {
    let rig = Rig::new("milter", "");
    let header = format!(
        "Received: a\n\tb\nContent-Type: text/plain;\n\tcharset=utf-8\nX-Postseal-Hold: forged\n\
         From: {ALICE}\nReceived: c\nTo:  {X25519}\nx-postseal-hold: again"
    );
    let body = format!("{SECRET}\n").repeat(10_000);
    // A server that grants no option hears an answer to every event.
    for options in [ALL_OPTIONS, 0] {
        let mut mta = Mta::connect(&rig.address, ALL_ACTIONS, options);
        mta.client("192.0.2.1", 1);
        let mail = mta.send(ALICE, &[X25519], &message(&header, &body));
        let text = String::from_utf8(without_our_fields(mail.text().as_bytes())).unwrap();
        let outer =
            format!("Received: a\r\n\tb\r\nFrom: {ALICE}\r\nReceived: c\r\nTo:  {X25519}\r\n");
        assert!(
            mail.verdict == "continue" && text.starts_with(&outer),
            "{}",
            &text[..400]
        );
        assert!(!mail.text().to_lowercase().contains("postseal-hold"));

        let (file, key) = (rig.site.write("sealed.eml", &text), fixture("x25519.key"));
        let inner = rig.site.ok(&["cms", "decrypt", "--key", &key, &file]);
        let expected = message("Content-Type: text/plain;\n\tcharset=utf-8", &body);
        assert!(inner.as_bytes() == expected);
    }
    assert_eq!(rig.hop.connections(), 0);
    assert!(rig.server.stop().contains("QUEUE7"));
}

#[test]
fn promise_5_and_aborts_leave_nothing_behind_on_a_connection() {
    let rig = Rig::new("milter", "");
    let mut mta = Mta::usual(&rig.address);
    for stage in 0..3 {
        mta.mail(ALICE, None);
        if stage > 0 {
            mta.rcpt(RSA);
        }
        if stage > 1 {
            mta.content(&note(&[RSA]));
        }
        mta.write(b'A', b"");
        let text = message("Subject:tight\nX-Empty:\nX-Folded: a\n\t b", ".\n");
        let mail = mta.send(ALICE, &[PLAIN], &text);
        assert_eq!(
            (mail.verdict.as_str(), &mail.to[..]),
            ("continue", &[PLAIN.to_owned()][..])
        );
        assert_eq!(without_our_fields(mail.text().as_bytes()), text);
        assert!(is_encrypted(&mta.send(ALICE, &[RSA], &note(&[RSA])).text()));
    }
    assert_eq!(rig.hop.connections(), 0);
}

#[test]
fn other_copies_go_through_the_next_hop_and_ciphertext_stays() {
    let rig = Rig::new("milter", "");
    let to = [PLAIN, "other@partner.example", X25519];
    let mail = Mta::usual(&rig.address).send(ALICE, &to, &note(&to));
    assert!(
        mail.to == [X25519] && is_encrypted(&mail.text()),
        "{mail:?}"
    );
    let copy = rig.hop.take_one();
    let expected = [
        "XFORWARD NAME=host ADDR=127.0.0.1 HELO=helo.example IDENT=QUEUE7".to_owned(),
        format!("MAIL FROM:<{ALICE}> ENVID=e1 SIZE={}", copy.data.len()),
        format!("RCPT TO:<{}> NOTIFY=NEVER", to[0]),
        format!("RCPT TO:<{}> NOTIFY=NEVER", to[1]),
    ];
    assert_eq!(copy.commands, expected);
}

#[test]
fn promise_1_if_another_copy_fails_the_message_is_deferred_unedited() {
    let rig = Rig::new("milter", "");
    let (mut mta, to) = (Mta::usual(&rig.address), [PLAIN, X25519]);
    for stage in ["CONNECT", "RCPT", "."] {
        rig.answer(stage, None);
        let mail = mta.send(ALICE, &to, &note(&to));
        assert_eq!((code(&mail.verdict), mail.edits), (451, 0), "{stage}");
    }
}

#[test]
fn without_a_next_hop_mail_that_needs_two_copies_is_deferred() {
    let rig = Rig::start(lone_milter("direction = 'outbound'"), Hop::start());
    let mut mta = Mta::usual(&rig.address);
    let mail = mta.send(ALICE, &[X25519, RSA], &note(&[X25519]));
    assert_eq!((code(&mail.verdict), mail.edits), (451, 0));
    assert!(rig.server.log().contains("set next_hop on this listener"));
    assert!(is_encrypted(&mta.send(ALICE, &[RSA], &note(&[RSA])).text()));
}

#[test]
fn rcpt_is_refused_only_where_an_smtp_client_can_hear_it() {
    let rig = Rig::new("milter", "[limits]\nrecipients = 1\nmessage_size = 1000");
    let mut mta = Mta::usual(&rig.address);
    mta.mail(ALICE, None);
    assert_eq!(code(&mta.rcpt("teller@bank.example")), 550);
    assert_eq!(mta.rcpt(PLAIN), "continue");
    assert_eq!(code(&mta.rcpt(RSA)), 452);
    mta.content(&bulk(PLAIN, 200_000));
    assert_eq!(code(&mta.end().verdict), 552);

    mta.client("127.0.0.1", 0);
    for to in [&["teller@bank.example"][..], &[PLAIN, RSA]] {
        assert_eq!(code(&mta.send(ALICE, to, &note(to)).verdict), 550);
    }
}

#[test]
fn auto_takes_the_direction_from_the_login_or_the_client() {
    let settings = "direction = 'auto'\ninternal_networks = ['10.0.0.0/8']";
    let rig = Rig::start(lone_milter(settings), Hop::start());
    let mut mta = Mta::usual(&rig.address);
    for (address, port, login, outbound) in [
        ("10.1.2.3", 1, None, true),
        ("192.0.2.1", 1, Some("alice"), true),
        ("192.0.2.1", 1, None, false),
        ("192.0.2.1", 1, Some(""), false),
        ("", 0, None, false),
        ("127.0.0.1", 1, None, false),
        ("127.0.0.1", 0, None, true),
    ] {
        mta.client(address, port);
        mta.mail(ALICE, login);
        mta.rcpt(X25519);
        mta.content(&note(&[X25519]));
        assert_eq!(
            is_encrypted(&mta.end().text()),
            outbound,
            "{address} {login:?}"
        );
        mta.write(b'K', b"");
    }
}

#[test]
fn a_server_that_forbids_edits_gets_no_mail_through() {
    let rig = Rig::new("milter", "");
    for action in [0x01, 0x02, 0x08, 0x10, 0x20] {
        let mut mta = Mta::connect(&rig.address, ALL_ACTIONS & !action, ALL_OPTIONS);
        mta.client("127.0.0.1", 0);
        let mail = mta.send(ALICE, &[X25519], &note(&[X25519]));
        assert_eq!((code(&mail.verdict), mail.edits), (451, 0));
    }
}

#[test]
fn inbound_mail_is_decrypted_held_or_discarded() {
    let outcome = |unlisted: &str, from: &str, to: &[&str]| -> (Mail, usize) {
        let (site, hop) = (Site::new(), Hop::start());
        site.listen("milter", "inbound", &hop);
        site.ok(&["allow", "add", "@half.example", "--recipient", BOB]);
        let sealed = String::from_utf8(sealed_for_bob(&site)).unwrap();
        let server = site
            .policy(&format!("[inbound]\nunlisted = '{unlisted}'"))
            .serve();
        let text = sealed.replace("p@partner.example", from);
        let mail = Mta::usual(&server.address(0)).send(from, to, text.as_bytes());
        (mail, hop.take().len())
    };
    let (mail, _) = outcome("reject", "p@partner.example", &[BOB]);
    assert!(mail.text().contains(SECRET) && !mail.held);
    let sender = mail.sender.unwrap();
    assert_eq!(sender, "<postmaster@example.com> RET=HDRS ENVID=e1");

    assert_eq!(
        outcome("discard", "p@other.example", &[BOB]).0.verdict,
        "discard"
    );
    let (mail, copies) = outcome("discard", "p@half.example", &[ALICE, BOB]);
    assert!(mail.to == [BOB] && copies == 0, "{mail:?}");
    let (mail, copies) = outcome("quarantine", "p@half.example", &[BOB, ALICE]);
    assert!(mail.held && mail.to == [ALICE] && copies == 1, "{mail:?}");
}

#[test]
fn promise_8_nothing_is_decrypted_for_a_server_that_keeps_the_sender() {
    const CHANGE_SENDER: u32 = 0x40;
    let site = lone_milter("direction = 'inbound'");
    let sealed = sealed_for_bob(&site);
    let server = site.serve();
    let actions = ALL_ACTIONS & !CHANGE_SENDER;
    let mut mta = Mta::connect(&server.address(0), actions, ALL_OPTIONS);
    mta.client("192.0.2.1", 1);
    let mail = mta.send(PLAIN, &[BOB], &sealed);
    assert_eq!((code(&mail.verdict), mail.edits), (451, 0));
    assert!(server.log().contains("milter_protocol = 6"));
    assert_eq!(mta.send(PLAIN, &[BOB], &note(&[BOB])).verdict, "continue");
}

#[test]
fn a_broken_conversation_ends_in_a_deferral() {
    let rig = Rig::new("milter", "");
    for (letter, data) in [(b'E', &b""[..]), (b'L', b"no end"), (b'?', b"")] {
        let mut mta = Mta::usual(&rig.address);
        mta.write(letter, data);
        assert_eq!(code(&mta.verdict()), 421);
    }
}

#[test]
fn sigterm_lets_the_message_in_flight_finish() {
    let mut rig = Rig::new("milter", "");
    let (mut idle, mut busy) = (Mta::usual(&rig.address), Mta::usual(&rig.address));
    busy.mail(ALICE, None);
    busy.rcpt(X25519);
    rig.server.signal(Signal::TERM);
    assert_eq!(idle.verdict(), "421 4.3.2 shutting down");
    busy.content(&note(&[X25519]));
    assert!(is_encrypted(&busy.end().text()));
    assert!(rig.server.wait().success());
}
