//! `postseal allow`.

use std::path::PathBuf;

use chrono::Utc;

use super::{Context, Error, Expiry, Result, output};
use crate::mail::Address;
use crate::ops::{self, allow::EntryKey};
use crate::policy::{self, AllowChange, AllowDefaults, AllowEntry, AllowUpdate, Pattern, Proof};
use crate::store::{Actor, Page};
use crate::text::printable;

/// A file in the wrong format has a mistake on every line, and the first few show what is wrong.
const MISTAKES_SHOWN: usize = 20;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Admit encrypted mail from these senders, or change their terms. Terms not stated are kept
    Add {
        /// name@partner.example, @partner.example, or .partner.example to take in its subdomains
        #[arg(required = true, value_name = "ENTRY", value_parser = policy::parse_sender)]
        senders: Vec<Pattern>,
        #[command(flatten)]
        terms: Terms,
    },
    /// Take an entry off the list
    Remove {
        /// The entry, as `allow list` shows it
        #[arg(value_name = "ENTRY", value_parser = policy::parse_listed)]
        sender: Pattern,
        /// The local recipient that the entry is for
        #[arg(long, value_name = "ADDRESS")]
        recipient: Option<Address>,
    },
    /// List the entries
    List {
        /// Only those with this text in them
        search: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Add the entries in a plain list or a CSV file: all of them, or none if a line is bad
    Import {
        /// The list, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        terms: Terms,
    },
}

#[derive(clap::Args)]
pub(super) struct Terms {
    /// Only for mail to this local address
    #[arg(long, value_name = "ADDRESS", value_parser = policy::parse_recipient)]
    recipient: Option<Address>,
    /// What must show that From is genuine: none, dkim or dmarc [default: what it needs now]
    #[arg(long)]
    proof: Option<Proof>,
    /// A reminder of why; an empty one clears it
    #[arg(long)]
    note: Option<String>,
    /// The last day, like 2027-01-31, a span from now, like 90d, or never
    #[arg(long, value_name = "WHEN", value_parser = |text: &str| policy::parse_expiry_term(text, Utc::now()))]
    expires: Option<Expiry>,
}

pub(super) async fn run(command: Command, context: &Context) -> Result {
    match command {
        Command::Add { senders, terms } => {
            let terms = AllowDefaults::from(terms);
            let entries: Vec<_> = senders.into_iter().map(|it| terms.entry(it)).collect();
            let change = add(context, &entries).await?;
            let entries = change.entries.iter().map(|one| &one.after);
            for entry in entries.filter(|entry| entry.is_live(Utc::now())) {
                say!("Allowed {entry}.");
            }
        }
        Command::Remove { sender, recipient } => {
            let (store, key) = (context.store().await?, EntryKey { sender, recipient });
            match ops::allow::remove(store, &Actor::command_line(), key).await {
                Err(cause @ ops::Error::NoSuchEntry(_)) => {
                    let advice =
                        "see `postseal allow list`, and name an entry's recipient with --recipient";
                    bail!("{cause}; {advice}");
                }
                result => say!("Removed {}.", output::warned(result?)),
            }
        }
        Command::List { search, json } => {
            let page = Page::all().searching(search);
            let entries = context.store().await?.allow_list(&page).await?.items;
            if json {
                return output::json(&entries);
            }
            let titles = ["SENDER", "RECIPIENT", "PROOF", "EXPIRES", "NOTE"];
            output::table(titles, entries.into_iter().map(row));
        }
        Command::Import { file, terms } => {
            let (bytes, prefix) = (output::read_file(&file)?, format!("{}: ", file.display()));
            let read = policy::read_allow_list(&bytes, &terms.into(), Utc::now());
            let import = read.map_err(|mistakes| {
                output::notes(&prefix, &mistakes[..mistakes.len().min(MISTAKES_SHOWN)]);
                let count = output::count(mistakes.len(), "mistake", "mistakes");
                Error::new(format_args!(
                    "nothing was imported, because the file has {count}"
                ))
            })?;
            output::notes(prefix, &import.remarks);
            add(context, &import.entries).await?;
            let entries = output::count(import.entries.len(), "entry", "entries");
            say!("Imported {entries}.");
        }
    }
    Ok(())
}

async fn add(context: &Context, entries: &[AllowUpdate]) -> Result<AllowChange> {
    let store = context.store().await?;
    let change = output::warned(ops::allow::add(store, &Actor::command_line(), entries).await?);
    for line in change.changes() {
        say!("{}.", printable(&line));
    }
    Ok(change)
}

fn row(entry: AllowEntry) -> [String; 5] {
    let expires = match entry.expires {
        None => "never".into(),
        Some(time) if entry.is_live(Utc::now()) => output::time(time),
        Some(time) => output::time(time) + " (expired)",
    };
    let recipient = entry.recipient.map(|address| address.to_string());
    [
        entry.sender.to_string(),
        recipient.unwrap_or("everyone".into()),
        entry.proof.to_string(),
        expires,
        entry.note.unwrap_or_default(),
    ]
}

impl From<Terms> for AllowDefaults {
    fn from(stated: Terms) -> Self {
        let terms = policy::Terms {
            proof: stated.proof,
            note: stated.note.map(Some),
            expires: stated.expires,
        };
        let recipient = stated.recipient;
        Self { recipient, terms }
    }
}
