//! Checking who signed a message, and keeping what a trusted signature says.
//!
//! No signature covers the other certificates in a message. They count where a path to a root proves
//! them; for an imported certificate, that is for this message alone, and only the key that issued it
//! is kept.

mod harvested;

use chrono::{DateTime, Utc};

use super::impact::displaced_formats;
use super::{Directory, Result, Source};
use crate::net::run_blocking;
use crate::pki::{Certificate, PathError, Purpose};
use crate::primitives;
use crate::store::certificates::{self, Binding, Removed, Stored};
use crate::store::{Actor, Topic, trust};
use crate::trust::{Expiring, Provenance, authorities};

use harvested::NotLearned;
pub(crate) use harvested::{ChosenBy, HarvestedCertificate, Learned};

/// So that one sender cannot fill the waiting list.
const MAX_PENDING_PER_ADDRESS: u32 = 3;
/// Real SMIMECapabilities take a few hundred bytes.
const MAX_CAPABILITIES: usize = 4096;
/// Issuers kept with a pending certificate. Only a few keys can verify one signature.
const MAX_PENDING_ISSUERS: usize = 8;

/// Whether a signer's certificate can be relied on. That it names the sender is not checked here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SignerTrust {
    Trusted,
    /// It leads to no trusted root.
    Untrusted(String),
    /// It is expired, revoked, not for signing mail, or its path is faulty.
    Invalid(String),
}

impl From<&PathError> for SignerTrust {
    fn from(error: &PathError) -> Self {
        if error.problem.is_untrusted() {
            Self::Untrusted(error.to_string())
        } else {
            Self::Invalid(error.to_string())
        }
    }
}

impl Directory {
    /// A signer is trusted if it leads to a root, or if an administrator has vouched for it under
    /// every address that it names.
    pub async fn check_signer(
        &self,
        certificate: &Certificate,
        others: &[Certificate],
        now: DateTime<Utc>,
    ) -> Result<SignerTrust> {
        let validity = certificate.check_validity(now);
        if let Err(cause) = validity.and(certificate.check_signing()) {
            return Ok((&PathError::new(certificate, cause.into())).into());
        }
        self.store.current().await?;
        let all = [certificate].into_iter().chain(authorities(others));
        let all: String = all.map(|one| one.fingerprint().to_string()).collect();
        let key = hex::encode(primitives::sha256(all.as_bytes()));
        let load = || async {
            let verifier = &self.verifier;
            let provenance = verifier.provenance_of(certificate).await?;
            let others: Vec<_> = authorities(others).cloned().collect();
            let check = verifier.assess(certificate, &others, provenance, Purpose::Signing, now);
            let assessment = check.await?;
            let error = assessment.result.as_ref().err();
            Ok(Expiring {
                value: error.map_or(SignerTrust::Trusted, SignerTrust::from),
                until: assessment.until.min(now + self.settings.cache_ttl.0),
            })
        };
        let trust = self.signers.get_or_load(&key, self.generation(), now, load);
        Ok(trust.await?.value)
    }

    /// Keeps the certificate and capabilities, unless a later signature has said otherwise.
    pub async fn learn(
        &self,
        mut harvested: HarvestedCertificate,
        now: DateTime<Utc>,
    ) -> Result<Learned> {
        harvested
            .capabilities
            .take_if(|der| der.len() > MAX_CAPABILITIES);
        let mut binding = match harvested.binding(now) {
            Ok(binding) => binding,
            Err(reason) => return Ok(Learned::Ignored(reason)),
        };
        let owner = std::slice::from_ref(&binding.owner);
        let rows = certificates::of_owners(self.store.pool(), owner).await?;
        // Anyone can re-encode a certificate in a message and send it again. It is the same one.
        let content = harvested.certificate.content_hash();
        let accepted = rows.iter().filter(|row| row.source != Source::Pending);
        let mut accepted = accepted.map(|row| &row.binding.certificate);
        if let Some(same) = accepted.find(|one| one.content_hash() == content) {
            (harvested.certificate, binding.certificate) = (same.clone(), same.clone());
        }
        let stored = harvested.row(&rows);
        if !harvested.signer_trusted {
            return self.queue(&harvested, &binding, stored, now).await;
        }
        self.keep_renewed_issuers(&harvested.others, now).await?;
        if let Some(outdated) = harvested.outdated(&rows, now) {
            return Ok(outdated);
        }
        let time = harvested.time(now);
        let has_rival = rows.iter().any(|row| harvested.replaces(row, now));
        let held = harvested.accepted_row(&rows);
        if let Some(row) = held.filter(|row| !has_rival && !harvested.changes_capabilities(row)) {
            // The usual case, which must not make any cache stale.
            if row.signed < Some(time) {
                certificates::note_signature(self.store.pool(), &binding, time, None).await?;
            }
            if harvested.chosen_by == ChosenBy::Preference && !row.preferred {
                certificates::mark_preferred(self.store.pool(), &binding).await?;
            }
            return Ok(Learned::Unchanged);
        }

        let provenance = held.map_or(Provenance::FromMail, |row| row.source.into());
        let (verifier, certificate) = (&self.verifier, &harvested.certificate);
        let others: Vec<_> = authorities(&harvested.others).cloned().collect();
        let check = verifier.assess(certificate, &others, provenance, Purpose::Encryption, now);
        let assessment = check.await?;
        let issuers = &assessment.issuers;
        match assessment.result {
            Ok(()) if provenance == Provenance::FromMail => {
                self.keep(&harvested, &binding, issuers, now).await
            }
            // It needed no path, so nothing has vouched for its issuers.
            Ok(()) => self.keep(&harvested, &binding, &[], now).await,
            Err(error) if error.problem.is_untrusted() => {
                self.queue(&harvested, &binding, stored, now).await
            }
            Err(error) => Ok(Learned::Ignored(NotLearned::Path(error))),
        }
    }

    async fn keep(
        &self,
        harvested: &HarvestedCertificate,
        binding: &Binding,
        issuers: &[Certificate],
        now: DateTime<Utc>,
    ) -> Result<Learned> {
        let mut change = self.store.begin(&Actor::gateway()).await?;
        // Another message may have come first.
        let owner = std::slice::from_ref(&binding.owner);
        let rows = certificates::of_owners(change.connection(), owner).await?;
        let held = harvested.accepted_row(&rows);
        if let Some(outdated) = harvested.outdated(&rows, now) {
            return Ok(outdated);
        }
        if held.is_none() {
            let removed = certificates::removed(change.connection(), &binding.owner).await?;
            if removed.iter().any(|one| harvested.is_about(one, issuers)) {
                return Ok(Learned::Ignored(NotLearned::Removed));
            }
            // A removal must not clear the way for what the removed certificate had replaced.
            let is_later = |one: &Removed| harvested.predates(&one.certificate, one.signed, now);
            if removed.iter().any(is_later) {
                return Ok(Learned::Ignored(NotLearned::Superseded));
            }
        }
        for row in rows.iter().filter(|row| harvested.replaces(row, now)) {
            certificates::remove(&mut change, &row.binding).await?;
        }
        if held.is_none() {
            let binding = std::slice::from_ref(binding);
            certificates::add(&mut change, binding, Source::Learned, now).await?;
            for warning in displaced_formats(&mut change, binding, now).await? {
                tracing::warn!("{warning}");
                change.audit(Topic::Certificates.as_str(), "warn", warning);
            }
        } else if held.is_some_and(|row| harvested.changes_capabilities(row)) {
            let detail = format!("capabilities of {binding}");
            change.note(Topic::Certificates, "learn", detail);
        }
        let (time, capabilities) = (harvested.time(now), harvested.capabilities.as_deref());
        certificates::note_signature(change.connection(), binding, time, capabilities).await?;
        if harvested.chosen_by == ChosenBy::Preference {
            certificates::mark_preferred(change.connection(), binding).await?;
        }
        for issuer in issuers {
            trust::add_learned(&mut change, issuer, now).await?;
        }
        change.commit().await?;
        Ok(Learned::Kept)
    }

    /// Keeps other editions of stored intermediates, whoever issued them. Otherwise whoever sent a
    /// mail first, with one that will expire or be revoked, would decide when its people lose their path.
    async fn keep_renewed_issuers(&self, others: &[Certificate], now: DateTime<Utc>) -> Result<()> {
        let roots = self.verifier.roots(now).await?;
        let is_edition = |new: &Certificate| {
            let mut stored = roots.intermediates.iter();
            stored.any(|old| (old.subject(), old.spki()) == (new.subject(), new.spki()))
        };
        // Anyone can re-encode a certificate. That makes no new edition.
        let is_new = |new: &&Certificate| {
            let mut namesakes = roots.anchored().filter(|old| old.spki() == new.spki());
            new.is_valid_at(now) && namesakes.all(|old| old.content_hash() != new.content_hash())
        };
        let new: Vec<_> = authorities(others).filter(is_new).cloned().collect();
        let editions: Vec<_> = new.iter().filter(|one| is_edition(one)).cloned().collect();
        if editions.is_empty() {
            return Ok(());
        }
        let known = roots.clone();
        let chains = run_blocking(move || {
            let proven = known.descendants(new);
            let editions = editions.into_iter().filter(|one| proven.contains(one));
            let chains = editions.flat_map(|one| [one.issuers(&proven), vec![one]].concat());
            chains.collect::<Vec<_>>()
        });
        self.verifier.keep_issuers(&chains.await, &roots, now).await;
        Ok(())
    }

    /// Puts an untrusted certificate on the list of those that wait for approval.
    async fn queue(
        &self,
        harvested: &HarvestedCertificate,
        binding: &Binding,
        held: Option<&Stored>,
        now: DateTime<Utc>,
    ) -> Result<Learned> {
        match held.map(|row| row.source) {
            Some(Source::Pending) => {}
            Some(_) => return Ok(Learned::Unchanged),
            None if self.settings.max_pending == 0 => {
                return Ok(Learned::Ignored(NotLearned::Untrusted));
            }
            None => {}
        }
        let (certificate, others) = (harvested.certificate.clone(), harvested.others.clone());
        // Whoever sent it first may have left out its issuer, or put in a false one.
        let known = held.map(|row| row.issuers.clone()).unwrap_or_default();
        let pool = move || certificate.issuer_keys(known.iter().chain(authorities(&others)));
        let mut issuers = run_blocking(pool).await;
        issuers.truncate(MAX_PENDING_ISSUERS);
        if held.is_some_and(|row| row.issuers == issuers) {
            return Ok(Learned::Pending);
        }
        let removed = certificates::removed(self.store.pool(), &binding.owner).await?;
        if removed.iter().any(|one| harvested.is_about(one, &issuers)) {
            return Ok(Learned::Ignored(NotLearned::Removed));
        }
        let limits = (MAX_PENDING_PER_ADDRESS, self.settings.max_pending);
        certificates::add_pending(&self.store, binding, &issuers, limits, now).await?;
        Ok(Learned::Pending)
    }
}
