//! `postseal postfix`.

use std::path::PathBuf;

use super::check::Report;
use super::{Context, Result};
use crate::ops::postfix::{self, Port, Role};
use crate::server::listener::{Listener, ProtocolName};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Audit Postfix's settings: fail if mail can pass Postseal unseen, or a copy can escape a HOLD
    Check {
        /// The folder of main.cf and master.cf [default: Postfix's own]
        #[arg(long, value_name = "DIR")]
        config_directory: Option<PathBuf>,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result {
    let Command::Check { config_directory } = command;
    let ports: Vec<_> = context.config()?.listeners.iter().map(port).collect();
    let mut report = Report::default();
    postfix::check(config_directory.as_deref(), &ports, &mut report)?;
    report.result()
}

fn port(listener: &Listener) -> Port<'_> {
    Port {
        bind: &listener.bind,
        next_hops: &listener.next_hop,
        direction: listener.direction.fixed(),
        role: match listener.protocol {
            ProtocolName::Smtp => Role::Smtp,
            ProtocolName::Lmtp => Role::Lmtp,
            ProtocolName::Milter if listener.refuse_only => Role::Screen,
            ProtocolName::Milter => Role::Milter,
        },
    }
}
