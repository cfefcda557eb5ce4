//! Copies of the whole database, in a form that either engine can load.

mod column;
mod file;
mod losses;

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read, Write};

use chrono::{DateTime, Utc};
use futures_util::TryStreamExt;
use sqlx::{AnyConnection, AssertSqlSafe};

use super::engine::{Engine, execute};
use super::migrate::{self, FORMAT};
use super::{Actor, Store, Topic, insert_rows, lease};
use column::{Column, columns, names, row};
use file::{Line, Reader, Writer};
use losses::{Loss, Protection};

/// Tables that describe a running installation. They are neither copied nor emptied.
const LEFT_ALONE: [&str; 3] = ["generations", "leases", "saml_messages"];

/// These are emptied but not copied. A restore must not bring back a login that has ended, or the
/// record of a delivery that would make a new message pass for a retry.
const NOT_COPIED: [&str; 2] = ["logins", "deliveries"];

/// A server fills this by starting, so it alone does not make a database worth keeping.
const FILLED_AT_START: &str = "secrets";

/// Rows, and bytes of the file, that a restore holds in memory at once.
const BATCH_ROWS: usize = 1024;
const BATCH_BYTES: usize = 8 << 20;

type Result<T> = std::result::Result<T, BackupError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum BackupError {
    #[error(transparent)]
    Store(#[from] super::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("this is not a file that `postseal backup` wrote{0}")]
    Foreign(&'static str),
    #[error("the backup is damaged at line {line}: {cause}")]
    Damaged { line: u64, cause: String },
    #[error(
        "the backup has format {0}, from a newer release of Postseal; this one knows formats up to {FORMAT}"
    )]
    Newer(i64),
    #[error("the database is not empty: it has {0}")]
    NotEmpty(String),
}

/// What a backup holds.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Contents {
    pub created: DateTime<Utc>,
    /// The number of rows in each table.
    pub rows: BTreeMap<&'static str, u64>,
    /// What it took away from a database that was in use, if it was restored over one.
    pub losses: Vec<Loss>,
}

impl Contents {
    /// Whether it has nothing but what a server writes by starting.
    pub fn is_empty(&self) -> bool {
        let mut tables = self.rows.iter();
        tables.all(|(table, rows)| *rows == 0 || *table == FILLED_AT_START)
    }
}

impl Store {
    /// Writes the database as it is at one moment, while others go on changing it.
    pub async fn backup(&self, out: impl Write) -> Result<Contents> {
        let begin = match self.engine() {
            Engine::Sqlite => "BEGIN",
            Engine::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        };
        let mut snapshot = self.pool().begin_with(begin).await?;
        wait_for_slow_files(&mut snapshot).await?;
        write(&mut snapshot, FORMAT, out).await
    }

    /// Whether a file starts like a backup.
    pub fn is_backup(file: impl Read) -> bool {
        Reader::open(io::BufReader::new(file.take(1000))).is_ok()
    }

    /// Replaces all that is in the database with a backup, or changes nothing. Unless `replace` is
    /// given, the database must be empty.
    pub async fn restore(
        &self,
        actor: &Actor,
        input: impl BufRead,
        replace: bool,
    ) -> Result<Contents> {
        let (mut reader, format, created) = Reader::open(input)?;
        if format > FORMAT {
            return Err(BackupError::Newer(format));
        }
        let mut change = self.begin(actor).await?;
        let connection = change.connection();
        wait_for_slow_files(connection).await?;
        if self.engine() == Engine::Postgres {
            // Events and the like are written outside any change.
            let all = tables(FORMAT).collect::<Vec<_>>().join(", ");
            execute(connection, &format!("LOCK TABLE {all} IN EXCLUSIVE MODE")).await?;
        }
        let before = match check_empty(connection).await {
            Ok(()) => None,
            Err(BackupError::NotEmpty(_)) if replace => Some(Protection::read(connection).await?),
            Err(error) => return Err(error),
        };
        clear(connection, format).await?;
        let rows = load(connection, format, &mut reader).await?;
        migrate::up_to(connection, FORMAT).await?;
        if format != FORMAT && self.engine() == Engine::Postgres {
            // The leases were dropped with their table. The commit then waits out this one, which
            // no server holds, and by then they have all expired.
            lease::take(&mut *connection).await?;
        }

        let losses = match before {
            Some(before) => before.lost_in(&Protection::read(connection).await?),
            None => Vec::new(),
        };
        let lost: String = losses.iter().map(|loss| format!("; {loss}")).collect();
        let detail = format!("the backup of {created}{lost}");
        change.audit("database", "restore", detail);
        for topic in Topic::ALL {
            change.touch(topic);
        }
        change.commit().await?;
        Ok(Contents {
            created,
            rows,
            losses,
        })
    }
}

/// The tables that a backup holds.
fn tables(format: i64) -> impl DoubleEndedIterator<Item = &'static str> {
    migrate::tables(format)
        .filter(|table| !LEFT_ALONE.contains(table) && !NOT_COPIED.contains(table))
}

async fn write(connection: &mut AnyConnection, format: i64, out: impl Write) -> Result<Contents> {
    let created = super::time(Utc::now().timestamp());
    let mut writer = Writer::start(out, format, created)?;
    let mut counts = BTreeMap::new();
    for table in tables(format) {
        let columns = columns(connection, table).await?;
        let names = names(&columns);
        writer.line(&Line::table(table, &names))?;
        let select = format!("SELECT {names} FROM {table}");
        let mut rows = sqlx::query(AssertSqlSafe(select)).fetch(&mut *connection);
        let count = counts.entry(table).or_default();
        while let Some(row) = rows.try_next().await? {
            let values = columns.iter().enumerate();
            let values = values.map(|(index, column)| column.kind.read(&row, index));
            writer.line(&Line::Row(values.collect::<sqlx::Result<_>>()?))?;
            *count += 1;
        }
    }
    writer.finish()?;
    Ok(Contents {
        created,
        rows: counts,
        losses: Vec::new(),
    })
}

async fn check_empty(connection: &mut AnyConnection) -> Result<()> {
    let mut used = Vec::new();
    for table in tables(FORMAT).filter(|table| *table != FILLED_AT_START) {
        let any = sqlx::query(AssertSqlSafe(format!("SELECT 1 FROM {table} LIMIT 1")));
        if any.fetch_optional(&mut *connection).await?.is_some() {
            used.push(table);
        }
    }
    if used.is_empty() {
        return Ok(());
    }
    let rows = format!("rows in {}", used.join(", "));
    Err(BackupError::NotEmpty(rows))
}

/// Leaves the empty tables of `format`.
async fn clear(connection: &mut AnyConnection, format: i64) -> Result<()> {
    if format == FORMAT {
        // Running servers go on reading the old rows until the commit.
        let emptied = migrate::tables(FORMAT).filter(|table| !LEFT_ALONE.contains(table));
        for table in emptied.rev() {
            execute(connection, &format!("DELETE FROM {table}")).await?;
        }
        return Ok(());
    }
    if Engine::of(connection) == Engine::Postgres {
        // In the order in which a server's poll reads them, or the two would deadlock.
        let lock =
            "LOCK TABLE generations, migrations, leases, deliveries IN ACCESS EXCLUSIVE MODE";
        execute(connection, lock).await?;
    }
    // An older backup is loaded into the tables of its day, and then migrated like any database.
    for table in migrate::tables(FORMAT).rev().chain(["migrations"]) {
        execute(connection, &format!("DROP TABLE {table}")).await?;
    }
    Ok(migrate::up_to(connection, format).await?)
}

async fn load(
    connection: &mut AnyConnection,
    format: i64,
    reader: &mut Reader<impl BufRead>,
) -> Result<BTreeMap<&'static str, u64>> {
    let mut counts = BTreeMap::new();
    let mut line = reader.line()?;
    for table in tables(format) {
        let columns = columns(connection, table).await?;
        // Names from the file are compared, and never put into a statement.
        let names = names(&columns);
        let into = format!("{table} ({names})");
        if line != Line::table(table, &names) {
            return Err(reader.damaged(format_args!("the table {into} should start here")));
        }
        let count = counts.entry(table).or_default();
        let (mut batch, mut start) = (Vec::new(), reader.position());
        line = reader.line()?;
        while let Line::Row(values) = line {
            let misfit = || reader.damaged(format_args!("the row does not fit {into}"));
            batch.push(row(&columns, values).ok_or_else(misfit)?);
            if batch.len() >= BATCH_ROWS || reader.position() - start >= BATCH_BYTES {
                *count += insert_rows(connection, &into, "", std::mem::take(&mut batch)).await?;
                start = reader.position();
            }
            line = reader.line()?;
        }
        *count += insert_rows(connection, &into, "", batch).await?;
        // SQLite moves its counters by itself. PostgreSQL's are not rolled back, so they only grow.
        for Column { name, .. } in columns.iter().filter(|column| column.has_sequence) {
            let sequence = format!("pg_get_serial_sequence('{table}', '{name}')");
            let last = format!("greatest(max(\"{name}\"), nextval({sequence}))");
            let advance = format!("SELECT setval({sequence}, {last}) FROM {table}");
            execute(connection, &advance).await?;
        }
    }
    reader.finish(&line)?;
    Ok(counts)
}

/// The file may be a pipe that stalls for longer than a transaction is otherwise allowed to.
async fn wait_for_slow_files(connection: &mut AnyConnection) -> Result<()> {
    if Engine::of(connection) == Engine::Postgres {
        let no_limit = "SET LOCAL idle_in_transaction_session_timeout = 0";
        execute(connection, no_limit).await?;
    }
    Ok(())
}

impl From<sqlx::Error> for BackupError {
    fn from(error: sqlx::Error) -> Self {
        Self::Store(error.into())
    }
}

#[cfg(test)]
mod tests;
