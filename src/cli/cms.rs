//! `postseal cms`.

use super::{Context, Result};

#[derive(clap::Subcommand)]
pub(super) enum Command {}

pub(super) async fn run(command: Command, _: &Context) -> Result {
    match command {}
}
