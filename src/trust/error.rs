//! Why nothing certain can be said about a certificate.

use std::sync::Arc;

use crate::{net, store};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// For mail, every one of these means "try later".
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Store(Arc<store::Error>),
    #[error(transparent)]
    Net(Arc<net::Error>),
    #[error("{name} is unavailable: {cause}")]
    Unavailable { name: String, cause: String },
    /// A certificate's chain or status cannot be established just now.
    #[error("{0}")]
    Undecided(String),
    #[error("{0}")]
    Setting(String),
    /// An administrator named something that is not there.
    #[error("{0}")]
    NotFound(String),
    /// An administrator's request is malformed or ambiguous.
    #[error("{0}")]
    Request(String),
}

impl From<net::Error> for Error {
    fn from(error: net::Error) -> Self {
        Self::Net(Arc::new(error))
    }
}

impl From<store::Error> for Error {
    fn from(error: store::Error) -> Self {
        Self::Store(Arc::new(error))
    }
}
