//! `postseal policy`.

use std::fmt::Display;
use std::path::PathBuf;

use super::{Context, Error, Result, output};
use crate::policy::{self, Policy};
use crate::store::{Actor, Page};
use crate::text::printable;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Put a policy file in force. A file with a mistake is refused, and the old policy stays
    Apply {
        /// The policy, or - for standard input
        file: PathBuf,
        /// Only check the file, and say what it would remove
        #[arg(long)]
        dry_run: bool,
    },
    /// Print the policy in force, or an earlier one
    Show {
        /// A version from `policy history`
        version: Option<i64>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the versions, newest first
    History {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Put an earlier policy in force again, as a new version
    Rollback {
        /// A version from `policy history` [default: the one before the current]
        version: Option<i64>,
    },
}

pub(super) async fn run(command: Command, context: &Context) -> Result {
    let actor = Actor::command_line();
    match command {
        Command::Apply { file, dry_run } => {
            let bytes = output::read_within(&file, output::Limit::POLICY)?;
            let policy = Policy::read(&bytes).map_err(|mistake| {
                Error::about(
                    file.display(),
                    format_args!("{mistake}. The policy is unchanged"),
                )
            })?;
            for fault in context.gateway().await?.missing_archives(&policy).await {
                note!("warning: {fault}");
            }
            let rules = output::count(
                policy.outbound.rules().len(),
                "outbound rule",
                "outbound rules",
            );
            if dry_run {
                let current = context.store().await?.latest_policy().await?;
                warn(
                    file.display(),
                    &policy.review(&current.unwrap_or_default().text),
                );
                say!("The policy is valid: {rules}.");
            } else {
                let applied = context
                    .store()
                    .await?
                    .save_policy(&actor, &policy, None)
                    .await?;
                warn(file.display(), &applied.warnings);
                say!("Policy version {} is in force: {rules}.", applied.version);
            }
        }
        Command::Show { version, json } => {
            let store = context.store().await?;
            let stored = match version {
                None => store.latest_policy().await?,
                Some(version) => Some(store.policy_version(version).await?.ok_or_else(|| {
                    Error::new(format_args!(
                        "there is no policy version {version}; see `postseal policy history`"
                    ))
                })?),
            };
            match stored {
                _ if json => output::json(&stored)?,
                Some(stored) => output::write_file(None, stored.text.as_bytes())?,
                None => say!("# No policy has been applied, so the defaults are in force."),
            }
        }
        Command::History { json } => {
            let versions = context
                .store()
                .await?
                .policy_history(&Page::all())
                .await?
                .items;
            if json {
                return output::json(&versions);
            }
            let rows = versions
                .into_iter()
                .map(|v| [v.version.to_string(), output::time(v.created), v.actor]);
            output::table(["VERSION", "APPLIED", "BY"], rows);
        }
        Command::Rollback { version } => {
            let applied = context
                .store()
                .await?
                .roll_back_policy(&actor, version, None)
                .await?;
            let version = applied.version;
            warn(format_args!("version {version}"), &applied.warnings);
            say!("Rolled back: policy version {version} is in force.");
        }
    }
    Ok(())
}

fn warn(about: impl Display, warnings: &[policy::Error]) {
    for warning in warnings {
        note!("warning: {about}: {}", printable(&warning.to_string()));
    }
}
