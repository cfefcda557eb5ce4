//! What an administrator does in the console, and what the next mail makes of it.

use std::fs;

use super::{Browser, assert_shows, value_of};
use crate::admin::Api;
use crate::support::{Hop, Site, eventually, fixture, message, send};

const REQUIRED: &str = "[[outbound]]\r\nto = \"@partner.example\"\r\nencrypt = \"required\"\r\n";

/// A site with an outbound and an inbound listener.
fn start() -> (Api, Hop) {
    let (site, hop) = (Site::new(), Hop::start());
    site.listen("smtp", "outbound", &hop)
        .listen("smtp", "inbound", &hop);
    (Api::of(site), hop)
}

fn send_out(api: &Api, to: &str) -> String {
    let mail = message(
        &format!("From: alice@example.com\nTo: {to}\nSubject: Figures"),
        "Hello",
    );
    send(&api.server.address(0), "alice@example.com", &[to], &mail).remove(0)
}

fn send_encrypted_in(api: &Api, from: &str, fields: &str) -> String {
    let header = format!(
        "From: {from}\n{fields}Content-Type: application/pkcs7-mime; smime-type=enveloped-data"
    );
    send(
        &api.server.address(1),
        "relay@partner.example",
        &["alice@example.com"],
        &message(&header, "AAAA"),
    )
    .remove(0)
}

/// Events are written in batches, a moment after their mail.
#[track_caller]
fn trace_with(browser: &mut Browser, text: &str) -> String {
    eventually(text, || {
        Some(browser.page("/messages")).filter(|page| page.contains(text))
    })
}

#[test]
fn a_policy_is_reviewed_applied_obeyed_and_rolled_back() {
    let (api, _hop) = start();
    api.site.policy("# first\n");
    let mut browser = Browser::signed_in(&api, "admin");
    assert!(send_out(&api, "new@partner.example").starts_with("250"));
    trace_with(&mut browser, "new@partner.example");

    let faulty = browser.post(
        "/policy",
        &[
            ("base", "1"),
            ("text", &REQUIRED.replace("required", "always")),
        ],
    );
    assert_eq!(faulty.status, 422);
    assert_shows(
        &faulty.body,
        &[
            "line 3: unknown value `always`",
            "<span class=\"bad\" id=\"review\">3",
            "&quot;always&quot;\n</textarea>",
        ],
    );

    let review = browser
        .post("/policy", &[("base", "1"), ("text", REQUIRED)])
        .body;
    assert_shows(
        &review,
        &[
            "−# first",
            "+[[outbound]]",
            "1 would be treated differently",
            "clear becomes refused",
            "new@partner.example",
        ],
    );
    assert!(send_out(&api, "new@partner.example").starts_with("250"));
    let mark = value_of(&review, "apply").unwrap();
    assert_shows(
        &browser.submit(
            "/policy",
            &[("base", "1"), ("text", REQUIRED), ("apply", &mark)],
        ),
        &["Version 2 is in force"],
    );
    assert!(send_out(&api, "new@partner.example").starts_with("550"));

    assert_shows(
        &browser.page("/policy/version?version=1"),
        &["refused becomes clear"],
    );
    assert_eq!(
        browser
            .post("/policy/rollback", &[("version", "1"), ("base", "1")])
            .status,
        422
    );
    browser.submit("/policy/rollback", &[("version", "1"), ("base", "2")]);
    assert!(send_out(&api, "new@partner.example").starts_with("250"));
    assert_shows(
        &browser.page("/audit?search=console"),
        &["version 3, a copy of version 1", "sign-in"],
    );
}

#[test]
fn only_what_was_reviewed_is_applied() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "admin");
    let mark = value_of(
        &browser
            .post("/policy", &[("base", "0"), ("text", REQUIRED)])
            .body,
        "apply",
    )
    .unwrap();
    let edited = browser.post(
        "/policy",
        &[("base", "0"), ("text", "# edited"), ("apply", &mark)],
    );
    assert_shows(&edited.body, &["has changed since you reviewed it"]);

    api.site.policy("# a colleague's\n");
    let overtaken = browser.post(
        "/policy",
        &[("base", "0"), ("text", REQUIRED), ("apply", &mark)],
    );
    assert_shows(
        &overtaken.body,
        &[
            "applied version 1 while you were editing",
            "−# a colleague's",
        ],
    );
    assert!(api.site.ok(&["policy", "show"]).contains("a colleague's"));
}

#[test]
fn a_refused_sender_is_allowed_in_one_click() {
    let (api, _hop) = start();
    let mut browser = Browser::signed_in(&api, "operator");
    assert!(send_encrypted_in(&api, "Pat <pat@partner.example>", "").starts_with("550"));
    let trace = trace_with(&mut browser, "Allow sender");
    assert!(
        !Browser::signed_in(&api, "viewer")
            .page("/messages")
            .contains("Allow sender")
    );
    let [from, recipient, back] =
        ["from", "recipient", "back"].map(|name| value_of(&trace, name).unwrap());

    let after = browser.submit(
        "/messages/allow",
        &[("from", &from), ("recipient", &recipient), ("back", &back)],
    );
    assert_shows(
        &after,
        &[
            "pat@partner.example may now send encrypted mail",
            "On the allow-list",
        ],
    );
    assert!(!browser.page("/messages").contains("may now send"));
    assert!(send_encrypted_in(&api, "pat@partner.example", "").starts_with("250"));
    assert!(send_encrypted_in(&api, "sam@partner.example", "").starts_with("550"));
}

#[test]
fn one_click_neither_waives_a_proof_nor_admits_a_domain() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "operator");
    browser.submit(
        "/allow-list/add",
        &[("sender", "@bank.example"), ("proof", "dkim")],
    );
    for from in ["boss@bank.example", "*@other.example"] {
        browser.post(
            "/messages/allow",
            &[("from", from), ("recipient", "alice@example.com")],
        );
    }
    let list = api.site.ok(&["allow", "list"]);
    assert!(
        !list.contains("boss") && !list.split_whitespace().any(|word| word == "@other.example"),
        "{list}"
    );
}

#[test]
fn a_revoked_certificate_is_marked() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "viewer");
    api.site.ok(&["ca", "init"]);
    api.site
        .ok(&["ca", "issue", "pat@partner.example", "--key-type", "p256"]);
    assert!(!browser.page("/certificates").contains("revoked"));
    api.site.ok(&["ca", "revoke", "pat@partner.example"]);
    assert_shows(
        &browser.page("/certificates"),
        &["pat@partner.example revoked"],
    );
}

#[test]
fn an_expiry_may_be_never_and_a_past_one_draws_a_warning() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "operator");
    let entry = |expires| [("sender", "@partner.example"), ("expires", expires)];
    let late = browser.submit("/allow-list/add", &entry("2020-01-31"));
    assert_shows(&late, &["Warning: @partner.example has already expired"]);
    assert_shows(
        &browser.submit("/allow-list/add", &entry("Never")),
        &["@partner.example is on the allow-list"],
    );
}

#[test]
fn the_allow_list_is_filled_paged_and_emptied() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "operator");
    assert_shows(
        &browser.page("/allow-list"),
        &["Nobody is on the allow-list"],
    );
    let faulty = browser.post(
        "/allow-list/add",
        &[("sender", "@partner.example"), ("expires", "soon")],
    );
    assert_shows(
        &faulty.body,
        &[
            "expires: &quot;soon&quot; is not",
            "value=\"@partner.example\"",
            "name=\"drawer\" open",
        ],
    );
    assert_eq!(
        browser.get("/allow-list/add").field("location"),
        Some("/allow-list")
    );
    let faulty = browser.upload("/allow-list/import", "list.txt", b"a@a.example\nb@\nc@\n");
    assert_shows(
        &faulty.body,
        &[
            "Line 2:",
            "Line 3:",
            "(in list.txt)",
            "Nobody is on the allow-list",
        ],
    );

    let list: String = (100..160)
        .map(|n| format!("user{n}@partner.example\r\n"))
        .collect();
    let answer = browser.upload("/allow-list/import", "list.txt", list.as_bytes());
    assert_shows(
        &browser.follow(answer),
        &["Imported 60 entries", "user149@", "/allow-list?after=50"],
    );
    assert_shows(
        &browser.page("/allow-list?after=50"),
        &["user150@", "First page"],
    );
    browser.submit(
        "/allow-list/remove",
        &[("entry", "user150@partner.example")],
    );
    assert_shows(
        &browser.page("/allow-list?search=user150"),
        &["Nothing matches"],
    );
}

#[test]
fn an_uploaded_certificate_is_used_until_it_is_removed() {
    let (api, hop) = start();
    let mut browser = Browser::signed_in(&api, "admin");
    assert_shows(
        &browser
            .upload("/certificates/import", "notes.txt", b"hello")
            .body,
        &["there is no certificate in notes.txt"],
    );
    let answer = browser.upload(
        "/certificates/import",
        "rsa.crt",
        &fs::read(fixture("rsa.crt")).unwrap(),
    );
    let list = browser.follow(answer);
    assert_shows(
        &list,
        &["Added 1 certificate.", "rsa@partner.example", "RSA-2048"],
    );
    let fingerprint = value_of(&list, "fingerprint").unwrap();
    assert_shows(
        &browser.page(&format!(
            "/certificates/show?fingerprint={fingerprint}&owner=rsa@partner.example"
        )),
        &["CN=Postseal test root"],
    );

    let explained = browser.post(
        "/explain",
        &[
            ("from", "alice@example.com"),
            ("to", "rsa@partner.example, new@partner.example"),
        ],
    );
    assert_shows(
        &explained.body,
        &[
            "2 copies",
            "encrypted rsa@partner.example",
            "clear new@partner.example",
            "used CN=rsa",
        ],
    );
    send_out(&api, "rsa@partner.example");
    assert!(hop.take_one().text().contains("pkcs7-mime"));
    let removed = browser.submit(
        "/certificates/remove",
        &[
            ("fingerprint", &fingerprint),
            ("owner", "rsa@partner.example"),
        ],
    );
    assert_shows(
        &removed,
        &["rsa@partner.example is left with no usable certificate"],
    );
    send_out(&api, "rsa@partner.example");
    assert!(hop.take_one().text().contains("Hello"));

    trace_with(&mut browser, ">clear</span>");
    assert_shows(
        &browser.page("/"),
        &[
            "Encrypted150.0%",
            "Clear150.0%",
            "<rect class=\"good\"",
            ">partner.example</a>",
        ],
    );
    assert_shows(
        &browser.page("/?direction=inbound"),
        &["No mail in this period"],
    );
}

#[test]
fn roots_are_trusted_and_keys_are_only_listed() {
    let api = Api::start();
    api.site.hold_keys(&["alice"]);
    let mut browser = Browser::signed_in(&api, "admin");
    assert_shows(
        &browser.page("/certificates/keys"),
        &["alice@example.com", "encryption, signing"],
    );
    let answer = browser.upload(
        "/certificates/trust/add",
        "root.crt",
        &fs::read(fixture("root.crt")).unwrap(),
    );
    let fingerprint = value_of(&browser.follow(answer), "fingerprint").unwrap();
    let after = browser.submit(
        "/certificates/trust/remove",
        &[("fingerprint", &fingerprint)],
    );
    assert_shows(
        &after,
        &["Removed CN=Postseal test root", "No root is trusted"],
    );
}

#[test]
fn a_new_token_is_shown_once_and_works() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "admin");
    let page = browser
        .post(
            "/tokens/create",
            &[
                ("name", "monitoring"),
                ("role", "viewer"),
                ("expires", "90d"),
            ],
        )
        .body;
    let secret = page
        .split("class=\"secret\">")
        .nth(1)
        .unwrap()
        .split('<')
        .next()
        .unwrap();
    assert_eq!(Browser::new(&api).sign_in(secret).status, 303);
    assert!(!browser.page("/tokens").contains(secret));
}

#[test]
fn text_from_mail_and_certificates_stays_text() {
    let (api, _hop) = start();
    let mut browser = Browser::signed_in(&api, "admin");
    let address = "\"<xss a='1'>\"@partner.example";
    send_encrypted_in(&api, address, "Message-ID: <xss>\u{202e}@partner.example\n");
    assert_shows(
        &trace_with(&mut browser, "Allow sender"),
        &["&lt;xss&gt;\\u{202e}@", "&quot;&lt;xss a="],
    );

    // An import asks for no signature, so the names can be rewritten in place.
    let pem = fs::read_to_string(fixture("root.crt")).unwrap();
    let encoded: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
    let mut der = base64::Engine::decode(&base64::prelude::BASE64_STANDARD, encoded).unwrap();
    while let Some(at) = memchr::memmem::find(&der, b"Postseal test") {
        der[at..at + 13].copy_from_slice("<xss>\u{202e}\"'&<>".as_bytes());
    }
    let answer = browser.upload("/certificates/trust/add", "<xss>.der", &der);
    let mut pages = vec![
        browser.follow(answer),
        browser
            .upload("/certificates/import", "<xss>.txt", b"x")
            .body,
    ];
    pages.push(browser.submit(
        "/allow-list/add",
        &[("sender", "a@b.example"), ("note", "<xss>\u{202e}")],
    ));
    pages.push(
        browser
            .post(
                "/policy",
                &[("base", "0"), ("text", "\"</textarea><xss>\" = 1")],
            )
            .body,
    );
    pages.push(
        browser
            .post("/policy", &[("base", "0"), ("text", "# </textarea><xss>")])
            .body,
    );
    pages.push(
        browser
            .post("/explain", &[("from", address), ("to", address)])
            .body,
    );
    pages.extend(
        ["/messages", "/audit", "/allow-list?search=%22%3E%3Cxss%3E"]
            .map(|path| browser.page(path)),
    );
    for page in pages {
        assert!(
            page.contains("&lt;xss") && !page.contains("<xss") && !page.contains('\u{202e}'),
            "{page}"
        );
    }
}

#[test]
fn the_overview_names_our_own_certificates_until_they_are_renewed_or_revoked() {
    let api = Api::of(Site::new());
    let issue = |address, key_type, days| {
        let order = ["--alone", "--key-type", key_type, "--days", days];
        api.site
            .ok(&[&["ca", "issue", address], &order[..]].concat());
    };
    api.site.ok(&["ca", "init", "--key-type", "p256"]);
    issue("ann@example.com", "p256", "10");
    issue("ben@example.com", "p256", "20");
    issue("cat@example.com", "p256", "40");
    let mut browser = Browser::signed_in(&api, "viewer");
    let mut named = || {
        let page = browser.page("/");
        ["ann", "ben", "cat"].map(|name| page.contains(&format!("{name}@example.com")))
    };
    assert_eq!(named(), [true, true, false]);

    // This one signs, but nobody can encrypt to it.
    issue("ann@example.com", "ed25519", "90");
    api.site.ok(&["ca", "revoke", "ben@example.com"]);
    assert_eq!(named(), [true, false, false]);
    issue("ann@example.com", "x25519", "90");
    assert_eq!(named(), [false; 3]);
}
