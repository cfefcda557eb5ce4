//! Reaching the database, and the few things that SQLite and PostgreSQL do differently.

use std::fmt::Display;
use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;
use std::time::Duration;

use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AnyConnection, AnyPool, ConnectOptions, Connection};
use tokio::time::timeout;
use url::Url;

use super::{Error, Result};

/// The SQLite database in the data directory.
pub(super) const FILE: &str = "postseal.db";

/// How long a writer waits for another: enough for a large import. The same figure stands in
/// [`Engine::session`].
pub(super) const LOCK_WAIT: Duration = Duration::from_secs(30);

/// How long PostgreSQL may take to answer before mail is deferred.
pub(super) const ANSWER_WAIT: Duration = Duration::from_secs(3);

/// Connections for mail and changes, and for searches. Eight nodes fit within PostgreSQL's default
/// of 100, with room for commands.
const CONNECTIONS: (u32, u32) = (8, 2);

/// What a PostgreSQL URL may say after the `?`. The driver would log any other with its value.
const PARAMETERS: [&str; 13] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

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

    fn session(self) -> &'static str {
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

/// Where the database is. It has no `Debug`, since the URL may hold a password.
pub(super) struct Location {
    engine: Engine,
    options: AnyConnectOptions,
    name: String,
}

impl Location {
    /// Makes the data directory and, for SQLite, the file: both for their owner only.
    pub fn prepare(data_dir: &Path, database: Option<&str>) -> Result<Self> {
        let postgres = database.map(postgres_url).transpose()?;
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(data_dir)
            .map_err(|cause| cannot_open_path("the data directory", data_dir, &cause))?;
        let (engine, url, name) = match postgres {
            Some(url) => {
                let place = &url[url::Position::BeforeHost..url::Position::AfterPath];
                let name = format!("PostgreSQL at {place}");
                (Engine::Postgres, url, name)
            }
            None => {
                let path = data_dir.join(FILE);
                let url = sqlite_url(&path)
                    .map_err(|cause| cannot_open_path("the database", &path, &cause))?;
                (Engine::Sqlite, url, format!("SQLite at {}", path.display()))
            }
        };
        sqlx::any::install_default_drivers();
        Ok(Self {
            engine,
            options: AnyConnectOptions::from_url(&url)?.disable_statement_logging(),
            name,
        })
    }

    /// One connection outside the pool, which would retry and then hide the cause of a failure.
    pub async fn connect(&self) -> Result<AnyConnection> {
        let connect = async {
            let mut connection = self.options.connect().await?;
            sqlx::raw_sql(self.engine.session())
                .execute(&mut connection)
                .await?;
            Ok::<_, sqlx::Error>(connection)
        };
        // Starting may take longer than answering: a server may have to wake up first.
        match timeout(LOCK_WAIT / 3, connect).await {
            Ok(connected) => connected.map_err(|cause| self.cannot_open(cause)),
            Err(_) => Err(self.cannot_open("it does not answer")),
        }
    }

    /// The pool for mail and changes, and one for searches, which may be slow and must not make
    /// mail wait for a connection.
    pub fn pools(&self) -> (AnyPool, AnyPool) {
        let wait = match self.engine {
            Engine::Sqlite => LOCK_WAIT,
            Engine::Postgres => ANSWER_WAIT,
        };
        (
            self.pool(CONNECTIONS.0, wait),
            self.pool(CONNECTIONS.1, LOCK_WAIT),
        )
    }

    fn pool(&self, connections: u32, wait: Duration) -> AnyPool {
        let engine = self.engine;
        let options = AnyPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(wait)
            .after_connect(move |connection, _| {
                Box::pin(async move {
                    sqlx::raw_sql(engine.session()).execute(connection).await?;
                    Ok(())
                })
            });
        match engine {
            Engine::Sqlite => options.test_before_acquire(false),
            // Without a limit, a connection to a server that vanished would keep its place.
            Engine::Postgres => options.after_release(|connection, _| {
                Box::pin(async move {
                    let answer = timeout(ANSWER_WAIT, connection.ping()).await;
                    answer.unwrap_or(Err(sqlx::Error::PoolTimedOut))?;
                    Ok(true)
                })
            }),
        }
        .connect_lazy_with(self.options.clone())
    }

    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn cannot_open(&self, cause: impl Display) -> Error {
        Error::Open {
            place: self.name.clone(),
            cause: cause.to_string(),
        }
    }

    #[cfg(test)]
    pub fn database_url(&self) -> Option<&str> {
        (self.engine == Engine::Postgres).then(|| self.options.database_url.as_str())
    }
}

/// Whether a statement gave up waiting for a lock: `SQLITE_BUSY` in any of its forms, or
/// PostgreSQL's `lock_not_available`.
pub(super) fn is_busy(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("5" | "261" | "517" | "773" | "55P03"))
}

/// Whether PostgreSQL is starting, stopping or out of connections, which passes by itself.
pub(super) fn is_away(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("57P01" | "57P02" | "57P03" | "53300"))
}

/// No error here quotes the text, since any part of a malformed URL may be the password.
fn postgres_url(text: &str) -> Result<Url> {
    const FORM: &str = "write it as postgres://USER:PASSWORD@HOST/DATABASE, with %-escapes for \
                        any of / ? # @ % in the password, or leave it out to use SQLite";
    let url =
        Url::parse(text).map_err(|cause| Error::Url(format!("is not a URL ({cause}); {FORM}")))?;
    if !matches!(url.scheme(), "postgres" | "postgresql")
        || !url.has_authority()
        || url[url::Position::BeforePath..].contains(['@', '#'])
    {
        return Err(Error::Url(format!("is not a PostgreSQL URL; {FORM}")));
    }
    let known = |name: &str| PARAMETERS.contains(&name.split('[').next().unwrap_or(name));
    if !url.query_pairs().all(|(name, _)| known(&name)) {
        let names = PARAMETERS.join(", ");
        return Err(Error::Url(format!(
            "has an unknown parameter; the known ones are {names}"
        )));
    }
    url.query_pairs()
        .filter(|(name, _)| matches!(&**name, "sslcert" | "sslkey" | "sslrootcert"))
        .try_for_each(|(name, path)| check_tls_file(&name, Path::new(&*path)))?;
    Ok(url)
}

/// The driver would not say which file it misses, and would look for a relative one wherever the
/// command happens to run.
fn check_tls_file(parameter: &str, path: &Path) -> Result<()> {
    let cause = match File::open(path) {
        _ if path.is_relative() => "it is not an absolute path".into(),
        Err(cause) => cause.to_string(),
        Ok(_) => return Ok(()),
    };
    Err(Error::Url(format!(
        "has an unusable `{parameter}`: {cause}; give the whole path of a file that Postseal's \
         user can read"
    )))
}

/// SQLite would make the file readable by all. It gives its log the mode of the file.
fn sqlite_url(path: &Path) -> io::Result<Url> {
    // An existing file is never opened here: closing it would drop SQLite's locks on it.
    match OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
    {
        // Under sudo, the file must go to the service's user. SQLite does the same for its log.
        Ok(file) if rustix::process::geteuid().is_root() => {
            let folder = path.with_file_name(".").metadata()?;
            fchown(file, Some(folder.uid()), Some(folder.gid()))?;
        }
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
        _ => rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?,
    }
    let path = path.canonicalize()?;
    let path = path.to_str().ok_or(io::ErrorKind::InvalidFilename)?;
    // The driver decodes %-escapes, but does not escape a % itself.
    let options = SqliteConnectOptions::new().filename(path.replace('%', "%25"));
    Ok(options.to_url_lossy())
}

fn cannot_open_path(what: &str, path: &Path, cause: &io::Error) -> Error {
    let remedy = match cause.kind() {
        io::ErrorKind::PermissionDenied => "; run this as the user that owns `data_dir`",
        _ => "",
    };
    Error::Open {
        place: format!("{what} {}", path.display()),
        cause: format!("{cause}{remedy}"),
    }
}
