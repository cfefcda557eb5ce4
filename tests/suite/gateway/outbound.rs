//! Encryption on the way out.

use super::*;

const REQUIRED: &str = "[[outbound]]\nto = '@partner.example'\nencrypt = 'required'";

#[test]
fn each_kind_of_key_gets_its_format_and_opens_it() {
    let names = ["rsa", "p256", "p384", "p521", "x25519", "x448"];
    let office = Office::open(|site| site.import(&names));
    let addresses = names.map(|name| format!("{name}@partner.example"));
    let to: Vec<&str> = addresses
        .iter()
        .map(String::as_str)
        .chain([NOBODY])
        .collect();
    let original = letter(ALICE, &to);
    let copies = office.sent(ALICE, &to, &original);

    assert_eq!(copies.len(), 3);
    assert_eq!(copy_for(&copies, NOBODY).data, original);
    for (name, address) in names.iter().zip(&addresses) {
        let copy = copy_for(&copies, address);
        let expected = if *name == "rsa" {
            "enveloped-data"
        } else {
            "authEnveloped-data"
        };
        assert_eq!(smime_type(copy), expected);
        assert_eq!(
            office.opened(copy, name).unwrap(),
            format!("Content-Type: text/plain\r\n\r\n{SECRET}\r\n")
        );
    }
}

#[test]
fn a_rule_sets_the_format_but_rsa_still_travels_apart() {
    for (format, label) in [
        ("aead", "authEnveloped-data"),
        ("compatible", "enveloped-data"),
    ] {
        let office = Office::open(|site| {
            site.import(&["rsa", "x25519"])
                .policy(&format!("[[outbound]]\nformat = '{format}'"))
        });
        let copies = office.sent(ALICE, &[RSA, X25519], &letter(ALICE, &[RSA, X25519]));
        assert_eq!(
            copies.iter().map(smime_type).collect::<Vec<_>>(),
            [label, label]
        );
    }
}

#[test]
fn the_right_certificates_are_found_and_all_of_them_open() {
    let office = Office::open(|site| {
        site.import(&["rsa-signing", "rsa-expired", "rsa", "rsa-second", "aliases"])
    });
    let copy = office.sent(ALICE, &[RSA], &letter(ALICE, &[RSA])).remove(0);
    let opens = ["rsa", "rsa-second", "rsa-signing", "rsa-expired"]
        .map(|key| office.opened(&copy, key).is_some());
    assert_eq!(opens, [true, true, false, false]);

    for address in [
        "FIRST.last@partner.EXAMPLE",
        "first.last+tag@partner.example",
        "user@xn--bcher-kva.example",
    ] {
        let copy = office
            .sent(ALICE, &[address], &letter(ALICE, &[address]))
            .remove(0);
        assert_eq!(copy.to, [address]);
        assert!(office.opened(&copy, "aliases").unwrap().contains(SECRET));
    }
}

#[test]
fn required_without_a_certificate_is_refused_at_rcpt_with_the_cause() {
    let office = Office::open(|site| site.import(&["x25519", "rsa-expired"]).policy(REQUIRED));
    let mut client = Client::greeted(&office.server.address(0));
    client.command(&format!("MAIL FROM:<{ALICE}>"));
    let reply = client.command("RCPT TO:<expired@partner.example>");
    assert!(
        reply.starts_with("550 5.7.1 Mail to <expired@partner.example> must be encrypted"),
        "{reply}"
    );
    assert!(reply.contains("expired on"), "{reply}");

    assert_codes(
        &office.send(ALICE, &[NOBODY, X25519], &letter(ALICE, &[NOBODY, X25519])),
        &["550", "250"],
    );
    assert_eq!(office.hop.take_one().to, [X25519]);
}

#[test]
fn an_address_inside_an_address_is_no_way_round_a_rule() {
    let office = Office::open(|site| site.import(&["x25519"]).policy(REQUIRED));
    for to in [
        "x25519%partner.example@example.com",
        "x25519%Partner.Example%localhost@example.com",
        "partner.example!x25519@example.com",
        "\"x25519@partner.example\"@example.com",
        "x25519%partner.example",
    ] {
        let replies = office.send(ALICE, &[to], &letter(ALICE, &[X25519]));
        assert_codes(&replies, &["550 5.7.1 Mail to <x25519@partner.example>"]);
    }
    office.sent(ALICE, &["100%@else.example"], &letter(ALICE, &[]));
}

#[test]
fn a_subject_tag_demands_encryption_and_is_removed() {
    let policy = "[[outbound]]\nsubject_tag = '[secure]'\nencrypt = 'required'";
    let office = Office::open(|site| site.import(&["x25519"]).policy(policy));
    let tagged = letter_with(
        ALICE,
        &[X25519, NOBODY],
        "Subject: =?utf-8?q?=5BSecure=5D_Gr=C3=BC=C3=9Fe?=",
    );
    assert_codes(
        &office.send(ALICE, &[X25519, NOBODY], &tagged),
        &["250", "550 5.7.1"],
    );
    assert_eq!(office.hop.take_one().fields("Subject"), ["Grüße"]);
}

#[test]
fn a_rule_can_exempt_invitations() {
    let policy = "[[outbound]]\ncontent_type = 'text/calendar'\nencrypt = 'never'";
    let invitation = message(
        "From: alice@example.com\nContent-Type: multipart/alternative; boundary=b",
        "--b\n\nLunch?\n--b\nContent-Type: text/calendar; method=REQUEST\n\nBEGIN:VCALENDAR\n--b--",
    );
    let by_default = Office::open(|site| site.import(&["x25519"]));
    assert_eq!(
        smime_type(&by_default.sent(ALICE, &[X25519], &invitation)[0]),
        "authEnveloped-data"
    );
    let exempting = Office::open(|site| site.import(&["x25519"]).policy(policy));
    assert_eq!(
        exempting.sent(ALICE, &[X25519], &invitation)[0].data,
        invitation
    );
    assert!(
        !exempting.sent(ALICE, &[X25519], &letter(ALICE, &[X25519]))[0]
            .text()
            .contains(SECRET)
    );
}

#[test]
fn a_rule_adds_the_sender_and_the_archive() {
    let policy = "[[outbound]]\nto = 'x448@partner.example'\narchive = 'missing@example.com'\n\
                  [[outbound]]\nencrypt_to_sender = true\narchive = 'archive@example.com'";
    let office = Office::open(|site| {
        site.import(&["x25519", "x448", "alice", "archive"])
            .policy(policy)
    });
    assert_codes(
        &office.send(ALICE, &[X25519, X448], &letter(ALICE, &[X25519, X448])),
        &["250", "451"],
    );
    let copy = office.hop.take_one();
    for key in ["x25519", "alice", "archive"] {
        assert!(office.opened(&copy, key).unwrap().contains(SECRET), "{key}");
    }
    assert!(
        office
            .site
            .run(&["check"])
            .stderr
            .contains("one check failed")
    );
}

#[test]
fn encrypted_mail_is_left_alone_and_signed_mail_is_not() {
    let office = Office::open(|site| site.import(&["x25519"]));
    let own = encrypted(&letter(ALICE, &[X25519]), Format::COMPATIBLE, &["rsa"]);
    let copy = office.sent(ALICE, &[X25519], &own).remove(0);
    assert!(office.opened(&copy, "rsa").unwrap().contains(SECRET));

    for opaque in [false, true] {
        let copy = office
            .sent(
                ALICE,
                &[X25519],
                &signed(&letter(ALICE, &[X25519]), "alice", opaque),
            )
            .remove(0);
        assert_eq!(smime_type(&copy), "authEnveloped-data");
    }
}

#[test]
fn a_rule_can_wait_to_see_whether_the_user_encrypted() {
    let office = Office::open(|site| site.policy(&format!("{REQUIRED}\naccept_encrypted = true")));
    let clear = letter(ALICE, &[NOBODY]);
    assert_codes(&office.send(ALICE, &[NOBODY], &clear), &["550"]);
    assert_eq!(
        office
            .sent(ALICE, &[NOBODY], &encrypted(&clear, Format::AEAD, &["rsa"]))
            .len(),
        1
    );
}

#[test]
fn a_bounce_is_delivered_but_not_with_what_it_must_not_show() {
    let office = Office::open(|site| site.import(&["x25519"]).policy(REQUIRED));
    let report = bounce(&letter(NOBODY, &[ALICE]));
    let copies = office.sent("", &[X25519, NOBODY], &report);
    assert!(
        office
            .opened(copy_for(&copies, X25519), "x25519")
            .unwrap()
            .contains(SECRET)
    );
    let clear = copy_for(&copies, NOBODY).text();
    assert!(
        clear.contains("No such user.")
            && clear.contains("Subject: Offer")
            && !clear.contains(SECRET),
        "{clear}"
    );

    let quoting = letter_with(
        "MAILER-DAEMON@example.com",
        &[NOBODY],
        "Subject: failure notice",
    );
    let notice = office.sent("", &[NOBODY], &quoting)[0].text();
    assert!(
        notice.contains("Its text was left out") && !notice.contains(SECRET),
        "{notice}"
    );

    let labelled = message(
        "From: alice@example.com\nContent-Type: multipart/report",
        SECRET,
    );
    assert!(
        !office.sent("", &[NOBODY], &labelled)[0]
            .text()
            .contains(SECRET)
    );

    assert_codes(
        &office.send("", &[NOBODY], &letter(ALICE, &[NOBODY])),
        &["550"],
    );
}

#[test]
fn each_recipient_gets_one_log_line() {
    let office = Office::open(|site| site.import(&["x25519"]).configure("[log]\nformat = 'json'"));
    let mut client = Client::greeted(&office.server.address(0));
    assert!(client.command("XFORWARD IDENT=4Q7ABC").starts_with("250"));
    assert_codes(
        &client.send(ALICE, &[X25519, NOBODY], &letter(ALICE, &[X25519, NOBODY])),
        &["250", "250"],
    );

    let log = office.server.stop();
    let lines = log
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let summaries: Vec<_> = lines
        .filter(|line| line["queue_id"] == "4Q7ABC")
        .map(|line| {
            ["to", "outcome", "format", "reason"]
                .map(|key| line[key].as_str().unwrap().to_owned())
                .join(" | ")
        })
        .collect();
    assert_eq!(
        summaries,
        [
            "<x25519@partner.example> | encrypted | aes-256-gcm | the default rule; one usable certificate",
            "<nobody@partner.example> | clear | none | the default rule; no certificate is known",
        ]
    );
}
