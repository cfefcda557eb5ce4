//! Changing recipients' certificates.

use chrono::Utc;

use super::{Error, Report, Result};
use crate::directory::{Approval, Directory, Import, Removal, Selector, StatedFormat};
use crate::pki::{CertificateBundle, Skipped, read_certificates};
use crate::policy::Pattern;
use crate::store::Actor;

/// Why a file of certificates is refused.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FileError {
    #[error("{0}")]
    Empty(Skipped),
    #[error("{0}")]
    Damaged(Skipped),
}

/// Reads a file that must hold a certificate or a CRL.
pub(crate) fn read(file: &[u8]) -> Result<CertificateBundle, FileError> {
    let found = read_certificates(file);
    match (&found.certificates[..], &found.crls[..], &found.skipped[..]) {
        ([], [], [cause, ..]) => Err(FileError::Empty(cause.clone())),
        _ => Ok(found),
    }
}

/// Imports certificates for `owner`, or else for the addresses in each, and CRLs. If none is taken,
/// the error says what became of each.
pub(crate) async fn import(
    directory: &Directory,
    actor: &Actor,
    found: &CertificateBundle,
    owner: Option<&Pattern>,
    format: Option<StatedFormat>,
) -> Result<Report<Import>> {
    let import = directory.import(actor, found, owner, format, Utc::now());
    match import.await? {
        import if import.is_empty() => Err(Error::NothingImported(import)),
        import => Ok(Report::of(import, |it| &it.warnings)),
    }
}

pub(crate) async fn approve(
    directory: &Directory,
    actor: &Actor,
    which: &Selector,
) -> Result<Report<Approval>> {
    let approval = directory.approve(actor, which, Utc::now()).await?;
    Ok(Report::of(approval, |it| &it.warnings))
}

pub(crate) async fn remove(
    directory: &Directory,
    actor: &Actor,
    which: &Selector,
) -> Result<Report<Removal>> {
    let removal = directory.remove(actor, which, Utc::now()).await?;
    Ok(Report::of(removal, |it| &it.warnings))
}

/// Why the first part of an import that took nothing was left out.
pub(super) fn first_refusal(import: &Import) -> String {
    let certificates = import.certificates.iter().map(|one| {
        let note = one.note.as_deref().unwrap_or_default();
        format!("\"{}\" {note}", one.certificate.subject)
    });
    let mut causes = certificates.chain(import.crls.iter().map(ToString::to_string));
    causes.next().unwrap_or_default()
}
