//! RFC 2876.

use super::*;

/// Dss-Parms from `openssl genpkey -genparam`, with a 1024-bit p and a 160-bit q.
const GROUP: &str = "\
    3082011e02818100dfd4c41748a49dabe02b7dfbb850cccc8d4eb32532cad7c4535ea1cfedaa844b106c2aba367d4996\
    8d575ddfa895275798ee1f8c4b2c2a9c2f0ec44c9188cf52668f21f83e85b4abbe7a38e781d601ef27f9adfd1ca889c8\
    8140c37adaa9d8b6a14391d194f36adb8e493662f28b1ea697000f14e5c903f1bcf25f140b69e06f02150087f2a40d2c\
    ab1798ef449b12b169bc57379094ad0281800e15c5c2759840ca408eb5160e948b3552f5b87de0d462928dbc6bd29ad2\
    cdc9bfdf7e4a0e939cefbfa56c512a5740e95a802dee75a879f78313d1bba86e68f9edd6da281820a44ae070d67adb71\
    649c2c6550023244cf56c9bd2036e331461f7756f26c4fdef631e1c6510880ece81f99987e86bd42aa6bbb9d7b37345d\
    e050\
";

fn kea_person(seed: u8) -> Person {
    let group = SharedElement::whole(hex::decode(GROUP).unwrap().into(), "").unwrap();
    let [p, q, g] = [0, 1, 2].map(|index| group.members("", 3).unwrap()[index].contents.clone());
    Person::with_key(PrivateKey::from_kea(&p, &q, &g, &[seed; 19]).unwrap())
}

fn opens(der: &[u8], credential: Credential) {
    assert_says(
        unwrap(der, credential),
        "skipjack-cbc is a legacy algorithm",
    );
    assert_eq!(
        unwrap_with(der, credential, Legacy::Allow)
            .unwrap()
            .into_bytes(),
        TEXT
    );
}

#[test]
fn kea_with_a_shared_or_a_unique_ukm() {
    let [alice, bob, carol] = [1, 2, 3].map(kea_person);
    assert_eq!(bob.key.key_type(), KeyType::Kea);
    let anonymous = Encryptor::new(Cipher::Skipjack)
        .recipients([bob.recipient(), carol.recipient()])
        .legacy(Legacy::Allow);
    assert_says(anonymous.seal(TEXT), "the originator's own KEA key");
    let encryptor = anonymous.originator(&alice.key, &alice.certificate);

    for (encryptor, entries) in [
        (encryptor.clone(), 1),
        (encryptor.entries(KeyAgreementMode::Unique), 2),
    ] {
        let der = sealed(encryptor);
        opens(&der, bob.credential());
        opens(&der, Credential::Key(&carol.key, None));
        let bare = edited(&der, |fields| {
            assert_eq!(fields[0], der::uint(2));
            with_members(&fields[2], |all| assert_eq!(all.len(), entries));
            fields.remove(1);
        });
        assert_says(
            envelope(&bare).open(bob.credential(), Legacy::Allow),
            "lacks the certificate",
        );
        let supplied = envelope(&bare).with_certificates(std::slice::from_ref(&alice.certificate));
        assert_eq!(
            supplied
                .open(bob.credential(), Legacy::Allow)
                .unwrap()
                .into_bytes(),
            TEXT
        );
    }
}

#[test]
fn skipjack_under_a_key_that_was_shared_before() {
    let key = [9; 10];
    for encryptor in [
        Encryptor::new(Cipher::Skipjack).recipient(Recipient::secret(b"list", &key)),
        Encryptor::with_key(Cipher::Skipjack, &key),
    ] {
        opens(
            &sealed(encryptor.legacy(Legacy::Allow)),
            Credential::Secret(&key),
        );
    }
}

#[test]
fn capabilities_have_the_bytes_of_section_7() {
    let list = Capabilities::default()
        .kea()
        .cipher(Cipher::Skipjack)
        .to_der();
    let kea = "30180609608648016502010118300b0609608648016502010117";
    // The RFC prints a zero after this one, which its length of 11 does not include.
    let skipjack = "300b0609608648016502010104";
    assert_eq!(hex::encode(&list[2..]), format!("{kea}{skipjack}"));
    let read = Capabilities::from_der(&list).unwrap();
    assert!(read.has_kea() && read.has_cipher(Cipher::Skipjack));
}
