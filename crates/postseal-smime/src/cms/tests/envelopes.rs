use super::*;
use crate::crypto::CipherParameters;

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
        assert_eq!(fields[0], der::uint(2));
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
