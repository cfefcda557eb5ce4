//! `postseal ca issue`.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};

use chrono::Utc;
use serde::Serialize;

use super::{MAX_DAYS, parse_name, table};
use crate::cli::key::bundle;
use crate::cli::output::{self, read_file};
use crate::cli::{Context, Error, Result};
use crate::crypto::KeyType;
use crate::keys::authority::{Authority, Order, identity_types};
use crate::mail::Domain;
use crate::ops::{self, authority::Issued};
use crate::policy::{Pattern, parse_sender, read_addresses};
use crate::store::Actor;

#[derive(clap::Args)]
#[group(skip)]
pub(in crate::cli) struct Args {
    /// An address, or @domain for one certificate that serves a whole domain
    #[arg(value_name = "ADDRESS", required_unless_present = "list", value_parser = parse_sender)]
    owners: Vec<Pattern>,
    /// A text or CSV file of addresses. Those whose certificates have over 30 days left are skipped
    #[arg(long, value_name = "FILE", conflicts_with_all = ["owners", "name"])]
    list: Option<PathBuf>,
    /// rsa (3072 bits), rsa-2048, rsa-4096, p256, p384 or p521: one key for both uses.
    /// ed25519 or x25519: that pair. x448, ml-kem-512, ml-kem-768 or ml-kem-1024: with an Ed25519 key
    #[arg(long, value_name = "TYPE", default_value = "rsa")]
    key_type: KeyType,
    /// Make only the key that --key-type names, without a partner for the other use
    #[arg(long)]
    alone: bool,
    /// The holder's name [default: the address]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// Days for which the certificates are valid
    #[arg(long, default_value_t = 730, value_parser = clap::value_parser!(u16).range(1..=MAX_DAYS))]
    days: u16,
    /// Hand the keys out in this PKCS #12 file; for several addresses, in this folder
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    #[command(flatten)]
    bundle: bundle::Options,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Outcome {
    #[serde(flatten)]
    issued: Issued,
    file: Option<PathBuf>,
    /// The file's password, if it was made up.
    password: Option<String>,
}

pub(super) async fn run(arguments: Args, authority: &Authority<'_>, context: &Context) -> Result {
    let key_types = if arguments.alone {
        vec![arguments.key_type]
    } else {
        identity_types(arguments.key_type)
    };
    let order = Order {
        name: arguments.name.as_deref(),
        key_types: &key_types,
        days: arguments.days,
    };
    let local_domains = &context.config()?.local_domains;
    let owners = match &arguments.list {
        Some(path) => {
            let due =
                ops::authority::due(authority, read_list(path, local_domains)?, &key_types).await?;
            output::notes("", &due.warnings);
            due.value
        }
        None => arguments.owners.clone(),
    };
    for owner in &owners {
        authority.check(owner, Utc::now())?;
    }
    let writer = arguments.bundle.writer()?;
    let is_many = arguments.list.is_some() || owners.len() > 1;
    if let Some(folder) = arguments.output.as_ref().filter(|_| is_many) {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
        made.map_err(|cause| Error::cannot("make the folder", folder, cause))?;
    }

    let mut outcomes = Vec::new();
    // Whatever stops the run, the passwords of the files written so far must be shown.
    let result = async {
        for owner in &owners {
            let prepared = authority.prepare(owner, order, Utc::now()).await?;
            let file = match &arguments.output {
                Some(folder) if folder.is_dir() => Some(free_name(folder, owner)),
                file => file.clone(),
            };
            let password = match &file {
                Some(file) => writer.write(file, &prepared.identities)?,
                None => None,
            };
            let (actor, exported) = (Actor::command_line(), file.is_some());
            let issued =
                ops::authority::issue(authority, &actor, &prepared, exported, local_domains);
            let outcome = Outcome {
                issued: issued.await?,
                file,
                password: password.map(|password| password.to_string()),
            };
            // At once, so that an interrupted run has shown it too.
            if let (false, Some(file), Some(password)) =
                (arguments.json, &outcome.file, &outcome.password)
            {
                say!("{}  password {password}", file.display());
            }
            outcomes.push(outcome);
        }
        Ok(())
    }
    .await;
    report(outcomes, &key_types, arguments.json)?;
    result
}

fn report(outcomes: Vec<Outcome>, key_types: &[KeyType], json: bool) -> Result {
    let issued: Vec<_> = outcomes.iter().map(|outcome| &outcome.issued).collect();
    output::notes("", &ops::authority::issue_warnings(&issued, key_types));
    if json {
        return output::json(&outcomes);
    }
    let certificates: Vec<_> = issued.iter().flat_map(|one| &one.certificates).collect();
    if !certificates.is_empty() {
        table(certificates);
    }
    Ok(())
}

/// Takes the same lists and spreadsheets as `allow import`.
fn read_list(path: &Path, local_domains: &[Domain]) -> Result<Vec<Pattern>> {
    let list = read_addresses(&read_file(path)?, local_domains).map_err(|mistakes| {
        let lines: String = mistakes.iter().map(|one| format!("\n  {one}")).collect();
        let path = path.display();
        Error::new(format_args!(
            "nothing was issued, because of mistakes in {path}:{lines}"
        ))
    })?;
    output::notes(format!("{}: ", path.display()), &list.remarks);
    Ok(list.entries.into_iter().map(|entry| entry.sender).collect())
}

/// `ADDRESS.p12` in the folder, or `ADDRESS.2.p12` and so on after a renewal.
fn free_name(folder: &Path, owner: &Pattern) -> PathBuf {
    let is_safe = |c: char| c.is_alphanumeric() || "@.+-_".contains(c);
    let name = owner.to_string().replace(|c| !is_safe(c), "_");
    let (mut path, mut number) = (folder.join(format!("{name}.p12")), 1);
    while path.exists() {
        number += 1;
        path = folder.join(format!("{name}.{number}.p12"));
    }
    path
}
