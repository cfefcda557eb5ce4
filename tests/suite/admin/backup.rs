//! `backup` and `restore`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::Site;

#[test]
fn an_installation_moves_with_its_backup_and_its_master_key() {
    let old = Site::new();
    old.import(&["x25519"])
        .hold_keys(&["alice"])
        .policy("# ours");
    let file = old.write("backup.jsonl", "");
    let made = old.run(&["backup", "--force", &file]);
    assert!(
        made.stderr
            .contains("master.key, which is not in the backup"),
        "{}",
        made.stderr
    );
    assert_eq!(
        fs::metadata(&file).unwrap().permissions().mode() & 0o777,
        0o600
    );

    let new = Site::new();
    let restored = new.run(&["restore", &file]);
    assert_eq!(restored.status, 0);
    assert!(
        restored.stderr.contains("until the master key"),
        "{}",
        restored.stderr
    );
    fs::copy(
        old.path().join("data/master.key"),
        new.path().join("data/master.key"),
    )
    .unwrap();
    let question = [
        "explain",
        "--from",
        "alice@example.com",
        "--to",
        "x25519@partner.example",
    ];
    assert_eq!(new.json(&question), old.json(&question));
    assert_eq!(new.json(&question)["recipients"][0]["signed"], true);
    assert_eq!(new.run(&["restore", "--force", &file]).stderr, "");
}

#[test]
fn nothing_is_overwritten_by_accident() {
    let site = Site::new();
    site.policy("# first").ok(&["backup", "saved"]);
    site.policy("# second");
    for (command, expected) in [
        (&["backup", "saved"][..], "--force replaces it"),
        (
            &["backup", "--force", "data/postseal.db"],
            "is not a backup",
        ),
        (&["backup", "data"], "not a plain file"),
        (
            &["backup", "missing/saved"],
            "cannot back up to missing/saved",
        ),
        (
            &["restore", "saved"],
            "has rows in audit, policies; --force",
        ),
        (
            &["restore", "--force", "postseal.toml"],
            "not a file that `postseal backup` wrote",
        ),
        (
            &["restore", "--force", "missing"],
            "nothing was restored from missing",
        ),
    ] {
        let error = site.fails(command);
        assert!(error.contains(expected), "{command:?}: {error}");
    }
    assert_eq!(site.ok(&["policy", "show"]).trim(), "# second");

    site.write("piped", site.ok(&["backup", "-"]));
    for (file, policy) in [("saved", "# first"), ("piped", "# second")] {
        let input = fs::File::open(site.path().join(file)).unwrap();
        let run = site
            .command(&["restore", "--force", "-"])
            .stdin(input)
            .output()
            .unwrap();
        assert!(run.status.success());
        assert_eq!(site.ok(&["policy", "show"]).trim(), policy);
    }
}

#[test]
fn a_lost_database_does_not_take_its_backup_with_it() {
    let site = Site::new();
    site.policy("# precious").ok(&["backup", "nightly"]);
    fs::remove_dir_all(site.path().join("data")).unwrap();
    let error = site.fails(&["backup", "--force", "nightly"]);
    assert!(error.contains("the earlier backup is kept"), "{error}");
    site.ok(&["restore", "nightly"]);
    assert_eq!(site.ok(&["policy", "show"]).trim(), "# precious");
}
