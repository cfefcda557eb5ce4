//! `postseal ca issue`.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};

use chrono::{TimeDelta, Utc};
use serde::Serialize;

use super::{MAX_DAYS, parse_name, table};
use crate::cli::key::{bundle, is_local};
use crate::cli::output::{self, count, read_file};
use crate::cli::{Context, Error, Result};
use crate::crypto::KeyType;
use crate::keys::authority::{Authority, IssuedInfo, Order, Placement, identity_types};
use crate::mail::Domain;
use crate::policy::{Pattern, parse_sender, read_addresses};
use crate::store::Actor;

/// A list renews a certificate that has less than this left.
const RENEWAL: TimeDelta = TimeDelta::days(30);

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

/// What one owner got.
#[derive(Serialize)]
struct Outcome {
    owner: String,
    certificates: Vec<IssuedInfo>,
    /// Whether the gateway holds the private keys.
    key_kept: bool,
    /// Whether outbound mail to the owner is now encrypted.
    in_directory: bool,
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
        Some(path) => still_needed(read_list(path, local_domains)?, &key_types, authority).await?,
        None => arguments.owners.clone(),
    };
    for owner in &owners {
        authority.check(owner, Utc::now())?;
    }
    let writer = arguments.bundle.writer()?;
    let is_many = arguments.list.is_some() || owners.len() > 1;
    if let Some(folder) = arguments.output.as_ref().filter(|_| is_many) {
        let made = std::fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder);
        made.map_err(|cause| {
            Error::about(
                format_args!("cannot make the folder {}", folder.display()),
                cause,
            )
        })?;
    }

    let mut outcomes = Vec::new();
    // Whatever stops the run, the passwords of the files written so far must be shown.
    let result = async {
        for owner in &owners {
            let prepared = authority.prepare(owner, order, Utc::now()).await?;
            let file = arguments.output.as_ref().map(|out| {
                if out.is_dir() {
                    free_name(out, owner)
                } else {
                    out.clone()
                }
            });
            let password = file
                .as_ref()
                .map(|file| writer.write(file, &prepared.identities))
                .transpose()?
                .flatten();
            let placement = Placement::choose(
                owner,
                is_local(owner, &context.config()?.local_domains),
                file.is_some(),
            );
            let certificates = authority
                .record(&Actor::command_line(), &prepared, placement, Utc::now())
                .await?;
            let outcome = Outcome {
                owner: owner.to_string(),
                in_directory: placement.directory
                    && key_types.iter().any(|key_type| key_type.can_encrypt()),
                key_kept: placement.keyring,
                certificates,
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
    let tell = |applies: fn(&Outcome) -> bool, text: &str| {
        let mut affected = outcomes.iter().filter(|outcome| applies(outcome));
        match (affected.next(), affected.count()) {
            (None, _) => {}
            (Some(first), 0) => note!("{}: {text}", first.owner),
            (Some(first), more) => note!("{} and {more} more: {text}", first.owner),
        }
    };
    tell(
        |one| one.key_kept && !one.in_directory,
        "the gateway holds the keys.",
    );
    tell(
        |one| !one.key_kept,
        "the file is the only copy of the keys.",
    );
    tell(
        |one| one.in_directory,
        "outbound mail to them is encrypted from now on.",
    );
    tell(
        |one| one.in_directory && one.file.is_none(),
        "they cannot read it until they have the keys; hand those out with `postseal key export`.",
    );
    let for_desktops = key_types
        .iter()
        .all(|key_type| key_type.can_sign() && key_type.can_encrypt());
    if !for_desktops && !outcomes.is_empty() {
        note!("These key types are for gateways. Desktop mail programs need rsa or p256.");
    }
    if json {
        return output::json(&outcomes);
    }
    let certificates: Vec<_> = outcomes
        .into_iter()
        .flat_map(|outcome| outcome.certificates)
        .collect();
    if !certificates.is_empty() {
        table(&certificates);
    }
    Ok(())
}

/// Takes the same lists and spreadsheets as `allow import`.
fn read_list(path: &Path, local_domains: &[Domain]) -> Result<Vec<Pattern>> {
    let list = read_addresses(&read_file(path)?, local_domains).map_err(|mistakes| {
        let lines: Vec<_> = mistakes
            .iter()
            .map(|mistake| format!("\n  {mistake}"))
            .collect();
        Error::new(format_args!(
            "nothing was issued, because of mistakes in {}:{}",
            path.display(),
            lines.concat()
        ))
    })?;
    for remark in &list.remarks {
        note!("{}: {}", path.display(), crate::text::printable(remark));
    }
    Ok(list.entries.into_iter().map(|entry| entry.sender).collect())
}

/// So that a list can be run again, after an interruption or from cron.
async fn still_needed(
    mut owners: Vec<Pattern>,
    key_types: &[KeyType],
    authority: &Authority<'_>,
) -> Result<Vec<Pattern>> {
    let now = Utc::now();
    let issued = authority.list(now).await?;
    let lasting = issued
        .iter()
        .filter(|entry| entry.revoked.is_none() && entry.not_after > now + RENEWAL);
    let lasting: HashSet<_> = lasting
        .map(|entry| (entry.owner.clone(), entry.key_type.clone()))
        .collect();
    let listed = owners.len();
    owners.retain(|owner| {
        !key_types
            .iter()
            .all(|key_type| lasting.contains(&(owner.to_string(), key_type.to_string())))
    });
    if owners.len() < listed {
        note!(
            "Skipped {} with a current certificate.",
            count(listed - owners.len(), "address", "addresses")
        );
    }
    // Someone who has left may still be on the list. It must not undo their revocation.
    let latest: HashMap<_, _> = issued.iter().map(|entry| (&entry.owner, entry)).collect();
    owners.retain(|owner| {
        let is_revoked = latest.get(&owner.to_string()).is_some_and(|entry| entry.revoked.is_some());
        if is_revoked {
            note!("Skipped {owner}, whose last certificate was revoked; issue for it by name if it should have another.");
        }
        !is_revoked
    });
    Ok(owners)
}

/// `ADDRESS.p12` in the folder, or `ADDRESS.2.p12` and so on after a renewal.
fn free_name(folder: &Path, owner: &Pattern) -> PathBuf {
    let is_safe = |c: char| c.is_alphanumeric() || "@.+-_".contains(c);
    let name = owner.to_string().replace(|c| !is_safe(c), "_");
    let mut path = folder.join(format!("{name}.p12"));
    for number in 2.. {
        if !path.exists() {
            break;
        }
        path = folder.join(format!("{name}.{number}.p12"));
    }
    path
}
