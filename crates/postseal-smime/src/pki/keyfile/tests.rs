use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::crypto::{KeyType, Pkcs12Protection};
use crate::testing;

fn fixture(names: &[&str]) -> Vec<u8> {
    names
        .iter()
        .flat_map(|name| testing::fixture(name))
        .collect()
}

fn bob() -> Vec<Identity> {
    let names = [
        "root.crt",
        "bob.key",
        "bob-signing.crt",
        "bob-signing.key",
        "bob.crt",
    ];
    read_keys(&fixture(&names), None).unwrap()
}

fn summary(identities: &[Identity]) -> Vec<(KeyType, String, usize)> {
    let subject =
        |identity: &Identity| identity.certificate.as_ref().unwrap().subject().to_string();
    identities
        .iter()
        .map(|one| (one.key.key_type(), subject(one), one.chain.len()))
        .collect()
}

#[test]
fn keys_find_their_certificates_and_chains_in_any_order() {
    let expected = [
        (KeyType::X25519, "CN=bob".into(), 1),
        (KeyType::Ed25519, "CN=bob-signing".into(), 1),
    ];
    assert_eq!(summary(&bob()), expected);
}

#[test]
fn another_keys_certificate_is_not_paired_and_repeats_count_once() {
    let found = read_keys(&fixture(&["rsa.key", "alice.crt", "rsa.key"]), None).unwrap();
    assert!(matches!(
        found[..],
        [Identity {
            certificate: None,
            ..
        }]
    ));
    let found = read_keys(&fixture(&["rsa.key", "rsa.crt", "rsa.crt"]), None).unwrap();
    assert_eq!(found.len(), 1);
}

#[test]
fn der_and_bare_base64_read_like_pem() {
    let text = String::from_utf8(fixture(&["p256.key"])).unwrap();
    let key = read_keys(text.as_bytes(), None).unwrap().remove(0).key;
    let bare: String = text.lines().filter(|line| !line.starts_with('-')).collect();
    for bytes in [
        key.to_pkcs8().to_vec(),
        [&key.to_pkcs8()[..], b"\r\n"].concat(),
        bare.into(),
    ] {
        assert!(
            read_keys(&bytes, Some("unused")).unwrap()[0]
                .key
                .matches(key.public_key())
        );
    }
}

#[test]
fn pkcs12_opens_with_its_password_only() {
    for protection in [Pkcs12Protection::Modern, Pkcs12Protection::Compatible] {
        let file = write_pkcs12(&bob(), "Bob", "pässword 🔑", protection).unwrap();
        assert_eq!(
            summary(&read_keys(&file, Some("pässword 🔑")).unwrap()),
            summary(&bob())
        );
        assert!(matches!(
            read_keys(&file, Some("other")),
            Err(KeyFileError::WrongPassword)
        ));
        assert!(matches!(
            read_keys(&file, None),
            Err(KeyFileError::PasswordNeeded)
        ));
    }
    let file = write_pkcs12(&bob(), "Bob", "", Pkcs12Protection::Modern).unwrap();
    assert_eq!(read_keys(&file, None).unwrap().len(), 2);
    for written in ["secret", "secret "] {
        let file = write_pkcs12(&bob(), "Bob", written, Pkcs12Protection::Modern).unwrap();
        assert_eq!(read_keys(&file, Some("secret ")).unwrap().len(), 2);
    }
}

#[test]
fn files_without_a_key_say_what_they_are() {
    let error = |bytes: &[u8]| read_keys(bytes, None).unwrap_err().to_string();
    let certificate = fixture(&["rsa.crt"]);
    assert!(error(&certificate).starts_with("it holds no private key"));
    assert!(
        error(read_certificates(&certificate).certificates[0].der())
            .starts_with("it holds no private key")
    );
    assert!(error(b"").starts_with("it is not a private key"));
    assert!(error(&fixture(&["rsa.key"])[..500]).contains("PRIVATE KEY on line 1 cannot be read"));
    let file = write_pkcs12(&bob(), "Bob", "", Pkcs12Protection::Modern).unwrap();
    assert!(error(&file[..500]).starts_with("it is cut short"));
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn a_changed_pkcs12_file_never_gives_other_keys(at: prop::sample::Index, mask in 1..=255u8) {
        let mut file = write_pkcs12(&bob(), "Bob", "secret", Pkcs12Protection::Modern).unwrap();
        let at = at.index(file.len());
        file[at] ^= mask;
        if let Ok(found) = read_keys(&file, Some("secret")) {
            prop_assert_eq!(summary(&found), summary(&bob()));
        }
    }
}

mod samples {
    use std::path::{Path, PathBuf};

    use super::*;

    fn files(folder: &Path) -> Vec<PathBuf> {
        let paths = folder
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path());
        paths
            .flat_map(|path| {
                if path.is_dir() {
                    files(&path)
                } else {
                    vec![path]
                }
            })
            .collect()
    }

    #[test]
    #[ignore = "run by tests/interop.sh"]
    fn every_key_file_opens_and_fits_a_certificate() {
        let all = files(Path::new(&std::env::var("POSTSEAL_SAMPLES").unwrap()));
        let ends = |path: &Path, endings: &[&str]| {
            endings
                .iter()
                .any(|end| path.to_str().unwrap().ends_with(end))
        };
        let public = all
            .iter()
            .filter(|path| ends(path, &[".crt", ".cer", ".pem", "_ee.der"]));
        let pool: Vec<_> = public
            .flat_map(|path| read_certificates(&std::fs::read(path).unwrap()).certificates)
            .collect();
        let mut opened = 0;
        for path in all
            .iter()
            .filter(|path| ends(path, &[".p12", ".key", ".pri", ".priv", "_priv.der"]))
        {
            let password = match path.file_stem().unwrap().to_str().unwrap() {
                "user" => "letmein",
                name if name.starts_with(char::is_uppercase) => "nss",
                name => name,
            };
            let extra = if ends(path, &[".p12"]) {
                Vec::new()
            } else {
                pool.clone()
            };
            let found = read_keys_with(&std::fs::read(path).unwrap(), Some(password), extra);
            let found = found.unwrap_or_else(|error| panic!("{}: {error}", path.display()));
            // The keys under cms/ come without certificates.
            let alone = path.components().any(|part| part.as_os_str() == "cms");
            assert!(
                alone || found.iter().all(|one| one.certificate.is_some()),
                "{}",
                path.display()
            );
            opened += 1;
        }
        assert!(opened >= 49, "{opened}");
    }
}
