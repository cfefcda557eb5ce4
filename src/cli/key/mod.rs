//! `postseal key`.

pub(super) mod bundle;

use std::path::PathBuf;

use chrono::Utc;
use zeroize::Zeroizing;

use super::output::{self, Limit, count, read_file, read_password, read_within};
use super::{Context, Error, Result};
use crate::keys::{KeyInfo, Keyring};
use crate::ops;
use crate::pki::{read_certificates, read_keys_with};
use crate::policy::{Pattern, parse_sender};
use crate::store::vault::Rotation;
use crate::store::{Actor, Page};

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
            let page = Page::all().searching(search);
            let keys = keyring.list(&page, Utc::now()).await?.items;
            if json {
                output::json(&keys)?;
            } else if keys.is_empty() {
                note!("No keys. Add one with `postseal key import` or `postseal ca issue`.");
            } else {
                table(&keys);
            }
        }
        Command::Remove { which } => {
            let removed = output::warned(ops::keys::remove(keyring, &actor, &which).await?);
            table(&removed);
            note!("Removed {}.", count(removed.len(), "key", "keys"));
        }
        Command::Export {
            which,
            output: path,
            bundle,
        } => {
            let writer = bundle.writer()?;
            let identities = output::warned(ops::keys::export(keyring, &actor, &which).await?);
            let made_up = writer.write(&path, &identities)?;
            let keys = count(identities.len(), "key", "keys");
            note!("Wrote {keys} to {}.", path.display());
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
            let advice = "it holds no certificate; --cert takes PEM, DER or .p7b";
            return Err(Error::about(path.display(), advice));
        }
        certificates.extend(found.certificates);
    }
    let password = read_password(arguments.password_file.as_deref())?;
    let password = password.as_deref().map(String::as_str);
    let bytes = Zeroizing::new(read_within(&arguments.file, Limit::KEYS)?);
    let identities = read_keys_with(&bytes, password, certificates)
        .map_err(|cause| Error::about(arguments.file.display(), cause))?;

    let (keyring, actor) = (context.keyring().await?, Actor::command_line());
    let (owners, local_domains) = (&arguments.owners, &context.config()?.local_domains);
    let report = ops::keys::import(keyring, &actor, identities, owners, local_domains).await?;
    let imported = output::warned(report);
    if arguments.json {
        output::json(&imported)?;
    } else {
        table(&[&imported.added[..], &imported.known].concat());
    }
    let added = count(imported.added.len(), "key", "keys");
    match imported.known.len() {
        0 => note!("Imported {added}."),
        known => note!("Imported {added}; {known} already stored."),
    }
    Ok(())
}

async fn rotate(keyring: &Keyring, actor: &Actor) -> Result {
    let path = keyring.master_key_path().display();
    let report = ops::keys::rotate_master_key(keyring, actor).await?;
    match report.value {
        Rotation::Prepared => say!("Added a new master key to {path}. It is not in use yet."),
        Rotation::Finished { keys, .. } => {
            let keys = count(keys, "key", "keys");
            say!("Encrypted {keys} under the new master key in {path}.");
        }
    }
    output::notes("", &report.warnings);
    Ok(())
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
    let titles = ["OWNER", "KEY", "USE", "STATUS", "EXPIRES", "FINGERPRINT"];
    output::table(titles, keys.iter().map(row));
}
