//! Installations made by earlier releases. Their files are never made again: a release that cannot
//! pass these tests cannot be upgraded to.

use std::fs;

use serde_json::{Value, json};

use super::{Api, column};
use crate::support::{Site, fixture};

#[test]
fn a_database_of_format_4_opens() {
    check_format_4(site_with(&["master.key", "postseal.db"]));
}

#[test]
fn a_backup_of_format_4_restores() {
    let site = site_with(&["master.key"]);
    site.ok(&["restore", &fixture("format-4/backup.jsonl")]);
    check_format_4(site);
}

fn site_with(files: &[&str]) -> Site {
    let site = Site::new();
    site.configure("[events]\nretention = '36500d'");
    fs::create_dir(site.path().join("data")).unwrap();
    for name in files {
        site.write(
            &format!("data/{name}"),
            fs::read(fixture(&format!("format-4/{name}"))).unwrap(),
        );
    }
    site
}

fn check_format_4(site: Site) {
    let explain = |from: &str, to: &str| -> Value {
        site.json(&["explain", "--from", from, "--to", to])["recipients"][0].take()
    };
    // Each of these needs its kind of record to be read and understood, and most a private key.
    for (from, to, outcome, signed) in [
        ("alice@example.com", "clerk@bank.example", "refused", false),
        (
            "alice@example.com",
            "x25519@partner.example",
            "encrypted",
            true,
        ),
        (
            "carol@example.com",
            "bea@partner.example",
            "encrypted",
            true,
        ),
        ("dave@example.com", "p256@partner.example", "clear", false),
        ("dave@example.com", "gone@partner.example", "clear", false),
        (
            "anyone@mail.friend.example",
            "alice@example.com",
            "decrypted",
            false,
        ),
        // Not listed, but written to. This comes before the server, which forgets correspondents.
        (
            "x25519@partner.example",
            "carol@example.com",
            "decrypted",
            false,
        ),
        (
            "stranger@other.example",
            "alice@example.com",
            "refused",
            false,
        ),
    ] {
        let answer = explain(from, to);
        assert_eq!(
            (&answer["outcome"], &answer["signed"]),
            (&json!(outcome), &json!(signed)),
            "{answer}"
        );
    }
    // The CRL's server is gone, and private addresses are not contacted: this is the stored copy.
    let learned = &explain("carol@example.com", "bea@partner.example")["certificates"][0];
    assert_eq!(learned["status"], "good");

    assert!(site.ok(&["ca", "list"]).contains("revoked"));
    assert!(
        site.ok(&["ca", "crl"])
            .starts_with("-----BEGIN X509 CRL-----")
    );
    let secrets = |backup: String| -> Vec<String> {
        backup
            .lines()
            .filter(|line| line.starts_with("[\"receipts\","))
            .map(String::from)
            .collect()
    };
    let then = secrets(fs::read_to_string(fixture("format-4/backup.jsonl")).unwrap());
    assert_eq!((then.len(), secrets(site.ok(&["backup", "-"]))), (1, then));

    let mut api = Api::of(site);
    api.token = fs::read_to_string(fixture("format-4/token"))
        .unwrap()
        .trim()
        .into();
    assert_eq!(
        api.get("/policy/history/1")["text"],
        "# The first version.\n"
    );
    assert_eq!(
        api.get("/allow-list")["items"],
        json!([
            { "sender": ".friend.example", "recipient": null, "proof": "none", "note": "Müller & Söhne", "expires": null },
            { "sender": "pat@other.example", "recipient": "alice@example.com", "proof": "dkim", "note": null, "expires": "2070-01-31T23:59:59Z" },
        ])
    );
    for (path, field, expected) in [
        (
            "/certificates?pending=true",
            "owner",
            &["p256@partner.example"][..],
        ),
        ("/certificates?search=bea@", "source", &["learned"]),
        ("/trust", "role", &["root", "root"]),
        (
            "/keys?search=example.com",
            "owner",
            &[
                "alice@example.com",
                "carol@example.com",
                "carol@example.com",
            ],
        ),
        ("/events?direction=outbound", "outcome", &["encrypted"]),
        (
            "/audit?search=policy",
            "actor",
            &["postmaster", "postmaster"],
        ),
    ] {
        assert_eq!(column(&api.get(path), field), expected, "{path}");
    }
    assert_eq!(
        api.site.ok(&["token", "list"]).matches("revoked").count(),
        1
    );
}
