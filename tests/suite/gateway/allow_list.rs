//! Which encrypted mail comes in.

use super::*;

fn sealed(from: &str, fields: &str) -> Vec<u8> {
    encrypted(
        &letter_with(from, &[ALICE], fields),
        Format::AEAD,
        &["alice"],
    )
}

fn allowing<'a>(site: &'a Site, arguments: &[&str]) -> &'a Site {
    site.ok(&[&["allow", "add"], arguments].concat());
    site
}

#[test]
fn the_from_address_must_be_listed() {
    let office = Office::open(|site| allowing(site, &["partner.example"]));
    let message = sealed("Partner <RSA@Partner.Example>", "Subject: Offer");
    let copy = office.received("bounces@relay.example", ALICE, &message);
    assert_eq!(
        copy.data,
        [b"X-Postseal-Encryption: admitted\r\n", &message[..]].concat()
    );

    for from in [
        "a@evil-partner.example",
        "a@partner.example.evil.example",
        "\"rsa@partner.example\" <a@evil.example>",
        "a@evil.example (rsa@partner.example)",
        "rsa@partner.example, p256@partner.example",
        "rsa@partner.example\nFrom: a@evil.example",
    ] {
        let reply = office.refused(RSA, ALICE, &sealed(from, "Subject: Offer"));
        assert!(reply.contains("only from approved senders"), "{reply}");
    }
    office.received(
        "a@evil.example",
        ALICE,
        &signed(&letter("a@evil.example", &[ALICE]), "rsa", true),
    );
}

#[test]
fn an_entry_for_one_recipient_serves_no_other() {
    let office = Office::open(|site| allowing(site, &[RSA, "--recipient", ALICE]));
    assert_codes(
        &office.receive(RSA, &[ALICE, BOB], &sealed(RSA, "Subject: Offer")),
        &["250", "550"],
    );
    assert_eq!(office.hop.take_one().to, [ALICE]);
}

#[test]
fn unlisted_mail_is_discarded_held_or_tagged() {
    let copies = |action: &str| {
        let office = Office::open(|site| {
            site.hold_keys(&["alice"])
                .policy(&format!("[inbound]\nunlisted = '{action}'"))
        });
        assert_codes(
            &office.receive(RSA, &[ALICE], &sealed(RSA, "Subject: Offer")),
            &["250"],
        );
        office.hop.take()
    };
    assert_eq!(copies("discard").len(), 0);
    assert_eq!(copies("quarantine")[0].fields("X-Postseal-Hold").len(), 1);
    let tagged = copies("tag").remove(0);
    assert_eq!(tagged.fields("Subject"), ["[encrypted, not scanned] Offer"]);
    assert_eq!(smime_type(&tagged), "authEnveloped-data");
}

#[test]
fn dmarc_proves_an_entry_only_from_the_trusted_host() {
    let office = Office::open(|site| {
        allowing(site, &[RSA, "--proof", "dmarc"])
            .policy("[inbound]\ntrusted_hosts = 'mx.example.com'")
    });
    let reported = |host: &str, result: &str| {
        let field =
            format!("Authentication-Results: {host}; dmarc={result} header.from=partner.example");
        office.receive(RSA, &[ALICE], &sealed(RSA, &field))
    };
    assert_codes(&reported("mx.example.com", "pass"), &["250"]);
    assert_codes(&reported("mx.example.com", "fail"), &["550"]);
    assert_codes(&reported("mx.example.com", "temperror"), &["451"]);
    assert_codes(&reported("mx.partner.example", "pass"), &["550"]);
}

#[test]
fn replies_to_encrypted_mail_are_admitted_also_after_a_restart() {
    let mut office = Office::open(|site| {
        site.import(&["x25519"])
            .policy("[inbound]\nadmit_replies = '30d'")
    });
    let absence = letter_with(ALICE, &[X25519], "Auto-Submitted: auto-replied");
    office.sent(ALICE, &[X25519], &absence);
    office.sent("", &[X25519], &letter(ALICE, &[X25519]));
    office.refused(X25519, ALICE, &sealed(X25519, "Subject: Re"));
    office.sent(ALICE, &[X25519, NOBODY], &letter(ALICE, &[X25519, NOBODY]));
    for _ in 0..2 {
        office.received(X25519, ALICE, &sealed(X25519, "Subject: Re"));
        office.refused(NOBODY, ALICE, &sealed(NOBODY, "Subject: Re"));
        office.server.stop();
        office.server = office.site.serve();
    }
}

#[test]
fn only_a_bounce_of_our_own_mail_gets_past_the_list() {
    let office = Office::open(|site| site.import(&["x25519"]));
    let ours = office
        .sent(ALICE, &[X25519], &letter(ALICE, &[X25519]))
        .remove(0);
    assert!(
        office
            .received("", ALICE, &bounce(&ours.data))
            .data
            .ends_with(&bounce(&ours.data))
    );

    let foreign = sealed(ALICE, "Subject: Offer");
    let receipt = format!(
        "X-Postseal-Receipt: {}\r\n",
        ours.fields("X-Postseal-Receipt")[0]
    );
    let second_part = b"\r\n--report\r\nContent-Type: message/rfc822\r\n\r\n";
    office.refused("", ALICE, &foreign);
    office.refused("", ALICE, &bounce(&foreign));
    office.refused("", ALICE, &bounce(&[receipt.as_bytes(), &foreign].concat()));
    office.refused(
        "",
        ALICE,
        &bounce(&[&ours.data[..], second_part, &foreign].concat()),
    );
    office.refused(RSA, ALICE, &bounce(&ours.data));
}

#[test]
fn our_own_envelope_carries_nothing_else_past_the_list() {
    use base64::prelude::*;
    let office = Office::open(|site| site.import(&["x25519"]));
    let copies = office.sent(ALICE, &[X25519], &letter(ALICE, &[X25519]));
    let ours = copies[0].text();
    let (head, body) = ours.split_once("\r\n\r\n").unwrap();
    let mut content = BASE64_STANDARD.decode(body.replace("\r\n", "")).unwrap();
    content.extend(b"\n-----BEGIN PGP MESSAGE-----\n\nhQ==\n-----END PGP MESSAGE-----\n");
    let body = BASE64_STANDARD.encode(content);
    let head = head.replace("application/pkcs7-mime", "text/plain");
    let forged = bounce(format!("{head}\r\n\r\n{body}\r\n").as_bytes());
    let copy = office.received("", ALICE, &forged).text();
    assert!(copy.contains("No such user.") && !copy.contains(&body));
}

#[test]
fn a_bounce_that_someone_inside_could_open_loses_its_ciphertext() {
    let office = Office::open(|site| {
        site.import(&["x25519", "alice"])
            .policy("[[outbound]]\nencrypt_to_sender = true")
    });
    let ours = office
        .sent(ALICE, &[X25519], &letter(ALICE, &[X25519]))
        .remove(0);
    let copy = office.received("", ALICE, &bounce(&ours.data)).text();
    let last_line = ours.text().lines().rev().nth(1).unwrap().to_owned();
    assert!(
        copy.contains("No such user.")
            && copy.contains("Subject: Offer")
            && !copy.contains(&last_line),
        "{copy}"
    );
}

#[test]
fn a_partner_can_be_held_to_encryption() {
    let policy = "[inbound]\nrequire_encryption = '@partner.example'";
    let office = Office::open(|site| allowing(site, &["@partner.example"]).policy(policy));
    let reply = office.refused("bounces@relay.example", ALICE, &letter(RSA, &[ALICE]));
    assert!(
        reply.contains("<rsa@partner.example> is accepted only when it is encrypted"),
        "{reply}"
    );
    office.received(RSA, ALICE, &sealed(RSA, "Subject: Offer"));
    office.received("", ALICE, &bounce(&letter(ALICE, &[RSA])));
}
