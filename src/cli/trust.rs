//! `postseal trust`: the roots for certificates that were found, not imported.

use std::path::PathBuf;

use super::{Context, Error, Result, output};
use crate::ops;
use crate::ops::trust::TrustEntry;
use crate::pki::CertificateBundle;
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
            let report = match ops::trust::add(directory, &actor, &read(&files)?).await {
                Err(ops::Error::NothingTrusted(report)) => {
                    output::notes("skipped: ", &report.refusals());
                    bail!("no root was added");
                }
                result => output::warned(result?),
            };
            for (verb, entries) in [("added", &report.added), ("already had", &report.known)] {
                entries.iter().for_each(|entry| say_line(verb, entry));
            }
            for crl in report.crls.iter().filter(|crl| crl.is_taken()) {
                say!("{crl}");
            }
            output::notes("skipped: ", &report.refusals());
        }
        Command::List { json: true } => output::json(&ops::trust::list(directory).await?)?,
        Command::List { json: false } => list(ops::trust::list(directory).await?),
        Command::Remove { fingerprint } => {
            let removal = ops::trust::remove(directory, &actor, &fingerprint).await?;
            say_line("removed", &output::warned(removal).entry);
        }
    }
    Ok(())
}

fn read(files: &[PathBuf]) -> Result<CertificateBundle> {
    let mut all = CertificateBundle::default();
    for path in files {
        let found = ops::trust::read(&output::read_file(path)?)
            .map_err(|cause| Error::about(path.display(), cause))?;
        output::notes(format!("skipped {}: ", path.display()), &found.skipped);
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
    let (subject, fingerprint) = (&entry.certificate.subject, &entry.certificate.fingerprint);
    say!("{verb} {} \"{subject}\" ({fingerprint:.16})", entry.role);
}
