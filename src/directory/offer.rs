//! What LDAP or SMIMEA gives for an address, or why it gives no answer.

use std::sync::Arc;

use hickory_resolver::proto::rr::Name;
use ldap3::LdapError;

use super::{Candidate, Considered};
use crate::setting::Span;

/// More entries than this for one address mean that the filter is wrong.
pub(super) const MAX_ENTRIES: i32 = 20;

#[derive(Default)]
pub(super) struct Offer {
    pub candidates: Vec<Candidate>,
    pub skipped: Vec<Considered>,
    /// Why there may be a certificate besides these, so that "none is usable" is not certain.
    pub incomplete: Option<String>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum SourceError {
    #[error("{}", describe(.0))]
    Ldap(Arc<LdapError>),
    #[error("no {0} within {1}")]
    Timeout(&'static str, Span),
    #[error("it sent a malformed entry or reference")]
    Malformed,
    /// See [`Offer::incomplete`].
    #[error("{0}")]
    Incomplete(String),
    /// One cause for each server.
    #[error("{}", Vec::from_iter(.0.iter().map(Self::to_string)).join("; "))]
    AllFailed(Vec<Self>),
    #[error(transparent)]
    Dns(#[from] hickory_resolver::net::NetError),
    #[error("the answer for {0} fails DNSSEC validation")]
    Bogus(Box<Name>),
    #[error("more than {0} aliases lead to {1}")]
    TooManyAliases(usize, Box<Name>),
    #[error("the zone is not signed, so its records are ignored")]
    Unsigned,
}

impl From<LdapError> for SourceError {
    fn from(error: LdapError) -> Self {
        Self::Ldap(Arc::new(error))
    }
}

fn describe(error: &LdapError) -> String {
    match error {
        LdapError::LdapResult { result } => match result.rc {
            4 => format!(
                "more than {MAX_ENTRIES} entries match one address, or more than the server's size \
                 limit; check `filter`"
            ),
            10 => "it refers to another server; check `base`, or use the global catalog".into(),
            32 => "the search base is not there or not visible; check `base` and `bind_dn`".into(),
            49 => "it refuses `bind_dn` and `password`".into(),
            _ => result.to_string(),
        },
        LdapError::Io { source } => source.to_string(),
        LdapError::OpSend { .. } | LdapError::ResultRecv { .. } | LdapError::EndOfStream => {
            "it closed the connection".into()
        }
        error => error.to_string(),
    }
}
