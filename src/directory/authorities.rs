//! Adding, listing and removing roots and intermediates.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::catalogue::{LONGER_PREFIX, require_one};
use super::{Directory, Error, ImportedCrl, Result, Summary};
use crate::pki::{Certificate, CertificateBundle};
use crate::store::trust::{self, Role, Stored};
use crate::store::{Actor, Topic};
use crate::trust::{Roots, fingerprint_prefix};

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

impl Directory {
    /// Trusts the top of each chain. An authority below a root becomes an intermediate, so that its
    /// revocation, or the root's removal, ends the trust in it.
    pub async fn trust_add(
        &self,
        actor: &Actor,
        found: &CertificateBundle,
        now: DateTime<Utc>,
    ) -> Result<TrustReport> {
        let mut report = TrustReport {
            skipped: found.skipped.iter().map(ToString::to_string).collect(),
            ..TrustReport::default()
        };
        let mut change = self.store.begin(actor).await?;
        let stored = trust::all(change.connection()).await?;
        // A stranger's copy of an issuer must not lead the search away from the root.
        let sorted = Roots::sort(&stored);
        let (known, roots) = (sorted.anchored(), &sorted.anchors);
        for certificate in &found.certificates {
            if !certificate.is_authority() && !certificate.is_self_issued() {
                report.skipped.push(format!(
                    "{certificate} is not an authority; `postseal cert import` takes a person's certificate"
                ));
                continue;
            }
            let issuers = certificate.issuers(found.certificates.iter().chain(known.clone()));
            // Two authorities that certify each other would otherwise both be left untrusted.
            let is_root = |issuer: &Certificate| {
                roots.contains(issuer)
                    || found.certificates.contains(issuer)
                        && issuers
                            .last()
                            .is_some_and(|top| !top.is_issued_by(certificate))
            };
            let is_below = !roots.contains(certificate) && issuers.iter().any(is_root);
            let role = if is_below {
                Role::Intermediate
            } else {
                Role::Root
            };
            let added = trust::add(&mut change, certificate, role, now).await?;
            let before = stored.iter().find(|one| one.certificate == *certificate);
            let list = if added {
                &mut report.added
            } else {
                &mut report.known
            };
            list.push(TrustEntry {
                role,
                added: before.map_or(now, |before| before.added),
                certificate: certificate.into(),
            });
            if let Err(cause) = certificate.check_validity(now) {
                report.warnings.push(format!("{certificate} {cause}"));
            }
        }
        change.commit().await?;
        let (crls, warnings) = self.import_crls(actor, &found.crls, now).await?;
        report.crls = crls;
        report.warnings.extend(warnings);
        let warnings = self.after_new_authorities(&sorted, &[], now).await;
        report.warnings.extend(warnings);
        report.warnings = self.audited(actor, Topic::Trust, report.warnings).await;
        Ok(report)
    }

    /// Roots first.
    pub async fn trust_list(&self) -> Result<Vec<TrustEntry>> {
        let stored = trust::all(self.store.pool()).await?;
        Ok(stored.iter().map(TrustEntry::from).collect())
    }

    /// Takes a fingerprint, or its first eight or more digits.
    pub async fn trust_remove(
        &self,
        actor: &Actor,
        fingerprint: &str,
        now: DateTime<Utc>,
    ) -> Result<TrustRemoval> {
        let advice = "name the root by its fingerprint, as `postseal trust list` shows it";
        let prefix =
            fingerprint_prefix(fingerprint).ok_or_else(|| Error::Request(advice.into()))?;
        let before = Roots::load(&self.store).await?;
        let mut change = self.store.begin(actor).await?;
        let mut stored = trust::all(change.connection()).await?;
        let digits = |one: &Stored| one.certificate.fingerprint().to_string();
        stored.retain(|one| digits(one).starts_with(&prefix));
        let stored = require_one(stored, "root", &prefix, LONGER_PREFIX)?;
        trust::remove(&mut change, &stored).await?;
        change.commit().await?;
        let warnings = self.after_distrust(&stored.certificate, before, now).await;
        Ok(TrustRemoval {
            entry: TrustEntry::from(&stored),
            warnings: self.audited(actor, Topic::Trust, warnings).await,
        })
    }
}
