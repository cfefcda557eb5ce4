//! Arguments in, text out. Reads the configuration and wires the other modules together.

#[macro_use]
mod output;
#[macro_use]
mod error;

mod allow;
mod backup;
mod ca;
mod cert;
mod check;
mod cms;
mod context;
mod demo;
mod explain;
mod init;
mod key;
mod manual;
mod policy;
mod postfix;
mod serve;
mod sniff;
mod token;
mod trust;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use context::Context;
use error::{Error, Result};

/// `None` is never. An alias, because clap reads `Option<Option<_>>` as an optional value.
type Expiry = Option<chrono::DateTime<chrono::Utc>>;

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
    /// Run the whole gateway on throw-away data
    Demo(demo::Args),
    /// Write a commented configuration, and print the lines for Postfix
    Init(init::Args),
    /// Test the configuration, the database, the next hops and the directory's sources
    Check(check::Args),
    /// Postfix's side of the set-up
    #[command(subcommand)]
    Postfix(postfix::Command),
    /// Run the gateway until SIGTERM
    Serve,
    /// Say what would happen to a message, and why
    Explain(explain::Args),
    /// The rules for outbound and inbound mail
    #[command(subcommand)]
    Policy(policy::Command),
    /// Who may send us encrypted mail
    #[command(subcommand)]
    Allow(allow::Command),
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
    /// Copy the database to a file, also while serving
    Backup(backup::BackupArgs),
    /// Fill the database from a backup
    Restore(backup::RestoreArgs),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let command = async {
        let context = Context::new(cli.config);
        let result = run(cli.command, &context).await;
        context.close().await;
        result
    };
    let runtime = tokio::runtime::Runtime::new().map_err(Error::from);
    let result = runtime.and_then(|runtime| runtime.block_on(command));
    result.map_or_else(Error::report, |()| ExitCode::SUCCESS)
}

async fn run(command: Command, context: &Context) -> Result {
    match command {
        Command::Demo(args) => demo::run(args).await,
        Command::Init(args) => init::run(&args, context),
        Command::Check(args) => check::run(args, context).await,
        Command::Postfix(command) => postfix::run(command, context),
        Command::Serve => serve::run(context).await,
        Command::Explain(args) => explain::run(args, context).await,
        Command::Policy(command) => policy::run(command, context).await,
        Command::Allow(command) => allow::run(command, context).await,
        Command::Backup(args) => backup::backup(args, context).await,
        Command::Restore(args) => backup::restore(args, context).await,
        Command::Completions { shell } => manual::completions(shell),
        Command::Manual { folder } => manual::pages(&folder),
        Command::Cert(command) => cert::run(command, context).await,
        Command::Trust(command) => trust::run(command, context).await,
        Command::Key(command) => key::run(command, context).await,
        Command::Ca(command) => ca::run(command, context).await,
        Command::Token(command) => token::run(command, context).await,
        Command::Cms(command) => cms::run(command),
    }
}
