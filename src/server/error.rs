//! Why the gateway cannot start.

use std::io;
use std::path::PathBuf;

use crate::net::{self, Endpoint};
use crate::{admin, setting};

pub(super) type Result<T = ()> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}: {cause}", path.display())]
    Invalid {
        path: PathBuf,
        cause: setting::ConfigError,
    },
    #[error("listener {bind}: {cause}")]
    Listener { bind: Endpoint, cause: Box<Self> },
    /// A listener's settings contradict each other.
    #[error("{0}")]
    Contradiction(&'static str),
    #[error("next_hop {0} is Postseal's own listener; name the mail server's port")]
    Loop(Endpoint),
    #[error(transparent)]
    Net(#[from] net::Error),
    #[error(transparent)]
    Admin(#[from] admin::Error),
}
