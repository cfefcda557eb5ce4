//! `postseal cms`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::support::{Run, Site, fixture};

const TEXT: &str = "Content-Type: text/plain\r\n\r\nMeet me at the usual place.\r\n";

/// A folder with the file `text`, and a configuration that `cms` must not need.
fn site() -> Site {
    let site = Site::new();
    site.configure("this is not TOML").write("text", TEXT);
    site
}

/// Runs `postseal cms` with words in which `@NAME` is a fixture.
fn run(site: &Site, line: &str) -> Run {
    let word = |word: &str| word.strip_prefix('@').map_or(word.into(), fixture);
    let words: Vec<String> = format!("cms {line}").split(' ').map(word).collect();
    site.run(&words.iter().map(String::as_str).collect::<Vec<_>>())
}

#[track_caller]
fn ok(site: &Site, line: &str) -> Vec<u8> {
    let run = run(site, line);
    assert_eq!(run.status, 0, "{line}: {}", run.stderr);
    run.stdout
}

#[track_caller]
fn fails(site: &Site, line: &str, status: i32, words: &str) {
    let run = run(site, line);
    assert_eq!(
        (run.status, run.stdout.len()),
        (status, 0),
        "{line}: {}",
        run.stderr
    );
    assert!(run.stderr.contains(words), "{line}: {}", run.stderr);
}

#[test]
fn certificates_follow_one_to_or_several() {
    let site = site();
    for to in ["--to @x448.crt @rsa.crt", "--to @x448.crt --to @rsa.crt"] {
        assert!(ok(&site, &format!("encrypt {to} text -o sealed")).is_empty());
        for key in [
            "@x448.key",
            "@rsa.key",
            "@rsa.key --cert @rsa.crt",
            "@bob.key --key @x448.key",
        ] {
            assert_eq!(
                ok(&site, &format!("decrypt --key {key} sealed")),
                TEXT.as_bytes()
            );
        }
    }
    fails(&site, "encrypt --to @x448.crt --to @rsa.crt", 2, "<FILE>");
}

#[test]
fn a_recipients_certificate_is_not_taken_for_the_forgotten_file() {
    let site = site();
    let pem = std::fs::read_to_string(fixture("rsa.crt")).unwrap();
    let base64: String = pem.lines().filter(|line| !line.contains('-')).collect();
    site.write("der", STANDARD.decode(base64).unwrap());
    site.write("quoting", format!("Here is mine:\n{pem}Yours, Ann\n"));
    ok(&site, "sign --certificates-only --cert @rsa.crt -o p7b");
    ok(&site, "sign --key @rsa.key --cert @rsa.crt text -o signed");
    for command in ["encrypt", "mac"] {
        for last in ["@rsa.crt", "der", "p7b", "@rsa.crt -o sealed"] {
            let line = format!("{command} --to @bob.crt {last}");
            fails(&site, &line, 2, "the file to protect seems to be missing");
        }
        for last in ["signed", "quoting", "-- der", "@x448.crt -- @rsa.crt"] {
            ok(&site, &format!("{command} -o sealed --to @bob.crt {last}"));
        }
        assert_eq!(ok(&site, "decrypt --key @x448.key sealed"), pem.as_bytes());
    }
}

#[test]
fn a_message_is_read_in_every_form() {
    let site = site();
    let der = ok(&site, "encrypt --to @bob.crt text");
    let pem = String::from_utf8(ok(&site, "encrypt --pem --to @bob.crt text")).unwrap();
    let base64 = STANDARD.encode(&der);
    let mail = format!(
        "Subject: x\nContent-Type: application/pkcs7-mime\nContent-Transfer-Encoding: base64\n\n{base64}\n"
    );
    let utf16 = |text: &str| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let forms: [Vec<u8>; 9] = [
        der,
        format!("\u{feff}Here it is:\r\n{}", pem.replace('\n', "\r\n")).into(),
        pem.replace(" CMS-", " PKCS7-").into(),
        utf16(&pem),
        base64.into(),
        utf16(&mail),
        mail.replace('\n', "\r").into(),
        format!("From alice@example.com Mon Jan  1 00:00:00 2024\n{mail}").into(),
        mail.into(),
    ];
    for form in forms {
        site.write("sealed", form);
        assert_eq!(ok(&site, "decrypt --key @bob.key sealed"), TEXT.as_bytes());
    }
}

#[test]
fn a_failed_check_releases_nothing() {
    let site = site();
    site.write("large", TEXT.repeat(5000));
    // The last byte of the tag; and for CBC, what is mixed into the last byte of the padding.
    for (cipher, back) in [("aes-256-gcm", 1), ("aes-256-cbc", 17)] {
        let mut der = ok(
            &site,
            &format!("encrypt --to @bob.crt --cipher {cipher} large"),
        );
        let at = der.len() - back;
        der[at] ^= 0x80;
        site.write("sealed", der);
        fails(
            &site,
            "decrypt --key @bob.key sealed",
            1,
            "the message was changed",
        );
        fails(
            &site,
            "decrypt --key @bob.key sealed -o out",
            1,
            "the message was changed",
        );
        assert!(!site.path().join("out").exists());
    }
}

/// Of 256 IVs for one block, exactly one gives the padding 01, whatever the key. If none ever did
/// for a malformed RSA block, success would be the oracle that Bleichenbacher's attack needs.
#[test]
fn a_key_without_its_certificate_tells_nothing_of_rsa_padding() {
    use postseal::cms::{self, Credential, Layer};
    use postseal::crypto::Legacy;

    let site = site();
    site.write("short", "one block");
    let sound = ok(&site, "encrypt --to @rsa.crt --cipher aes-256-cbc short");
    let block = memchr::memmem::find(&sound, b"\x04\x82\x01\x00").unwrap();
    let mut malformed = sound.clone();
    malformed[block + 100] ^= 1;
    let pem = std::fs::read(fixture("rsa.key")).unwrap();
    let key = postseal::pki::read_keys(&pem, None).unwrap().remove(0).key;

    for mut der in [sound, malformed] {
        let end_of_iv = der.len() - 16 - 2 - 1;
        let opens = (0..=255).any(|byte| {
            der[end_of_iv] = byte;
            let Ok(Layer::Enveloped(envelope)) = cms::parse(der.clone()) else {
                panic!("no envelope");
            };
            let credential = Credential::Key(&key, None);
            envelope.open(credential, Legacy::Refuse).is_ok()
        });
        assert!(opens);
        site.write("sealed", der);
        ok(&site, "decrypt --key @rsa.key sealed");
    }
}

#[test]
fn mistakes_are_explained() {
    let site = site();
    let der = ok(&site, "encrypt --to @bob.crt text");
    site.write("sealed", &der);
    site.write("cut", &der[..der.len() - 1]);
    site.write("empty", "");
    ok(&site, "sign --key @rsa.key --cert @rsa.crt text -o signed");
    ok(
        &site,
        "sign --key @rsa.key --cert @rsa.crt --detached text -o detached",
    );
    for (line, status, words) in [
        ("decrypt sealed", 2, "give --key"),
        (
            "decrypt --password-file empty sealed",
            1,
            "the password, is empty",
        ),
        (
            "decrypt --key @rsa.key sealed",
            1,
            "not addressed to this key",
        ),
        (
            "decrypt --key @bob.key --cert @rsa.crt sealed",
            1,
            "is not for the key in",
        ),
        (
            "decrypt --key @bob.key cut",
            1,
            "cut: malformed CMS: the data is truncated",
        ),
        (
            "decrypt --key @bob.key empty",
            1,
            "empty: the file is empty",
        ),
        (
            "decrypt --key @bob.key text",
            1,
            "neither encrypted nor signed",
        ),
        (
            "decrypt --key @bob.key @bob.crt",
            1,
            "PEM CERTIFICATE, not a CMS message",
        ),
        ("decrypt --key @rsa.key signed", 1, "signed, not encrypted"),
        ("verify signed", 2, "--trust"),
        ("verify --trust @root.crt detached", 1, "--content"),
        (
            "verify --trust @root.crt --content empty detached",
            1,
            "does not verify",
        ),
        ("verify --trust @bob.crt signed", 1, "CN=rsa"),
        (
            "verify --trust @root.crt --at 2200-01-01T00:00:00Z signed",
            1,
            "expired",
        ),
        (
            "verify --trust @root.crt --require-revocation signed",
            1,
            "revo",
        ),
        (
            "verify --trust @root.crt --at 2026-03-01 signed",
            2,
            "like 2026-03-01T12:00:00Z",
        ),
        ("sign --certificates-only", 2, "--cert or --crl"),
        ("encrypt text", 2, "name a recipient"),
        ("encrypt --to @rsa-expired.crt text", 1, "expired"),
        (
            "encrypt --to @rsa-signing.crt text",
            1,
            "rsa-signing.crt: the certificate",
        ),
        ("encrypt --to text text", 1, "text: "),
        (
            "encrypt --to @rsa.crt --cipher des-ede3-cbc text",
            1,
            "--legacy",
        ),
        (
            "encrypt --to @rsa.crt --cipher rot13 text",
            2,
            "aes-256-gcm",
        ),
        ("sign --key @rsa.key text", 2, "--cert"),
        (
            "sign --key @bob.key --cert @bob.crt text",
            1,
            "does not allow signing",
        ),
    ] {
        fails(&site, line, status, words);
    }
}

#[test]
fn only_a_signature_satisfies_trust() {
    let site = site();
    for write in ["digest", "mac --to @bob.crt", "encrypt --to @bob.crt"] {
        ok(&site, &format!("{write} text -o unsigned"));
        fails(
            &site,
            "verify --trust @root.crt --key @bob.key unsigned",
            1,
            "not signed",
        );
    }
    ok(&site, "sign --certificates-only --cert @rsa.crt -o bundle");
    fails(
        &site,
        "verify --trust @root.crt bundle",
        1,
        "nobody has signed",
    );
}

#[test]
fn layers_come_off_one_command_at_a_time_or_all_at_once() {
    let site = site();
    ok(&site, "digest text -o 1");
    ok(
        &site,
        "sign --nest --key @ed25519.key --cert @ed25519.crt 1 -o 2",
    );
    ok(&site, "encrypt --nest --to @bob.crt 2 -o 3");
    let inner = ok(&site, "decrypt --key @bob.key 3");
    assert_eq!(inner, std::fs::read(site.path().join("2")).unwrap());
    let verified = run(&site, "verify --trust @root.crt --key @bob.key 3");
    assert_eq!(verified.stdout, TEXT.as_bytes());
    assert!(
        verified.stderr.starts_with("Signed by \"CN=ed25519\""),
        "{}",
        verified.stderr
    );
}

#[test]
fn inspect_says_which_key_fits_and_shows_no_content() {
    let site = site();
    ok(
        &site,
        "encrypt --to @bob.crt @x25519.crt --ukm text -o sealed",
    );
    let line = "inspect --key @bob.key --key @rsa.key sealed";
    let tree = String::from_utf8(ok(&site, line)).unwrap();
    assert!(
        tree.starts_with("AuthEnvelopedData, aes-256-gcm\n├─ recipient (kari): serial "),
        "{tree}"
    );
    assert!(
        tree.contains("X25519, hkdf-sha256, aes-256-wrap, with ukm"),
        "{tree}"
    );
    assert!(
        tree.ends_with("└─ data, 57 bytes\n") && !tree.contains("usual"),
        "{tree}"
    );

    let report: serde_json::Value =
        serde_json::from_slice(&ok(&site, &format!("{line} --json"))).unwrap();
    let recipients = report["layers"][0]["recipients"].as_array().unwrap();
    let fits: Vec<_> = recipients
        .iter()
        .flat_map(|it| it["fits"].as_array().unwrap())
        .collect();
    assert_eq!(fits, [&fixture("bob.key")]);
}
