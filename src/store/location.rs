//! Reaching the database: SQLite's file, or the primary among PostgreSQL's hosts.

use std::fmt::Display;
use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{AnyConnection, AnyPool, ConnectOptions, Connection};
use tokio::time::{Instant, timeout};
use url::Url;

use super::engine::{self, ANSWER_WAIT, Engine, FILE, LOCK_WAIT, cannot_open_path, sqlite_url};
use super::{Error, Result, change_marker, postgres_url};

/// Connections for mail and changes. With those for searches, eight nodes fit within PostgreSQL's
/// default of 100, with room for commands.
const CONNECTIONS: u32 = 8;
const SEARCH_CONNECTIONS: u32 = 2;

/// Where the database is. It has no `Debug`, since a URL may hold a password.
pub(super) struct Location {
    pub engine: Engine,
    /// At least one.
    hosts: Vec<Host>,
    pub name: String,
    /// The path of SQLite's [`change_marker`].
    pub change_marker: Option<PathBuf>,
    target: Arc<SharedTarget>,
    #[cfg(test)]
    pub database_url: Option<String>,
}

struct Host {
    name: String,
    options: AnyConnectOptions,
}

/// Where the pools connect.
#[derive(Default)]
struct Target {
    host: usize,
    /// No primary has been found yet.
    is_standby: bool,
    /// A command may read a standby, as for a backup. Mail must never depend on one, since nothing
    /// tells how far behind it is.
    allows_standby: bool,
    /// Connections from before this lead to the wrong server.
    since: Option<Instant>,
}

#[derive(Default)]
struct SharedTarget(Mutex<Target>);

impl SharedTarget {
    fn lock(&self) -> MutexGuard<'_, Target> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Location {
    /// Makes the data directory and, for SQLite, the file: both for their owner only.
    pub fn prepare(data_dir: &Path, database: Option<&str>) -> Result<Self> {
        let postgres = database.map(postgres_url::parse).transpose()?;
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(data_dir)
            .map_err(|cause| cannot_open_path("the data directory", data_dir, &cause))?;
        let (engine, urls, name, change_marker) = match postgres {
            Some(urls) => {
                let hosts: Vec<_> = urls.iter().map(postgres_url::host).collect();
                let database = urls.first().map_or("", Url::path);
                let name = format!("PostgreSQL at {}{database}", hosts.join(","));
                (Engine::Postgres, urls, name, None)
            }
            None => {
                let path = data_dir.join(FILE);
                let failed = |cause| cannot_open_path("the database", &path, &cause);
                let url = sqlite_url(&path).map_err(failed)?;
                let change_marker = change_marker::path(&path).map_err(failed)?;
                let name = format!("SQLite at {}", path.display());
                (Engine::Sqlite, vec![url], name, Some(change_marker))
            }
        };
        sqlx::any::install_default_drivers();
        let host = |url: &Url| {
            Ok(Host {
                name: postgres_url::host(url),
                options: AnyConnectOptions::from_url(url)?.disable_statement_logging(),
            })
        };
        Ok(Self {
            engine,
            hosts: urls.iter().map(host).collect::<Result<_>>()?,
            name,
            change_marker,
            target: Arc::default(),
            #[cfg(test)]
            database_url: database.map(String::from),
        })
    }

    /// One connection outside the pool, which would retry and then hide the cause of a failure. It
    /// leads to the primary, or failing that to a standby.
    pub async fn connect(&self) -> Result<AnyConnection> {
        // Starting may take longer than answering: a server may have to wake up first.
        let wait = match self.hosts.len() {
            1 => LOCK_WAIT / 3,
            _ => ANSWER_WAIT,
        };
        let (host, connection, is_standby) = match self.find_primary(wait).await {
            Ok((host, connection)) => (host, connection, false),
            Err(faults) => {
                let cause = self.describe(&faults);
                let mut faults = faults.into_iter().enumerate();
                let standby = faults.find_map(|(host, fault)| match fault {
                    Fault::Standby(connection) => Some((host, connection, true)),
                    _ => None,
                });
                standby.ok_or_else(|| self.cannot_open(cause))?
            }
        };
        *self.target.lock() = Target {
            host,
            is_standby,
            allows_standby: is_standby,
            since: None,
        };
        Ok(connection)
    }

    /// Points the pools at whichever host is the primary now.
    pub async fn move_to_primary(&self, pools: [&AnyPool; 2]) -> Result<()> {
        let host = match self.find_primary(ANSWER_WAIT).await {
            Ok((host, connection)) => {
                let _ = timeout(ANSWER_WAIT, connection.close()).await;
                host
            }
            Err(faults) => {
                let target = self.target.lock();
                return match &faults[target.host] {
                    // A primary that takes no more connections still serves those in the pool.
                    Fault::Failed(sqlx::Error::Database(_)) if !target.is_standby => Ok(()),
                    _ => Err(Error::Unavailable(self.describe(&faults))),
                };
            }
        };
        let mut target = self.target.lock();
        if host != target.host && self.hosts.len() > 1 {
            tracing::info!("the primary database is now {}", self.hosts[host].name);
        }
        for pool in pools {
            pool.set_connect_options(self.hosts[host].options.clone());
        }
        // Even under the same name: the old connections may lead to a machine that has vanished.
        *target = Target {
            host,
            since: Some(Instant::now()),
            ..Target::default()
        };
        Ok(())
    }

    pub fn refuse_standbys(&self) {
        let mut target = self.target.lock();
        if std::mem::take(&mut target.allows_standby) {
            target.since = Some(Instant::now());
        }
    }

    pub fn is_standby(&self) -> bool {
        self.target.lock().is_standby
    }

    /// The pool for mail and changes, and one for searches, which may be slow and must not make
    /// mail wait for a connection.
    pub fn pools(&self) -> (AnyPool, AnyPool) {
        let wait = match self.engine {
            Engine::Sqlite => LOCK_WAIT,
            Engine::Postgres => ANSWER_WAIT,
        };
        let searches = self.pool(SEARCH_CONNECTIONS, LOCK_WAIT);
        (self.pool(CONNECTIONS, wait), searches)
    }

    pub fn cannot_open(&self, cause: impl Display) -> Error {
        Error::Open {
            place: self.name.clone(),
            cause: cause.to_string(),
        }
    }

    /// Asks all hosts at once, and takes the first in the list that is a primary, so that every
    /// process makes the same choice. Otherwise there is a fault for each.
    async fn find_primary(&self, wait: Duration) -> Result<(usize, AnyConnection), Vec<Fault>> {
        let mut attempts = FuturesOrdered::new();
        for host in &self.hosts {
            attempts.push_back(timeout(wait, self.connect_to(host)));
        }
        let mut faults = Vec::new();
        while let Some(attempt) = attempts.next().await {
            match attempt.unwrap_or(Err(Fault::Silent)) {
                Ok(connection) => return Ok((faults.len(), connection)),
                Err(fault) => faults.push(fault),
            }
        }
        Err(faults)
    }

    async fn connect_to(&self, host: &Host) -> Result<AnyConnection, Fault> {
        let mut connection = host.options.connect().await?;
        match start_session(self.engine, &mut connection).await? {
            Role::Primary => Ok(connection),
            Role::Standby => Err(Fault::Standby(connection)),
        }
    }

    fn describe(&self, faults: &[Fault]) -> String {
        match faults {
            [fault @ Fault::Standby(_)] => {
                format!("{fault}; name the primary in `database`, or list every host there")
            }
            [fault] => fault.to_string(),
            _ => {
                let hosts = self.hosts.iter().zip(faults);
                let causes = hosts.map(|(host, fault)| format!("{}: {fault}", host.name));
                let causes = causes.collect::<Vec<_>>().join("; ");
                format!("no host is a primary that answers ({causes})")
            }
        }
    }

    fn pool(&self, connections: u32, wait: Duration) -> AnyPool {
        let (engine, target) = (self.engine, self.target.clone());
        let options = AnyPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(wait)
            .test_before_acquire(false)
            // Each connection, since a name or a balancer may lead to another server each time.
            .after_connect(move |connection, _| {
                let target = target.clone();
                Box::pin(async move {
                    match start_session(engine, connection).await? {
                        Role::Standby if !target.lock().allows_standby => {
                            Err(sqlx::Error::Protocol("it is a standby".into()))
                        }
                        _ => Ok(()),
                    }
                })
            });
        let target = self.target.clone();
        let options = match engine {
            Engine::Sqlite => options,
            Engine::Postgres => options
                .before_acquire(move |connection, about| {
                    let since = target.lock().since;
                    let is_outdated = since.is_some_and(|since| about.age > since.elapsed());
                    Box::pin(async move {
                        if !is_outdated {
                            connection.ping().await?;
                        }
                        Ok(!is_outdated)
                    })
                })
                // Without a limit, a connection to a server that vanished would keep its place.
                .after_release(|connection, _| {
                    Box::pin(async move {
                        engine::with_timeout(connection.ping()).await?;
                        Ok(true)
                    })
                }),
        };
        options.connect_lazy_with(self.hosts[self.target.lock().host].options.clone())
    }
}

/// A primary becomes a standby only by a restart, so this holds for as long as the connection.
enum Role {
    Primary,
    Standby,
}

async fn start_session(engine: Engine, connection: &mut AnyConnection) -> sqlx::Result<Role> {
    engine::execute(connection, engine.session()).await?;
    if engine == Engine::Sqlite {
        return Ok(Role::Primary);
    }
    let recovering = sqlx::query("SELECT 1 WHERE pg_is_in_recovery()");
    Ok(match recovering.fetch_optional(connection).await? {
        Some(_) => Role::Standby,
        None => Role::Primary,
    })
}

/// Why a host is not the primary.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("it is a standby, which may be behind")]
    Standby(AnyConnection),
    #[error("it does not answer")]
    Silent,
    #[error(transparent)]
    Failed(#[from] sqlx::Error),
}
