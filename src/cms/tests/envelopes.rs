use super::*;
use crate::crypto::{CipherParameters, Kdf, Wrap};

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
        kdfs.flat_map(|kdf| [Wrap::Aes128, Wrap::Aes192, Wrap::Aes256].map(|it| (kdf, it)))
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
        (encryptor.entries(Entries::Shared), 2),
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
        &Wrap::Aes256.identifier(),
        &explicit(0, &ukm),
        &explicit(2, &[0, 0, 1, 0]),
    ]);
    let kek = Kdf::HkdfSha256
        .derive(&ephemeral.secret, &[], &info, 32)
        .unwrap();
    let wrapped = Wrap::Aes256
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
        edited(&der, |fields| assert_eq!(fields[0], der::small(version)));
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
fn a_bad_rsa_block_and_bad_content_look_the_same() {
    let rsa = person("rsa");
    for padding in [Padding::Pkcs1, Padding::Oaep] {
        let der =
            sealed(Encryptor::new(Cipher::Aes256Gcm).recipient(rsa.recipient().padding(padding)));
        for at in [200, der.len() - 30, der.len() - 1] {
            let mut changed = der.clone();
            changed[at] ^= 1;
            for credential in [rsa.credential(), Credential::Key(&rsa.key, None)] {
                assert_eq!(unwrap(&changed, credential), Err(Error::Decryption));
            }
        }
    }
}

#[test]
fn a_short_or_missing_tag_is_refused() {
    let der = sealed_for("x25519", Cipher::Aes256Gcm);
    for len in [0, 4, 12, 15] {
        let cut = edited(&der, |fields| {
            fields[3] = der::octets(&fields[3][2..2 + len])
        });
        assert!(
            unwrap(&cut, person("x25519").credential()).is_err(),
            "{len}"
        );
    }
}

#[test]
fn attributes_and_the_inner_type_are_authenticated() {
    let bob = person("bob");
    let encryptor = Encryptor::new(Cipher::Aes256Gcm).recipient(bob.recipient());
    let der = sealed(
        encryptor
            .clone()
            .authenticated_attribute(label("secret"))
            .unprotected_attribute(label("note")),
    );
    assert!(
        envelope(&der)
            .authenticated_attributes()
            .contains(&label("secret"))
    );
    assert_eq!(envelope(&der).unprotected_attributes(), [label("note")]);
    assert_eq!(
        unwrap(&replaced(&der, b"note", b"nope"), bob.credential()).unwrap(),
        TEXT
    );
    for forged in [
        replaced(&der, b"secret", b"public"),
        edited(&der, |fields| _ = fields.remove(3)),
    ] {
        assert_eq!(unwrap(&forged, bob.credential()), Err(Error::Decryption));
    }

    let (data, digested) = (ContentType::Data.to_der(), ContentType::Digested.to_der());
    let relabelled = replaced(&sealed(encryptor.clone()), &data, &digested);
    assert_says(
        unwrap(&relabelled, bob.credential()),
        "labelled DigestedData, but authenticated as data",
    );
    let inner = digest(TEXT, Digest::Sha256, Legacy::Refuse).unwrap();
    let relabelled = replaced(
        &encryptor.seal(inner).unwrap().to_vec().unwrap(),
        &digested,
        &data,
    );
    assert_says(
        unwrap(&relabelled, bob.credential()),
        "labelled data, but authenticated as DigestedData",
    );
}

#[test]
fn cbc_cannot_pose_as_authenticated() {
    let der = edited(&sealed_for("bob", Cipher::Aes256Cbc), |fields| {
        fields.push(der::octets(&[]))
    });
    let forged = Content::new(
        ContentType::AuthEnveloped,
        Content::from_ber(der).unwrap().into_bytes(),
    )
    .to_der();
    assert!(!envelope(&forged).is_authenticated());
    assert_says(
        unwrap(&forged, person("bob").credential()),
        "AuthEnvelopedData cannot use aes-256-cbc",
    );
}

#[test]
fn a_derived_key_is_useless_without_its_label() {
    let bob = person("bob");
    let der = sealed(
        Encryptor::new(Cipher::Aes256Gcm)
            .recipient(bob.recipient())
            .derive_key(true),
    );
    assert_eq!(unwrap(&der, bob.credential()).unwrap(), TEXT);
    let stripped = edited(&der, |fields| {
        fields[2] = with_members(&fields[2], |info| {
            with_members(&info[1].clone(), |algorithm| info[1] = algorithm[1].clone());
        });
    });
    assert_eq!(unwrap(&stripped, bob.credential()), Err(Error::Decryption));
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

#[test]
fn legacy_ciphers_need_the_flag_both_ways() {
    let rsa = person("rsa");
    for &cipher in Cipher::ALL.iter().filter(|it| it.is_legacy()) {
        let encryptor = Encryptor::new(cipher).recipient(rsa.recipient());
        assert_says(
            encryptor.seal(TEXT),
            &format!("{cipher} is a legacy algorithm"),
        );
        let der = sealed(encryptor.legacy(Legacy::Allow));
        assert_says(unwrap(&der, rsa.credential()), "--legacy");
        assert_eq!(
            unwrap_with(&der, rsa.credential(), Legacy::Allow)
                .unwrap()
                .into_bytes(),
            TEXT
        );
    }
}

#[test]
fn encrypted_data_is_what_the_cipher_gives() {
    let key = [3; 32];
    let der =
        sealed(Encryptor::with_key(Cipher::Aes256Cbc, &key).unprotected_attribute(label("x")));
    assert_eq!(unwrap(&der, Credential::Secret(&key)).unwrap(), TEXT);
    edited(&der, |fields| {
        assert_eq!(fields[0], der::small(2));
        with_members(&fields[1], |info| {
            let cipher = CipherParameters::from_identifier(&info[1]).unwrap();
            let (ciphertext, _) = cipher
                .encrypt(&key, &[], TEXT.as_bytes(), Legacy::Refuse)
                .unwrap();
            assert_eq!(info[2][2..], ciphertext);
        });
    });
    assert_says(
        Encryptor::with_key(Cipher::Aes128Cbc, &key).seal(TEXT),
        "has 32 bytes, but aes-128-cbc takes 16",
    );
}

#[test]
fn signed_and_enveloped_data_needs_a_good_signature() {
    let (rsa, alice) = (person("rsa"), person("alice"));
    let der = sealed(
        Encryptor::new(Cipher::Aes128Cbc)
            .recipient(rsa.recipient())
            .signer(alice.signer()),
    );
    assert_eq!(sniff(&der), Some(ContentType::SignedAndEnveloped));
    let inner = envelope(&der)
        .open_signed(rsa.credential(), Legacy::Refuse)
        .unwrap();
    assert_eq!(
        inner
            .verify(Legacy::Refuse)
            .remove(0)
            .unwrap()
            .certificate(),
        &alice.certificate
    );

    // A changed IV changes the text and leaves the padding intact.
    let forged = edited(&der, |fields| {
        fields[3] = with_members(&fields[3], |info| *info[1].last_mut().unwrap() ^= 1);
    });
    assert_eq!(unwrap(&forged, rsa.credential()), Err(Error::Decryption));
    let unsigned = edited(&der, |fields| {
        *fields.last_mut().unwrap() = vec![der::SET, 0]
    });
    assert_says(unwrap(&unsigned, rsa.credential()), "has no signer");
}

#[test]
fn nothing_secret_is_debugged() {
    let encryptor =
        Encryptor::new(Cipher::Aes256Gcm).recipient(Recipient::password("hunter2").iterations(1));
    let message = sign("hunter2", &[person("p256").signer()]).unwrap();
    let text = format!(
        "{encryptor:?} {:?} {:?} {message:?} {:?} {:?}",
        encryptor.seal("hunter2").unwrap().reader(),
        Credential::Password("hunter2"),
        signed(&message.to_vec()),
        parse(message.to_vec()).unwrap().peek(),
    );
    assert!(
        !text.contains("hunter2") && !text.contains("104, 117"),
        "{text}"
    );
}
