//! `postseal key`.

pub(super) mod bundle;

use std::path::{Path, PathBuf};

use chrono::Utc;
use zeroize::Zeroizing;

use super::output::{self, Limit, count, read_file, read_within};
use super::{Context, Error, Result};
use crate::keys::{KeyInfo, Keyring};
use crate::mail::Domain;
use crate::pki::{read_certificates, read_keys_with};
use crate::policy::{Pattern, parse_sender};
use crate::store::vault::Rotation;
use crate::store::{Actor, Page};
use crate::text;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Store the private keys in a PKCS #12, PEM or DER file
    Import(Import),
    /// List the stored keys
    List {
        /// Only owners or fingerprints that contain this text
        search: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete keys. Mail that was encrypted to them can no longer be opened here
    Remove {
        /// An address or @domain for all its keys, or the start of one key's fingerprint
        which: String,
    },
    /// Write keys and their certificates to a PKCS #12 file
    Export {
        /// An address or @domain for all its keys, or the start of one key's fingerprint
        which: String,
        /// The file to make; an existing one is never replaced
        #[arg(long, short, value_name = "FILE")]
        output: PathBuf,
        #[command(flatten)]
        bundle: bundle::Options,
    },
    /// Encrypt every stored key under a new master key
    RotateMaster,
}

#[derive(clap::Args)]
pub(super) struct Import {
    /// The key file, or - for standard input
    file: PathBuf,
    /// The certificate or its issuers, if the key file lacks them; may be repeated
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// A file whose first line is the key file's password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Whose key it is: an address or @domain; may be repeated [default: the certificate's addresses]
    #[arg(long = "for", value_name = "OWNER", value_parser = parse_sender)]
    owners: Vec<Pattern>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) async fn run(command: Command, context: &Context) -> Result {
    let (keyring, actor) = (context.keyring().await?, Actor::command_line());
    match command {
        Command::Import(arguments) => import(arguments, context).await?,
        Command::List { search, json } => {
            let keys = keyring
                .list(&Page::all().searching(search), Utc::now())
                .await?
                .items;
            if json {
                output::json(&keys)?;
            } else if keys.is_empty() {
                note!("No keys. Add one with `postseal key import` or `postseal ca issue`.");
            } else {
                table(&keys);
            }
        }
        Command::Remove { which } => {
            let removed = keyring.remove(&actor, &which, Utc::now()).await?;
            table(&removed);
            note!("Removed {}.", count(removed.len(), "key", "keys"));
        }
        Command::Export {
            which,
            output: path,
            bundle,
        } => {
            let writer = bundle.writer()?;
            let identities = keyring.export(&actor, &which).await?;
            let made_up = writer.write(&path, &identities)?;
            note!(
                "Wrote {} to {}.",
                count(identities.len(), "key", "keys"),
                path.display()
            );
            if let Some(password) = made_up {
                note!("Its password, which is not shown again:");
                say!("{}", *password);
            }
        }
        Command::RotateMaster => rotate(keyring, &actor).await?,
    }
    Ok(())
}

async fn import(arguments: Import, context: &Context) -> Result {
    let mut certificates = Vec::new();
    for path in &arguments.cert {
        let found = read_certificates(&read_file(path)?);
        if found.certificates.is_empty() {
            return Err(Error::about(
                path.display(),
                "it holds no certificate; --cert takes PEM, DER or .p7b",
            ));
        }
        certificates.extend(found.certificates);
    }
    let password = arguments
        .password_file
        .as_deref()
        .map(read_password)
        .transpose()?;
    let bytes = Zeroizing::new(read_within(&arguments.file, Limit::KEYS)?);
    let identities = read_keys_with(
        &bytes,
        password.as_deref().map(String::as_str),
        certificates,
    )
    .map_err(|cause| Error::about(arguments.file.display(), cause))?;

    let keyring = context.keyring().await?;
    let had_master_key = keyring.master_key_path().exists();
    let report = keyring
        .import(
            &Actor::command_line(),
            identities,
            &arguments.owners,
            Utc::now(),
        )
        .await?;
    let all = [&report.added[..], &report.known].concat();
    if arguments.json {
        output::json(&report)?;
    } else {
        table(&all);
    }
    for warning in &report.warnings {
        note!("warning: {warning}");
    }
    let local_domains = &context.config()?.local_domains;
    for key in all.iter().filter(|key| key.signs) {
        if !key
            .owner
            .parse()
            .is_ok_and(|owner| is_local(&owner, local_domains))
        {
            note!(
                "warning: {} is not in `local_domains`, so its mail will not be signed",
                text::printable(&key.owner)
            );
        }
    }
    match report.known.len() {
        0 => note!("Imported {}.", count(report.added.len(), "key", "keys")),
        known => note!(
            "Imported {}; {known} already stored.",
            count(report.added.len(), "key", "keys")
        ),
    }
    if !had_master_key {
        announce_master_key(keyring);
    }
    Ok(())
}

async fn rotate(keyring: &Keyring, actor: &Actor) -> Result {
    let path = keyring.master_key_path().display();
    match keyring.rotate_master_key(actor).await? {
        Rotation::Prepared => {
            say!("Added a new master key to {path}. It is not in use yet.");
            note!("Copy that file to every other node, then run this command again to finish.");
        }
        Rotation::Finished { keys, retired } => {
            say!(
                "Encrypted {} under the new master key in {path}.",
                count(keys, "key", "keys")
            );
            note!("Back that file up, and copy it to any other node.");
            note!(
                "Older backups need the old key, now in {}; move it off this machine.",
                retired.display()
            );
        }
    }
    Ok(())
}

pub(super) fn announce_master_key(keyring: &Keyring) {
    let path = keyring.master_key_path().display();
    note!(
        "Made the master key {path}. Back it up apart from the database: without it the private keys are lost."
    );
}

pub(super) fn read_password(path: &Path) -> Result<Zeroizing<String>> {
    text::password(&Zeroizing::new(read_within(path, Limit::SECRET)?))
        .map_err(|cause| Error::about(path.display(), cause))
}

/// Whether the owner takes in any address of a local domain.
pub(super) fn is_local(owner: &Pattern, local_domains: &[Domain]) -> bool {
    local_domains
        .iter()
        .map(Domain::as_str)
        .any(|local| match owner {
            Pattern::Address(address) => address.domain() == local,
            Pattern::Domain(domain) => domain.as_str() == local,
            Pattern::Subdomains(_) => format!(".{local}").ends_with(&owner.to_string()),
        })
}

fn table(keys: &[KeyInfo]) {
    let row = |key: &KeyInfo| {
        let usage = match (key.signs, key.decrypts) {
            (true, true) => "sign, decrypt",
            (true, false) => "sign",
            (false, true) => "decrypt",
            (false, false) => "none",
        };
        [
            key.owner.clone(),
            key.key_type.clone(),
            usage.into(),
            key.status.into(),
            key.not_after.date_naive().to_string(),
            key.fingerprint.chars().take(16).collect(),
        ]
    };
    output::table(
        ["OWNER", "KEY", "USE", "STATUS", "EXPIRES", "FINGERPRINT"],
        keys.iter().map(row),
    );
}
