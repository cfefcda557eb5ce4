//! Decrypting, verifying and learning on the way in.

use base64::prelude::*;

use super::*;

fn office(policy: &str) -> Office {
    Office::open(|site| {
        site.ok(&["allow", "add", "@partner.example"]);
        site.ok(&["trust", "add", &fixture("root.crt")]);
        site.hold_keys(&["alice", "bob"])
            .policy(&format!("[inbound]\n{policy}"))
    })
}

/// The message with a high bit flipped in its CMS object, this many bytes from the end.
pub(super) fn flipped(message: &[u8], from_end: usize) -> Vec<u8> {
    let (head, body) = std::str::from_utf8(message)
        .unwrap()
        .split_once("\r\n\r\n")
        .unwrap();
    let mut der = BASE64_STANDARD.decode(body.replace("\r\n", "")).unwrap();
    *der.iter_mut().nth_back(from_end - 1).unwrap() ^= 0x80;
    format!("{head}\r\n\r\n{}\r\n", BASE64_STANDARD.encode(der)).into_bytes()
}

/// The byte that, flipped, spoils the padding of AES-CBC.
const PADDING: usize = 17;

fn result(copy: &Delivery) -> String {
    let fields = copy.fields("Authentication-Results");
    fields[0]
        .strip_prefix("gw.example.com; smime=")
        .unwrap()
        .split(' ')
        .next()
        .unwrap()
        .to_owned()
}

#[test]
fn plaintext_goes_to_those_whose_key_opens_it_and_no_one_else() {
    let office = office("");
    let to = [ALICE, BOB, "carol@example.com"];
    let for_alice = encrypted(&letter(RSA, &to), Format::AEAD, &["alice"]);
    assert_codes(&office.receive(RSA, &to, &for_alice), &["250"; 3]);
    let copies = office.hop.take();
    assert_eq!(copies[0].to, [ALICE]);
    assert!(copies[0].text().ends_with(&format!("\r\n\r\n{SECRET}\r\n")));
    assert_eq!(
        copies[0].fields("X-Postseal-Encryption"),
        ["decrypted; cipher=aes-256-gcm"]
    );
    assert_eq!(copies[1].to, to[1..]);
    assert!(copies[1].data.ends_with(&for_alice));

    let for_both = encrypted(&letter(RSA, &to), Format::COMPATIBLE, &["alice", "bob"]);
    assert_codes(&office.receive(RSA, &to[..2], &for_both), &["250"; 2]);
    assert!(office.hop.take_one().text().contains(SECRET));
}

#[test]
fn an_envelope_spliced_into_other_content_is_never_opened() {
    let stolen = encrypted(&letter(RSA, &[ALICE]), Format::AEAD, &["alice"]);
    let head = message(
        &format!("From: {RSA}\nContent-Type: multipart/mixed; boundary=b"),
        "--b\nContent-Type: text/html\n\n<img src=\"\n--b",
    );
    let spliced = [&head[..], &stolen, b"\r\n--b--\r\n"].concat();
    assert!(
        office("")
            .received(RSA, ALICE, &spliced)
            .data
            .ends_with(&spliced)
    );
}

#[test]
fn the_waiver_admits_only_what_a_scanner_can_then_read() {
    let office = office("admit_decryptable = true");
    let stranger = "someone@elsewhere.example";
    let to = |reader| encrypted(&letter(stranger, &[ALICE]), Format::AEAD, &[reader]);
    assert!(
        office
            .received(stranger, ALICE, &to("alice"))
            .text()
            .contains(SECRET)
    );
    let replies = [
        to("rsa"),
        to("bob"),
        flipped(&to("alice"), 1),
        encrypted(&to("rsa"), Format::AEAD, &["alice"]),
    ]
    .map(|message| office.refused(stranger, ALICE, &message));
    assert!(
        replies.iter().all(|reply| *reply == replies[0]),
        "{replies:#?}"
    );
}

#[test]
fn a_reply_never_tells_whether_cbc_padding_was_good() {
    let intact = encrypted(&letter(RSA, &[ALICE]), Format::COMPATIBLE, &["alice"]);
    let damaged = flipped(&intact, PADDING);
    let stranger = |message: &[u8]| replaced(message, "From: rsa@partner.", "From: rsa@else.");
    for action in ["reject", "discard"] {
        let office = office(&format!("admit_decryptable = true\nunlisted = '{action}'"));
        office.received(RSA, ALICE, &stranger(&intact));
        let held = office.received(RSA, ALICE, &stranger(&damaged));
        assert_eq!(held.fields("X-Postseal-Hold").len(), 1, "{action}");
    }
    for policy in ["", "undecryptable = 'reject'", "unsigned_cbc = 'reject'"] {
        let office = office(policy);
        assert_eq!(
            office.receive(RSA, &[ALICE], &intact),
            office.receive(RSA, &[ALICE], &damaged),
            "{policy}"
        );
    }

    let office = office("undecryptable = 'reject'");
    let held = office.received(RSA, ALICE, &damaged);
    assert!(held.fields("X-Postseal-Hold").len() == 1 && held.data.ends_with(&damaged));
    office.refused(
        RSA,
        ALICE,
        &encrypted(&letter(RSA, &[ALICE]), Format::COMPATIBLE, &["rsa"]),
    );
}

#[test]
fn cbc_can_be_made_to_need_a_signature_inside() {
    let office = office("unsigned_cbc = 'reject'");
    let clear = letter(RSA, &[ALICE]);
    let cbc = |message: &[u8]| encrypted(message, Format::COMPATIBLE, &["alice"]);
    office.received(RSA, ALICE, &cbc(&signed(&clear, "rsa", false)));
    office.received(RSA, ALICE, &encrypted(&clear, Format::AEAD, &["alice"]));
    office.refused(RSA, ALICE, &cbc(&clear));
    office.refused(RSA, ALICE, &signed(&cbc(&clear), "rsa", false));
    office.refused(
        RSA,
        ALICE,
        &cbc(&[&signed(&clear, "rsa", false)[..], b"appended\r\n"].concat()),
    );
}

#[test]
fn signatures_are_reported_in_fields_and_tags() {
    let office = office(
        "[inbound.tags]\nsigned = '[signed]'\nbad_signature = '[suspect]'\ndecrypted = '[private]'",
    );
    let good = signed(&letter(RSA, &[ALICE]), "rsa", false);
    let opaque_inside = encrypted(
        &signed(&letter(RSA, &[ALICE]), "rsa", true),
        Format::AEAD,
        &["alice"],
    );
    for (message, expected, subject) in [
        (good.clone(), "pass", "[signed] Offer"),
        (opaque_inside, "pass", "[private] [signed] Offer"),
        (replaced(&good, "4711", "4712"), "fail", "[suspect] Offer"),
        (
            [&good[..], b"Pay to my new account.\r\n"].concat(),
            "policy",
            "[suspect] Offer",
        ),
        (
            replaced(
                &good,
                "\r\n\r\n",
                "\r\nContent-Type: text/html\r\n\r\nPay me.<!--\r\n",
            ),
            "policy",
            "[suspect] Offer",
        ),
        (
            replaced(&good, "From: rsa@", "From: boss@"),
            "policy",
            "[suspect] Offer",
        ),
    ] {
        let copy = office.received(RSA, ALICE, &message);
        assert_eq!(
            (result(&copy), copy.fields("Subject")),
            (expected.into(), vec![subject.into()])
        );
        assert!(copy.fields("X-Postseal-Signature")[0].starts_with(expected));
        assert!(copy.text().contains("The price is"));
    }
    let copy = office.received(RSA, ALICE, &good);
    assert_eq!(
        copy.fields("Authentication-Results"),
        ["gw.example.com; smime=pass body.smime-identifier=rsa@partner.example"]
    );
}

#[test]
fn signatures_can_be_taken_off() {
    let office = office("signatures = 'remove'");
    for opaque in [false, true] {
        let copy = office.received(RSA, ALICE, &signed(&letter(RSA, &[ALICE]), "rsa", opaque));
        assert_eq!(
            (result(&copy), smime_type(&copy)),
            ("pass".into(), "text/plain".into())
        );
    }
}

#[test]
fn only_a_valid_trusted_signature_by_the_author_teaches() {
    let reply = |office: &Office, to| office.sent(BOB, &[to], &letter(BOB, &[to])).remove(0);
    let greeting = signed(&letter(X25519, &[BOB]), "ed25519", false);

    let trusting = office("");
    trusting.received(X25519, BOB, &replaced(&greeting, "4711", "4712"));
    trusting.received(
        X25519,
        BOB,
        &replaced(&greeting, "From: x25519@", "From: nobody@"),
    );
    for to in [X25519, NOBODY] {
        assert_eq!(smime_type(&reply(&trusting, to)), "text/plain");
    }
    trusting.received(X25519, BOB, &greeting);
    assert!(
        trusting
            .opened(&reply(&trusting, X25519), "x25519")
            .unwrap()
            .contains(SECRET)
    );

    // What the sender can open is learned too: RSA alone would get CBC.
    trusting.received(RSA, BOB, &signed(&letter(RSA, &[BOB]), "rsa", false));
    assert_eq!(smime_type(&reply(&trusting, RSA)), "authEnveloped-data");

    let wary = Office::open(|site| site);
    assert_eq!(result(&wary.received(X25519, BOB, &greeting)), "fail");
    assert_eq!(smime_type(&reply(&wary, X25519)), "text/plain");
    assert!(wary.server.stop().contains("waits for approval"));
}

#[test]
fn explaining_a_message_teaches_nothing() {
    let office = office("");
    let file = office
        .site
        .write("greeting.eml", signed(&letter(RSA, &[BOB]), "rsa", false));
    assert!(
        office
            .site
            .ok(&["explain", "--from", RSA, "--to", BOB, &file])
            .contains("signature: pass")
    );
    assert_eq!(
        office.site.json(&["explain", "--from", BOB, "--to", RSA])["recipients"][0]["outcome"],
        "clear"
    );
}
