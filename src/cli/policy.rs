//! `postseal policy`.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Context, Result, output};
use crate::ops;
use crate::policy::Policy;
use crate::store::{Actor, Page};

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
            let file = file.display();
            let policy = match Policy::read(&bytes) {
                Ok(policy) => Arc::new(policy),
                Err(cause) => bail!("{file}: {cause}. The policy is unchanged"),
            };
            let rules = policy.outbound.rules().len();
            let rules = output::count(rules, "outbound rule", "outbound rules");
            let (gateway, prefix) = (context.gateway().await?, format!("warning: {file}: "));
            if dry_run {
                let report = ops::policy::validate(gateway, &policy).await?;
                output::notes(prefix, &report.warnings);
                say!("The policy is valid: {rules}.");
            } else {
                let report = ops::policy::apply(gateway, &actor, &policy, None).await?;
                output::notes(prefix, &report.warnings);
                say!("Policy version {} is in force: {rules}.", report.value);
            }
        }
        Command::Show { version, json } => {
            let store = context.store().await?;
            let stored = match version {
                None => store.latest_policy().await?,
                Some(version) => store.policy_version(version).await?,
            };
            if let (Some(version), None) = (version, &stored) {
                bail!("there is no policy version {version}; see `postseal policy history`");
            }
            match stored {
                _ if json => output::json(&stored)?,
                Some(stored) => output::write_file(None, stored.text.as_bytes())?,
                None => say!("# No policy has been applied, so the defaults are in force."),
            }
        }
        Command::History { json } => {
            let store = context.store().await?;
            let versions = store.policy_history(&Page::all()).await?.items;
            if json {
                return output::json(&versions);
            }
            let rows = versions
                .into_iter()
                .map(|v| [v.version.to_string(), output::time(v.created), v.actor]);
            output::table(["VERSION", "APPLIED", "BY"], rows);
        }
        Command::Rollback { version } => {
            let (store, gateway) = (context.store().await?, context.gateway().await);
            if let Err(cause) = &gateway {
                note!("warning: archives are not checked: {}", cause.message());
            }
            let gateway = gateway.ok().map(Arc::as_ref);
            let report = ops::policy::roll_back(store, gateway, &actor, version, None).await?;
            let version = report.value.version;
            output::notes(format!("warning: version {version}: "), &report.warnings);
            say!("Rolled back: policy version {version} is in force.");
        }
    }
    Ok(())
}
