//! The few things that SQLite and PostgreSQL do differently.

use std::fs::OpenOptions;
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;
use std::time::Duration;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AnyConnection, AssertSqlSafe, ConnectOptions};
use tokio::time::timeout;
use url::Url;

use super::Error;

/// The SQLite database in the data directory.
pub(super) const FILE: &str = "postseal.db";

/// How long a writer waits for another: enough for a large import. The same figure stands in
/// [`Engine::session`].
pub(super) const LOCK_WAIT: Duration = Duration::from_secs(30);

/// How long PostgreSQL may take to answer before mail is deferred.
pub(super) const ANSWER_WAIT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Engine {
    Sqlite,
    Postgres,
}

impl Engine {
    pub fn of(connection: &AnyConnection) -> Self {
        match connection.backend_name() {
            "SQLite" => Self::Sqlite,
            _ => Self::Postgres,
        }
    }

    /// Starts a transaction that will write. SQLite takes its lock at once, because it cannot
    /// wait for it later.
    pub fn begin_writing(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN IMMEDIATE",
            Self::Postgres => "BEGIN ISOLATION LEVEL READ COMMITTED",
        }
    }

    pub fn session(self) -> &'static str {
        match self {
            // Deleted keys are overwritten, and the log shrinks again after a large import.
            Self::Sqlite => {
                "PRAGMA busy_timeout = 30000; PRAGMA secure_delete = ON; \
                 PRAGMA journal_size_limit = 67108864"
            }
            // A node that freezes in the middle of a change must not hold up the others for ever.
            Self::Postgres => {
                "SET lock_timeout = '30s'; SET idle_in_transaction_session_timeout = '2min'; \
                 SET client_min_messages = error"
            }
        }
    }
}

/// Runs statements that have no parameters.
pub(super) async fn execute(connection: &mut AnyConnection, sql: &str) -> sqlx::Result<()> {
    let statements = sqlx::raw_sql(AssertSqlSafe(sql));
    statements.execute(connection).await.map(drop)
}

/// Fails a request that the database does not answer within [`ANSWER_WAIT`].
pub(super) async fn with_timeout<T, E: From<sqlx::Error>>(
    request: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let answer = timeout(ANSWER_WAIT, request).await;
    answer.unwrap_or_else(|_| Err(sqlx::Error::PoolTimedOut.into()))
}

/// Whether a statement gave up waiting for a lock: `SQLITE_BUSY` in any of its forms, or
/// PostgreSQL's `lock_not_available`.
pub(super) fn is_busy(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("5" | "261" | "517" | "773" | "55P03"))
}

/// Whether PostgreSQL is starting, stopping or out of connections, which passes by itself.
pub(super) fn is_unavailable(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("57P01" | "57P02" | "57P03" | "53300"))
}

/// Makes a file for the owner of its folder alone, unless it exists. An existing one is not
/// opened: to close a database would drop SQLite's locks on it.
pub(super) fn create_private(path: &Path) -> io::Result<()> {
    let mut options = OpenOptions::new();
    match options.write(true).create_new(true).mode(0o600).open(path) {
        // Under sudo, the file must go to the service's user. SQLite does the same for its log.
        Ok(file) if rustix::process::geteuid().is_root() => {
            let folder = path.with_file_name(".").metadata()?;
            fchown(file, Some(folder.uid()), Some(folder.gid()))
        }
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?),
    }
}

/// SQLite would make the file readable by all. It gives its log the mode of the file.
pub(super) fn sqlite_url(path: &Path) -> io::Result<Url> {
    create_private(path)?;
    let path = path.canonicalize()?;
    let path = path.to_str().ok_or(io::ErrorKind::InvalidFilename)?;
    // The driver decodes %-escapes, but does not escape a % itself.
    let options = SqliteConnectOptions::new().filename(path.replace('%', "%25"));
    Ok(options.to_url_lossy())
}

pub(super) fn cannot_open_path(what: &str, path: &Path, cause: &io::Error) -> Error {
    let remedy = match cause.kind() {
        io::ErrorKind::PermissionDenied => "; run this as the user that owns `data_dir`",
        _ => "",
    };
    Error::Open {
        place: format!("{what} {}", path.display()),
        cause: format!("{cause}{remedy}"),
    }
}
