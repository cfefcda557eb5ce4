//! The `[directory.revocation]` table.

use ipnet::IpNet;
use serde::Deserialize;

use crate::setting::{Size, Span};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Whether the addresses in certificates are contacted at all.
    pub fetch: bool,
    pub unknown: Unknown,
    pub refresh: Span,
    /// How long mail waits for the first answer from an address.
    pub wait: Span,
    /// For one download, with its redirects.
    pub timeout: Span,
    /// For a CRL. The default holds about half a million entries.
    pub max_size: Size,
    /// Private networks that may be contacted all the same.
    pub allow_networks: Vec<IpNet>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            fetch: true,
            unknown: Unknown::Use,
            refresh: Span::seconds(3600),
            wait: Span::seconds(2),
            timeout: Span::seconds(20),
            max_size: Size(20_000_000),
            allow_networks: Vec::new(),
        }
    }
}

/// What an unknown status means. "Do not use" is no choice: whoever could block a responder could
/// then have mail sent in clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Unknown {
    Use,
    Defer,
}
