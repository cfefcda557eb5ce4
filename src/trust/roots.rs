//! The roots that Postseal trusts, and the intermediates that it knows.

use std::collections::HashSet;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::{Expiring, Result, Verifier};
use crate::crypto::{Legacy, PublicKey};
use crate::net::run_blocking;
use crate::pki::{Certificate, Fingerprint, Validator};
use crate::store::trust::{self, Role, Stored};
use crate::store::{Actor, Store, Topic};

#[derive(Clone, Default)]
pub(crate) struct Roots {
    pub anchors: Vec<Certificate>,
    /// Those that descend from an anchor. Paths are built from these.
    pub intermediates: Vec<Certificate>,
    /// The intermediates that were learned, and that no anchor issued directly. Any authority below
    /// an anchor can make one for anybody's issuer, so they are not used for an imported certificate.
    pub learned_only: HashSet<Fingerprint>,
    /// The other known authorities. Anyone may have made them, so only their keys count.
    pub unanchored: Vec<Certificate>,
}

impl Roots {
    pub async fn load(store: &Store) -> Result<Self> {
        let stored = trust::all(store.pool()).await?;
        let keys = trust::issuer_keys(store.pool()).await?;
        let mut roots = run_blocking(move || Self::sort(&stored)).await;
        roots.unanchored.extend(keys);
        Ok(roots)
    }

    pub fn sort(stored: &[Stored]) -> Self {
        let having = |role| {
            let rows = stored.iter().filter(|one| one.role == role);
            rows.map(|one| one.certificate.clone()).collect::<Vec<_>>()
        };
        let (anchors, mut unanchored) = (having(Role::Root), having(Role::Intermediate));
        let is_direct = |one: &Certificate| anchors.iter().any(|root| one.is_issued_by(root));
        let learned_only = stored
            .iter()
            .filter(|one| one.learned && !is_direct(&one.certificate));
        Self {
            learned_only: learned_only
                .map(|one| one.certificate.fingerprint())
                .collect(),
            intermediates: take_descendants(anchors.clone(), &mut unanchored),
            anchors,
            unanchored,
        }
    }

    pub fn anchored(&self) -> impl Iterator<Item = &Certificate> + Clone {
        self.anchors.iter().chain(&self.intermediates)
    }

    pub fn is_anchored(&self, authority: &Certificate) -> bool {
        self.anchored().any(|known| known == authority)
    }

    pub fn is_learned_only(&self, intermediate: &Certificate) -> bool {
        self.learned_only.contains(&intermediate.fingerprint())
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
pub(crate) fn take_descendants(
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

impl Verifier {
    pub async fn roots(&self, now: DateTime<Utc>) -> Result<Arc<Roots>> {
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

    /// Stores intermediates, so that the next certificate needs no download. A failure is only logged.
    pub async fn keep_issuers(&self, issuers: &[Certificate], roots: &Roots, now: DateTime<Utc>) {
        if issuers.iter().all(|issuer| roots.is_anchored(issuer)) {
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
