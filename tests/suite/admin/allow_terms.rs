//! A change to the allow-list keeps the terms that it does not state, and says what it lowers.

use serde_json::json;

use super::*;

const PAT: &str = "pat@bank.example";

fn with_terms(site: &Site) {
    let terms = [
        "--proof",
        "dkim",
        "--note",
        "contract",
        "--expires",
        "2077-01-31",
    ];
    site.ok(&[&["allow", "add", PAT], &terms[..]].concat());
}

/// The proof, note and expiry of an entry.
fn terms(site: &Site, sender: &str) -> Value {
    let entry = &site.json(&["allow", "list", sender])[0];
    json!([entry["proof"], entry["note"], entry["expires"]])
}

fn all_terms() -> Value {
    json!(["dkim", "contract", "2077-01-31T23:59:59Z"])
}

/// All that a command says.
#[track_caller]
fn allow(site: &Site, arguments: &[&str]) -> String {
    let run = site.run(&[&["allow"], arguments].concat());
    assert_eq!(run.status, 0, "{}", run.stderr);
    String::from_utf8(run.stdout).unwrap() + &run.stderr
}

#[test]
fn terms_that_are_not_stated_are_kept() {
    let api = Api::start();
    let site = &api.site;
    with_terms(site);
    allow(site, &["add", PAT]);
    assert_eq!(terms(site, PAT), all_terms());
    for list in [PAT.into(), format!("sender,proof,note,expires\n{PAT},,,")] {
        allow(site, &["import", &site.write("list", &list)]);
        api.send("POST /allow-list/import", &[], list).json(200);
        assert_eq!(terms(site, PAT), all_terms());
    }
    let answer = api.post("/allow-list", json!({ "sender": PAT })).json(201);
    assert_eq!(answer["proof"], "dkim");
    assert_eq!(terms(site, PAT), all_terms());
}

#[test]
fn each_term_is_cleared_on_purpose_and_that_is_shown_and_audited() {
    let api = Api::start();
    let site = &api.site;
    with_terms(site);
    for (arguments, shown, left) in [
        (
            ["--expires", "never"],
            "expiry from 2077-01-31 23:59:59 UTC to never",
            json!(["dkim", "contract", null]),
        ),
        (
            ["--note", ""],
            "note from \"contract\" to none",
            json!(["dkim", null, null]),
        ),
        (
            ["--proof", "none"],
            "proof from dkim to none",
            json!(["none", null, null]),
        ),
    ] {
        let said = allow(site, &[&["add", PAT], &arguments[..]].concat());
        assert!(said.contains(shown), "{said}");
        assert_eq!(terms(site, PAT), left);
        assert!(
            api.get("/audit?search=change")
                .to_string()
                .contains(&shown.replace('"', "\\\""))
        );
    }

    with_terms(site);
    let cleared = json!({ "sender": PAT, "proof": "none", "note": null, "expires": null });
    let answer = api.post("/allow-list", cleared).json(201);
    assert!(
        answer["changes"]
            .to_string()
            .contains("proof from dkim to none")
    );
    assert_eq!(terms(site, PAT), json!(["none", null, null]));

    // A large import is audited as a count, but not what it changes.
    with_terms(site);
    let others: String = (0..30).map(|n| format!("u{n}@else.example,,\n")).collect();
    let list = format!("sender,proof,expires\n{others}{PAT},dmarc,never");
    let said = allow(site, &["import", &site.write("list", list)]);
    assert!(said.contains("proof from dkim to dmarc"), "{said}");
    assert_eq!(terms(site, PAT), json!(["dmarc", "contract", null]));
    assert!(
        api.get("/audit")
            .to_string()
            .contains("proof from dkim to dmarc")
    );
}

#[test]
fn a_narrower_entry_lowers_the_proof_only_when_told_to() {
    let site = Site::new();
    allow(&site, &["add", ".bank.example", "--proof", "dkim"]);
    let said = allow(&site, &["add", PAT]);
    assert!(
        said.contains("proof dkim, as .bank.example demands"),
        "{said}"
    );
    assert_eq!(terms(&site, PAT)[0], "dkim");

    for entry in [
        &["@eu.bank.example"][..],
        &[".bank.example", "--recipient", "a@example.com"],
    ] {
        let said = allow(&site, &[&["add", "--proof", "none"], entry].concat());
        assert!(said.contains("no longer needs the proof dkim"), "{said}");
    }
    assert_eq!(
        allow(&site, &["add", "@else.example"]),
        "Allowed @else.example.\n"
    );
}

#[test]
fn a_removal_or_an_expiry_that_leaves_less_proof_says_so() {
    let api = Api::start();
    let site = &api.site;
    allow(site, &["add", "@bank.example"]);
    let said = allow(site, &["add", PAT, "--proof", "dkim", "--expires", "30d"]);
    assert!(said.contains("once pat@bank.example expires"), "{said}");
    let expected = "no longer needs the proof dkim: the entry @bank.example admits it";
    let said = allow(site, &["remove", PAT]);
    assert!(said.contains(expected), "{said}");

    with_terms(site);
    let answer = api.send(&format!("DELETE /allow-list?sender={PAT}"), &[], "");
    assert_eq!(answer.status, 204);
    assert!(answer.field("warning").unwrap().contains(expected));
    assert!(column(&api.get("/audit"), "detail")[0].contains(expected));

    allow(site, &["remove", "@bank.example"]);
    with_terms(site);
    assert_eq!(allow(site, &["remove", PAT]), "Removed pat@bank.example.\n");
    with_terms(site);
    site.policy("[inbound]\nadmit_replies = '30d'");
    let said = allow(site, &["remove", PAT]);
    assert!(said.contains("`admit_replies`"), "{said}");
}

#[test]
fn a_mistyped_entry_is_refused_by_name_even_on_the_first_line() {
    let site = Site::new();
    for entry in [
        "ann(at)a.example",
        "ann [at] a [dot] example",
        "ann at a.example",
        "ann\u{ff20}a.example",
        "https://a.example",
        "ann.lee",
        "x*@a.example",
    ] {
        let list = site.write("list", format!("{entry}\nbob@b.example\n"));
        let error = site.fails(&["allow", "import", &list]);
        assert!(error.contains(&format!("line 1: \"{entry}\"")), "{error}");
        assert_eq!(site.run(&["allow", "add", entry]).status, 2);
    }
    let list = site.write("list", "ann(at)a.example,bob@b.example\n");
    assert!(
        site.fails(&["allow", "import", &list])
            .contains("ann(at)a.example")
    );
    let for_all = ["allow", "add", PAT, "--recipient", "*@example.com"];
    assert_eq!(site.run(&for_all).status, 2);
    assert_eq!(site.json(&["allow", "list"]), json!([]));

    let titled = "Partners at 31.01.2027, v1.2\nb.example\n";
    allow(&site, &["import", &site.write("list", titled)]);
    allow(&site, &["add", "\"x*\"@a.example"]);
    allow(&site, &["remove", "x*@a.example"]);
}

#[test]
fn a_user_name_gets_no_domain_certificate() {
    let site = Site::new();
    site.ok(&["ca", "init", "--key-type", "p256"]);
    let issue = ["ca", "issue", "--key-type", "p256"];
    // .kim is a top-level domain.
    for name in ["ann.lee", "ann.kim"] {
        for list in [
            format!("{name}\nb@example.com"),
            format!("Name,Email\nAnn,{name}"),
        ] {
            let list = site.write("list", list);
            let error = site.fails(&[&issue[..], &["--list", &list]].concat());
            assert!(error.contains(&format!("\"{name}\"")), "{error}");
        }
    }
    assert_eq!(site.run(&[&issue[..], &["ann.lee"]].concat()).status, 2);
    assert_eq!(site.json(&["ca", "list"]), json!([]));

    let list = site.write("list", "example.com\n@ann.kim\nfirm.co.uk");
    site.ok(&[&issue[..], &["--list", &list]].concat());
    let issued = site.json(&["ca", "list"]);
    let issued = issued.as_array().unwrap().iter();
    let mut owners: Vec<_> = issued.map(|one| one["owner"].as_str().unwrap()).collect();
    owners.sort_unstable();
    assert_eq!(owners, ["@ann.kim", "@example.com", "@firm.co.uk"]);
}

#[test]
fn a_code_fence_is_not_part_of_a_list() {
    let site = Site::new();
    let list = format!("```csv\nsender,proof,note\n{PAT},dkim,contract\n```\n");
    allow(&site, &["import", &site.write("list", list)]);
    assert_eq!(terms(&site, PAT), json!(["dkim", "contract", null]));
}
