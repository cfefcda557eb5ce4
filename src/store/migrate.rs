//! Brings a database to this release's format.

use std::time::Duration;

use chrono::Utc;
use sqlx::{AnyConnection, Connection};
use tokio::time::{Instant, sleep};

use super::engine::{self, Engine, execute};
use super::{Error, Result};

/// The number and text of each file in `migrations/`, in order.
const MIGRATIONS: &[(i64, &str)] = include!(concat!(env!("OUT_DIR"), "/migrations.rs"));

/// The format that this release writes.
pub(super) const FORMAT: i64 = MIGRATIONS[MIGRATIONS.len() - 1].0;

/// Applies what is missing, all or nothing. Writes nothing to a database that is up to date or newer.
pub(super) async fn run(connection: &mut AnyConnection) -> Result<()> {
    let engine = Engine::of(connection);
    let up_to_date = applied(connection).await?.len() == MIGRATIONS.len();
    match engine {
        Engine::Sqlite => use_write_ahead_log(connection).await?,
        Engine::Postgres => check_encoding(connection).await?,
    }
    if up_to_date {
        return Ok(());
    }
    let mut transaction = connection.begin_with(engine.begin_writing()).await?;
    if engine == Engine::Postgres {
        // There may be no table to lock yet. The number is "postseal" in ASCII.
        let lock = "SELECT pg_advisory_xact_lock(8101821198652236140)";
        execute(&mut transaction, lock).await?;
    }
    up_to(&mut transaction, FORMAT).await?;
    Ok(transaction.commit().await?)
}

/// Applies the missing migrations up to `format`. The caller holds the lock.
pub(super) async fn up_to(connection: &mut AnyConnection, format: i64) -> Result<()> {
    let engine = Engine::of(connection);
    let create = "CREATE TABLE IF NOT EXISTS migrations \
                  (version BIGINT PRIMARY KEY, applied BIGINT NOT NULL)";
    execute(connection, create).await?;
    let applied = applied(connection).await?;
    for &(version, sql) in MIGRATIONS {
        if version > format || applied.contains(&version) {
            continue;
        }
        execute(connection, &translate(sql, engine)).await?;
        sqlx::query("INSERT INTO migrations (version, applied) VALUES ($1, $2)")
            .bind(version)
            .bind(Utc::now().timestamp())
            .execute(&mut *connection)
            .await?;
    }
    Ok(())
}

/// The tables of a format, each after those that it refers to. The database's own catalogue would
/// also list the tables of other programs.
pub(super) fn tables(format: i64) -> impl DoubleEndedIterator<Item = &'static str> {
    MIGRATIONS
        .iter()
        .filter(move |(version, _)| *version <= format)
        .flat_map(|(_, sql)| sql.lines())
        .filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split([' ', '(']).next())
}

pub(super) fn check_format(found: i64) -> Result<()> {
    if found > FORMAT {
        return Err(Error::Newer {
            found,
            known: FORMAT,
        });
    }
    Ok(())
}

async fn applied(connection: &mut AnyConnection) -> Result<Vec<i64>> {
    let exists = match Engine::of(connection) {
        Engine::Sqlite => "SELECT 1 FROM sqlite_schema WHERE name = 'migrations'",
        Engine::Postgres => {
            "SELECT 1 FROM pg_tables WHERE tablename = 'migrations' AND schemaname = current_schema()"
        }
    };
    let table = sqlx::query(exists).fetch_optional(&mut *connection).await?;
    if table.is_none() {
        return Ok(Vec::new());
    }
    let query = sqlx::query_scalar("SELECT version FROM migrations ORDER BY version");
    let versions: Vec<i64> = query.fetch_all(connection).await?;
    check_format(versions.last().copied().unwrap_or(0))?;
    Ok(versions)
}

/// With the log, readers and a writer do not block each other. SQLite does not wait for the lock
/// that the switch needs, so this does.
async fn use_write_ahead_log(connection: &mut AnyConnection) -> Result<()> {
    let deadline = Instant::now() + engine::LOCK_WAIT;
    loop {
        match execute(connection, "PRAGMA journal_mode = WAL").await {
            Err(error) if engine::is_busy(&error) && Instant::now() < deadline => {
                sleep(Duration::from_millis(10)).await;
            }
            result => return Ok(result?),
        }
    }
}

/// In another encoding, one foreign address would fail every batch of events that it is in.
async fn check_encoding(connection: &mut AnyConnection) -> Result<()> {
    let query = sqlx::query_scalar("SELECT current_setting('server_encoding')");
    let encoding: String = query.fetch_one(connection).await?;
    match encoding.as_str() {
        "UTF8" | "SQL_ASCII" => Ok(()),
        _ => Err(Error::Invalid(format!(
            "its encoding is {encoding}; make it with `createdb --encoding UTF8 --template template0`"
        ))),
    }
}

/// Spells the column types so that both engines behave alike: keys are never used twice, and text
/// sorts by its bytes whatever the server's locale.
fn translate(sql: &str, engine: Engine) -> String {
    match engine {
        Engine::Sqlite => sql
            .replace("BIGSERIAL PRIMARY KEY", "INTEGER PRIMARY KEY AUTOINCREMENT")
            .replace(" BYTEA", " BLOB"),
        Engine::Postgres => sql.replace(" TEXT", " TEXT COLLATE \"C\""),
    }
}
