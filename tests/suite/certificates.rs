//! `postseal cert` and `postseal trust`.

use std::fs;

use crate::support::{Site, fixture};

fn pem(name: &str) -> String {
    fs::read_to_string(fixture(&format!("{name}.crt"))).unwrap()
}

fn owners(site: &Site, arguments: &[&str]) -> Vec<String> {
    let listed = site.json(&[&["cert", "list"], arguments].concat());
    let listed = listed.as_array().unwrap().iter();
    listed
        .map(|one| one["owner"].as_str().unwrap().into())
        .collect()
}

#[test]
fn a_folder_is_imported_and_what_is_left_out_is_named() {
    let site = Site::new();
    fs::create_dir_all(site.path().join("in/more")).unwrap();
    site.write(
        "in/bundle.pem",
        format!("\u{feff}{}{}", pem("rsa"), pem("root")).replace('\n', "\r\n"),
    );
    site.write("in/more/x.crt", pem("x25519"));
    site.write("in/cut.crt", &pem("p256")[..300]);
    site.write("in/notes.txt", "call Bob");
    site.write("in/.DS_Store", "x");

    let run = site.run(&["cert", "import", "in"]);
    assert_eq!(run.status, 0, "{}", run.stderr);
    let said = String::from_utf8(run.stdout).unwrap();
    assert!(
        said.starts_with("imported rsa@partner.example (RSA-2048, until "),
        "{said}"
    );
    assert!(
        said.ends_with("2 imported, 1 kept as issuer, 2 skipped\n"),
        "{said}"
    );
    for line in [
        "skipped in/cut.crt: line 1: not a readable certificate: its END line is missing",
        "skipped in/notes.txt: it holds no certificate",
        "warning: x25519@partner.example (X25519): desktop clients",
    ] {
        assert!(run.stderr.contains(line), "{}", run.stderr);
    }
    assert_eq!(
        owners(&site, &[]),
        ["rsa@partner.example", "x25519@partner.example"]
    );
    assert!(
        site.ok(&["cert", "import", "in"])
            .contains("0 imported, 2 already known")
    );
}

#[test]
fn a_named_file_that_gives_nothing_fails_the_command_but_not_the_others() {
    let site = Site::new();
    let error = site.fails(&[
        "cert",
        "import",
        &fixture("rsa.key"),
        "absent.pem",
        &fixture("rsa.crt"),
    ]);
    assert!(
        error.contains("`postseal key import` takes those"),
        "{error}"
    );
    assert!(
        error.contains("skipped absent.pem: No such file"),
        "{error}"
    );
    assert_eq!(owners(&site, &[]), ["rsa@partner.example"]);
}

#[test]
fn certificates_are_shown_and_removed_by_address_or_fingerprint() {
    let site = Site::new();
    site.import(&["rsa", "rsa-expired", "rsa-signing", "root"]);
    let shown = site.ok(&["cert", "show", "RSA@partner.example"]);
    for line in [
        "Chosen       yes: it is valid",
        "Chosen       no: it expired on",
        "Chosen       no: it is for signing only",
        "Chain        \"CN=Postseal test root\"",
    ] {
        assert!(shown.contains(line), "{shown}");
    }
    assert_eq!(
        site.ok(&["cert", "show", "--pem", "signing@partner.example"]),
        pem("rsa-signing")
    );
    let expiring = ["--expiring", "30"];
    assert_eq!(
        owners(&site, &expiring),
        ["expired@partner.example", "rsa@partner.example"]
    );

    let expired = site.json(&["cert", "list", "expired@"]);
    let fingerprint = expired[0]["fingerprint"].as_str().unwrap().to_uppercase();
    site.ok(&[
        "cert",
        "remove",
        &fingerprint[..8],
        "--for",
        "rsa@partner.example",
    ]);
    assert_eq!(owners(&site, &expiring), ["expired@partner.example"]);
    assert_eq!(
        site.ok(&["cert", "remove", "rsa@partner.example"])
            .lines()
            .count(),
        2
    );
    let error = site.fails(&["cert", "show", "rsa@partner.example"]);
    assert!(error.contains("no certificate matches rsa@partner.example"));
    assert_eq!(site.run(&["cert", "remove", "abc"]).status, 2);
}

#[test]
fn a_domain_certificate_is_named_by_its_domain() {
    let site = Site::new();
    let run = site.run(&[
        "cert",
        "import",
        "--domain",
        "Bank.example",
        &fixture("x25519.crt"),
    ]);
    assert_eq!((run.status, run.stderr.as_str()), (0, ""));
    let shown = site.json(&["cert", "show", "anyone@bank.example"]);
    assert_eq!(shown[0]["source"], "imported for the domain @bank.example");
    assert_eq!(shown[0]["chosen"], true);
    site.ok(&["cert", "remove", "bank.example"]);
    assert_eq!(owners(&site, &[]), [""; 0]);
}

#[test]
fn roots_are_added_listed_and_removed() {
    let site = Site::new();
    assert!(
        site.fails(&["trust", "add", &fixture("rsa.crt")])
            .contains("is not an authority")
    );
    let damaged = site.write("chain.pem", pem("root") + &pem("root")[..99]);
    assert!(
        site.fails(&["trust", "add", &damaged])
            .contains("cut short")
    );
    assert_eq!(site.json(&["trust", "list"]), serde_json::json!([]));

    site.import(&["root"]);
    assert_eq!(site.json(&["trust", "list"])[0]["role"], "intermediate");
    assert!(
        site.ok(&["trust", "add", &fixture("root.crt")])
            .starts_with("added root")
    );
    let roots = site.json(&["trust", "list"]);
    assert_eq!(roots[0]["role"], "root");
    site.ok(&["trust", "remove", roots[0]["fingerprint"].as_str().unwrap()]);
    assert_eq!(site.json(&["trust", "list"]), serde_json::json!([]));
}
