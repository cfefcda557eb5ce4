//! Adding and removing roots and intermediates.

use std::fmt;

use chrono::{DateTime, Utc};

use super::{Error, Result, Roots, fingerprint_prefix};
use crate::pki::Certificate;
use crate::store::trust::{self, Role, Stored};
use crate::store::{Actor, Store};

pub(crate) const LONGER_PREFIX: &str = "give more of the fingerprint";

/// What [`add`] did with one certificate.
pub(crate) enum Addition {
    Added(Stored),
    Known(Stored),
    NotAnAuthority,
}

/// Trusts the top of each chain. An authority below a root becomes an intermediate, so that its
/// revocation, or the root's removal, ends the trust in it. Also returns the roots as they were.
pub(crate) async fn add(
    store: &Store,
    actor: &Actor,
    certificates: &[Certificate],
    now: DateTime<Utc>,
) -> Result<(Vec<Addition>, Roots)> {
    let mut change = store.begin(actor).await?;
    let stored = trust::all(change.connection()).await?;
    // A stranger's copy of an issuer must not lead the search away from the root.
    let sorted = Roots::sort(&stored);
    let (known, roots) = (sorted.anchored(), &sorted.anchors);
    let mut additions = Vec::new();
    for certificate in certificates {
        if !certificate.is_authority() && !certificate.is_self_issued() {
            additions.push(Addition::NotAnAuthority);
            continue;
        }
        let issuers = certificate.issuers(certificates.iter().chain(known.clone()));
        // Two authorities that certify each other would otherwise both be left untrusted.
        let has_own_top = || (issuers.last()).is_some_and(|top| !top.is_issued_by(certificate));
        let is_root = |issuer: &Certificate| {
            roots.contains(issuer) || certificates.contains(issuer) && has_own_top()
        };
        let role = match !roots.contains(certificate) && issuers.iter().any(is_root) {
            true => Role::Intermediate,
            false => Role::Root,
        };
        let before = stored.iter().find(|one| one.certificate == *certificate);
        let row = Stored {
            certificate: certificate.clone(),
            role,
            added: before.map_or(now, |before| before.added),
            learned: false,
        };
        additions.push(
            match trust::add(&mut change, certificate, role, now).await? {
                true => Addition::Added(row),
                false => Addition::Known(row),
            },
        );
    }
    change.commit().await?;
    drop(known);
    Ok((additions, sorted))
}

/// Takes a fingerprint, or its first eight or more digits. Also returns the roots as they were.
pub(crate) async fn remove(
    store: &Store,
    actor: &Actor,
    fingerprint: &str,
) -> Result<(Stored, Roots)> {
    let advice = "name the root by its fingerprint, as `postseal trust list` shows it";
    let prefix = fingerprint_prefix(fingerprint).ok_or_else(|| Error::Request(advice.into()))?;
    let before = Roots::load(store).await?;
    let mut change = store.begin(actor).await?;
    let mut stored = trust::all(change.connection()).await?;
    let digits = |one: &Stored| one.certificate.fingerprint().to_string();
    stored.retain(|one| digits(one).starts_with(&prefix));
    let stored = require_one(stored, "root", &prefix, LONGER_PREFIX)?;
    trust::remove(&mut change, &stored).await?;
    change.commit().await?;
    Ok((stored, before))
}

pub(crate) fn require_one<T>(
    mut matches: Vec<T>,
    kind: &str,
    wanted: &impl fmt::Display,
    advice: &str,
) -> Result<T> {
    match (matches.len(), matches.pop()) {
        (1, Some(one)) => Ok(one),
        (0, _) => Err(Error::NotFound(format!("no {kind} matches {wanted}"))),
        (count, _) => Err(Error::Request(format!(
            "{count} {kind}s match {wanted}; {advice}"
        ))),
    }
}
