//! `postseal key` and `postseal ca`, and the gateway's use of what they store.

use std::fs;
use std::os::unix::fs::MetadataExt as _;

use crate::support::{Site, fixture};

/// A site whose authority has a key that is quick to make.
fn with_authority(options: &[&str]) -> Site {
    let site = Site::new();
    site.ok(&[&["ca", "init", "--key-type", "p256"], options].concat());
    site
}

/// Each item's values for these fields, joined with spaces.
fn column(site: &Site, noun: &str, fields: &[&str]) -> Vec<String> {
    let describe = |item: &serde_json::Value| {
        let values = fields.iter().map(|field| item[field].as_str().unwrap());
        values.collect::<Vec<_>>().join(" ")
    };
    let list = site.json(&[noun, "list"]);
    let mut lines: Vec<_> = list.as_array().unwrap().iter().map(describe).collect();
    lines.sort();
    lines
}

fn keys(site: &Site) -> Vec<String> {
    column(site, "key", &["owner", "key_type", "status"])
}

fn is_encrypted_to(site: &Site, recipient: &str) -> bool {
    let arguments = [
        "explain",
        "--from",
        "someone@example.com",
        "--to",
        recipient,
    ];
    site.json(&arguments)["recipients"][0]["outcome"] == "encrypted"
}

#[test]
fn keys_are_imported_listed_and_removed() {
    let site = Site::new();
    site.hold_keys(&["alice", "bob", "bob-signing"]);
    let all = [
        "alice@example.com RSA-2048 valid",
        "bob@example.com Ed25519 valid",
        "bob@example.com X25519 valid",
    ];
    assert_eq!(keys(&site), all);
    site.ok(&["key", "remove", "Bob@Example.com"]);
    assert_eq!(keys(&site), all[..1]);
    assert!(
        site.fails(&["key", "remove", "bob@example.com"])
            .contains("no key is stored for bob@example.com")
    );
}

#[test]
fn a_failed_import_names_the_remedy_and_stores_nothing() {
    let site = Site::new();
    let (key, other) = (fixture("alice.key"), fixture("bob.crt"));
    assert!(
        site.fails(&["key", "import", &key])
            .contains("give its own with --cert")
    );
    assert!(
        site.fails(&["key", "import", &key, "--cert", &other])
            .contains("no certificate fits the RSA-2048 key")
    );
    assert!(
        site.fails(&["key", "import", &other])
            .contains("bob.crt: it holds no private key")
    );
    assert!(keys(&site).is_empty());
}

#[test]
fn an_identity_moves_from_the_authority_to_another_gateway() {
    let (issuer, partner) = (with_authority(&[]), Site::for_domain("partner.example"));
    let issued = issuer.json(&[
        "ca",
        "issue",
        "bea@partner.example",
        "--key-type",
        "ed25519",
        "-o",
        "bea.p12",
    ]);
    let file = issuer.path().join("bea.p12");
    assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o600);
    assert!(keys(&issuer).is_empty());

    let import = ["key", "import", file.to_str().unwrap()];
    assert!(partner.fails(&import).contains("--password-file"));
    let password = partner.write("password", issued[0]["password"].as_str().unwrap());
    partner.ok(&[&import[..], &["--password-file", &password]].concat());
    assert_eq!(
        keys(&partner),
        [
            "bea@partner.example Ed25519 valid",
            "bea@partner.example X25519 valid"
        ]
    );
}

#[test]
fn an_existing_file_is_never_replaced_and_then_nothing_is_issued() {
    let site = with_authority(&[]);
    let file = site.write("bea.p12", "the only copy");
    let error = site.fails(&[
        "ca",
        "issue",
        "bea@partner.example",
        "--key-type",
        "x25519",
        "-o",
        &file,
    ]);
    assert!(error.contains("it exists"), "{error}");
    assert_eq!(fs::read(file).unwrap(), b"the only copy");
    assert!(column(&site, "ca", &["owner"]).is_empty());
}

#[test]
fn mail_is_encrypted_to_an_issued_certificate_until_it_is_revoked() {
    let site = with_authority(&[]);
    for key_type in ["p256", "x25519", "x448", "ml-kem-768"] {
        let address = format!("{key_type}@partner.example");
        site.ok(&["ca", "issue", &address, "--key-type", key_type]);
        assert!(is_encrypted_to(&site, &address), "{address}");
    }
    let certificates = site.write("x448.pem", site.ok(&["ca", "show", "x448@partner.example"]));
    site.ok(&[
        "ca",
        "revoke",
        "x448@partner.example",
        "--reason",
        "key-compromise",
    ]);
    site.run(&["cert", "import", &certificates]);
    assert!(!is_encrypted_to(&site, "x448@partner.example"));
    assert!(is_encrypted_to(&site, "x25519@partner.example"));
}

#[test]
fn a_colleague_who_holds_no_key_gets_readable_mail() {
    let site = with_authority(&[]);
    site.ok(&[
        "ca",
        "issue",
        "ann@example.com",
        "@example.com",
        "--key-type",
        "p256",
    ]);
    assert_eq!(
        keys(&site),
        ["@example.com P-256 valid", "ann@example.com P-256 valid"]
    );
    assert!(!is_encrypted_to(&site, "ann@example.com"));
}

#[test]
fn a_list_is_issued_whole_or_not_at_all_and_can_be_run_again() {
    let site = with_authority(&["--domain", "example.com"]);
    let issue = |text: &str| {
        site.run(&[
            "ca",
            "issue",
            "--key-type",
            "p256",
            "--list",
            &site.write("list", text),
        ])
    };
    assert!(issue("a@example.com\nb@@\n").stderr.contains("line 2"));
    assert!(
        issue("a@example.com\nb@notexample.com\n")
            .stderr
            .contains("is limited to example.com")
    );
    for (list, complaint) in [
        ("Name,Email\nAnn,\n", "line 2: the address is missing"),
        ("a@example.com,b@example.com\n", "is a second address"),
    ] {
        let said = issue(list).stderr;
        assert!(
            said.contains(complaint) && !said.contains("sender"),
            "{said}"
        );
    }
    assert!(keys(&site).is_empty());

    // What an allow-list would make of the last two columns does not matter here.
    assert_eq!(
        issue("\u{feff}Name;Email;For;Until\r\nAnn;a@example.com;Sales;open\r\n").status,
        0
    );
    assert!(
        issue("A@example.com\nBen <b@example.com>\n")
            .stderr
            .contains("Skipped 1 address")
    );
    site.ok(&["ca", "revoke", "b@example.com"]);
    assert!(issue("b@example.com").stderr.contains("was revoked"));
    assert_eq!(
        column(&site, "ca", &["owner"]),
        ["a@example.com", "b@example.com"]
    );
}

#[test]
fn the_authority_is_replaced_only_on_purpose_even_without_its_master_key() {
    let site = Site::new();
    assert!(site.fails(&["ca", "crl"]).contains("postseal ca init"));
    let root = site.ok(&["ca", "init", "--key-type", "ed25519"]);
    assert!(
        site.fails(&["ca", "init", "--key-type", "p256"])
            .contains("there is an authority already")
    );
    assert!(site.fails(&["ca", "remove"]).contains("--yes"));
    assert_eq!(site.ok(&["ca", "root"]), root);

    fs::remove_file(site.path().join("data/master.key")).unwrap();
    site.ok(&["ca", "remove", "--yes"]);
    assert_ne!(site.ok(&["ca", "init", "--key-type", "ed25519"]), root);
}
