//! Arguments in, text out. Reads the configuration and wires the other modules together.

#[macro_use]
mod output;

mod backup;
mod ca;
mod cert;
mod cms;
mod context;
mod error;
mod key;
mod listener;
mod token;
mod trust;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use context::Context;
use error::{Error, Result};

/// An S/MIME gateway for Postfix
#[derive(Parser)]
#[command(name = "postseal", version, max_term_width = 100)]
struct Cli {
    /// The configuration file [default: ./postseal.toml, else /etc/postseal/postseal.toml]
    #[arg(
        long,
        short,
        global = true,
        value_name = "FILE",
        env = "POSTSEAL_CONFIG"
    )]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Recipients' certificates
    #[command(subcommand)]
    Cert(cert::Command),
    /// Roots for certificates that were found, not imported
    #[command(subcommand)]
    Trust(trust::Command),
    /// Our own users' private keys
    #[command(subcommand)]
    Key(key::Command),
    /// The built-in certificate authority
    #[command(subcommand)]
    Ca(ca::Command),
    /// Tokens for the HTTP API and the console
    #[command(subcommand)]
    Token(token::Command),
    /// Encrypt, decrypt, sign, verify and inspect CMS files
    #[command(subcommand)]
    Cms(cms::Command),
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let result = tokio::runtime::Runtime::new()
        .map_err(Error::from)
        .and_then(|runtime| runtime.block_on(run(cli.command, &Context::new(cli.config))));
    result.map_or_else(Error::report, |()| ExitCode::SUCCESS)
}

async fn run(command: Command, context: &Context) -> Result {
    match command {
        Command::Cert(command) => cert::run(command, context).await,
        Command::Trust(command) => trust::run(command, context).await,
        Command::Key(command) => key::run(command, context).await,
        Command::Ca(command) => ca::run(command, context).await,
        Command::Token(command) => token::run(command, context).await,
        Command::Cms(command) => cms::run(command, context).await,
    }
}
