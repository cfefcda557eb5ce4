//! `postseal backup` and `postseal restore`.

use std::io::{self, BufReader, IsTerminal};
use std::path::{Path, PathBuf};

use super::{Context, Error, Result, output};
use crate::ops::{self, backup::FileError};
use crate::store::{Actor, BackupError, Contents};

#[derive(clap::Args)]
pub(super) struct BackupArgs {
    /// The file to write, or - for standard output
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub(super) struct RestoreArgs {
    /// A file that `backup` wrote, from either engine, or - for standard input
    file: PathBuf,
    /// Replace what is in the database, if it is not empty
    #[arg(long)]
    force: bool,
}

pub(super) async fn backup(BackupArgs { file, force }: BackupArgs, context: &Context) -> Result {
    let (store, keyring) = (context.store().await?, context.keyring().await?);
    let written = if file != Path::new("-") {
        ops::backup::to_file(store, keyring, &file, force).await
    } else if io::stdout().is_terminal() {
        bail_usage!("a backup holds secrets; send it to a file or a pipe");
    } else {
        let written = ops::backup::write(store, keyring, io::stdout()).await;
        written.map_err(FileError::from)
    };
    let report = written.map_err(|cause| match cause {
        FileError::Backup(_) | FileError::EmptyDatabase(_) => {
            Error::cannot("back up to", &file, cause)
        }
        _ => Error::about(file.display(), cause),
    })?;
    let rows = summary(&report.value);
    note!("Backed up {}: {rows}.", store.describe());
    output::notes("", &report.warnings);
    Ok(())
}

pub(super) async fn restore(RestoreArgs { file, force }: RestoreArgs, context: &Context) -> Result {
    let failed = format!("nothing was restored from {}", file.display());
    let input = crate::setting::file::open(&file).map_err(|cause| Error::about(&failed, cause))?;
    let input = BufReader::new(input);
    let (store, keyring) = (context.store().await?, context.keyring().await?);
    let restored = ops::backup::restore(store, keyring, &Actor::command_line(), input, force).await;
    let database = store.describe();
    let contents = match restored {
        Ok(report) => output::warned(report),
        Err(BackupError::NotEmpty(what)) => {
            bail!("{failed}: {database} has {what}; --force replaces all that is in it")
        }
        Err(cause) => bail!("{failed}: {cause}"),
    };
    let (created, rows) = (output::time(contents.created), summary(&contents));
    say!("Restored the backup of {created} into {database}: {rows}.");
    Ok(())
}

fn summary(contents: &Contents) -> String {
    let used = contents.rows.iter().filter(|(_, rows)| **rows > 0);
    let parts: Vec<_> = used
        .map(|(table, rows)| format!("{table} {rows}"))
        .collect();
    if parts.is_empty() {
        "no rows".into()
    } else {
        parts.join(", ")
    }
}
