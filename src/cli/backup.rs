//! `postseal backup` and `postseal restore`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, IsTerminal};
use std::path::{Path, PathBuf};

use super::{Context, Error, Result, output};
use crate::store::{Actor, BackupError, Contents, Existing, NewFile, Store};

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
    let store = context.store().await?;
    let written = if file == Path::new("-") {
        if io::stdout().is_terminal() {
            return Err(Error::usage(
                "a backup holds secrets; send it to a file or a pipe",
            ));
        }
        store.backup(BufWriter::new(io::stdout())).await
    } else {
        check_target(&file, force)?;
        to_file(store, &file, force).await
    };
    let contents = written.map_err(|cause| {
        Error::about(format_args!("cannot back up to {}", file.display()), cause)
    })?;
    note!("Backed up {}: {}.", store.describe(), summary(&contents));
    if contents.rows.get("vault").is_some_and(|keys| *keys > 0) {
        note!(
            "The private keys in it open only with the master key, {}, which is not in the \
             backup. Keep a copy of that file in another place.",
            context.keyring().await?.master_key_path().display()
        );
    }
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
    let store = context.store().await?;
    let contents = match store.restore(&Actor::command_line(), input, force).await {
        Ok(contents) => contents,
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
    for loss in &contents.losses {
        note!("warning: {loss}");
    }
    if let Err(cause) = context.keyring().await?.check().await {
        note!("warning: {cause}");
        note!(
            "Mail that needs a private key is deferred until the master key that belongs to this backup is in place."
        );
    }
    Ok(())
}

fn check_target(file: &Path, force: bool) -> Result {
    let Ok(existing) = file.symlink_metadata() else {
        return Ok(());
    };
    let cause = if !existing.is_file() {
        "this is not a plain file; name a new file, or - for standard output"
    } else if existing.len() > 0 && !File::open(file).is_ok_and(Store::is_backup) {
        // Not even with --force: it might be the database or the master key.
        "this file exists and is not a backup; choose another name"
    } else if !force {
        "this file exists; --force replaces it"
    } else {
        return Ok(());
    };
    Err(Error::about(file.display(), cause))
}

async fn to_file(
    store: &Store,
    path: &Path,
    force: bool,
) -> std::result::Result<Contents, BackupError> {
    let new = NewFile::at(path)?;
    let contents = store.backup(BufWriter::new(new.file())).await?;
    // A database is made on first use, so a lost one, or a wrong `data_dir`, looks like an empty one.
    if contents.is_empty() && path.metadata().is_ok_and(|former| former.len() > 0) {
        let advice = "is empty, so the earlier backup is kept; remove it yourself if you mean to";
        return Err(io::Error::other(format!("{} {advice}", store.describe())).into());
    }
    new.place(if force {
        Existing::Replace
    } else {
        Existing::Keep
    })?;
    Ok(contents)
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
