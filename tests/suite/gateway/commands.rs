//! `init`, `check`, `policy`, `allow`, `explain` and `demo`.

use serde_json::json;

use super::*;

#[test]
fn init_writes_what_check_accepts_and_never_overwrites() {
    let (site, hop) = (Site::new(), Hop::start());
    assert!(site.fails(&["init"]).contains("--force"));
    let lines = site.ok(&[
        "init",
        "--force",
        "--domain",
        "Corp.Example",
        "--outbound",
        "milter",
        "--inbound",
        "proxy",
    ]);
    assert!(lines.contains(include_str!("../../../config/postfix/outbound-milter.cf")));
    assert!(lines.contains(include_str!("../../../config/postfix/inbound-proxy.cf")));

    let text = std::fs::read_to_string(site.path().join("postseal.toml")).unwrap();
    let written: serde_json::Value = toml::from_str(&text).unwrap();
    assert_eq!(written["local_domains"], json!(["corp.example"]));
    assert_eq!(
        [
            &written["listener"][0]["protocol"],
            &written["listener"][1]["protocol"]
        ],
        ["milter", "smtp"]
    );

    site.write(
        "postseal.toml",
        text.replace("127.0.0.1:10026", &hop.address())
            .replace("127.0.0.1:10028", &hop.address()),
    );
    site.policy(include_str!("../../../config/policy.toml"));
    let report = site.ok(&["check"]);
    assert!(
        report.lines().all(|line| line.starts_with("ok")),
        "{report}"
    );
    assert!(site.path().join("postseal-data").is_dir());
}

#[test]
fn a_mistake_in_the_configuration_is_named_by_its_line_and_shows_no_secret() {
    let site = Site::new();
    site.configure("databse = 'postgres://postseal:hunter2@db/postseal'");
    let error = site.fails(&["check"]);
    assert!(
        error.contains("postseal.toml: line 4: unknown key `databse`")
            && !error.contains("hunter2"),
        "{error}"
    );
}

#[test]
fn a_bad_policy_leaves_the_old_one_and_versions_roll_back() {
    let site = Site::new();
    let (first, second) = (
        "# first\n[[outbound]]\nencrypt = 'required'\n",
        "[inbound]\nunlisted = 'tag'\n",
    );
    site.policy(first).policy(second);
    let error = site.fails(&[
        "policy",
        "apply",
        &site.write("bad.toml", "[[outbound]]\nencrypt = 'maybe'"),
    ]);
    assert!(
        error.contains("bad.toml: line 2: unknown value `maybe`"),
        "{error}"
    );
    assert_eq!(site.ok(&["policy", "show"]), second);
    site.ok(&["policy", "rollback"]);
    assert_eq!(site.ok(&["policy", "show"]), first);
    assert_eq!(site.ok(&["policy", "show", "2"]), second);
    assert_eq!(site.json(&["policy", "history"])[0]["version"], 3);
}

#[test]
fn the_allow_list_is_imported_whole_or_not_at_all() {
    let site = Site::new();
    let good = "Name;E-Mail;Proof;Expires;Note\r\nRSA;RSA <rsa@partner.example>;dkim;31.01.2077;contract\r\n";
    let error = site.fails(&[
        "allow",
        "import",
        &site.write("list.csv", format!("{good}X;nonsense;;;\r\n")),
    ]);
    assert!(error.contains("list.csv: line 3: \"nonsense\""), "{error}");
    assert_eq!(site.json(&["allow", "list"]), json!([]));

    site.ok(&["allow", "import", &site.write("list.csv", good)]);
    assert_eq!(
        site.json(&["allow", "list"]),
        json!([{"sender": RSA, "recipient": null, "proof": "dkim", "note": "contract", "expires": "2077-01-31T23:59:59Z"}])
    );
    assert!(
        site.fails(&["allow", "remove", "@partner.example"])
            .contains("no entry @partner.example")
    );
    site.ok(&["allow", "remove", RSA]);
    assert_eq!(site.json(&["allow", "list"]), json!([]));
    assert_eq!(site.run(&["allow", "add", "not an address"]).status, 2);
}

#[test]
fn explain_covers_both_directions() {
    let site = Site::new();
    site.import(&["x25519", "rsa-expired"])
        .hold_keys(&["alice"])
        .ok(&["allow", "add", RSA]);
    site.policy("[[outbound]]\nname = 'partner'\nto = '@partner.example'\nencrypt = 'required'");
    let outcomes = |arguments: &[&str]| {
        let explanation = site.json(&[&["explain", "--from"], arguments].concat());
        let answers = explanation["recipients"].as_array().unwrap().iter();
        answers
            .map(|answer| answer["outcome"].as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(
        outcomes(&[ALICE, "--to", X25519, RSA, "a@else.example"]),
        "encrypted refused clear"
    );
    assert_eq!(outcomes(&[RSA, "--to", ALICE, BOB]), "decrypted admitted");
    assert_eq!(outcomes(&[NOBODY, "--to", ALICE]), "refused");
    assert_eq!(
        outcomes(&[
            NOBODY,
            "--to",
            ALICE,
            &site.write("clear.eml", letter(NOBODY, &[ALICE]))
        ]),
        "clear"
    );

    let text = site.ok(&["explain", "--from", ALICE, "--to", RSA]);
    assert!(
        text.contains("rule 1 (partner) requires encryption") && text.contains("expired on"),
        "{text}"
    );
}

#[test]
fn the_demo_needs_nothing_and_shows_each_step() {
    let site = Site::new();
    std::fs::remove_file(site.path().join("postseal.toml")).unwrap();
    let story = site.ok(&["demo", "--once"]);
    for expected in [
        "X25519",
        "X448",
        "RSA",
        "authEnveloped-data",
        "550 5.7.1",
        "smime=pass",
    ] {
        assert!(story.contains(expected), "{expected} is not in:\n{story}");
    }
    assert_eq!(site.path().read_dir().unwrap().count(), 0);
}

#[test]
fn an_empty_file_is_never_taken_for_the_defaults() {
    let site = Site::new();
    let empty = site.write("empty", "\u{feff}\r\n");
    assert!(
        site.fails(&["policy", "apply", &empty])
            .contains("is empty")
    );
    let error = site.fails(&["explain", "--from", ALICE, "--to", RSA, &empty]);
    assert!(
        error.contains("does not start with a mail header"),
        "{error}"
    );
    site.write("postseal.toml", "");
    assert!(site.fails(&["allow", "list"]).contains("is empty"));
}

#[test]
fn explain_reads_mail_with_any_line_break() {
    let site = Site::new();
    site.policy("[[outbound]]\nsubject_tag = '[secure]'\nencrypt = 'required'");
    for line_break in ["\r\n", "\n", "\r"] {
        let mail = ["From: alice@example.com", "Subject: [secure]", "", "Hi"].join(line_break);
        let file = site.write("mail.eml", mail);
        let answer = site.json(&["explain", "--from", ALICE, "--to", RSA, &file]);
        assert_eq!(answer["recipients"][0]["outcome"], "refused");
    }
}

#[test]
fn a_stored_policy_with_a_wildcard_still_loads_and_is_pointed_out() {
    let office = Office::open(|site| site.policy("# first"));
    office.sql(
        "INSERT INTO policies VALUES (2, '[[outbound]]\nto = [\"x*@bank.example\", \
         \"@partner.example\"]\nencrypt = \"required\"', 'root', 0)",
    );
    let site = &office.site;
    let outcome =
        || site.json(&["explain", "--from", ALICE, "--to", NOBODY])["recipients"][0].clone();
    assert_eq!(outcome()["outcome"], "refused");
    let report = site.ok(&["check"]);
    assert!(report.contains("line 2: \"x*@bank.example\""), "{report}");
    site.policy("# third").ok(&["policy", "rollback"]);
    assert_eq!(outcome()["outcome"], "refused");
}
