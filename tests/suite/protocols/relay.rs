//! What passes through the proxy when all is well.

use super::*;

const BARE_HOP: &str = "250 hop.example";

#[test]
fn promise_5_mail_that_needs_no_change_is_relayed_byte_for_byte() {
    let rig = Rig::new("smtp", "");
    let long = format!("To: {PLAIN}\r\n\r\n{}\r\n", ".".repeat(300_000));
    let dotted = format!("To: {PLAIN}\r\n\r\n{}", ".\r\n..\r\n.a\r\n".repeat(40_000));
    let mut client = rig.client();
    for text in [
        &b"Subject : odd\r\n\t folded \r\nX-Empty:\r\nsubject:two\r\n\r\n \r\n\r\n\r\n"[..],
        b"Subject: \xe4\r\n\r\n\xff\0\rbare CR\r\n",
        b"Subject: no body\r\n",
        b".no header\r\n",
        b"\r\nan empty header\r\n",
        long.as_bytes(),
        dotted.as_bytes(),
    ] {
        assert_eq!(codes(&client.send(ALICE, &[PLAIN], text)), [250]);
        let relayed = without_our_fields(&rig.hop.take_one().data);
        assert!(relayed == text, "{}", text[..12].escape_ascii());
    }
}

#[test]
fn a_smuggled_message_stays_inside_its_carrier() {
    let rig = Rig::new("smtp", "");
    let mut client = rig.client();
    for ending in ["\n.\n", "\n.\r\n", "\r\n.\n", "\r.\r", "\r.\r\n", "\r\n.\r"] {
        open_data(&mut client, PLAIN);
        let text = format!(
            "Subject: a\r\n\r\nb{ending}MAIL FROM:<ceo@example.com>\r\nRCPT TO:<x@y.example>\r\n\
             DATA\r\nsmuggled\r\n"
        );
        assert_eq!(close_data(&mut client, text.as_bytes()), 250);
        assert_eq!(client.command("VRFY x").get(..3), Some("252"), "{ending:?}");
        let text = rig.hop.take_one().text();
        assert!(text.ends_with("DATA\r\nsmuggled\r\n"), "{ending:?}");
        assert!(!text.contains("\r.\r"), "{ending:?}");
    }
}

#[test]
fn a_message_costs_one_transaction_on_a_reused_connection() {
    let rig = Rig::new("smtp", "");
    let heard = rig.overhear();
    for to in [PLAIN, X25519] {
        assert_eq!(rig.send(&[to]), [250]);
    }
    // On a slow machine the connection may have expired in between.
    let mut heard = heard.lock().unwrap().clone();
    assert_eq!(heard.drain(..2).as_slice(), ["CONNECT", "EHLO"]);
    let expired = heard.iter().any(|verb| verb == "QUIT");
    heard.retain(|verb| !(expired && ["QUIT", "CONNECT", "EHLO"].contains(&verb.as_str())));
    assert_eq!(heard, ["MAIL", "RCPT", "DATA", "."].repeat(2));
}

#[test]
fn refusals_come_at_rcpt_and_in_order() {
    let rig = Rig::new("smtp", "");
    rig.answer("RCPT TO:<gone", Some("550 5.1.1 no such user"));
    let mut client = rig.client();
    let commands = [
        "MAIL FROM:<alice@example.com>",
        "RCPT TO:<gone@partner.example>",
        "RCPT TO:<teller@bank.example>",
        "RCPT TO:<broken",
        "RCPT TO:<plain@partner.example>",
        "DATA",
    ];
    let expected = [250, 550, 550, 501, 250, 354];
    assert_eq!(pipeline(&mut client, &commands), expected);
    assert_eq!(close_data(&mut client, &note(&[PLAIN])), 250);
    assert_eq!(rig.hop.take_one().to, [PLAIN]);
    let log = rig.server.log();
    assert!(log.contains("no such user"), "{log}");
}

#[test]
fn every_copy_carries_the_envelopes_parameters() {
    let rig = Rig::new("smtp", "");
    let mut client = rig.client();
    let to = [PLAIN, RSA, X25519];
    let rcpt = |to: &str| format!("RCPT TO:<{to}> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;o+2B{to}");
    let xforward = ["XFORWARD ADDR=192.0.2.1", "XFORWARD IDENT=4Qx7 HELO=a+20b"];
    assert_eq!(pipeline(&mut client, &xforward), [250; 2]);
    client.command("MAIL FROM:<alice@example.com> SIZE=99 RET=FULL ENVID=e+3D1");
    for to in to {
        assert_eq!(code(&client.command(&rcpt(to))), 250);
    }
    client.command("DATA");
    let text = [note(&to), "ü\r\n".into()].concat();
    assert_eq!(close_data(&mut client, &text), 250);

    let copies = rig.hop.take();
    assert_eq!(copies.len(), 3);
    for copy in copies {
        let body = if copy.to == [PLAIN] {
            " BODY=8BITMIME"
        } else {
            ""
        };
        let size = copy.data.len();
        let expected = [
            "XFORWARD ADDR=192.0.2.1 HELO=a+20b IDENT=4Qx7".to_owned(),
            format!("MAIL FROM:<{ALICE}>{body} RET=FULL ENVID=e+3D1 SIZE={size}"),
            rcpt(&copy.to[0]),
        ];
        assert_eq!(copy.commands, expected);
    }
    assert!(rig.server.log().contains("4Qx7"));

    client.send("", &[PLAIN], &note(&[PLAIN]));
    assert_eq!(rig.hop.take_one().commands[0], "MAIL FROM:<>");
}

#[test]
fn a_bounce_of_decrypted_mail_is_asked_to_return_no_text() {
    let (site, hop) = (Site::new(), Hop::start());
    site.listen("smtp", "inbound", &hop);
    let sealed = sealed_for_bob(&site);
    let rig = Rig::start(site, hop);
    let mut client = rig.client();
    for (text, ret) in [(sealed, "RET=HDRS"), (note(&[BOB]), "RET=FULL")] {
        let commands = [
            "MAIL FROM:<p@partner.example> RET=FULL",
            "RCPT TO:<bob@example.com>",
            "DATA",
        ];
        assert_eq!(pipeline(&mut client, &commands), [250, 250, 354]);
        assert_eq!(close_data(&mut client, &text), 250);
        let copy = rig.hop.take_one();
        assert!(copy.text().contains(SECRET));
        assert!(copy.commands[0].contains(ret), "{:?}", copy.commands);
    }
}

#[test]
fn a_next_hop_without_extensions_gets_only_what_it_can_take() {
    let rig = Rig::new("smtp", "");
    rig.answer("EHLO", Some(BARE_HOP));
    let mut client = rig.client();
    let mut attempt = |to: &str, subject: &str, body: &str| {
        client.command("RSET");
        client.command("XFORWARD IDENT=1");
        client.command("MAIL FROM:<alice@example.com> BODY=8BITMIME SMTPUTF8 RET=HDRS ENVID=1");
        let reply = client.command(&format!("RCPT TO:<{to}> NOTIFY=NEVER"));
        if code(&reply) != 250 {
            return code(&reply);
        }
        client.command("DATA");
        close_data(
            &mut client,
            &message(&format!("To: {to}\nSubject: {subject}"), body),
        )
    };
    assert_eq!(attempt("jörg@partner.example", "a", "a"), 553);
    assert_eq!(attempt(PLAIN, "ü", "a"), 553);
    assert_eq!(attempt(PLAIN, "a", "ü"), 554);
    for (to, body) in [(PLAIN, "a"), (X25519, "ü")] {
        assert_eq!(attempt(to, "a", body), 250);
        let expected = [format!("MAIL FROM:<{ALICE}>"), format!("RCPT TO:<{to}>")];
        assert_eq!(rig.hop.take_one().commands, expected);
    }
    assert!(!client.command("EHLO again").contains("DSN"));
}

#[test]
fn no_copy_goes_if_one_is_too_large_for_the_next_hop() {
    let rig = Rig::new("smtp", "");
    rig.answer("EHLO", Some("250-hop.example\r\n250 SIZE 12000"));
    let replies = send(&rig.address, ALICE, &[PLAIN, X25519], &bulk(PLAIN, 10_000));
    assert!(replies[0].starts_with("552 5.3.4") && replies[0].ends_with("takes 12000"));
    assert!(rig.hop.take().is_empty());
}

#[test]
fn commands_out_of_order_are_refused_and_change_nothing() {
    let rig = Rig::new("lmtp", "");
    let mut client = Client::connect(&rig.address);
    client.reply();
    let (commands, expected): (Vec<_>, Vec<_>) = [
        ("MAIL FROM:<>", 503),
        ("EHLO a", 500),
        ("LHLO a", 250),
        ("STARTTLS", 502),
        ("RCPT TO:<a@b.example>", 503),
        ("MAIL FROM:<>", 250),
        ("DATA", 503),
        ("MAIL FROM:<>", 503),
        ("XFORWARD IDENT=1", 503),
        ("RCPT TO:<dropped@partner.example>", 250),
        ("RSET", 250),
        ("DATA", 503),
    ]
    .into_iter()
    .unzip();
    assert_eq!(pipeline(&mut client, &commands), expected);
    open_data(&mut client, PLAIN);
    client.write("\r\n.\r\nQUIT\r\n");
    assert_eq!([(); 3].map(|()| code(&client.reply())), [250, 221, 0]);
    assert_eq!(rig.hop.take_one().to, [PLAIN]);
}
