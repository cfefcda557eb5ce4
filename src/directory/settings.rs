//! The `[directory]` table.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use url::Url;

use crate::policy::Pattern;
use crate::setting::{Secret, Span};
use crate::trust;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Addresses remembered, at a few kilobytes each.
    pub(super) cache_size: u64,
    /// How long an answer from LDAP or DNS is used. Changes to the store apply at once.
    pub(super) cache_ttl: Span,
    /// The same for "no certificate": short, since it may mean clear text.
    pub(super) miss_ttl: Span,
    /// How old a source's last answer may be and still be used during its outage.
    pub(super) stale_ttl: Span,
    /// Untrusted certificates that may wait for approval.
    pub(super) max_pending: u32,
    pub(super) ldap: Vec<Ldap>,
    pub(super) smimea: Option<Smimea>,
    pub(super) revocation: trust::Settings,
}

impl Settings {
    /// Makes relative paths start from `base`.
    pub fn resolve(&mut self, base: &Path) {
        let roots = self.ldap.iter_mut().map(|ldap| &mut ldap.ca);
        let anchors = self.smimea.iter_mut().map(|one| &mut one.trust_anchor);
        for path in roots.chain(anchors).flatten() {
            *path = base.join(&path);
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            cache_size: 100_000,
            cache_ttl: Span::seconds(300),
            miss_ttl: Span::seconds(30),
            stale_ttl: Span::days(1),
            max_pending: 1000,
            ldap: Vec::new(),
            smimea: None,
            revocation: trust::Settings::default(),
        }
    }
}

/// One `[[directory.ldap]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Ldap {
    /// Replicas of one directory.
    pub servers: Vec<Url>,
    pub base: String,
    pub bind_dn: Option<String>,
    pub password: Option<Secret>,
    /// For `ldap://` servers. Unless set, it is on for all but loopback.
    pub starttls: Option<bool>,
    /// Roots for the servers' TLS certificates, in place of the system's.
    pub ca: Option<PathBuf>,
    #[serde(default)]
    pub domains: Vec<Pattern>,
    #[serde(default = "Ldap::default_filter")]
    pub filter: String,
    /// Subtrees that the server refers to others for, and that hold no recipient.
    #[serde(default)]
    pub ignore_referrals: Vec<String>,
    /// Takes the directory's word, like an import: its certificates need no chain.
    #[serde(default)]
    pub trusted: bool,
    #[serde(default = "Ldap::default_timeout")]
    pub timeout: Span,
}

impl Ldap {
    fn default_filter() -> String {
        "(|(mail={address})(proxyAddresses=smtp:{address}))".into()
    }

    fn default_timeout() -> Span {
        Span::seconds(5)
    }
}

/// The `[directory.smimea]` table, whose presence turns the source on.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Smimea {
    pub domains: Vec<Pattern>,
    /// DNSKEY records to trust besides the root zone's.
    pub trust_anchor: Option<PathBuf>,
}

/// Why a source cannot be set up as its table says.
#[derive(Debug, thiserror::Error)]
pub(super) enum SettingError {
    #[error("`bind_dn` and a `password` that is not empty go together")]
    HalfALogin,
    #[error("write `filter` as an LDAP filter like \"(mail={{address}})\"")]
    Filter,
    #[error("`servers` is empty")]
    NoServer,
    #[error("write each server like \"ldaps://host\" or \"ldap://host:389\"")]
    ServerUrl,
    #[error("cannot read {0}: {1}")]
    Unreadable(PathBuf, #[source] std::io::Error),
    #[error("{0} holds no certificate")]
    NoCertificate(PathBuf),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error("{0} is not DNSKEY records: {1}")]
    NotDnskey(PathBuf, #[source] Box<dyn std::error::Error + Send + Sync>),
    #[error("{0} holds no DNSKEY record; add one, or leave `trust_anchor` out")]
    NoDnskey(PathBuf),
}
