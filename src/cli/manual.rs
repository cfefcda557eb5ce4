//! Manual pages and shell completions, made from the command line's own definition.

use std::path::Path;

use clap::CommandFactory;

use super::{Cli, Error, Result, output};

pub(super) fn completions(shell: clap_complete::Shell) -> Result {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "postseal", &mut script);
    output::write_file(None, &script)
}

pub(super) fn pages(folder: &Path) -> Result {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
        .map_err(|error| Error::cannot("write to", folder, error))
}
