//! `postseal backup` and `postseal restore`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal};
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
        let advice = "a backup holds secrets; send it to a file or a pipe";
        return Err(Error::usage(advice));
    } else {
        let written = ops::backup::write(store, keyring, io::stdout()).await;
        written.map_err(FileError::from)
    };
    let report = written.map_err(|cause| match cause {
        FileError::Backup(_) | FileError::EmptyDatabase(_) => {
            Error::about(format_args!("cannot back up to {}", file.display()), cause)
        }
        _ => Error::about(file.display(), cause),
    })?;
    note!(
        "Backed up {}: {}.",
        store.describe(),
        summary(&report.value)
    );
    output::notes("", &report.warnings);
    Ok(())
}

pub(super) async fn restore(RestoreArgs { file, force }: RestoreArgs, context: &Context) -> Result {
    let failed = format!("nothing was restored from {}", file.display());
    let input: Box<dyn BufRead> = if file == Path::new("-") {
        Box::new(io::stdin().lock())
    } else {
        Box::new(BufReader::new(
            File::open(&file).map_err(|cause| Error::about(&failed, cause))?,
        ))
    };
    let (store, keyring) = (context.store().await?, context.keyring().await?);
    let restored = ops::backup::restore(store, keyring, &Actor::command_line(), input, force).await;
    let contents = match restored {
        Ok(report) => output::warned(report),
        Err(BackupError::NotEmpty(what)) => {
            let cause = format!(
                "{} has {what}; --force replaces all that is in it",
                store.describe()
            );
            return Err(Error::about(failed, cause));
        }
        Err(cause) => return Err(Error::about(failed, cause)),
    };
    let created = output::time(contents.created);
    say!(
        "Restored the backup of {created} into {}: {}.",
        store.describe(),
        summary(&contents)
    );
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
