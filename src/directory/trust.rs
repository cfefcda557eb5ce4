//! The roots that Postseal trusts, and the intermediates that it knows.

use std::collections::HashSet;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::cache::Expiring;
use super::catalogue::{fingerprint_prefix, require_one};
use super::{Directory, Error, ImportedCrl, Result, Summary, blocking};
use crate::crypto::{Legacy, PublicKey};
use crate::pki::{Certificate, Fingerprint, Found, Validator};
use crate::store::trust::{self, Role, Stored};
use crate::store::{Actor, Store, Topic};

#[derive(Clone, Default)]
pub(super) struct Roots {
    pub anchors: Vec<Certificate>,
    /// Those that descend from an anchor. Paths are built from these.
    pub intermediates: Vec<Certificate>,
    /// The intermediates that were learned, and that no anchor issued directly. Any authority below
    /// an anchor can make one for anybody's issuer, so they have no say about an import.
    pub hearsay: HashSet<Fingerprint>,
    /// The other known authorities. Anyone may have made them, so only their keys count.
    pub unanchored: Vec<Certificate>,
}

impl Roots {
    pub async fn load(store: &Store) -> Result<Self> {
        let stored = trust::all(store.pool()).await?;
        let keys = trust::issuer_keys(store.pool()).await?;
        let mut roots = blocking(move || Self::sort(&stored)).await?;
        roots.unanchored.extend(keys);
        Ok(roots)
    }

    fn sort(stored: &[Stored]) -> Self {
        let having = |role| {
            let rows = stored.iter().filter(|one| one.role == role);
            rows.map(|one| one.certificate.clone()).collect::<Vec<_>>()
        };
        let (anchors, mut unanchored) = (having(Role::Root), having(Role::Intermediate));
        let is_direct = |one: &Certificate| anchors.iter().any(|root| one.is_issued_by(root));
        let hearsay = stored
            .iter()
            .filter(|one| one.learned && !is_direct(&one.certificate));
        Self {
            hearsay: hearsay.map(|one| one.certificate.fingerprint()).collect(),
            intermediates: take_descendants(anchors.clone(), &mut unanchored),
            anchors,
            unanchored,
        }
    }

    pub fn anchored(&self) -> impl Iterator<Item = &Certificate> + Clone {
        self.anchors.iter().chain(&self.intermediates)
    }

    pub fn is_hearsay(&self, intermediate: &Certificate) -> bool {
        self.hearsay.contains(&intermediate.fingerprint())
    }

    pub fn all(&self) -> impl Iterator<Item = &Certificate> + Clone {
        self.anchored().chain(&self.unanchored)
    }

    /// Those of `others` that descend from an anchor.
    pub fn descendants(&self, mut others: Vec<Certificate>) -> Vec<Certificate> {
        take_descendants(self.anchored().cloned().collect(), &mut others)
    }

    /// Knows every authority that an issuer may have appointed to sign its CRLs.
    pub fn crl_validator(&self, now: DateTime<Utc>, legacy: Legacy) -> Validator<'_> {
        let validator = Validator::new(&self.anchors, now).legacy(legacy);
        validator.intermediates(self.intermediates.iter().chain(&self.unanchored))
    }
}

/// Takes from `pool` all that descends from `issuers`. It works from the top down, so a stranger's
/// own keys, which may be made to be slow, verify nothing.
pub(super) fn take_descendants(
    mut issuers: Vec<Certificate>,
    pool: &mut Vec<Certificate>,
) -> Vec<Certificate> {
    let (given, mut next) = (issuers.len(), 0);
    while let Some(issuer) = issuers.get(next).cloned() {
        // A DSA key that inherits its parameters can be tried only in a whole path.
        let is_partial = issuer.public_key().is_ok_and(PublicKey::lacks_parameters);
        issuers.extend(pool.extract_if(.., |other| {
            other.issuer() == issuer.subject() && (is_partial || other.is_issued_by(&issuer))
        }));
        next += 1;
    }
    issuers.split_off(given)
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
        found: &Found,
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
        let prefix = fingerprint_prefix(fingerprint).ok_or_else(|| {
            Error::Request(
                "name the root by its fingerprint, as `postseal trust list` shows it".into(),
            )
        })?;
        let before = Roots::load(&self.store).await?;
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
        let warnings = self.after_distrust(&stored.certificate, before, now).await;
        Ok(TrustRemoval {
            entry: TrustEntry::from(&stored),
            warnings: self.audited(actor, Topic::Trust, warnings).await,
        })
    }

    pub(super) async fn roots(&self, now: DateTime<Utc>) -> Result<Arc<Roots>> {
        let load = || async {
            Ok(Expiring {
                value: Arc::new(Roots::load(&self.store).await?),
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
            .all(|issuer| roots.anchored().any(|known| known == issuer))
        {
            return;
        }
        let keep = async {
            let mut change = self.store.begin(&Actor::gateway()).await?;
            for issuer in issuers {
                trust::add_learned(&mut change, issuer, now).await?;
            }
            change.commit().await
        };
        if let Err(error) = keep.await {
            tracing::warn!(%error, "cannot keep an issuer's certificate");
        }
    }

    /// Keeps a key that has proved to sign its issuer's answers, so that no later download or
    /// message is needed for it.
    pub(super) async fn keep_issuer_key(&self, issuer: &Certificate) {
        let keep = async {
            let mut change = self.store.begin(&Actor::gateway()).await?;
            trust::add_issuer_key(&mut change, issuer).await?;
            change.commit().await
        };
        if let Err(error) = keep.await {
            tracing::warn!(%error, "cannot keep an issuer's key");
        }
    }
}
