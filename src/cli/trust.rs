//! `postseal trust`: the roots for certificates that were found, not imported.

use std::path::PathBuf;

use chrono::Utc;

use super::cert::warn;
use super::{Context, Error, Result, output};
use crate::directory::TrustEntry;
use crate::pki::{Found, read_certificates};
use crate::store::Actor;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Trust the top of each chain in these files, and keep the authorities below it
    Add {
        /// PEM, DER or PKCS #7 (.p7b, .p7c) files, or - for standard input
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
    },
    /// List the trusted roots and the known intermediates
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Stop trusting a root, or forget an intermediate
    Remove {
        /// At least its first 8 digits, as `trust list` shows them
        fingerprint: String,
    },
}

pub(super) async fn run(command: Command, context: &Context) -> Result {
    let directory = context.directory().await?;
    let actor = Actor::command_line();
    match command {
        Command::Add { files } => {
            let report = directory
                .trust_add(&actor, &read(&files)?, Utc::now())
                .await?;
            report
                .added
                .iter()
                .for_each(|entry| say_line("added", entry));
            report
                .known
                .iter()
                .for_each(|entry| say_line("already had", entry));
            for crl in report.crls.iter().filter(|crl| crl.is_taken()) {
                say!("{crl}");
            }
            for line in report.refusals() {
                note!("skipped: {line}");
            }
            warn(&report.warnings);
            if report.is_empty() {
                return Err(Error::new("no root was added"));
            }
        }
        Command::List { json: true } => output::json(&directory.trust_list().await?)?,
        Command::List { json: false } => list(directory.trust_list().await?),
        Command::Remove { fingerprint } => {
            let removal = directory
                .trust_remove(&actor, &fingerprint, Utc::now())
                .await?;
            say_line("removed", &removal.entry);
            warn(&removal.warnings);
        }
    }
    Ok(())
}

/// All files together or none: without its root, an intermediate would itself become one.
fn read(files: &[PathBuf]) -> Result<Found> {
    let mut all = Found::default();
    for path in files {
        let found = read_certificates(&output::read_file(path)?);
        for skipped in &found.skipped {
            if skipped.is_damaged() || found.certificates.is_empty() && found.crls.is_empty() {
                return Err(Error::about(path.display(), skipped));
            }
            note!("skipped {}: {skipped}", path.display());
        }
        all.certificates.extend(found.certificates);
        all.crls.extend(found.crls);
    }
    Ok(all)
}

fn list(entries: Vec<TrustEntry>) {
    if entries.is_empty() {
        return note!("no root is trusted; add one with `postseal trust add FILE`");
    }
    let rows = entries.into_iter().map(|entry| {
        let certificate = entry.certificate;
        [
            entry.role.to_string(),
            format!("{:.16}", certificate.fingerprint),
            certificate.key_type,
            certificate.not_after.date_naive().to_string(),
            certificate.subject,
        ]
    });
    output::table(["ROLE", "FINGERPRINT", "KEY", "EXPIRES", "SUBJECT"], rows);
}

fn say_line(verb: &str, entry: &TrustEntry) {
    let (role, certificate) = (entry.role, &entry.certificate);
    say!(
        "{verb} {role} \"{}\" ({:.16})",
        certificate.subject,
        certificate.fingerprint
    );
}
