use super::*;
use crate::crypto::{Kdf, KeyWrap};

const EVERYONE: [&str; 9] = [
    "rsa",
    "p256",
    "p384",
    "p521",
    "x25519",
    "x448",
    "ml-kem-512",
    "ml-kem-768",
    "ml-kem-1024",
];

#[test]
fn one_message_opens_for_every_kind_of_recipient() {
    let kek = [7; 24];
    for by_key_id in [false, true] {
        let der = sealed(
            Encryptor::new(Cipher::Aes256Gcm)
                .recipients(
                    EVERYONE.map(|it| person(it).recipient().by_key_id(by_key_id).ukm(by_key_id)),
                )
                .recipient(Recipient::password("pässword").iterations(10))
                .recipient(Recipient::secret(b"list", &kek)),
        );
        for name in EVERYONE {
            assert!(envelope(&der).is_for(&person(name).certificate), "{name}");
            assert_eq!(unwrap(&der, person(name).credential()).unwrap(), TEXT);
            assert_eq!(
                unwrap(&der, Credential::Key(&person(name).key, None)).unwrap(),
                TEXT
            );
        }
        assert_eq!(
            unwrap(&der, Credential::Password("pässword")).unwrap(),
            TEXT
        );
        assert_eq!(unwrap(&der, Credential::Secret(&kek)).unwrap(), TEXT);
        assert_eq!(
            unwrap(&der, Credential::Password("password")),
            Err(Error::Decryption)
        );
        assert_eq!(
            unwrap(&der, person("bob").credential()),
            Err(Error::NotARecipient)
        );
    }
}

#[test]
fn defaults_follow_the_key() {
    let expected = [
        "rsa-oaep-sha256",
        "P-256 x963-sha256 aes-256-wrap",
        "P-384 x963-sha384 aes-256-wrap",
        "P-521 x963-sha512 aes-256-wrap",
        "X25519 hkdf-sha256 aes-256-wrap",
        "X448 hkdf-sha512 aes-256-wrap",
        "ML-KEM-512 hkdf-sha256 aes-256-wrap",
    ];
    for (name, expected) in EVERYONE.into_iter().zip(expected) {
        let summary = Summary::of(&parse(sealed_for(name, Cipher::Aes256Gcm)).unwrap(), &[]);
        assert_eq!(summary.content_type, "AuthEnvelopedData");
        assert_eq!(summary.recipients[0].algorithms.join(" "), expected);
        assert!(!summary.recipients[0].ukm && summary.authenticated_attributes.is_empty());
    }
}

#[test]
fn rfc_8418_in_all_three_content_types() {
    let kdfs = Kdf::ALL
        .iter()
        .filter(|it| !matches!(it, Kdf::X963Sha1 | Kdf::X963Sha224));
    for (&kdf, wrap) in
        kdfs.flat_map(|kdf| [KeyWrap::Aes128, KeyWrap::Aes192, KeyWrap::Aes256].map(|it| (kdf, it)))
    {
        for (name, ukm) in [
            ("x25519", false),
            ("x25519", true),
            ("x448", false),
            ("x448", true),
        ] {
            let to = [person(name).recipient().kdf(kdf).wrap(wrap).ukm(ukm)];
            let mac = Authenticator::new(Digest::Sha256).recipients(to.clone());
            for der in [
                sealed(Encryptor::new(Cipher::Aes128Gcm).recipients(to.clone())),
                sealed(Encryptor::new(Cipher::Aes128Cbc).recipients(to)),
                mac.authenticate(TEXT).unwrap().to_vec(),
            ] {
                assert_eq!(unwrap(&der, person(name).credential()).unwrap(), TEXT);
            }
        }
    }
}

#[test]
fn each_recipient_has_an_ephemeral_key_unless_entries_are_shared() {
    let names = ["x25519", "bob", "aliases", "p256"];
    let encryptor =
        Encryptor::new(Cipher::Aes256Gcm).recipients(names.map(|it| person(it).recipient()));
    for (encryptor, expected) in [
        (encryptor.clone(), 4),
        (encryptor.entries(KeyAgreementMode::Shared), 2),
    ] {
        let der = sealed(encryptor);
        let mut originators = std::collections::HashSet::new();
        edited(&der, |fields| {
            with_members(&fields[1], |entries| {
                for entry in entries {
                    with_members(entry, |kari| _ = originators.insert(kari[1].clone()));
                }
            });
        });
        assert_eq!(originators.len(), expected);
        for name in names {
            assert_eq!(unwrap(&der, person(name).credential()).unwrap(), TEXT);
        }
    }
}

#[test]
fn an_originator_may_be_a_certificate() {
    let bob = person("bob");
    let mut sender = Vec::new();
    let der = edited(&sealed_for("bob", Cipher::Aes256Gcm), |fields| {
        let name_the_key = |kari: &mut Vec<Vec<u8>>| {
            let spki = [&[der::SEQUENCE], &kari[1][3..]].concat();
            sender.push(Person::certify(
                &crate::crypto::PublicKey::from_spki(&spki).unwrap(),
            ));
            kari[1] = der::tlv(
                der::context(0),
                &[&identifier::encode(&sender[0], false).unwrap()],
            );
        };
        fields[1] = with_members(&fields[1], |all| {
            all[0] = with_members(&all[0], name_the_key)
        });
    });
    assert_says(
        unwrap(&der, bob.credential()),
        "lacks the certificate with serial",
    );
    let opened = envelope(&der)
        .with_certificates(&sender)
        .open(bob.credential(), Legacy::Refuse);
    assert_eq!(opened.unwrap().into_bytes(), TEXT);
}

#[test]
fn a_ukm_that_was_left_out_of_the_salt_is_forgiven() {
    let (bob, ukm) = (person("bob"), [5; 16]);
    let ephemeral = bob.key.public_key().agree_ephemeral().unwrap();
    let content_key = Cipher::Aes256Cbc.generate_key();
    let explicit = |number, value: &[u8]| der::tlv(der::context(number), &[&der::octets(value)]);
    let info = der::sequence(&[
        &KeyWrap::Aes256.identifier(),
        &explicit(0, &ukm),
        &explicit(2, &[0, 0, 1, 0]),
    ]);
    let kek = Kdf::HkdfSha256
        .derive(&ephemeral.secret, &[], &info, 32)
        .unwrap();
    let wrapped = KeyWrap::Aes256
        .wrap(&kek, &content_key, Legacy::Refuse)
        .unwrap();

    let mut content = Vec::new();
    edited(
        &sealed(Encryptor::with_key(Cipher::Aes256Cbc, &content_key)),
        |it| content = it.remove(1),
    );
    let der = edited(&sealed_for("bob", Cipher::Aes256Cbc), |fields| {
        let rewrite = |kari: &mut Vec<Vec<u8>>| {
            for (field, end) in [(1, &ephemeral.public), (3, &wrapped)] {
                let start = kari[field].len() - end.len();
                kari[field][start..].copy_from_slice(end);
            }
            kari.insert(2, explicit(1, &ukm));
        };
        fields[1] = with_members(&fields[1], |all| all[0] = with_members(&all[0], rewrite));
        fields[2] = content;
    });
    assert_eq!(unwrap(&der, bob.credential()).unwrap(), TEXT);
}

#[test]
fn the_version_follows_the_entries() {
    let rsa = person("rsa").recipient();
    for (recipient, version) in [
        (rsa.clone(), 0),
        (rsa.by_key_id(true), 2),
        (person("p256").recipient(), 2),
        (Recipient::secret(b"id", &[1; 16]), 2),
        (Recipient::password("p").iterations(1), 3),
        (person("ml-kem-768").recipient(), 3),
    ] {
        let der = sealed(Encryptor::new(Cipher::Aes128Cbc).recipient(recipient));
        edited(&der, |fields| assert_eq!(fields[0], der::uint(version)));
    }
}

#[test]
fn unknown_entries_beside_ours_are_passed_over() {
    let der = edited(&sealed_for("x25519", Cipher::Aes256Gcm), |fields| {
        fields[1] = with_members(&fields[1], |entries| {
            entries.insert(
                0,
                der::tlv(der::context(4), &[&der::oid(&[2, 999]), der::NULL]),
            );
            entries.insert(0, der::tlv(der::context(9), &[b"\x01"]));
        });
    });
    assert_eq!(unwrap(&der, person("x25519").credential()).unwrap(), TEXT);
}

#[test]
fn an_all_zero_agreement_is_refused() {
    for (name, len) in [("x25519", 32), ("x448", 56)] {
        let mut der = sealed_for(name, Cipher::Aes256Gcm);
        let at = memchr::memmem::find(&der, &[0x03, len as u8 + 1, 0]).unwrap() + 3;
        der[at..at + len].fill(0);
        let expected = Err(Error::Crypto(crate::crypto::Error::Agreement));
        assert_eq!(unwrap(&der, person(name).credential()), expected);
    }
}

#[test]
fn only_the_first_few_entries_for_a_certificate_are_tried() {
    let entry = |der: &[u8]| {
        let mut entry = Vec::new();
        edited(der, |fields| {
            _ = with_members(&fields[1], |all| entry = all.remove(0))
        });
        entry
    };
    let der = sealed_for("bob", Cipher::Aes256Gcm);
    let mut decoy = entry(&der);
    *decoy.last_mut().unwrap() ^= 1;
    for (decoys, opens) in [(3, true), (4, false)] {
        let entries = der::tlv(der::SET, &[&decoy.repeat(decoys), &entry(&der)]);
        let padded = edited(&der, |fields| fields[1] = entries);
        assert_eq!(unwrap(&padded, person("bob").credential()).is_ok(), opens);
    }
}

#[test]
fn password_iterations_are_bounded() {
    let der = sealed(
        Encryptor::new(Cipher::Aes256Gcm).recipient(Recipient::password("p").iterations(0x01_0203)),
    );
    let greedy = replaced(&der, &[2, 3, 1, 2, 3], &[2, 3, 0x7f, 2, 3]);
    assert_says(
        unwrap(&greedy, Credential::Password("p")),
        "more than 5000000 password iterations",
    );
}
