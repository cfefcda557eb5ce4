//! What the library writes, rasn-cms must decode to the same values and encode to the same bytes.

use chrono::{DateTime, Utc};
use postseal_smime::cms::{self, Attribute, Authenticator, Encryptor, KeyAgreementMode, Recipient};
use postseal_smime::crypto::{Cipher, Digest, Legacy, PrivateKey};
use postseal_smime::pki::{self, Certificate, EncryptionCertificate};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use rasn_cms::RecipientInfo;

const READERS: &[&str] = &["rsa", "x25519", "x448", "p256", "p384"];
const SECRET: &[u8] = &[7; 32];

fn fixture(name: &str, kind: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/{name}.{kind}")).unwrap()
}

fn certificate(name: &str) -> Certificate {
    pki::read_certificates(&fixture(name, "crt"))
        .certificates
        .remove(0)
}

fn key(name: &str) -> PrivateKey {
    pki::read_keys(&fixture(name, "key"), None)
        .unwrap()
        .remove(0)
        .key
}

fn reader(name: &str) -> EncryptionCertificate {
    let certificate = certificate(name);
    certificate
        .for_encryption(certificate.not_before(), Legacy::Refuse)
        .unwrap()
}

fn attribute() -> Attribute {
    Attribute::new("2.999.1".parse().unwrap(), &b"\x04\x01x"[..]).unwrap()
}

/// Sizes on both sides of each change in the form of a DER length.
fn content() -> impl Strategy<Value = Vec<u8>> {
    (prop_oneof![0..300usize, 65_400..65_600usize], any::<u8>())
        .prop_map(|(len, byte)| vec![byte; len])
}

#[track_caller]
fn decode<T: rasn::Decode + rasn::Encode>(der: &[u8], content_type: &[u32]) -> T {
    let info: rasn_cms::ContentInfo = rasn::der::decode(der).unwrap();
    assert_eq!(info.content_type[..], *content_type);
    assert_eq!(rasn::der::encode(&info).unwrap(), der);
    let structure = rasn::der::decode(info.content.as_bytes()).unwrap();
    assert_eq!(
        rasn::der::encode(&structure).unwrap(),
        info.content.as_bytes()
    );
    structure
}

fn key_count(entries: &rasn_cms::RecipientInfos) -> usize {
    let keys = |entry: &RecipientInfo| match entry {
        RecipientInfo::KeyAgreeRecipientInfo(kari) => kari.recipient_encrypted_keys.len(),
        _ => 1,
    };
    entries.to_vec().into_iter().map(keys).sum()
}

/// Why a recipient's name is copied and does not pass through rasn.
#[test]
fn rasn_changes_a_padded_serial_number_and_an_unsorted_name() {
    for id in [
        "3006 3000 02020001",
        "301b 3016 3114 3008060355040a0c0162 300806035504030c0161 020101",
    ] {
        let id = hex::decode(id.replace(' ', "")).unwrap();
        let decoded: rasn_cms::IssuerAndSerialNumber = rasn::ber::decode(&id).unwrap();
        assert_ne!(rasn::der::encode(&decoded).unwrap(), id);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(5652),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn enveloped_and_auth_enveloped_data(
        content in content(),
        names in subsequence(READERS, 1..4),
        cipher in select(&[Cipher::Aes128Gcm, Cipher::Aes256Ccm, Cipher::Aes256Cbc][..]),
        mode in select(&[KeyAgreementMode::Unique, KeyAgreementMode::Shared][..]),
        [ukm, by_key_id, has_attributes] in any::<[bool; 3]>(),
    ) {
        let readers: Vec<_> = names.iter().chain(&["bob"]).map(|name| reader(name)).collect();
        let recipients = readers.iter().map(|it| Recipient::from(it).ukm(ukm).by_key_id(by_key_id));
        let mut encryptor = Encryptor::new(cipher)
            .entries(mode)
            .recipients(recipients)
            .recipient(Recipient::password("secret").iterations(1))
            .recipient(Recipient::secret(b"id", SECRET));
        if has_attributes {
            encryptor = encryptor.unprotected_attribute(attribute());
        }
        if has_attributes && cipher.is_aead() {
            encryptor = encryptor.authenticated_attribute(attribute());
        }
        let der = encryptor.seal(content.clone()).unwrap().to_vec().unwrap();
        let (entries, info, unprotected, len) = if cipher.is_aead() {
            let it: rasn_cms::AuthEnvelopedData = decode(&der, &[1, 2, 840, 113549, 1, 9, 16, 1, 23]);
            prop_assert_eq!((it.mac.len(), it.auth_attrs.is_some()), (16, has_attributes));
            (it.recipient_infos, it.auth_encrypted_content_info, it.unauth_attrs, content.len())
        } else {
            let it: rasn_cms::EnvelopedData = decode(&der, rasn_cms::CONTENT_ENVELOPED_DATA);
            let padded = (content.len() + 1).next_multiple_of(16);
            (it.recipient_infos, it.encrypted_content_info, it.unprotected_attrs, padded)
        };
        prop_assert_eq!(key_count(&entries), readers.len() + 2);
        prop_assert_eq!(info.encrypted_content.unwrap().len(), len);
        prop_assert_eq!(unprotected.is_some(), has_attributes);
    }

    #[test]
    fn signed_data(
        content in content(),
        name in select(&["rsa", "p256", "ed25519"][..]),
        [detached, by_key_id, pss] in any::<[bool; 3]>(),
    ) {
        let (key, certificate) = (key(name), certificate(name));
        let signer = cms::Signer::new(&key, &certificate).by_key_id(by_key_id).pss(pss);
        let signers = [signer.time(DateTime::<Utc>::UNIX_EPOCH)];
        let sign = if detached { cms::sign_detached } else { cms::sign };
        let der = sign(content.clone(), &signers).unwrap().to_vec();
        let it: rasn_cms::SignedData = decode(&der, rasn_cms::CONTENT_SIGNED_DATA);
        prop_assert_eq!(it.version, if by_key_id { 3 } else { 1 }.into());
        prop_assert_eq!(it.encap_content_info.content, (!detached).then(|| content.into()));
        prop_assert_eq!((it.signer_infos.len(), it.certificates.unwrap().len()), (1, 1));
    }

    #[test]
    fn authenticated_data(content in content(), name in select(READERS)) {
        let reader = reader(name);
        let authenticator = Authenticator::new(Digest::Sha256).recipients([&reader]);
        let der = authenticator.authenticate(content.clone()).unwrap().to_vec();
        let it: rasn_cms::AuthenticatedData = decode(&der, rasn_cms::CONTENT_AUTHENTICATED_DATA);
        prop_assert_eq!((key_count(&it.recipient_infos), it.mac.len()), (1, 32));
        prop_assert_eq!(it.encap_content_info.content, Some(content.into()));
    }

    #[test]
    fn data_digested_data_and_encrypted_data(content in content()) {
        let der = cms::Content::from(content.clone()).to_der();
        let data: rasn::types::OctetString = decode(&der, rasn_cms::CONTENT_DATA);
        prop_assert_eq!(&data[..], &content[..]);

        let der = cms::digest(content.clone(), Digest::Sha256, Legacy::Refuse).unwrap().to_vec();
        let it: rasn_cms::DigestedData = decode(&der, rasn_cms::CONTENT_DIGESTED_DATA);
        prop_assert_eq!(&it.digest[..], &<sha2::Sha256 as sha2::Digest>::digest(&content)[..]);
        prop_assert_eq!(it.encap_content_info.content, Some(data));

        let padded = (content.len() + 1).next_multiple_of(16);
        let sealed = Encryptor::with_key(Cipher::Aes256Cbc, SECRET).seal(content).unwrap();
        let it: rasn_cms::EncryptedData =
            decode(&sealed.to_vec().unwrap(), rasn_cms::CONTENT_ENCRYPTED_DATA);
        prop_assert_eq!(it.encrypted_content_info.encrypted_content.unwrap().len(), padded);
    }
}
