//! The command line, the API and the console give one answer to one request.

use serde_json::{Value, json};

use super::*;
use crate::support::fixture;

const ARCHIVE: &str = "[[outbound]]\narchive = 'vault@example.com'\n";
const NO_ARCHIVE: &str = "vault@example.com";

fn pem(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}

#[track_caller]
fn assert_warns(answer: &Value, text: &str) {
    let warnings = answer["warnings"].to_string();
    assert!(warnings.contains(text), "{answer}");
}

#[test]
fn the_api_warns_of_an_archive_without_a_certificate() {
    let api = Api::start();
    let validated = api.post("/policy/validate", json!({ "text": ARCHIVE }));
    assert_warns(&validated.json(200), NO_ARCHIVE);
    let fields = ["If-Match: *", "Content-Type: application/toml"];
    let applied = api.send("PUT /policy", &fields, ARCHIVE);
    assert_warns(&applied.json(200), NO_ARCHIVE);
    api.site.policy("# none");
    let restored = api.post("/policy/rollback", json!({}));
    assert_warns(&restored.json(200), NO_ARCHIVE);
}

#[test]
fn the_console_warns_of_an_archive_without_a_certificate() {
    let api = Api::start();
    let mut browser = Browser::signed_in(&api, "admin");
    let warns = |page: &str| {
        let mut notes = page.split("class=\"note ").skip(1);
        notes.any(|note| note.split("</div>").next().unwrap().contains(NO_ARCHIVE))
    };
    let review = browser.post("/policy", &[("text", ARCHIVE), ("base", "0")]);
    assert!(warns(&review.body), "{}", review.body);
    let mark = value_of(&review.body, "apply").unwrap();
    let applied = browser.submit("/policy", &[("text", ARCHIVE), ("apply", &mark)]);
    assert!(
        warns(&applied) && applied.contains("Warning: "),
        "{applied}"
    );
    api.site.policy("# none");
    assert!(warns(&browser.page("/policy/version?version=1")));
    let restored = browser.submit("/policy/rollback", &[("version", "1"), ("base", "2")]);
    assert!(warns(&restored) && restored.contains("Warning: "));
}

#[test]
fn the_rollback_command_warns_of_an_archive_without_a_certificate() {
    let site = crate::support::Site::new();
    site.policy(ARCHIVE).policy("# none");
    let run = site.run(&["policy", "rollback"]);
    assert_eq!(run.status, 0);
    assert!(run.stderr.contains(NO_ARCHIVE), "{}", run.stderr);
}

#[test]
fn an_entry_that_has_expired_is_stored_with_a_warning() {
    const WARNING: &str = "has already expired";
    let api = Api::start();
    let added = (api.site).run(&["allow", "add", "@a.example", "--expires", "2020-01-01"]);
    assert!(added.status == 0 && added.stderr.contains(WARNING));
    let entry = json!({ "sender": "@b.example", "expires": "2020-01-01" });
    assert_warns(&api.post("/allow-list", entry).json(201), WARNING);
    let entry = [("sender", "@c.example"), ("expires", "2020-01-01")];
    let page = Browser::signed_in(&api, "admin").submit("/allow-list/add", &entry);
    assert_shows(&page, &[WARNING]);
}

#[test]
fn a_damaged_file_of_roots_is_refused_whole() {
    let api = Api::start();
    let file = pem("root.crt") + "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    let path = api.site.write("roots.pem", &file);
    assert!(api.site.fails(&["trust", "add", &path]).contains("line "));
    let by_api = api.send("POST /trust", &[], &file);
    let mut browser = Browser::signed_in(&api, "admin");
    let by_console = browser.upload("/certificates/trust/add", "roots.pem", file.as_bytes());
    assert_eq!([by_api.status, by_console.status], [422, 422]);
    assert_eq!(api.site.json(&["trust", "list"]), json!([]));
}

#[test]
fn the_api_warns_of_a_key_that_will_not_sign_and_of_a_new_master_key() {
    let api = Api::start();
    let upload = json!({ "key": pem("rsa.key"), "certificate": pem("rsa.crt") });
    let first = api.post("/keys", upload.clone()).json(200);
    assert_warns(&first, "is not in `local_domains`");
    assert_warns(&first, "Made the master key");
    let second = api.post("/keys", upload).json(200);
    assert!(!second.to_string().contains("master key"), "{second}");
}

#[test]
fn removing_a_key_that_decrypts_draws_a_warning() {
    const WARNING: &str = "can no longer be decrypted";
    let api = Api::start();
    api.site.hold_keys(&["alice"]);
    let removed = api.send("DELETE /keys/alice@example.com", &[], "");
    assert_warns(&removed.json(200), WARNING);
    api.site.hold_keys(&["alice"]);
    let removed = api.site.run(&["key", "remove", "alice@example.com"]);
    assert!(removed.stderr.contains(WARNING), "{}", removed.stderr);
}

#[test]
fn a_token_may_expire_never() {
    let api = Api::start();
    let made = api.post("/tokens", json!({ "role": "viewer", "expires": "never" }));
    let made = made.json(201);
    assert!(made["expires"].is_null());
    assert_eq!(made["warnings"], json!([]));
    (api.site).ok(&["token", "create", "--role", "viewer", "--expires", "never"]);
}
