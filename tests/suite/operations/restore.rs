//! `restore --force` says what it takes away.

use crate::support::{Site, fixture};

#[test]
fn a_restore_names_the_protection_that_it_removes() {
    let site = Site::new();
    let kept = "[[outbound]]\nname = 'kept'\nto = '@clinic.example'\nencrypt = 'required'\n";
    let bank = "[[outbound]]\nname = 'bank'\nto = '@bank.example'\nencrypt = 'required'\n";
    site.policy(kept).import(&["x25519"]);
    site.ok(&["allow", "add", "former.example"]);
    site.ok(&["allow", "add", "friend.example"]);
    let token = site.ok(&["token", "create", "--name", "leaked", "--role", "admin"]);
    site.ok(&["backup", "old"]);

    site.policy(&format!("{bank}{kept}"));
    site.import(&["rsa"]).hold_keys(&["alice"]);
    site.ok(&["trust", "add", &fixture("root.crt")]);
    site.ok(&["allow", "remove", "former.example"]);
    site.ok(&["token", "revoke", token.trim()]);

    let run = site.run(&["restore", "--force", "old"]);
    assert_eq!(run.status, 0, "{}", run.stderr);
    let audited = site.ok(&["backup", "-"]);
    for expected in [
        "the policy in force is replaced",
        "required encryption are gone or changed: rule 1 (bank)",
        "may go in clear: rsa@partner.example",
        "authorities are removed",
        "private keys are destroyed: alice@example.com",
        "on other terms: @former.example",
        "revoked or unknown: leaked",
    ] {
        assert!(run.stderr.contains(expected), "{expected}: {}", run.stderr);
        assert!(audited.contains(expected), "{expected}");
    }
    for unchanged in ["kept", "x25519", "friend"] {
        assert!(!run.stderr.contains(unchanged), "{}", run.stderr);
    }
    assert_eq!(site.run(&["restore", "--force", "old"]).stderr, "");
}
