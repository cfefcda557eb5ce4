//! Changing the trusted roots.

use chrono::Utc;

use super::certificates::{self, FileError};
use super::{Error, Report, Result};
use crate::directory::{Directory, TrustRemoval, TrustReport};
use crate::pki::CertificateBundle;
use crate::store::Actor;

/// Reads a file whole or not at all: if its root were damaged, an intermediate would become one.
pub(crate) fn read(file: &[u8]) -> Result<CertificateBundle, FileError> {
    let found = certificates::read(file)?;
    match found.skipped.iter().find(|part| part.is_damaged()) {
        Some(part) => Err(FileError::Damaged(part.clone())),
        None => Ok(found),
    }
}

pub(crate) async fn add(
    directory: &Directory,
    actor: &Actor,
    found: &CertificateBundle,
) -> Result<Report<TrustReport>> {
    match directory.trust_add(actor, found, Utc::now()).await? {
        added if added.is_empty() => Err(Error::NothingTrusted(added)),
        added => Ok(Report::of(added, |it| &it.warnings)),
    }
}

pub(crate) async fn remove(
    directory: &Directory,
    actor: &Actor,
    fingerprint: &str,
) -> Result<Report<TrustRemoval>> {
    let removal = directory.trust_remove(actor, fingerprint, Utc::now());
    Ok(Report::of(removal.await?, |it| &it.warnings))
}
