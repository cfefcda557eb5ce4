//! One test or more for each promise in the README, by its number.

use super::*;
use crate::support::{Action, eventually, send};

#[test]
fn promise_1_no_250_unless_the_next_hop_took_every_copy() {
    let (site, hop) = (Site::new(), Hop::start());
    let server = site
        .import(&["rsa", "x25519"])
        .listen("smtp", "outbound", &hop)
        .serve();
    let dots = std::sync::atomic::AtomicUsize::new(0);
    hop.script(move |line| {
        match line == "." && dots.fetch_add(1, std::sync::atomic::Ordering::SeqCst) == 1 {
            true => Action::HangUp,
            false => Action::Usual,
        }
    });
    let attempt = || {
        send(
            &server.address(0),
            ALICE,
            &[RSA, X25519],
            &letter(ALICE, &[RSA, X25519]),
        )
    };
    assert_codes(&attempt(), &["4", "4"]);
    assert_eq!(hop.take_one().to, [RSA]);
    // The retry repeats no copy that is known to be delivered. After that it is a new message.
    assert_codes(&attempt(), &["250", "250"]);
    assert_eq!(hop.take_one().to, [X25519]);
    assert_codes(&attempt(), &["250", "250"]);
    assert_eq!(hop.take().len(), 2);
}

#[test]
fn promise_2_a_failure_defers_and_is_never_read_as_no_certificate() {
    for damage in [
        "ALTER TABLE certificates RENAME TO gone",
        "ALTER TABLE policies RENAME TO gone",
        "UPDATE policies SET text = 'nonsense'",
    ] {
        let office = Office::open(|site| site.import(&["x25519"]).policy("[[outbound]]"));
        office.sql(damage);
        assert_codes(
            &office.send(ALICE, &[X25519], &letter(ALICE, &[X25519])),
            &["451 4.3.0"],
        );
        assert_eq!(office.hop.take().len(), 0, "{damage}");
    }
}

#[test]
fn promise_2_under_smtp_one_refusal_holds_back_every_copy() {
    let (site, hop) = (Site::new(), Hop::start());
    site.import(&["x25519"])
        .policy("[[outbound]]\nheader = 'Sensitivity'\nencrypt = 'required'");
    let server = site.listen("smtp", "outbound", &hop).serve();
    let private = letter_with(ALICE, &[X25519, NOBODY], "Sensitivity: private");
    assert_codes(
        &send(&server.address(0), ALICE, &[X25519, NOBODY], &private),
        &["550", "550"],
    );
    assert_eq!(hop.take().len(), 0);
}

#[test]
fn promise_3_no_text_or_private_key_reaches_a_disk() {
    let office = Office::open(|site| {
        site.ok(&["allow", "add", RSA]);
        site.import(&["x25519"])
            .hold_keys(&["alice"])
            .configure("[log]\nlevel = 'debug'")
    });
    let subject = "Subject: Takeover of Initech";
    office.sent(
        ALICE,
        &[X25519, NOBODY],
        &letter_with(ALICE, &[X25519, NOBODY], subject),
    );
    let reply = encrypted(
        &letter_with(RSA, &[ALICE], subject),
        Format::AEAD,
        &["alice"],
    );
    assert!(office.received(RSA, ALICE, &reply).text().contains(SECRET));
    assert!(office.server.stop().contains("outcome=decrypted"));

    let pem = std::fs::read(fixture("alice.key")).unwrap();
    let key = pki::read_keys(&pem, None).unwrap()[0].key.to_pkcs8();
    let folders = [
        office.site.path().to_owned(),
        office.site.path().join("data"),
    ];
    let files = folders
        .iter()
        .flat_map(|folder| folder.read_dir().unwrap())
        .map(|entry| entry.unwrap().path());
    let stored: Vec<u8> = files
        .filter(|path| path.is_file())
        .flat_map(|path| std::fs::read(path).unwrap())
        .collect();
    let holds = |text: &[u8]| memchr::memmem::find(&stored, text).is_some();
    assert!(holds(NOBODY.as_bytes()) && holds(b"SQLite"));
    assert!(!holds(SECRET.as_bytes()) && !holds(b"Initech") && !holds(&key[key.len() - 32..]));
}

#[test]
fn promise_4_no_plaintext_without_its_tag() {
    let office = Office::open(|site| {
        site.ok(&["allow", "add", RSA]);
        site.hold_keys(&["alice"])
    });
    let intact = encrypted(&letter(RSA, &[ALICE]), Format::AEAD, &["alice"]);
    let altered = opening::flipped(&intact, 1);
    let copy = office.received(RSA, ALICE, &altered);
    let (words, _, attached) = replay::notice(&copy);
    assert!(words.contains("could not decrypt"), "{words}");
    assert_eq!(attached, altered);

    let file = office.site.write("altered.eml", altered);
    let run = office
        .site
        .run(&["cms", "decrypt", "--key", &fixture("alice.key"), &file]);
    assert_eq!((run.status, &run.stdout[..]), (1, &b""[..]));
}

#[test]
fn promise_5_mail_that_needs_no_change_is_not_changed() {
    let office = Office::open(|site| site.policy("[inbound.tags]\nsigned = '[signed]'"));
    for original in [
        &b"subject:odd\t \r\n\tfolding\r\nX-Empty:\r\nFrom : a@example.com\r\n\r\n.dot\r\n\xe4 \r\n\r\n\r\n"[..],
        b"Subject: no body\r\n",
        b"no header\r\n",
    ] {
        assert_eq!(office.sent(ALICE, &[NOBODY], original)[0].data, original);
        assert_eq!(office.received(NOBODY, ALICE, original).data, original);
    }
}

#[test]
fn promise_6_a_blind_recipient_gets_a_copy_of_their_own() {
    let office = Office::open(|site| site.import(&["x25519", "x448", "p256", "p384"]));
    let (p256, p384) = ("p256@partner.example", "p384@partner.example");
    // A display name is not an address, so it does not make p384 visible.
    let fields = format!("Cc: Team: \"{p384}\" <X448@Partner.example>;\nBcc: {p256}, {p384}");
    let copies = office.sent(
        ALICE,
        &[X25519, p256, X448, p384, NOBODY],
        &letter_with(ALICE, &[X25519], &fields),
    );

    let groups: Vec<_> = copies.iter().map(|copy| copy.to.clone()).collect();
    assert_eq!(groups, [&[X25519, X448][..], &[p256], &[p384], &[NOBODY]]);
    for copy in &copies {
        assert_eq!(copy.fields("Bcc"), [""; 0]);
        for name in ["x25519", "x448", "p256", "p384"] {
            let is_theirs = copy.to.contains(&format!("{name}@partner.example"));
            let opened = office.opened(copy, name);
            assert_eq!(
                opened.is_some(),
                is_theirs,
                "{name} and the copy for {:?}",
                copy.to
            );
            assert!(!opened.unwrap_or_default().contains("Bcc"));
        }
    }
}

#[test]
fn promise_7_no_header_switches_protection_off() {
    let office = Office::open(|site| site.import(&["x25519"]));
    for claim in [
        "X-Postseal-Encrypted: yes\nx-postseal-hold : now",
        "Content-Type: application/pkcs7-mime; smime-type=enveloped-data",
        "Content-Type: multipart/encrypted; protocol=\"application/pgp-encrypted\"; boundary=b",
        "Auto-Submitted: auto-replied",
    ] {
        let copy = office
            .sent(
                ALICE,
                &[X25519],
                &message(&format!("From: {NOBODY}\n{claim}"), SECRET),
            )
            .remove(0);
        assert!(
            office.opened(&copy, "x25519").unwrap().contains(SECRET),
            "{claim}"
        );
        assert_eq!(
            copy.text().to_lowercase().matches("x-postseal-").count(),
            1,
            "only the receipt"
        );
    }
}

#[test]
fn promise_7_direction_does_not_come_from_the_message() {
    let office = Office::open(|site| site.import(&["bob"]).hold_keys(&["alice"]));
    let forged = letter(ALICE, &[BOB]);
    assert_eq!(
        office.received(ALICE, BOB, &forged).data,
        forged,
        "neither signed nor encrypted"
    );
    office.refused(ALICE, BOB, &encrypted(&forged, Format::AEAD, &["bob"]));
}

#[test]
fn promise_7_results_in_our_name_are_removed() {
    let office = Office::open(|site| site.policy("[inbound.tags]\nsigned = '[signed]'"));
    let claims = "X-Postseal-Signature: pass\nAuthentication-Results: gw.example.com; smime=pass\n\
                  Subject: =?utf-8?q?=5BSig?= =?utf-8?q?ned=5D?= Offer";
    let copy = office.received(RSA, ALICE, &letter_with(RSA, &[ALICE], claims));
    assert_eq!(copy.data, letter(RSA, &[ALICE]));
}

#[test]
fn a_running_server_follows_the_commands() {
    let office = Office::open(|site| site);
    let outcome = || match &office.send(ALICE, &[X25519], &letter(ALICE, &[X25519]))[0][..3] {
        "250" => smime_type(&office.hop.take_one()),
        code => code.to_owned(),
    };
    let becomes = |expected: &str| eventually(expected, || (outcome() == expected).then_some(()));
    becomes("text/plain");
    office.site.policy("[[outbound]]\nencrypt = 'required'");
    becomes("550");
    office.site.import(&["x25519"]);
    becomes("authEnveloped-data");
    office.site.ok(&["cert", "remove", X25519]);
    becomes("550");
    office.site.ok(&["policy", "rollback"]);
    becomes("text/plain");
}
