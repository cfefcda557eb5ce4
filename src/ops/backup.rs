//! Copying the database to a file, and back.

use std::fs::File;
use std::io::{BufRead, BufWriter, Write};
use std::path::Path;

use super::{Report, Result};
use crate::keys::Keyring;
use crate::store::{Actor, BackupError, Contents, Existing, NewFile, Store};

/// Why a backup was not written to a file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FileError {
    #[error("this is not a plain file; name a new file, or - for standard output")]
    NotPlain,
    #[error("this file exists and is not a backup; choose another name")]
    NotABackup,
    #[error("this file exists; --force replaces it")]
    Exists,
    #[error("{0} is empty, so the earlier backup is kept; remove it yourself if you mean to")]
    EmptyDatabase(String),
    #[error(transparent)]
    Backup(#[from] BackupError),
}

pub(crate) async fn write(
    store: &Store,
    keyring: &Keyring,
    out: impl Write,
) -> Result<Report<Contents>, BackupError> {
    let value = store.backup(BufWriter::new(out)).await?;
    let mut warnings = Vec::new();
    if value.rows.get("vault").is_some_and(|keys| *keys > 0) {
        warnings.push(format!(
            "The private keys in it open only with the master key, {}, which is not in the \
             backup. Keep a copy of that file in another place.",
            keyring.master_key_path().display()
        ));
    }
    Ok(Report { value, warnings })
}

/// Writes the file whole or not at all. With `force`, it replaces an earlier backup.
pub(crate) async fn to_file(
    store: &Store,
    keyring: &Keyring,
    path: &Path,
    force: bool,
) -> Result<Report<Contents>, FileError> {
    let former_size = match path.symlink_metadata() {
        Err(_) => 0,
        Ok(former) if !former.is_file() => return Err(FileError::NotPlain),
        // Not even with `force`: it might be the database or the master key.
        Ok(former) if former.len() > 0 && !File::open(path).is_ok_and(Store::is_backup) => {
            return Err(FileError::NotABackup);
        }
        Ok(_) if !force => return Err(FileError::Exists),
        Ok(former) => former.len(),
    };
    let new = NewFile::at(path).map_err(BackupError::Io)?;
    let report = write(store, keyring, new.file()).await?;
    // A database is made on first use, so a lost one, or a wrong `data_dir`, looks like an empty one.
    if report.value.is_empty() && former_size > 0 {
        return Err(FileError::EmptyDatabase(store.describe().to_string()));
    }
    let existing = if force {
        Existing::Replace
    } else {
        Existing::Keep
    };
    new.place(existing).map_err(BackupError::Io)?;
    Ok(report)
}

/// With `force`, it replaces what is in the database.
pub(crate) async fn restore(
    store: &Store,
    keyring: &Keyring,
    actor: &Actor,
    input: impl BufRead,
    force: bool,
) -> Result<Report<Contents>, BackupError> {
    let value = store.restore(actor, input, force).await?;
    let mut warnings: Vec<_> = value.losses.iter().map(ToString::to_string).collect();
    if let Err(cause) = keyring.check().await {
        let effect = "Mail that needs a private key is deferred until the master key that belongs \
                      to this backup is in place.";
        warnings.extend([cause.to_string(), effect.into()]);
    }
    Ok(Report { value, warnings })
}
