//! What a command works on, opened only when the command asks for it.

use std::path::PathBuf;

pub(super) struct Context {
    path: Option<PathBuf>,
}

impl Context {
    pub fn new(path: Option<PathBuf>) -> Self {
        Self { path }
    }
}
