//! CRLs that are handed to Postseal: by an administrator, or in a message (RFC 8550 section 2.1).
//!
//! One is kept if a known authority signed it. Whether that authority may revoke a certificate
//! is decided each time the certificate is checked.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::{Expiring, Provenance, Result, Roots, Verifier, authorities};
use crate::crypto::Legacy;
use crate::net::run_blocking;
use crate::pki::{Certificate, Crl, CrlError, Revocation, RevocationStatus};
use crate::store::crls::{self, Stored};
use crate::store::{self, Actor, Topic, trust};

/// CRLs read from one signature: a complete one and a delta for each link of a long chain.
const MAX_ENCLOSED: usize = 16;
/// Scopes that mail may add for one signer. Those that are there are still renewed.
const MAX_SCOPES: usize = 64;

/// Why a CRL is not kept. The text continues a sentence that names it.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CrlRefusal {
    #[error(transparent)]
    Fault(#[from] CrlError),
    #[error("is not signed by a known authority; import its issuer's certificate too")]
    UnknownSigner,
    #[error("has a weak signature, which needs `legacy = true`")]
    Weak,
}

/// What the kept CRLs say about a certificate.
pub(super) enum Listing {
    Revoked(Revocation),
    /// By a CRL that is still current.
    Held {
        revocation: Revocation,
        issued: DateTime<Utc>,
    },
    /// By an imported CRL. One from mail may be older than the revocation that it lacks.
    Good {
        until: DateTime<Utc>,
    },
}

impl Verifier {
    /// Keeps the CRLs that came with a signature by `signer`, beside the certificates `others`.
    pub async fn take_enclosed_crls(
        &self,
        enclosed: &[Bytes],
        signer: &Certificate,
        others: &[Certificate],
        now: DateTime<Utc>,
    ) -> Result<()> {
        let fits = |der: &&Bytes| der.len() <= self.settings.max_size.0;
        let enclosed = enclosed.iter().filter(fits).take(MAX_ENCLOSED);
        let enclosed: Vec<_> = enclosed.cloned().collect();
        if enclosed.is_empty() {
            return Ok(());
        }
        self.store.current().await?;
        let is_vouched = self.provenance_of(signer).await? != Provenance::FromMail;
        let (roots, legacy) = (self.roots(now).await?, self.legacy);
        let (signer, others): (_, Vec<_>) =
            (signer.clone(), authorities(others).cloned().collect());
        let signed = run_blocking(move || {
            // A stranger's own authorities must not fill the store.
            let mut proven = if is_vouched {
                signer.issuer_keys(&others)
            } else {
                Vec::new()
            };
            proven.extend(roots.descendants(others));
            // What is unreadable or forged is passed over: anyone could have added it, or left it out.
            let crls = enclosed.iter().flat_map(|der| Crl::from_der(der.to_vec()));
            let signed = crls.filter_map(|crl| {
                let issuer = find_crl_signer(&crl, roots.all().chain(&proven), now, legacy).ok()?;
                let lists_signer = crl.lists(&signer) && signer.is_issued_by(&issuer);
                Some((crl, issuer, lists_signer))
            });
            signed.collect::<Vec<_>>()
        });
        for (crl, issuer, lists_signer) in signed.await {
            let kept = self.crls_of(&issuer, now).await?;
            let scope = crl.scope_id();
            // A stranger who uses up the scopes must not thereby hide the signer's revocation.
            let has_room = lists_signer
                || kept.len() < MAX_SCOPES
                || kept.iter().any(|one| one.crl.scope_id() == scope);
            let offered = Stored {
                crl,
                imported: false,
            };
            // Most are known, and must not wait for the lock.
            if has_room && successor(&offered, &kept).is_some() {
                self.keep_crl(&Actor::gateway(), &offered, &issuer, now)
                    .await?;
            }
        }
        Ok(())
    }

    /// What the kept CRLs say about the first certificate of a path.
    pub(super) async fn listing(
        &self,
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Option<Listing>> {
        let [certificate, issuer, ..] = path else {
            return Ok(None);
        };
        let mut seen = HashSet::new();
        let signers: Vec<_> = [issuer]
            .into_iter()
            .chain(roots.all())
            .filter(|one| certificate.has_crl_issuer(one.subject()) && seen.insert(one.holder_id()))
            .collect();
        let (mut held, mut good) = (None, None);
        // One signer at a time, so that a namesake's CRLs cannot use up the signature checks.
        for signer in signers {
            let kept = self.crls_of(signer, now).await?;
            let covering = kept.iter().filter(|one| one.crl.coverage(certificate) != 0);
            let Some(issued) = covering.map(|one| one.crl.this_update()).max() else {
                continue;
            };
            let status = |wanted: &dyn Fn(&Stored) -> bool| {
                let crls = kept.iter().filter(|one| wanted(one)).map(|one| &one.crl);
                let validator = roots.crl_validator(now, self.legacy);
                validator.crls(crls).status(path)
            };
            if let RevocationStatus::Revoked(revocation) = status(&|_| true)
                && revocation.is_final()
            {
                return Ok(Some(Listing::Revoked(revocation)));
            }
            if let RevocationStatus::Revoked(revocation) = status(&|one| one.crl.is_current(now)) {
                held = Some(Listing::Held { revocation, issued });
            } else if let RevocationStatus::Good { until } = status(&|one| one.imported) {
                good = Some(Listing::Good { until });
            }
        }
        Ok(held.or(good))
    }

    /// `roots` without the revoked among those who could sign CRLs in the place of the issuer of
    /// `path`. It goes by what is on record or in a kept CRL.
    pub(super) async fn without_revoked_signers<'a>(
        &self,
        path: &[Certificate],
        roots: &'a Roots,
        now: DateTime<Utc>,
    ) -> Result<Cow<'a, Roots>> {
        let mut live = Cow::Borrowed(roots);
        let [certificate, issuer, above @ ..] = path else {
            return Ok(live);
        };
        let signers = roots
            .all()
            .filter(|one| certificate.has_crl_issuer(one.subject()) && one.spki() != issuer.spki());
        for signer in signers {
            let mut parents = [issuer].into_iter().chain(above.last());
            let Some(parent) = parents.find(|one| signer.is_issued_by(one)) else {
                continue;
            };
            let link = [signer.clone(), parent.clone()];
            let recorded = store::revocation::find(&self.store, signer).await?;
            if recorded.is_some()
                || matches!(
                    self.listing(&link, roots, now).await?,
                    Some(Listing::Revoked(_) | Listing::Held { .. })
                )
            {
                let live = live.to_mut();
                live.intermediates.retain(|one| one != signer);
                live.unanchored.retain(|one| one != signer);
            }
        }
        Ok(live)
    }

    /// Stores a CRL unless a newer one is kept, and says whether anything changed.
    pub async fn keep_crl(
        &self,
        actor: &Actor,
        offered: &Stored,
        signer: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<bool> {
        let is_known = self.roots(now).await?.all().any(|known| known == signer);
        let mut change = self.store.begin(actor).await?;
        let kept = crls::of_signer(change.connection(), signer).await?;
        let Some(successor) = successor(offered, &kept) else {
            return Ok(false);
        };
        crls::put(&mut change, signer, &successor).await?;
        if !is_known {
            trust::add_issuer_key(&mut change, signer).await?;
        }
        change.commit().await?;
        Ok(true)
    }

    async fn crls_of(&self, signer: &Certificate, now: DateTime<Utc>) -> Result<Arc<[Stored]>> {
        let load = || async {
            Ok(Expiring {
                value: crls::of_signer(self.store.pool(), signer).await?.into(),
                until: DateTime::<Utc>::MAX_UTC,
            })
        };
        let key = signer.holder_id();
        let generation = self.store.generation(Topic::Revocations);
        let crls = self.crls.get_or_load(&key, generation, now, load);
        Ok(crls.await?.value)
    }
}

pub(crate) fn find_crl_signer<'a>(
    crl: &Crl,
    mut known: impl Iterator<Item = &'a Certificate>,
    now: DateTime<Utc>,
    legacy: Legacy,
) -> Result<Certificate, CrlRefusal> {
    crl.check(now)?;
    match known.find(|one| crl.is_signed_by(one, Legacy::Allow)) {
        Some(signer) if crl.is_signed_by(signer, legacy) => Ok(signer.clone()),
        Some(_) => Err(CrlRefusal::Weak),
        None => Err(CrlRefusal::UnknownSigner),
    }
}

/// What to store, if `offered` adds anything to the CRLs that are kept of its signer.
fn successor(offered: &Stored, kept: &[Stored]) -> Option<Stored> {
    let scope = offered.crl.scope_id();
    let Some(old) = kept.iter().find(|one| one.crl.scope_id() == scope) else {
        return Some(offered.clone());
    };
    let is_newer = offered.crl.is_newer_than(&old.crl);
    (is_newer || offered.imported && !old.imported).then(|| Stored {
        crl: if is_newer { &offered.crl } else { &old.crl }.clone(),
        imported: offered.imported || old.imported,
    })
}
