//! Everything that is kept, in SQLite or PostgreSQL.
//!
//! Both engines run the same queries. Reads go to [`Store::pool`]; writes go through a [`Change`],
//! which also keeps the audit log and tells every node which caches have become stale.

#[macro_use]
mod words;

pub(crate) mod authority;
pub(crate) mod certificates;
pub(crate) mod crls;
pub(crate) mod keys;
pub(crate) mod revocation;
pub(crate) mod trust;
pub(crate) mod vault;

mod allow;
mod audit;
mod backup;
mod bulk;
mod change;
mod change_marker;
mod content_keys;
mod deliveries;
mod engine;
mod events;
mod follow;
mod lease;
mod location;
mod logins;
mod migrate;
mod new_file;
mod page;
mod policy;
mod postgres_url;
mod queue;
#[cfg(test)]
mod tests;
mod tokens;

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use sqlx::{AnyPool, Connection as _};

pub(crate) use audit::AuditEntry;
pub(crate) use backup::{BackupError, Contents};
pub(crate) use bulk::{Cell, insert_rows};
pub(crate) use change::{Actor, Change, Topic};
pub(crate) use content_keys::ContentKeyUse;
pub(crate) use deliveries::{DeliveryId, DeliveryState};
use engine::Engine;
pub(crate) use events::{Event, EventFilter, EventSettings, Outcome, StoredEvent, Warning};
use location::Location;
pub(crate) use logins::Login;
#[cfg(feature = "saml")]
pub(crate) use logins::SamlSession;
pub(crate) use new_file::{Existing, NewFile};
pub(crate) use page::{Page, Paged};
pub(crate) use policy::PolicyVersion;
/// The pool, or the connection of a [`Change`].
pub(crate) use sqlx::AnyExecutor as Executor;
pub(crate) use tokens::{NewToken, Role, Token};

use crate::primitives::random;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A handle on the database. Clones share their connections.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    pool: AnyPool,
    searches: AnyPool,
    location: Location,
    data_dir: PathBuf,
    /// Writers of this process queue here, so that they cannot use up the pool while they wait.
    writer: Arc<tokio::sync::Mutex<()>>,
    generations: follow::Generations,
    announcements: change::Announcements,
    queue: queue::Queue,
    #[cfg(test)]
    scratch: std::sync::OnceLock<tempfile::TempDir>,
}

impl Store {
    /// Opens the PostgreSQL `database`, or else SQLite in `data_dir`, and brings it up to date.
    pub async fn open(data_dir: &Path, database: Option<&str>) -> Result<Self> {
        let location = Location::prepare(data_dir, database)?;
        let mut connection = location.connect().await?;
        let migrated = migrate::run(&mut connection).await;
        // The migration is over, so a failure to close changes nothing.
        let _ = connection.close().await;
        migrated.map_err(|error| match location.is_standby() {
            true => location.cannot_open(format_args!("only a standby answers, and {error}")),
            false => location.cannot_open(error),
        })?;

        let (pool, searches) = location.pools();
        let store = Self(Arc::new(Shared {
            pool,
            searches,
            location,
            data_dir: data_dir.to_owned(),
            writer: Arc::default(),
            generations: follow::Generations::new(),
            announcements: change::Announcements::default(),
            queue: queue::Queue::default(),
            #[cfg(test)]
            scratch: std::sync::OnceLock::new(),
        }));
        if !store.is_on_standby() {
            store.current().await?;
        }
        Ok(store)
    }

    pub fn pool(&self) -> &AnyPool {
        &self.0.pool
    }

    /// For an administrator's queries that may read a whole table.
    pub fn searches(&self) -> &AnyPool {
        &self.0.searches
    }

    pub fn data_dir(&self) -> &Path {
        &self.0.data_dir
    }

    /// Names the database for people, without credentials.
    pub fn describe(&self) -> &str {
        &self.0.location.name
    }

    /// Whether only a PostgreSQL standby has answered. It can be read, but decides no mail.
    pub fn is_on_standby(&self) -> bool {
        self.0.location.is_standby()
    }

    /// Waits until every node applies the last changes, and closes every connection, so that SQLite
    /// checkpoints its write-ahead log.
    pub async fn close(&self) {
        if self.0.announcements.is_owed() {
            self.announce().await;
        }
        // A server that has vanished is not waited for.
        let both = async {
            self.end_lease().await;
            self.0.searches.close().await;
            self.0.pool.close().await;
        };
        let _ = tokio::time::timeout(engine::ANSWER_WAIT, both).await;
    }

    /// A random value that is made on first use and is the same on every node.
    pub async fn secret(&self, name: &str) -> Result<[u8; 32]> {
        loop {
            let select = sqlx::query_scalar("SELECT value FROM secrets WHERE name = $1");
            let found: Option<Vec<u8>> = select.bind(name).fetch_optional(self.pool()).await?;
            if let Some(value) = found {
                let damaged = |_| Error::corrupt("secret", "it is not 32 bytes long");
                return value.try_into().map_err(damaged);
            }
            sqlx::query("INSERT INTO secrets (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING")
                .bind(name)
                .bind(random::<32>().as_slice())
                .execute(self.pool())
                .await?;
        }
    }

    /// Runs a `DELETE` whose one parameter is a time in Unix seconds.
    async fn prune(&self, delete: &'static str, before: DateTime<Utc>) -> Result<()> {
        let query = sqlx::query(delete).bind(before.timestamp());
        query.execute(self.pool()).await?;
        Ok(())
    }

    fn engine(&self) -> Engine {
        self.0.location.engine
    }
}

/// Why the store could not do what it was asked.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("the `database` setting {0}")]
    Url(String),
    #[error("cannot open {place}: {cause}")]
    Open { place: String, cause: String },
    #[error(
        "the database has format {found}, from a newer release of Postseal; this one knows formats \
         up to {known}. Upgrade Postseal, or restore an older backup into an empty database"
    )]
    Newer { found: i64, known: i64 },
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    #[error("the database failed: {0}")]
    Database(sqlx::Error),
    #[error("the database holds a damaged {what}: {cause}")]
    Corrupt { what: &'static str, cause: String },
    #[error(
        "the policy is at version {current}, not {expected}: someone else has changed it. Read it again"
    )]
    Stale { expected: i64, current: i64 },
    #[error("{0}")]
    NotFound(String),
    /// What was to be stored is not acceptable.
    #[error("{0}")]
    Invalid(String),
}

impl Error {
    /// A stored value that does not parse.
    pub fn corrupt(what: &'static str, cause: impl ToString) -> Self {
        Self::Corrupt {
            what,
            cause: cause.to_string(),
        }
    }

    fn busy() -> Self {
        Self::Unavailable("another change is taking a long time; try again".into())
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::PoolTimedOut => Self::Unavailable("it does not answer".into()),
            sqlx::Error::Io(cause) => Self::Unavailable(cause.to_string()),
            error if engine::is_busy(&error) => Self::busy(),
            error if engine::is_unavailable(&error) => Self::Unavailable(error.to_string()),
            error => Self::Database(error),
        }
    }
}

/// Parses a text column. `what` names the record if it is damaged.
fn parse_column<T: FromStr<Err: ToString>>(what: &'static str, text: &str) -> Result<T> {
    text.parse().map_err(|cause| Error::corrupt(what, cause))
}

/// The time in a column of Unix seconds.
pub(crate) fn time(seconds: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(seconds, 0).unwrap_or_default()
}

#[cfg(test)]
impl Store {
    /// An empty store: SQLite, or a new schema in the PostgreSQL at `POSTSEAL_TEST_DATABASE`.
    pub async fn temporary() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let database = Self::temporary_database().await;
        let store = Self::open(folder.path(), database.as_deref()).await;
        let store = store.unwrap();
        store.0.scratch.set(folder).unwrap();
        store
    }

    /// A second node on the same database.
    pub async fn neighbour(&self) -> Self {
        let database = self.0.location.database_url.as_deref();
        Self::open(self.data_dir(), database).await.unwrap()
    }

    /// Runs statements that set up a test.
    async fn run_sql(&self, sql: &'static str) {
        sqlx::raw_sql(sql).execute(self.pool()).await.unwrap();
    }

    async fn temporary_database() -> Option<String> {
        let url = std::env::var("POSTSEAL_TEST_DATABASE").ok()?;
        let schema = format!("test_{}", hex::encode(random::<8>()));
        let mut connection = sqlx::PgConnection::connect(&url).await.unwrap();
        let create = sqlx::raw_sql(sqlx::AssertSqlSafe(format!("CREATE SCHEMA {schema}")));
        create.execute(&mut connection).await.unwrap();
        let mut url = url::Url::parse(&url).unwrap();
        url.query_pairs_mut()
            .append_pair("options[search_path]", &schema);
        Some(url.into())
    }
}
