//! `postseal cert`: recipients' certificates.

mod import;

use chrono::{TimeDelta, Utc};

use super::{Context, Result, output};
use crate::directory::{Considered, Filter, Listed, Selector, StatedFormat, Summary};
use crate::ops;
use crate::pki::pem;
use crate::policy::Pattern;
use crate::store::{Actor, Page};
use crate::text::printable;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Take certificates on your word, so that they need no chain, and CRLs
    Import(import::Args),
    /// List the stored certificates, one line for each address
    List {
        /// Only those whose address or subject contains this, or whose fingerprint begins with it
        search: Option<String>,
        /// Only those that have expired or will within this many days, the soonest first
        #[arg(long, value_name = "DAYS")]
        expiring: Option<u16>,
        /// Only those that wait for approval
        #[arg(long)]
        pending: bool,
        /// Stop after this many [default: 1000, or all with --json]
        #[arg(long, value_name = "COUNT")]
        limit: Option<u32>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show where certificates come from, their chain and status, and whether mail would use them
    Show {
        #[command(flatten)]
        which: Which,
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// Print the certificates themselves
        #[arg(long, conflicts_with = "json")]
        pem: bool,
    },
    /// Accept a certificate that came with an untrusted signature
    Approve(Which),
    /// Remove one certificate, or all those of an address or domain. Only an import brings it back
    Remove(Which),
}

#[derive(clap::Args)]
pub(super) struct Which {
    /// An address, a domain, or at least the first 8 digits of a fingerprint
    #[arg(value_name = "ADDRESS|FINGERPRINT")]
    name: String,
    /// With a fingerprint: only under this address or domain
    #[arg(long = "for", value_name = "OWNER")]
    owner: Option<Pattern>,
}

impl Which {
    fn selector(self) -> Result<Selector> {
        Selector::parse(&self.name, self.owner).map_err(super::Error::usage)
    }
}

/// A table needs all its lines in memory, and nobody reads more than this.
const DEFAULT_LINES: u32 = 1000;

pub(super) async fn run(command: Command, context: &Context) -> Result {
    let directory = context.directory().await?;
    let (actor, now) = (Actor::command_line(), Utc::now());
    match command {
        Command::Import(arguments) => import::run(arguments, directory).await?,
        Command::List {
            search,
            expiring,
            pending,
            limit,
            json,
        } => {
            let limit = limit.unwrap_or(if json { u32::MAX } else { DEFAULT_LINES });
            let filter = Filter {
                pending,
                expires_before: expiring.map(|days| now + TimeDelta::days(days.into())),
            };
            let page = Page::first(limit).searching(search);
            let listed = directory.list(&page, filter).await?;
            if json {
                output::json(&listed.items)?;
            } else if listed.items.is_empty() {
                note!("no certificates found");
            } else {
                list(&listed.items);
            }
            if listed.next.is_some() {
                note!("there are more than {limit}; narrow the search, or raise --limit");
            }
        }
        Command::Show { which, json, pem } => {
            let considered = directory.show(&which.selector()?, now).await?;
            if json {
                output::json(&considered)?;
            } else if pem {
                for certificate in considered.iter().filter_map(|one| one.certificate.as_ref()) {
                    let block = pem::encode("CERTIFICATE", certificate.der());
                    say!("{}", block.trim_end());
                }
            } else {
                let blocks: Vec<_> = considered.iter().map(describe).collect();
                say!("{}", blocks.join("\n\n"));
            }
        }
        Command::Approve(which) => {
            let approval =
                ops::certificates::approve(directory, &actor, &which.selector()?).await?;
            let approved = output::warned(approval).listed;
            say_line("approved", &approved.certificate, &[approved.owner]);
        }
        Command::Remove(which) => {
            let removal = ops::certificates::remove(directory, &actor, &which.selector()?).await?;
            for removed in output::warned(removal).items {
                say_line("removed", &removed.certificate, &[removed.owner]);
            }
        }
    }
    Ok(())
}

fn list(items: &[Listed]) {
    let now = Utc::now();
    let rows = items.iter().map(|item| {
        let certificate = &item.certificate;
        let usage = match (certificate.may_encrypt, certificate.may_sign) {
            _ if item.revoked => "revoked",
            _ if certificate.not_after < now => "expired",
            (true, true) => "encrypt, sign",
            (true, false) => "encrypt",
            (false, _) => "sign",
        };
        [
            item.owner.clone(),
            certificate.key_type.clone(),
            usage.into(),
            certificate.not_after.date_naive().to_string(),
            item.source.to_string(),
            format!("{:.16}", certificate.fingerprint),
            item.format.to_string(),
        ]
    });
    let titles = [
        "OWNER",
        "KEY",
        "USE",
        "EXPIRES",
        "SOURCE",
        "FINGERPRINT",
        "FORMAT",
    ];
    output::table(titles, rows);
}

fn describe(considered: &Considered) -> String {
    let chosen = if considered.chosen { "yes" } else { "no" };
    let mut fields = vec![("Owner", considered.owner.clone())];
    if let Some(summary) = considered.certificate.as_ref().map(Summary::from) {
        let valid = format!("{} to {}", summary.not_before, summary.not_after);
        fields.extend([
            ("Subject", summary.subject),
            ("Addresses", summary.addresses.join(", ")),
            ("Key", summary.key_type),
            ("Valid", valid),
            ("Issuer", summary.issuer),
            ("Serial", summary.serial),
            ("Fingerprint", summary.fingerprint),
        ]);
    }
    let chain: Vec<_> = considered.chain.iter().map(ToString::to_string).collect();
    if considered.format != StatedFormat::Auto {
        fields.push(("Format", considered.format.to_string()));
    }
    fields.extend([
        ("Source", considered.source.clone()),
        ("Chain", chain.join(" < ")),
        ("Revocation", considered.status.to_string()),
        ("Chosen", format!("{chosen}: it {}", considered.reason)),
    ]);
    fields.retain(|(_, value)| !value.is_empty());
    let lines = fields
        .iter()
        .map(|(name, value)| format!("{name:<12} {}", printable(value)));
    lines.collect::<Vec<_>>().join("\n")
}

fn say_line(verb: &str, certificate: &Summary, owners: &[String]) {
    say!(
        "{verb} {} ({}, until {}, {:.16})",
        printable(&owners.join(", ")),
        certificate.key_type,
        certificate.not_after.date_naive(),
        certificate.fingerprint
    );
}
