use super::column::Kind;
use super::*;
use crate::store::Cell;
use crate::store::events::tests::{all_events, event};

/// Every table that the engine itself knows of, but for those that are left out on purpose.
async fn catalogue(store: &Store) -> Vec<String> {
    let query = match store.engine() {
        Engine::Sqlite => {
            "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        }
        Engine::Postgres => {
            "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()"
        }
    };
    let query = sqlx::query_scalar(query);
    let mut names: Vec<String> = query.fetch_all(store.pool()).await.unwrap();
    let left_out = [
        "migrations",
        "generations",
        "leases",
        "logins",
        "deliveries",
        "saml_messages",
    ];
    names.retain(|name| !left_out.contains(&name.as_str()));
    names.sort();
    names
}

/// A store with two rows in every table. Columns of one kind are equal, which satisfies references.
async fn filled() -> Store {
    let store = Store::temporary().await;
    let mut change = store.begin(&Actor::gateway()).await.unwrap();
    for table in tables(FORMAT) {
        let columns = columns(change.connection(), table).await.unwrap();
        let row = |number: i64| -> Vec<Cell> {
            let cells = columns.iter().map(|column| match column.kind {
                Kind::Integer => number.into(),
                Kind::Text => format!("\"é\n\\{number}").into(),
                Kind::Bytes => vec![0, 0xff, number as u8].into(),
            });
            cells.collect()
        };
        let into = format!("{table} ({})", names(&columns));
        let rows = vec![row(1), row(1 << 60 | 2)];
        let written = insert_rows(change.connection(), &into, "", rows).await;
        written.unwrap();
    }
    change.commit().await.unwrap();
    store
}

async fn backup(store: &Store) -> String {
    let mut file = Vec::new();
    store.backup(&mut file).await.unwrap();
    String::from_utf8(file).unwrap()
}

async fn restore(store: &Store, file: &str, replace: bool) -> Result<Contents> {
    let actor = Actor::gateway();
    store.restore(&actor, file.as_bytes(), replace).await
}

/// The lines of tables and rows, without the audit entry that a restore adds.
fn data(file: &str) -> Vec<&str> {
    let is_data = |line: &&str| line.starts_with('[') || line.starts_with("{\"table\"");
    file.lines()
        .filter(is_data)
        .filter(|line| !line.contains("\"restore\""))
        .collect()
}

#[tokio::test]
async fn every_table_is_copied_whole() {
    let source = filled().await;
    let file = backup(&source).await;
    let target = Store::temporary().await;
    target.secret("made by starting a server").await.unwrap();
    let rows = restore(&target, &file, false).await.unwrap().rows;

    let copied = Vec::from_iter(rows.keys().copied());
    assert_eq!(copied, catalogue(&source).await);
    assert!(rows.values().all(|count| *count == 2), "{rows:?}");
    assert_eq!(data(&backup(&target).await), data(&file));
    for topic in Topic::ALL {
        assert_eq!(target.generation(topic), 1);
    }
}

#[tokio::test]
async fn nulls_survive_and_numbering_goes_on() {
    let source = Store::temporary().await;
    for second in 0..BATCH_ROWS as i64 + 1 {
        source.record(event(second, "a@x.example"));
    }
    source.flush().await.unwrap();
    let target = Store::temporary().await;
    let with_crlf = backup(&source).await.replace('\n', "\r\n");
    let as_windows_saves_it = format!("\u{feff}{with_crlf}\r\n");
    restore(&target, &as_windows_saves_it, false).await.unwrap();

    let mut lists = Vec::new();
    for store in [source, target] {
        store.record(event(5000, "b@x.example"));
        store.flush().await.unwrap();
        lists.push(all_events(&store).await);
    }
    assert_eq!(lists[0].len(), BATCH_ROWS + 2);
    assert!(lists[0] == lists[1]);
}

#[tokio::test]
async fn a_database_in_use_is_replaced_only_on_request_and_only_by_a_sound_backup() {
    let store = filled().await;
    let before = backup(&store).await;
    let error = restore(&store, &before, false).await.unwrap_err();
    let expected = "not empty: it has rows in audit, policies";
    assert!(error.to_string().contains(expected), "{error}");

    let without_last_line = &before[..before.trim_end().rfind('\n').unwrap() + 1];
    for (file, expected) in [
        ("", "it is empty"),
        ("SQLite format 3\0", "it is a database"),
        (without_last_line, "ends too early"),
        (&before[..before.len() - 9], "cut short"),
        (
            &before.replacen("[1,1,", "[1,7,", 1),
            "checksum does not match",
        ),
        (
            &before.replacen("[1,1,", "[1,", 1),
            "line 3: the row does not fit audit",
        ),
        (
            &before.replacen("\"secrets\"", "\"other\"", 1),
            "the table secrets (name, value) should",
        ),
        (&before.repeat(2), "something follows"),
        (
            &before.replacen("backup\":", "backup\":99", 1),
            "newer release",
        ),
    ] {
        let error = restore(&store, file, true).await.unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
        assert_eq!(data(&backup(&store).await), data(&before));
    }

    let empty = backup(&Store::temporary().await).await;
    restore(&store, &empty, true).await.unwrap();
    assert_eq!(data(&backup(&store).await), data(&empty));
}

#[tokio::test]
async fn a_backup_of_an_older_format_is_migrated() {
    let store = filled().await;
    let later = "DROP INDEX events_with_warning; ALTER TABLE events DROP COLUMN warning";
    store.run_sql(later).await;
    let mut old = Vec::new();
    let mut connection = store.pool().acquire().await.unwrap();
    write(&mut connection, 1, &mut old).await.unwrap();
    drop(connection);
    let old = String::from_utf8(old).unwrap();
    restore(&store, &old, true).await.unwrap();

    let now = store.backup(io::sink()).await.unwrap().rows;
    assert_eq!(Vec::from_iter(now.keys().copied()), catalogue(&store).await);
    assert_eq!((now["tokens"], now["audit"]), (2, 3));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_does_not_see_what_changes_meanwhile() {
    /// Adds a secret, through another node, at every line that is written.
    struct ConcurrentWriter(Store, u32);

    impl Write for ConcurrentWriter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            // The snapshot is taken by the first query, which comes after the first line.
            if bytes.starts_with(b"[") {
                self.1 += 1;
                let name = self.1.to_string();
                let runtime = tokio::runtime::Handle::current();
                tokio::task::block_in_place(|| runtime.block_on(self.0.secret(&name))).unwrap();
            }
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let store = filled().await;
    let writer = ConcurrentWriter(store.neighbour().await, 0);
    let during = store.backup(writer).await.unwrap();
    assert_eq!(during.rows["secrets"], 2);
    assert!(store.backup(io::sink()).await.unwrap().rows["secrets"] > 2);
}
