//! SAML 2.0 sign-in and sign-out, as a service provider. It takes the Cargo feature `saml`;
//! without it, the settings are still read, so that the administrator can be told.

#[cfg(feature = "saml")]
mod logout;
#[cfg(feature = "saml")]
mod provider;
#[cfg(feature = "saml")]
mod redirect;
#[cfg(feature = "saml")]
mod response;
#[cfg(all(test, feature = "saml"))]
mod tests;
#[cfg(feature = "saml")]
mod xml;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use url::Url;

#[cfg(feature = "saml")]
pub(super) use provider::{CONSUMER_PATH, LOGOUT_PATH, METADATA_PATH, Provider, was_asked_by};
#[cfg(feature = "saml")]
pub(super) use response::Genuine;

use crate::setting::one_or_more;
use crate::store::Role;

/// The `[admin.saml]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(not(feature = "saml"), allow(dead_code))]
pub(crate) struct Settings {
    /// The identity provider's metadata.
    metadata: PathBuf,
    /// Our name at the identity provider. By default, the address of our metadata.
    entity_id: Option<String>,
    /// The attribute that names people in the audit log.
    name_attribute: Option<String>,
    #[serde(default = "groups")]
    groups_attribute: String,
    roles: BTreeMap<Role, Groups>,
    /// Whether signing out here also signs out at the identity provider.
    #[serde(default = "yes")]
    single_logout: bool,
    /// What we sign our requests with, for an identity provider that insists.
    signing: Option<SigningFiles>,
}

#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(not(feature = "saml"), allow(dead_code))]
struct Groups(#[serde(deserialize_with = "one_or_more")] Vec<String>);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SigningFiles {
    certificate: PathBuf,
    key: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[cfg(not(feature = "saml"))]
    #[error(
        "[admin.saml] is set, but this build of Postseal has no SAML, so the console signs in \
         with a token. Build it with `--features saml`"
    )]
    NotBuilt,
    #[cfg(feature = "saml")]
    #[error("[admin.saml]: {0}")]
    Setting(String),
    /// A message from the identity provider, or in its name, is not acceptable.
    #[cfg(feature = "saml")]
    #[error("the identity provider's message was refused: {0}")]
    Refused(String),
    #[cfg(feature = "saml")]
    #[error("no group of {name} has a role here. {sent}")]
    NoRole { name: String, sent: String },
}

impl Settings {
    /// Makes relative paths absolute.
    pub fn resolve(&mut self, base: &Path) {
        let signing = self.signing.iter_mut();
        let signing = signing.flat_map(|files| [&mut files.certificate, &mut files.key]);
        for path in signing.chain([&mut self.metadata]) {
            *path = base.join(&path);
        }
    }

    /// Reads the files. `url` is where browsers reach us.
    #[cfg(feature = "saml")]
    pub fn check(&self, url: &Url) -> Result<(), Error> {
        Provider::load(self, url).map(drop)
    }

    #[cfg(not(feature = "saml"))]
    pub fn check(&self, _url: &Url) -> Result<(), Error> {
        Err(Error::NotBuilt)
    }
}

/// Refuses a message. The reason may quote a stranger, so it is cut to what a log line should hold.
#[cfg(feature = "saml")]
fn refused(reason: impl ToString) -> Error {
    let reason = reason.to_string();
    Error::Refused(crate::text::printable(&reason).chars().take(400).collect())
}

fn groups() -> String {
    "groups".into()
}

fn yes() -> bool {
    true
}

#[cfg(feature = "saml")]
fn read_file<T, E: std::fmt::Display>(
    path: &Path,
    read: impl FnOnce(&[u8]) -> Result<T, E>,
) -> Result<T, Error> {
    let failed = |cause: &dyn std::fmt::Display| {
        Error::Setting(format!("cannot use {}: {cause}", path.display()))
    };
    let bytes = crate::setting::file::read(path, crate::setting::file::Limit::SETTINGS);
    let bytes = zeroize::Zeroizing::new(bytes.map_err(|cause| failed(&cause))?);
    read(&bytes).map_err(|cause| failed(&cause))
}
