//! Each administrative operation once. The command line, the API and the console present what an
//! operation reports, and decide nothing themselves.
//!
//! An operation takes only the parts that it works on, so a command opens no more than it needs.

pub(crate) mod allow;
pub(crate) mod authority;
pub(crate) mod backup;
pub(crate) mod certificates;
pub(crate) mod check;
pub(crate) mod expiring;
pub(crate) mod keys;
pub(crate) mod policy;
pub(crate) mod postfix;
pub(crate) mod preview;
pub(crate) mod tokens;
pub(crate) mod trust;

use crate::directory::{self, Import};
use crate::mail::Address;
use crate::setting::ConfigError;
use crate::store;

/// What an operation did, and what the administrator must be told about it. A warning is text,
/// except in a policy, where it also has a line.
#[must_use]
pub(crate) struct Report<T, Warning = String> {
    pub value: T,
    pub warnings: Vec<Warning>,
}

impl<T> Report<T> {
    /// For an operation that has nothing to warn of.
    fn plain(value: T) -> Self {
        Self::of(value, |_| &[])
    }

    /// For a value that lists its own warnings.
    fn of(value: T, warnings: fn(&T) -> &[String]) -> Self {
        let warnings = warnings(&value).to_vec();
        Self { value, warnings }
    }
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Directory(#[from] directory::Error),
    #[error(transparent)]
    Keys(#[from] crate::keys::Error),
    #[error(transparent)]
    Gateway(#[from] crate::gateway::Refusal),
    #[error(transparent)]
    StoredPolicy(ConfigError),
    #[error("there is no policy version {0}")]
    NoSuchVersion(i64),
    #[error("the allow-list has no entry {0}")]
    NoSuchEntry(allow::EntryKey),
    #[error("{0} would be read as a whole domain")]
    Wildcard(Address),
    #[error("nothing was imported: {}", certificates::first_refusal(.0))]
    NothingImported(Import),
    #[error("no root was added: {}", .0.refusals().join("; "))]
    NothingTrusted(trust::TrustReport),
}
