//! `postseal cms`: the CMS layer on files. It needs no configuration.

mod input;
mod inspect;
mod keys;
mod open;
mod recipients;
mod trust;
mod write;

use chrono::{DateTime, Utc};

use super::Result;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Encrypt a file to certificates, a password or a secret key
    #[command(override_usage = "postseal cms encrypt --to <CERT>... [OPTIONS] <FILE>")]
    Encrypt(write::Encrypt),
    /// Decrypt a CMS file or a mail
    Decrypt(open::Source),
    /// Sign a file, countersign one, or bundle certificates
    Sign(write::Sign),
    /// Check the signatures of a CMS file or a mail, and print its content
    Verify(open::Verify),
    /// Wrap a file with its digest (DigestedData)
    Digest(write::Digest),
    /// Wrap a file with a MAC that its recipients can check (AuthenticatedData)
    #[command(override_usage = "postseal cms mac --to <CERT>... [OPTIONS] <FILE>")]
    Mac(write::Mac),
    /// Show the layers, algorithms and recipients of a CMS file or a mail
    Inspect(inspect::Inspect),
}

pub(super) fn run(command: Command) -> Result {
    match command {
        Command::Encrypt(command) => command.run(),
        Command::Decrypt(source) => source.open(None, None),
        Command::Sign(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Digest(command) => command.run(),
        Command::Mac(command) => command.run(),
        Command::Inspect(command) => command.run(),
    }
}

fn parse_time(text: &str) -> std::result::Result<DateTime<Utc>, &'static str> {
    text.parse()
        .map_err(|_| "write a date, a time and a zone, like 2026-03-01T12:00:00Z")
}
