//! The store's core. With `POSTSEAL_TEST_DATABASE` set, most of these run on PostgreSQL.

use std::os::unix::fs::PermissionsExt;

use futures_util::future::try_join_all;

use super::*;

async fn count(store: &Store, table: &str) -> i64 {
    let query = sqlx::query_scalar(sqlx::AssertSqlSafe(format!("SELECT count(*) FROM {table}")));
    query.fetch_one(store.pool()).await.unwrap()
}

async fn refusal(data_dir: &Path, database: Option<&str>) -> String {
    let opened = Store::open(data_dir, database).await;
    opened.err().expect("it opened").to_string()
}

#[tokio::test]
async fn a_change_moves_its_own_topic_here_at_once_and_elsewhere_on_a_poll() {
    let store = Store::temporary().await;
    let other = store.neighbour().await;
    let mut change = store.begin(&Actor::gateway()).await.unwrap();
    change.note(Topic::Trust, "add", "a root");
    change.commit().await.unwrap();

    assert_eq!(store.generation(Topic::Trust), 1);
    assert_eq!(other.generation(Topic::Trust), 0);
    for node in [&store, &other] {
        node.refresh().await.unwrap();
        assert_eq!(node.generation(Topic::Trust), 1);
        assert_eq!(node.generation(Topic::Policy), 0);
    }
    assert_eq!(count(&store, "audit").await, 1);
}

#[tokio::test]
async fn a_dropped_change_leaves_nothing() {
    let store = Store::temporary().await;
    let mut change = store.begin(&Actor::gateway()).await.unwrap();
    let row = [Cell::from("name"), b"value".as_slice().into()];
    insert_rows(change.connection(), "secrets (name, value)", "", vec![row])
        .await
        .unwrap();
    change.note(Topic::Keys, "import", "a key");
    drop(change);

    let next = store.begin(&Actor::gateway()).await.unwrap();
    next.commit().await.unwrap();
    assert_eq!(count(&store, "secrets").await, 0);
    assert_eq!(count(&store, "audit").await, 0);
    assert_eq!(store.generation(Topic::Keys), 0);
}

#[tokio::test]
async fn changes_on_several_nodes_take_turns() {
    let store = Store::temporary().await;
    let nodes = [store.neighbour().await, store.neighbour().await];
    let changes = nodes.iter().cycle().take(10).map(|node| async {
        let mut change = node.begin(&Actor::gateway()).await?;
        let before: i64 = sqlx::query_scalar("SELECT count(*) FROM audit")
            .fetch_one(change.connection())
            .await?;
        change.note(Topic::Policy, "count", before);
        change.commit().await
    });
    try_join_all(changes).await.unwrap();
    let query = sqlx::query_scalar("SELECT detail FROM audit ORDER BY id");
    let seen: Vec<String> = query.fetch_all(store.pool()).await.unwrap();
    assert_eq!(seen.concat(), "0123456789");
}

#[tokio::test]
async fn nodes_that_start_together_migrate_once_and_agree_on_secrets() {
    let folder = tempfile::tempdir().unwrap();
    let database = Store::temporary_database().await;
    let nodes = (0..4).map(|_| async {
        let store = Store::open(folder.path(), database.as_deref()).await?;
        Ok::<_, Error>((store.secret("one").await?, store.secret("two").await?))
    });
    let secrets = try_join_all(nodes).await.unwrap();
    assert!(secrets.iter().all(|pair| *pair == secrets[0]));
    assert_ne!(secrets[0].0, secrets[0].1);
}

#[tokio::test]
async fn a_newer_database_is_refused_untouched() {
    let store = Store::temporary().await;
    let newer = "INSERT INTO migrations VALUES (9999, 0)";
    store.run_sql(newer).await;
    let running = store.refresh().await.unwrap_err();
    assert!(matches!(running, Error::Newer { found: 9999, .. }));
    store.close().await;

    let file = || std::fs::read(store.data_dir().join(engine::FILE)).ok();
    let before = file();
    let error = refusal(store.data_dir(), store.0.location.database_url.as_deref()).await;
    assert!(
        error.contains("format 9999, from a newer release"),
        "{error}"
    );
    assert!(file() == before);
}

#[tokio::test]
async fn files_are_private_whatever_the_folder_is_called() {
    let folder = tempfile::tempdir().unwrap();
    let data_dir = folder.path().join("a b%20c?d#é");
    let store = Store::open(&data_dir, None).await.unwrap();
    store.secret("makes the log").await.unwrap();
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&data_dir), 0o700);
    for name in ["postseal.db", "postseal.db-wal", "postseal.db-shm"] {
        assert_eq!(mode(&data_dir.join(name)), 0o600, "{name}");
    }
}

#[tokio::test]
async fn a_password_never_prints() {
    let folder = tempfile::tempdir().unwrap();
    let nowhere = format!("host={}", folder.path().display());
    for (url, expected) in [
        (
            &*format!("postgres://me:hunter2@localhost/db?{nowhere}"),
            "cannot open PostgreSQL at localhost/db: ",
        ),
        (
            &format!("postgres:///db?password=hunter2&{nowhere}"),
            "cannot open PostgreSQL at /db: ",
        ),
        ("postgres://me:hunter2/x@localhost/db", "%-escapes"),
        ("postgres://me:1/hunter2@localhost/db", "%-escapes"),
        ("postgres://me:1#hunter2@localhost/db", "%-escapes"),
        ("postgres:///db?passwd=hunter2", "unknown parameter"),
        ("mysql://me:hunter2@localhost/db", "not a PostgreSQL URL"),
        ("host=localhost password=hunter2", "not a URL"),
    ] {
        let error = refusal(folder.path(), Some(url)).await;
        assert!(error.contains(expected), "{url}: {error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn many_rows_page_and_search_alike_on_both_engines() {
    let store = Store::temporary().await;
    let names = (0..300).map(|n| format!("n{n:03}"));
    let names = names.chain(["Z_%\\".into(), "nul\0".into()]);
    let rows = names.map(|name| [Cell::from(name), Vec::new().into()]);
    let mut change = store.begin(&Actor::gateway()).await.unwrap();
    let into = "secrets (name, value)";
    let written = insert_rows(change.connection(), into, "", rows.collect()).await;
    assert_eq!(written.unwrap(), 302);
    change.commit().await.unwrap();

    let list = async |page: Page| -> Paged<String> {
        let query = sqlx::query_scalar(
            r"SELECT name FROM secrets WHERE lower(name) LIKE $1 ESCAPE '\'
              ORDER BY name LIMIT $2 OFFSET $3",
        );
        let query = query.bind(page.pattern()).bind(page.rows());
        let rows = query.bind(page.offset()).fetch_all(store.pool()).await;
        page.finish(rows.unwrap())
    };
    let first = list(Page::first(2)).await;
    assert_eq!(first.items, ["Z_%\\", "n000"]);
    let rest = list(Page {
        after: first.next,
        ..Page::first(300)
    })
    .await;
    assert_eq!((rest.items.len(), rest.next), (300, None));
    for (search, found) in [("N29", 10), ("_", 1), ("%", 1), ("z_%\\", 1), ("\0", 1)] {
        let page = Page::all().searching(Some(search.into()));
        assert_eq!(list(page).await.items.len(), found, "{search}");
    }
}
