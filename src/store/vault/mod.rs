//! Private keys, encrypted under a master key that lives outside the database.
//!
//! Every row is sealed under one master key, and says which. The master key file holds two keys
//! while a rotation is under way, so at each moment it holds the one that the rows name.

mod master;

use std::path::{Path, PathBuf};

use super::engine::Engine;
use super::{Actor, Cell, Change, Store, Topic, insert_rows};
use crate::crypto::{self, PrivateKey};
use master::{MasterFile, MasterKey};

/// The master key's file in the data directory, unless the settings name another.
const DEFAULT_FILE: &str = "master.key";

type Result<T, E = Error> = std::result::Result<T, E>;

/// The encrypted keys. It reads the master key for each use, and never keeps it.
#[derive(Clone)]
pub(crate) struct Vault {
    store: Store,
    path: PathBuf,
}

/// How far a rotation of the master key got.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Rotation {
    /// The file holds a new key, which the other nodes need before it is used.
    Prepared,
    /// Every key is under the new master key. Older backups need what is now in `retired`.
    Finished { keys: usize, retired: PathBuf },
}

impl Vault {
    pub fn new(store: Store, master_key: Option<&Path>) -> Self {
        let path = master_key.map_or_else(|| store.data_dir().join(DEFAULT_FILE), Path::to_owned);
        Self { store, path }
    }

    /// The master key's file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Stores keys by name. The very first one makes the master key, if there is none.
    pub async fn put(&self, change: &mut Change, keys: &[(String, &PrivateKey)]) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let in_use = master_in_use(change).await?;
        let file = match MasterFile::read(&self.path) {
            Err(Error::Missing(_)) if in_use.is_none() => MasterFile::create(&self.path)?,
            other => other?,
        };
        let master = in_use.map_or(Ok(file.newest()), |id| file.find(&id))?;
        let rows = keys
            .iter()
            .map(|(name, key)| row(master, name, &key.to_pkcs8()));
        write(change, rows.collect::<Result<_>>()?).await
    }

    pub async fn get(&self, name: &str) -> Result<PrivateKey> {
        match self.try_get(name).await {
            // A rotation may have ended between reading the row and reading the file.
            Err(Error::Wrong { .. }) => self.try_get(name).await,
            result => result,
        }
    }

    pub async fn remove(&self, change: &mut Change, name: &str) -> Result<()> {
        let delete = sqlx::query("DELETE FROM vault WHERE name = $1").bind(name);
        delete.execute(change.connection()).await?;
        Ok(())
    }

    /// Opens every key, and counts them.
    pub async fn check(&self) -> Result<usize> {
        let rows = all_rows(self.store.pool()).await?;
        match MasterFile::read(&self.path) {
            Err(Error::Missing(_)) if rows.is_empty() => Ok(0),
            file => {
                let file = file?;
                rows.iter().try_for_each(|row| open(&file, row).map(drop))?;
                Ok(rows.len())
            }
        }
    }

    /// Replaces the master key. After a crash at any point, running it again completes it.
    ///
    /// With PostgreSQL other nodes have their own copies of the file, so the first run only adds
    /// the new key to this one, and a second run does the rest.
    pub async fn rotate(&self, actor: &Actor) -> Result<Rotation> {
        // A change is also the lock on the file.
        let mut change = self.store.begin(actor).await?;
        let rows = all_rows(change.connection()).await?;
        let mut file = match MasterFile::read(&self.path) {
            Err(Error::Missing(path)) if rows.is_empty() => return Err(Error::Unused(path)),
            other => other?,
        };
        let plain = rows.iter().map(|row| open(&file, row));
        let plain: Vec<_> = plain.collect::<Result<_>>()?;
        if !file.is_rotating() {
            file.add_key()?;
            if self.store.engine() == Engine::Postgres {
                return Ok(Rotation::Prepared);
            }
        }
        let resealed = rows
            .iter()
            .zip(&plain)
            .map(|((name, ..), pkcs8)| row(file.newest(), name, pkcs8));
        write(&mut change, resealed.collect::<Result<_>>()?).await?;
        let id = file.newest().id();
        change.note(Topic::Keys, "rotate", format_args!("master key {id}"));
        change.commit().await?;

        // The old key goes only once no row needs it, as seen under the lock.
        let mut change = self.store.begin(actor).await?;
        let file = MasterFile::read(&self.path)?;
        let in_use = master_in_use(&mut change).await?;
        if in_use.is_some_and(|id| id != file.newest().id()) {
            return Err(Error::Overtaken);
        }
        Ok(Rotation::Finished {
            keys: rows.len(),
            retired: file.retire_old_keys()?,
        })
    }

    async fn try_get(&self, name: &str) -> Result<PrivateKey> {
        let query = sqlx::query_as("SELECT name, master, sealed FROM vault WHERE name = $1");
        let row = query.bind(name).fetch_optional(self.store.pool()).await?;
        let row = row.ok_or_else(|| Error::Damaged(name.to_owned()))?;
        let pkcs8 = open(&MasterFile::read(&self.path)?, &row)?;
        Ok(PrivateKey::from_pkcs8(&pkcs8)?)
    }
}

/// Why the vault could not be used.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(
        "the master key {0} is missing, and the private keys in the database are encrypted under \
         it; restore it from your backup or another node, or point `master_key` at it"
    )]
    Missing(PathBuf),
    #[error(
        "{path} does not hold master key {id}, under which the private keys in the database are \
         encrypted; restore that key from your backup or another node"
    )]
    Wrong { path: PathBuf, id: String },
    #[error(
        "{path} is not a master key: {cause}. It should have 32 random bytes in hexadecimal on a \
         line; restore it from your backup or another node"
    )]
    Malformed { path: PathBuf, cause: String },
    #[error("cannot {action} the master key {path}: {cause}")]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: std::io::Error,
    },
    #[error("there is no master key at {0} yet; one is made when the first private key is stored")]
    Unused(PathBuf),
    #[error("another rotation of the master key is under way; run this one again")]
    Overtaken,
    #[error(
        "the stored private key \"{0}\" is damaged or was moved; remove it and import it again, or restore a backup"
    )]
    Damaged(String),
    #[error(transparent)]
    Crypto(#[from] crypto::Error),
    #[error(transparent)]
    Store(#[from] super::Error),
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Store(error.into())
    }
}

/// The name, the master key's identifier and the ciphertext.
type Row = (String, String, Vec<u8>);

async fn all_rows(database: impl sqlx::AnyExecutor<'_>) -> Result<Vec<Row>> {
    let query = sqlx::query_as("SELECT name, master, sealed FROM vault");
    Ok(query.fetch_all(database).await?)
}

async fn master_in_use(change: &mut Change) -> Result<Option<String>> {
    let query = sqlx::query_scalar("SELECT master FROM vault LIMIT 1");
    Ok(query.fetch_optional(change.connection()).await?)
}

fn open(file: &MasterFile, (name, id, sealed): &Row) -> Result<crypto::Secret> {
    file.find(id)?
        .open(name, sealed)
        .ok_or_else(|| Error::Damaged(name.clone()))
}

fn row(master: &MasterKey, name: &str, pkcs8: &[u8]) -> Result<[Cell; 3]> {
    let sealed = master.seal(name, pkcs8)?;
    Ok([name.into(), master.id().into(), sealed.into()])
}

async fn write(change: &mut Change, rows: Vec<[Cell; 3]>) -> Result<()> {
    let replace =
        "ON CONFLICT (name) DO UPDATE SET master = excluded.master, sealed = excluded.sealed";
    let into = "vault (name, master, sealed)";
    insert_rows(change.connection(), into, replace, rows).await?;
    Ok(())
}

#[cfg(test)]
mod tests;
