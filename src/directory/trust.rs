//! The roots that Postseal trusts, and the intermediates that it knows.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::cache::Expiring;
use super::catalogue::{fingerprint_prefix, require_one};
use super::{Directory, Error, Result, Summary, import};
use crate::pki::{Certificate, Found};
use crate::store::trust::{self, Role, Stored};
use crate::store::{Actor, Topic};

#[derive(Default)]
pub(super) struct Roots {
    pub anchors: Vec<Certificate>,
    pub intermediates: Vec<Certificate>,
}

impl Roots {
    pub fn all(&self) -> impl Iterator<Item = &Certificate> + Clone {
        self.anchors.iter().chain(&self.intermediates)
    }

    /// Those of `others` that descend from a stored authority. It works from the top down, so a
    /// stranger's own keys, which may be made to be slow, verify nothing.
    pub fn descendants(&self, mut others: Vec<Certificate>) -> Vec<Certificate> {
        let mut issuers: Vec<_> = self.all().cloned().collect();
        let (stored, mut next) = (issuers.len(), 0);
        while let Some(issuer) = issuers.get(next).cloned() {
            issuers.extend(others.extract_if(.., |other| other.is_issued_by(&issuer)));
            next += 1;
        }
        issuers.split_off(stored)
    }
}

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
    /// What was left out, and why.
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

impl Directory {
    /// Trusts the top of each chain. An authority below a root becomes an intermediate, so that its
    /// revocation, or the root's removal, ends the trust in it.
    pub async fn trust_add(
        &self,
        actor: &Actor,
        found: &Found,
        now: DateTime<Utc>,
    ) -> Result<TrustReport> {
        let mut report = TrustReport {
            skipped: import::skipped(found),
            ..TrustReport::default()
        };
        let mut change = self.store.begin(actor).await?;
        let stored = trust::all(change.connection()).await?;
        let known = stored.iter().map(|one| &one.certificate);
        let roots = stored.iter().filter(|one| one.role == Role::Root);
        let roots: Vec<_> = roots.map(|one| &one.certificate).collect();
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
                roots.contains(&issuer)
                    || found.certificates.contains(issuer)
                        && issuers
                            .last()
                            .is_some_and(|top| !top.is_issued_by(certificate))
            };
            let is_below = !roots.contains(&certificate) && issuers.iter().any(is_root);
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
        Ok(report)
    }

    /// Roots first.
    pub async fn trust_list(&self) -> Result<Vec<TrustEntry>> {
        let stored = trust::all(self.store.pool()).await?;
        Ok(stored.iter().map(TrustEntry::from).collect())
    }

    /// Takes a fingerprint, or its first eight or more digits.
    pub async fn trust_remove(&self, actor: &Actor, fingerprint: &str) -> Result<TrustEntry> {
        let prefix = fingerprint_prefix(fingerprint).ok_or_else(|| {
            Error::Request(
                "name the root by its fingerprint, as `postseal trust list` shows it".into(),
            )
        })?;
        let mut change = self.store.begin(actor).await?;
        let mut stored = trust::all(change.connection()).await?;
        stored.retain(|one| {
            one.certificate
                .fingerprint()
                .to_string()
                .starts_with(&prefix)
        });
        let stored = require_one(stored, "root", &prefix, "give more of the fingerprint")?;
        trust::remove(&mut change, &stored).await?;
        change.commit().await?;
        Ok(TrustEntry::from(&stored))
    }

    pub(super) async fn roots(&self, now: DateTime<Utc>) -> Result<Arc<Roots>> {
        let load = || async {
            let mut roots = Roots::default();
            for stored in trust::all(self.store.pool()).await? {
                match stored.role {
                    Role::Root => roots.anchors.push(stored.certificate),
                    Role::Intermediate => roots.intermediates.push(stored.certificate),
                }
            }
            Ok(Expiring {
                value: Arc::new(roots),
                until: DateTime::<Utc>::MAX_UTC,
            })
        };
        let generation = self.store.generation(Topic::Trust);
        let roots = self.roots.get_or_load("", generation, now, load);
        Ok(roots.await?.value)
    }

    /// Saves fetching them for the next certificate. Nothing is lost if that fails.
    pub(super) async fn keep_issuers(
        &self,
        issuers: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) {
        if issuers
            .iter()
            .all(|issuer| roots.all().any(|known| known == issuer))
        {
            return;
        }
        let keep = async {
            let mut change = self.store.begin(&Actor::gateway()).await?;
            for issuer in issuers {
                trust::add(&mut change, issuer, Role::Intermediate, now).await?;
            }
            change.commit().await
        };
        if let Err(error) = keep.await {
            tracing::warn!(%error, "cannot keep an issuer's certificate");
        }
    }
}
