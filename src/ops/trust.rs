//! Listing and changing the trusted roots.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::certificates::{self, FileError};
use super::{Error, Report, Result};
use crate::directory::{Directory, ImportedCrl, Summary};
use crate::pki::CertificateBundle;
use crate::store::trust::{Role, Stored};
use crate::store::{self, Actor, Topic};
use crate::trust::{self, Addition};

/// An authority in the trust store.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct TrustEntry {
    pub role: Role,
    pub added: DateTime<Utc>,
    #[serde(flatten)]
    pub certificate: Summary,
}

impl From<&Stored> for TrustEntry {
    fn from(stored: &Stored) -> Self {
        Self {
            role: stored.role,
            added: stored.added,
            certificate: (&stored.certificate).into(),
        }
    }
}

/// What became of a file of roots.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub(crate) struct TrustReport {
    pub added: Vec<TrustEntry>,
    /// Those that were there already.
    pub known: Vec<TrustEntry>,
    /// One for each CRL in the file.
    pub crls: Vec<ImportedCrl>,
    /// What was left out, and why.
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

impl TrustReport {
    /// Whether the file gave nothing.
    pub fn is_empty(&self) -> bool {
        self.added.is_empty()
            && self.known.is_empty()
            && !self.crls.iter().any(ImportedCrl::is_taken)
    }

    /// Why each part was left out, CRLs among them.
    pub fn refusals(&self) -> Vec<String> {
        let crls = self.crls.iter().filter(|crl| !crl.is_taken());
        let crls = crls.map(ToString::to_string);
        self.skipped.iter().cloned().chain(crls).collect()
    }
}

/// An authority that was removed.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct TrustRemoval {
    #[serde(flatten)]
    pub entry: TrustEntry,
    /// The protection that went with it.
    pub warnings: Vec<String>,
}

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
    let now = Utc::now();
    let mut report = TrustReport {
        skipped: found.skipped.iter().map(ToString::to_string).collect(),
        ..TrustReport::default()
    };
    let (additions, before) = trust::add(&directory.store, actor, &found.certificates, now).await?;
    for (certificate, addition) in found.certificates.iter().zip(&additions) {
        match addition {
            Addition::Added(stored) => report.added.push(stored.into()),
            Addition::Known(stored) => report.known.push(stored.into()),
            Addition::NotAnAuthority => {
                report.skipped.push(format!(
                    "{certificate} is not an authority; `postseal cert import` takes a person's certificate"
                ));
                continue;
            }
        }
        if let Err(cause) = certificate.check_validity(now) {
            report.warnings.push(format!("{certificate} {cause}"));
        }
    }
    let (crls, warnings) = directory.import_crls(actor, &found.crls, now).await?;
    report.crls = crls;
    report.warnings.extend(warnings);
    let warnings = directory.after_new_authorities(&before, &[], now).await;
    report.warnings.extend(warnings);
    report.warnings = (directory.audited(actor, Topic::Trust, report.warnings)).await;
    match report.is_empty() {
        true => Err(Error::NothingTrusted(report)),
        false => Ok(Report::of(report, |it| &it.warnings)),
    }
}

/// Roots first.
pub(crate) async fn list(directory: &Directory) -> Result<Vec<TrustEntry>> {
    let stored = store::trust::all(directory.store.pool()).await?;
    Ok(stored.iter().map(TrustEntry::from).collect())
}

pub(crate) async fn remove(
    directory: &Directory,
    actor: &Actor,
    fingerprint: &str,
) -> Result<Report<TrustRemoval>> {
    let (stored, before) = trust::remove(&directory.store, actor, fingerprint).await?;
    let warnings = directory.after_distrust(&stored.certificate, before, Utc::now());
    let removal = TrustRemoval {
        entry: TrustEntry::from(&stored),
        warnings: directory.audited(actor, Topic::Trust, warnings.await).await,
    };
    Ok(Report::of(removal, |it| &it.warnings))
}
