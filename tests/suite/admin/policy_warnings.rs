//! A policy says which protection it takes away, and is refused for a pattern that matches nothing.

use serde_json::json;

use super::*;

const BANK: &str = "[[outbound]]\nname = 'bank'\nto = '.bank.example'\nencrypt = 'required'\n";

/// What `policy apply` writes to standard error.
#[track_caller]
fn applied(site: &Site, text: &str) -> String {
    let run = site.run(&["policy", "apply", &site.write("policy.toml", text)]);
    assert_eq!(run.status, 0, "{}", run.stderr);
    run.stderr
}

#[test]
fn a_weaker_rule_above_a_required_one_is_named() {
    for (above, expected) in [
        (
            "to = 'bob@bank.example'\nformat = 'compatible'",
            "mail to bob@bank.example",
        ),
        ("to = '.example'\nformat = 'aead'", "cert import --format"),
        (
            "to = ['a@else.example', '@eu.bank.example']\nencrypt = 'never'",
            "mail to @eu.bank.example",
        ),
        (
            "from = 'news@example.com'\nsign = 'never'",
            "mail from news@example.com to .bank.example",
        ),
    ] {
        let site = Site::new();
        let said = applied(&site, &format!("[[outbound]]\n{above}\n{BANK}"));
        for said in [said, site.ok(&["check"])] {
            let mut lines = said.lines();
            let line = lines.find(|line| line.contains("rule 2 (bank), which requires encryption"));
            assert!(line.is_some_and(|line| line.contains(expected)), "{said}");
        }
    }
    for (policy, expected) in [
        (
            "[[outbound]]\nto = 'a@b.example'\n[[outbound]]\nsign = 'required'",
            "rule 2, which requires a signature",
        ),
        (
            "[[outbound]]\nfrom = 'web@example.com'\n\
             [[outbound]]\nfrom = 'hr@example.com'\nencrypt = 'required'",
            "with hr@example.com in From",
        ),
    ] {
        let said = applied(&Site::new(), policy);
        assert!(said.contains(expected), "{said}");
    }
    let apart = format!("[[outbound]]\nto = '@evil-bank.example'\nformat = 'aead'\n{BANK}");
    assert_eq!(applied(&Site::new(), &apart), "");
}

#[test]
fn nobody_is_advised_to_move_a_weaker_rule_above_a_required_one() {
    let below = "[[outbound]]\nto = 'bob@bank.example'\nformat = 'compatible'\n";
    let said = applied(&Site::new(), &format!("{BANK}{below}"));
    assert!(said.contains("rule 2 never applies"), "{said}");
    assert!(said.contains("cert import --format"), "{said}");
    assert!(!said.contains("move it up"), "{said}");

    let said = applied(&Site::new(), &format!("{BANK}{below}encrypt = 'required'"));
    assert!(said.contains("move it up"), "{said}");
}

#[test]
fn applying_a_policy_says_what_it_removes() {
    let rule = |keys: &str| format!("[[outbound]]\n{keys}\n");
    let inbound = |keys: &str| format!("[inbound]\n{keys}\n");
    let none = || "# none".to_owned();
    for (old, new, expected) in [
        (
            BANK.into(),
            none(),
            "mail to .bank.example loses required encryption",
        ),
        (
            BANK.into(),
            BANK.replace(".bank", "@bank"),
            "mail to .bank.example loses required encryption",
        ),
        (
            rule("subject_tag = ['[a]', '[b]']\nencrypt = 'required'"),
            rule("subject_tag = '[a]'\nencrypt = 'required'"),
            "mail with the tag [b] loses required encryption",
        ),
        (
            rule("from = 'a@example.com'\nsign = 'required'"),
            rule("from = 'a@example.com'"),
            "mail from a@example.com loses the required signature",
        ),
        (rule("protect_header = true"), none(), "header protection"),
        (none(), rule("format = 'compatible'"), "(AEAD)"),
        (
            inbound("require_encryption = ['.a.example', 'b.example']"),
            inbound("require_encryption = '.a.example'"),
            "clear mail from @b.example is no longer refused",
        ),
        (inbound("unsigned_cbc = 'reject'"), none(), "`unsigned_cbc`"),
        (
            inbound("undecryptable = 'reject'"),
            none(),
            "`undecryptable`",
        ),
        (none(), inbound("unlisted = 'tag'"), "`unlisted`"),
        (
            none(),
            inbound("admit_decryptable = true"),
            "`admit_decryptable`",
        ),
    ] {
        let site = Site::new();
        site.policy(&old);
        let file = site.write("new.toml", &new);
        let tried = site.run(&["policy", "apply", "--dry-run", &file]).stderr;
        for said in [tried, applied(&site, &new)] {
            assert!(said.contains(expected), "{expected} is not in {said:?}");
            assert_eq!(said.lines().count(), 1, "{said}");
        }
        assert_eq!(applied(&site, &old), "");
        let said = site.run(&["policy", "rollback"]).stderr;
        assert!(said.contains(expected), "{expected} is not in {said:?}");
    }

    let site = Site::new();
    site.policy(&rule(
        "to = ['a@bank.example', '@eu.bank.example']\nencrypt = 'required'",
    ));
    assert_eq!(applied(&site, BANK), "");
}

#[test]
fn the_api_says_what_a_policy_removes_and_audits_it() {
    let api = Api::start();
    api.site.policy(BANK);
    let empty = json!({ "text": "# none" });
    let validated = api.post("/policy/validate", empty.clone()).json(200);
    let fields = ["Content-Type: application/json", "If-Match: *"];
    let replaced = api
        .send("PUT /policy", &fields, empty.to_string())
        .json(200);
    assert_eq!(
        api.post("/policy/rollback", json!({})).json(200)["warnings"],
        json!([])
    );
    let rolled_back = api.post("/policy/rollback", json!({})).json(200);
    let expected = "mail to .bank.example loses required encryption";
    for answer in [validated, replaced, rolled_back] {
        assert!(
            answer["warnings"].to_string().contains(expected),
            "{answer}"
        );
    }
    assert!(column(&api.get("/audit"), "detail")[0].contains(expected));
}

#[test]
fn a_pattern_that_would_match_nothing_is_refused_by_name() {
    let site = Site::new();
    for pattern in [
        "x*@bank.example",
        "user?@bank.example",
        ".+@bank.example",
        "%@bank.example",
        "ann|bob@bank.example",
        "!bob@bank.example",
        "ann.lee",
        "bank",
    ] {
        for key in [
            "[[outbound]]\nto",
            "[[outbound]]\nfrom",
            "[inbound]\nrequire_encryption",
        ] {
            let file = site.write("bad.toml", format!("{key} = ['a.example',\n'{pattern}']"));
            let error = site.fails(&["policy", "apply", &file]);
            assert!(error.contains(&format!("line 3: \"{pattern}\"")), "{error}");
        }
    }
    let file = site.write("bad.toml", "[[outbound]]\nheader = 'Bcc'");
    let error = site.fails(&["policy", "apply", &file]);
    assert!(
        error.contains("line 2: a `header` condition on Bcc"),
        "{error}"
    );
    site.policy(
        "[[outbound]]\nto = ['*@a.example', '*.b.example', 'c.example', 'bank.co.uk', '.gov', \
         '@intranet', '\"x*\"@bank.example', \"o'brien+a@bank.example\"]",
    );
}

#[test]
fn a_value_is_taken_in_any_case() {
    for value in ["'REQUIRED'", "'Required '", "{ required = {} }"] {
        let site = Site::new();
        site.policy(&format!("[[outbound]]\nencrypt = {value}"));
        let answer = site.json(&["explain", "--from", "a@example.com", "--to", "b@b.example"]);
        assert_eq!(answer["recipients"][0]["outcome"], "refused");
    }
}

#[test]
fn the_warnings_grow_no_faster_than_the_policy() {
    let weak = (0..40).map(|n| format!("[[outbound]]\nfrom = 'u{n}@example.com'\n"));
    let said = applied(&Site::new(), &(weak.collect::<String>() + BANK));
    assert_eq!(said.lines().count(), 6, "{said}");
    assert!(said.contains("rule 41 (bank) loses mail to more"), "{said}");
}
