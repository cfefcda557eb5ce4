//! Signing on the way out.

use super::*;

fn verifies(office: &Office, message: &[u8]) -> bool {
    let file = office.site.write("signed.eml", message);
    let run = office
        .site
        .run(&["cms", "verify", "--trust", &fixture("root.crt"), &file]);
    run.status == 0 && String::from_utf8_lossy(&run.stdout).contains(SECRET)
}

#[test]
fn mail_is_signed_and_then_encrypted() {
    let office = Office::open(|site| {
        site.import(&["x25519"])
            .hold_keys(&["alice", "bob-signing"])
    });
    for sender in [ALICE, BOB] {
        let copies = office.sent(
            sender,
            &[X25519, NOBODY],
            &letter(sender, &[X25519, NOBODY]),
        );
        assert_eq!(smime_type(&copies[1]), "multipart/signed");
        assert!(verifies(&office, &copies[1].data));
        assert!(verifies(
            &office,
            office.opened(&copies[0], "x25519").unwrap().as_bytes()
        ));
    }
}

#[test]
fn nobody_gets_a_signature_in_another_name() {
    let office = Office::open(|site| site.hold_keys(&["alice", "rsa"]));
    for (sender, from) in [
        (BOB, ALICE),
        ("", ALICE),
        (RSA, RSA),
        (ALICE, "alice@example.com, bob@example.com"),
    ] {
        let original = letter(from, &[NOBODY]);
        assert_eq!(
            office.sent(sender, &[NOBODY], &original)[0].data,
            original,
            "{sender} as {from}"
        );
    }
}

#[test]
fn rules_require_forbid_and_shape_the_signature() {
    let policy = "[[outbound]]\nto = 'rsa@partner.example'\nsign = 'never'\n\
                  [[outbound]]\nsign = 'required'\nsignature = 'opaque'\nrsa_signature = 'pss'";
    let office = Office::open(|site| site.hold_keys(&["alice"]).policy(policy));
    let copies = office.sent(ALICE, &[RSA, NOBODY], &letter(ALICE, &[RSA, NOBODY]));
    assert_eq!(
        copies.iter().map(smime_type).collect::<Vec<_>>(),
        ["text/plain", "signed-data"]
    );
    assert!(verifies(&office, &copies[1].data));
    let layers = office.site.ok(&["cms", "inspect", "signed.eml"]);
    assert!(layers.to_lowercase().contains("pss"), "{layers}");

    assert_codes(
        &office.send(BOB, &[NOBODY], &letter(BOB, &[NOBODY])),
        &["550 5.7.1 This mail must be signed"],
    );
    for sender in [ALICE, BOB] {
        let own = signed(&letter(sender, &[NOBODY]), "bob-signing", false);
        assert_eq!(office.sent(sender, &[NOBODY], &own)[0].data, own);
    }
}

#[test]
fn a_hidden_subject_comes_back_at_the_other_gateway() {
    let ours = Office::open(|site| {
        site.import(&["x25519"])
            .hold_keys(&["alice"])
            .policy("[[outbound]]\nprotect_header = true")
    });
    let theirs = Office::open(|site| {
        site.ok(&["trust", "add", &fixture("root.crt")]);
        site.hold_keys(&["x25519"])
            .policy("[inbound]\nadmit_decryptable = true")
    });
    // Alice's is signed as well; Bob has no key.
    for sender in [ALICE, BOB] {
        let on_the_wire = ours
            .sent(sender, &[X25519], &letter(sender, &[X25519]))
            .remove(0);
        assert_eq!(on_the_wire.fields("Subject"), ["[...]"]);
        let copy = theirs.received(sender, X25519, &on_the_wire.data);
        assert_eq!(copy.fields("Subject"), ["Offer"]);
        assert_eq!(copy.text().contains("smime=pass"), sender == ALICE);
    }
}
