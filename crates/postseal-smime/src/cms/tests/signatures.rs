use super::*;
use crate::crypto::{Kdf, KeyWrap};

fn verdict(der: &[u8]) -> Result<Signature> {
    signed(der).verify(Legacy::Refuse).remove(0)
}

/// The message with the fields of its only SignerInfo edited.
fn with_signer_info(der: &[u8], edit: impl FnOnce(&mut Vec<Vec<u8>>)) -> Vec<u8> {
    edited(der, |fields| {
        let set = fields.last_mut().unwrap();
        *set = with_members(set, |signers| signers[0] = with_members(&signers[0], edit));
    })
}

#[test]
fn several_signers_of_every_kind_verify() {
    let mut signers = ["rsa", "p256", "p384", "p521", "ed25519"]
        .map(|it| person(it).signer())
        .to_vec();
    signers.push(
        person("alice")
            .signer()
            .pss(true)
            .by_key_id(true)
            .digest(Digest::Sha384),
    );
    signers.push(person("bob-signing").signer().without_attributes(true));
    let detached = signed(&sign_detached(TEXT, &signers).unwrap().to_vec());
    assert_eq!(
        detached.verify(Legacy::Refuse)[0].as_ref().unwrap_err(),
        &Error::NoContent
    );
    let wrong = detached
        .clone()
        .with_content("other")
        .unwrap()
        .verify(Legacy::Refuse);
    assert!(
        wrong
            .iter()
            .all(|it| matches!(it, Err(Error::BadSignature)))
    );

    for message in [
        signed(&sign(TEXT, &signers).unwrap().to_vec()),
        detached.with_content(TEXT).unwrap(),
    ] {
        let results = message.verify(Legacy::Refuse).into_iter();
        let mut schemes: Vec<_> = results.map(|it| it.unwrap().scheme().to_string()).collect();
        schemes.sort();
        let expected =
            "ecdsa-sha256 ecdsa-sha384 ecdsa-sha512 ed25519 ed25519 rsa-pss-sha384 rsa-sha256";
        assert_eq!(schemes.join(" "), expected);
    }
}

#[test]
fn a_signature_states_time_capabilities_and_preference() {
    let bob = &person("bob").certificate;
    // UTCTime ends with 2049.
    for time in [now(), now() + chrono::Days::new(5000)] {
        let signer = person("bob-signing")
            .signer()
            .time(time)
            .capabilities(Capabilities::ours());
        let signature = verdict(
            &sign(TEXT, &[signer.encryption_certificate(bob)])
                .unwrap()
                .to_vec(),
        )
        .unwrap();
        assert_eq!(signature.signing_time(), Some(time));
        assert_eq!(signature.encryption_certificate(), Some(bob));
        let stated = Capabilities::from_der(signature.capabilities().unwrap()).unwrap();
        assert_eq!(&stated, Capabilities::ours());
        assert!(stated.has_oaep() && stated.has_key_agreement(Kdf::HkdfSha512, KeyWrap::Aes256));
        assert!(
            Cipher::ALL
                .iter()
                .all(|&it| stated.has_cipher(it) != it.is_legacy())
        );
    }
}

#[test]
fn capabilities_have_the_bytes_of_rfc_8418_section_8() {
    for (kdf, start) in [
        (Kdf::X963Sha256, "301506062b8104010b01"),
        (Kdf::X963Sha384, "301506062b8104010b02"),
        (Kdf::X963Sha512, "301506062b8104010b03"),
        (Kdf::HkdfSha256, "301a060b2a864886f70d0109100313"),
        (Kdf::HkdfSha384, "301a060b2a864886f70d0109100314"),
        (Kdf::HkdfSha512, "301a060b2a864886f70d0109100315"),
    ] {
        for (wrap, end) in [(KeyWrap::Aes128, "05"), (KeyWrap::Aes256, "2d")] {
            let expected = format!("{start}300b06096086480165030401{end}");
            let list = Capabilities::default().key_agreement(kdf, wrap).to_der();
            assert_eq!(hex::encode(&list[2..]), expected);
            assert!(hex::encode(Capabilities::ours().to_der()).contains(&expected));
        }
    }
}

#[test]
fn the_content_type_is_signed() {
    let (data, digested) = (ContentType::Data.to_der(), ContentType::Digested.to_der());
    for bare in [false, true] {
        let der = sign(TEXT, &[person("p256").signer().without_attributes(bare)])
            .unwrap()
            .to_vec();
        assert_eq!(
            verdict(&replaced(&der, &data, &digested)).unwrap_err(),
            Error::BadSignature
        );
    }
    let receipt = Content::new("2.999".parse::<Oid>().unwrap().into(), TEXT);
    let detached = signed(
        &sign_detached(receipt, &[person("p256").signer()])
            .unwrap()
            .to_vec(),
    );
    assert_says(
        detached.with_content(TEXT),
        "the signature is over 2.999, not data",
    );
}

#[test]
fn signed_attributes_cannot_pass_for_content() {
    let mut attributes = Vec::new();
    let der = sign_detached(TEXT, &[person("p256").signer()])
        .unwrap()
        .to_vec();
    let stripped = with_signer_info(&der, |fields| attributes = fields.remove(3));
    attributes[0] = der::SET;
    let forged = signed(&stripped).with_content(attributes).unwrap();
    assert_eq!(
        forged.verify(Legacy::Refuse).remove(0).unwrap_err(),
        Error::BadSignature
    );
}

#[test]
fn the_algorithms_are_signed() {
    let der = sign(TEXT, &[person("rsa").signer()]).unwrap().to_vec();
    let plain_rsa = der::algorithm(&[1, 2, 840, 113549, 1, 1, 1], der::NULL);
    let changed = with_signer_info(&der, |fields| fields[4] = plain_rsa);
    assert_eq!(verdict(&changed).unwrap_err(), Error::BadSignature);
}

#[test]
fn a_detached_signature_cannot_bring_other_content() {
    let message = signed(&sign(TEXT, &[person("p256").signer()]).unwrap().to_vec());
    assert!(message.clone().with_content(TEXT).is_ok());
    assert_says(message.with_content("Pay me."), "carries other content");
}

#[test]
fn a_missing_certificate_is_named_and_can_be_supplied() {
    let der = edited(
        &sign(TEXT, &[person("p256").signer()]).unwrap().to_vec(),
        |it| _ = it.remove(3),
    );
    assert_says(verdict(&der), "from \"CN=Postseal test root\"");
    let supplied =
        signed(&der).with_certificates(std::slice::from_ref(&person("p256").certificate));
    assert!(supplied.verify(Legacy::Refuse)[0].is_ok());
}

#[test]
fn countersignatures_cover_the_signature() {
    let original = signed(&sign(TEXT, &[person("rsa").signer()]).unwrap().to_vec());
    let mut der = original
        .countersign(&person("ed25519").signer())
        .unwrap()
        .to_vec();
    let countersigner = |der: &[u8]| {
        let mut results =
            signed(der).verify_countersignatures(&verdict(der).unwrap(), Legacy::Refuse);
        results.remove(0).map(|it| it.certificate().clone())
    };
    assert_eq!(countersigner(&der).unwrap(), person("ed25519").certificate);
    *der.last_mut().unwrap() ^= 1;
    assert_eq!(countersigner(&der), Err(Error::BadSignature));
}

#[test]
fn a_bundle_of_certificates_proves_nothing() {
    let certificates = [person("rsa").certificate.clone()];
    let der = certificates_only(&certificates, &[]).to_vec();
    assert_eq!(signed(&der).certificates(), certificates);
    assert!(signed(&der).verify(Legacy::Allow).is_empty());
    assert_eq!(parse(der).unwrap().peek(), Ok(InnerContent::Nothing));
}

#[test]
fn weak_digests_need_the_flag_both_ways() {
    for digest in [Digest::Md2, Digest::Md5, Digest::Sha1] {
        let signer = person("rsa").signer().digest(digest);
        assert_says(sign(TEXT, std::slice::from_ref(&signer)), "--legacy");
        let der = sign(TEXT, &[signer.legacy(Legacy::Allow)])
            .unwrap()
            .to_vec();
        assert_says(verdict(&der), &format!("{digest} is a legacy algorithm"));
        assert!(signed(&der).verify(Legacy::Allow)[0].is_ok());
    }
}

#[test]
fn a_key_signs_only_under_its_own_certificate() {
    let signer = Signer::new(&person("rsa").key, &person("alice").certificate);
    assert_says(sign(TEXT, &[signer]), "does not belong to");
}

#[test]
fn an_issuers_name_is_bounded() {
    let id = der::sequence(&[&der::sequence(&[&[0; 5000]]), &der::uint(1)]);
    let der = sign(TEXT, &[person("p256").signer()]).unwrap().to_vec();
    assert_says(
        parse(with_signer_info(&der, |fields| fields[1] = id)),
        "bytes in an issuer's name",
    );
}

#[test]
fn signers_are_bounded() {
    let der = edited(
        &sign(TEXT, &[person("p256").signer()]).unwrap().to_vec(),
        |fields| {
            fields[4] = with_members(&fields[4], |signers| {
                *signers = vec![signers[0].clone(); 17]
            });
        },
    );
    assert_says(parse(der), "more than 16 signers");
}

#[test]
fn signers_cannot_have_the_content_read_again_and_again() {
    let good = |name| {
        let der = sign(TEXT, &[person(name).signer().without_attributes(true)]).unwrap();
        let der = edited(&der.to_vec(), |fields| {
            let set = fields.last_mut().unwrap();
            *set = with_members(set, |signers| *signers = vec![signers[0].clone(); 16]);
        });
        signed(&der).verify(Legacy::Refuse).iter().flatten().count()
    };
    // The others share one digest of it.
    assert_eq!(["rsa", "p256", "ed25519"].map(good), [16, 16, 4]);
}
