//! The console keeps what a change does not mention, and says what it removes.

use super::*;

#[test]
fn the_console_says_what_a_policy_removes() {
    let api = Api::start();
    api.site
        .policy("[[outbound]]\nto = '@bank.example'\nencrypt = 'required'");
    let mut browser = Browser::signed_in(&api, "admin");
    let expected = ["mail to @bank.example loses required encryption"];

    let form = [("base", "1"), ("text", "# none")];
    let review = browser.post("/policy", &form).body;
    assert_shows(&review, &expected);
    let mark = value_of(&review, "apply").unwrap();
    let form = [form[0], form[1], ("apply", &mark)];
    assert_shows(&browser.submit("/policy", &form), &expected);

    api.site.ok(&["policy", "rollback"]);
    assert_shows(&browser.page("/policy/version?version=2"), &expected);
    let form = [("version", "2"), ("base", "3")];
    assert_shows(&browser.submit("/policy/rollback", &form), &expected);
}

#[test]
fn the_console_keeps_an_entrys_terms_and_shows_a_change() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "operator");
    let pat = "pat@bank.example";
    let add = |expiry| {
        let terms = ["--proof", "dkim", "--note", "contract", "--expires", expiry];
        api.site.ok(&[&["allow", "add", pat], &terms[..]].concat());
    };
    let entry = || api.site.json(&["allow", "list", pat])[0].clone();
    add("2077-01-31");
    let before = entry();

    // What a browser sends if only the sender is filled in.
    let page = browser.page("/allow-list");
    let (_, options) = page.split_once("name=\"proof\"><option value=\"").unwrap();
    let proof = options.split('"').next().unwrap();
    let form = [
        ("sender", pat),
        ("proof", proof),
        ("note", ""),
        ("expires", ""),
    ];
    browser.submit("/allow-list/add", &form);
    let answer = browser.upload("/allow-list/import", "list.txt", pat.as_bytes());
    browser.follow(answer);
    assert_eq!(entry(), before);

    let form = [
        ("sender", pat),
        ("proof", "none"),
        ("note", "-"),
        ("expires", "never"),
    ];
    assert_shows(
        &browser.submit("/allow-list/add", &form),
        &["proof from dkim to none"],
    );
    assert!(entry()["note"].is_null() && entry()["expires"].is_null());

    add("2020-01-31");
    browser.submit(
        "/messages/allow",
        &[("from", pat), ("recipient", "a@example.com")],
    );
    assert!(entry()["proof"] == "dkim" && entry()["expires"].is_null());
    assert_eq!(entry()["note"], "contract");

    api.site.ok(&["allow", "add", "@bank.example"]);
    let page = browser.submit("/allow-list/remove", &[("entry", pat)]);
    assert_shows(&page, &["no longer needs the proof dkim"]);
}
