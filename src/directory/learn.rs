//! Judging who signed a message, and keeping what a trusted signature says.

use chrono::{DateTime, TimeDelta, Utc};

use super::assess::{Candidate, Trust};
use super::cache::Expiring;
use super::{Directory, Result, Source, blocking, import};
use crate::crypto::{self, Legacy};
use crate::mail::{Address, Pattern};
use crate::pki::{Certificate, PathError, Purpose};
use crate::store::certificates::{self, Binding, Stored};
use crate::store::trust::{self, Role};
use crate::store::{Actor, Topic};

/// A signing time further ahead than a wrong time zone explains is not believed.
const MAX_AHEAD: TimeDelta = TimeDelta::days(1);
/// So that one sender cannot fill the waiting list.
const MAX_PENDING_PER_ADDRESS: u32 = 3;
/// Real SMIMECapabilities take a few hundred bytes.
const MAX_CAPABILITIES: usize = 4096;
/// Authorities taken from one message. Two bridged chains have about ten.
const MAX_AUTHORITIES: usize = 32;

/// Whether a signer's certificate can be relied on. That it names the sender is not checked here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Trusted,
    /// It leads to no trusted root.
    Untrusted(String),
    /// It is expired, revoked, not for signing mail, or its path is faulty.
    Invalid(String),
}

impl From<&PathError> for Standing {
    fn from(error: &PathError) -> Self {
        if error.problem.is_untrusted() {
            Self::Untrusted(error.to_string())
        } else {
            Self::Invalid(error.to_string())
        }
    }
}

/// What a valid signature that matches From says about its sender.
pub(crate) struct Lesson {
    pub address: Address,
    /// The one that the sender wants mail encrypted to.
    pub certificate: Certificate,
    pub others: Vec<Certificate>,
    pub capabilities: Option<Vec<u8>>,
    pub signing_time: Option<DateTime<Utc>>,
    pub signer_trusted: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Learned {
    Kept,
    Unchanged,
    /// It waits for an administrator's approval.
    Pending,
    Ignored(String),
}

impl Directory {
    /// A signer is trusted if it leads to a root, or if an administrator has vouched for it under
    /// every address that it names.
    pub async fn check_signer(
        &self,
        certificate: &Certificate,
        others: &[Certificate],
        now: DateTime<Utc>,
    ) -> Result<Standing> {
        if let Err(cause) = certificate
            .check_validity(now)
            .and(certificate.check_signing())
        {
            return Ok((&PathError::new(certificate, cause.into())).into());
        }
        self.store.current().await?;
        let all = [certificate].into_iter().chain(authorities(others));
        let all: String = all.map(|one| one.fingerprint().to_string()).collect();
        let key = hex::encode(crypto::sha256(all.as_bytes()));
        let load = || async {
            let trust = self.trust_in(certificate).await?;
            let candidate = from_mail(certificate, others, trust);
            let assessment = self.assess(&candidate, Purpose::Signing, now).await?;
            let error = assessment.verdict.err();
            Ok(Expiring {
                value: error.as_ref().map_or(Standing::Trusted, Standing::from),
                until: assessment.until.min(now + self.settings.cache_ttl.0),
            })
        };
        let standing = self.signers.get_or_load(&key, self.generation(), now, load);
        Ok(standing.await?.value)
    }

    /// Keeps the certificate and capabilities, unless a later signature has said otherwise.
    pub async fn learn(&self, mut lesson: Lesson, now: DateTime<Utc>) -> Result<Learned> {
        lesson
            .capabilities
            .take_if(|der| der.len() > MAX_CAPABILITIES);
        let mut binding = match lesson.binding(now) {
            Ok(binding) => binding,
            Err(reason) => return Ok(Learned::Ignored(reason)),
        };
        let owner = std::slice::from_ref(&binding.owner);
        let rows = certificates::of_owners(self.store.pool(), owner).await?;
        // Anyone can re-encode a certificate in a message and send it again. That is no news.
        let content = lesson.certificate.content_hash();
        let accepted = rows.iter().filter(|row| row.source != Source::Pending);
        if let Some(same) = accepted
            .map(|row| &row.binding.certificate)
            .find(|one| one.content_hash() == content)
        {
            (lesson.certificate, binding.certificate) = (same.clone(), same.clone());
        }
        let held = lesson.row(&rows);
        if !lesson.signer_trusted {
            return self.queue(&lesson, &binding, held, now).await;
        }
        if lesson.is_outdated(&rows, now) {
            return Ok(lesson.outdated(held));
        }
        let time = lesson.time(now);
        let has_rival = rows.iter().any(|row| lesson.replaces(row));
        let held = held.filter(|row| row.source != Source::Pending);
        if let Some(row) = held.filter(|row| !has_rival && !lesson.changes_capabilities(row)) {
            // The usual case, which must not make any cache stale.
            if row.signed < Some(time) {
                certificates::note_signature(self.store.pool(), &binding, time, None).await?;
            }
            return Ok(Learned::Unchanged);
        }

        let trust = held.map_or(Trust::Stranger, |row| row.source.into());
        let candidate = from_mail(&lesson.certificate, &lesson.others, trust);
        let assessment = self.assess(&candidate, Purpose::Encryption, now).await?;
        match assessment.verdict {
            Ok(()) if trust == Trust::Stranger => {
                self.keep(&lesson, &binding, &assessment.issuers, now).await
            }
            // It needed no path, so nothing has vouched for its issuers.
            Ok(()) => self.keep(&lesson, &binding, &[], now).await,
            Err(error) if error.problem.is_untrusted() => {
                self.queue(&lesson, &binding, lesson.row(&rows), now).await
            }
            Err(error) => Ok(Learned::Ignored(error.to_string())),
        }
    }

    async fn keep(
        &self,
        lesson: &Lesson,
        binding: &Binding,
        issuers: &[Certificate],
        now: DateTime<Utc>,
    ) -> Result<Learned> {
        let mut change = self.store.begin(&Actor::gateway()).await?;
        // Another message may have come first.
        let owner = std::slice::from_ref(&binding.owner);
        let rows = certificates::of_owners(change.connection(), owner).await?;
        let held = lesson.row(&rows);
        if lesson.is_outdated(&rows, now) {
            return Ok(lesson.outdated(held));
        }
        for row in rows.iter().filter(|row| lesson.replaces(row)) {
            certificates::remove(&mut change, &row.binding).await?;
        }
        if held.is_none_or(|row| row.source == Source::Pending) {
            let binding = std::slice::from_ref(binding);
            certificates::add(&mut change, binding, Source::Learned, now).await?;
        } else if held.is_some_and(|row| lesson.changes_capabilities(row)) {
            change.note(
                Topic::Certificates,
                "learn",
                format_args!("capabilities of {binding}"),
            );
        }
        let (time, capabilities) = (lesson.time(now), lesson.capabilities.as_deref());
        certificates::note_signature(change.connection(), binding, time, capabilities).await?;
        for issuer in issuers {
            trust::add(&mut change, issuer, Role::Intermediate, now).await?;
        }
        change.commit().await?;
        Ok(Learned::Kept)
    }

    async fn queue(
        &self,
        lesson: &Lesson,
        binding: &Binding,
        held: Option<&Stored>,
        now: DateTime<Utc>,
    ) -> Result<Learned> {
        match held.map(|row| row.source) {
            Some(Source::Pending) => return Ok(Learned::Pending),
            Some(_) => return Ok(Learned::Unchanged),
            None if self.settings.max_pending == 0 => {
                return Ok(Learned::Ignored("it is not trusted".into()));
            }
            None => {}
        }
        let (certificate, others) = (lesson.certificate.clone(), lesson.others.clone());
        let issuer =
            blocking(move || certificate.find_issuer(authorities(&others)).cloned()).await?;
        let limits = (MAX_PENDING_PER_ADDRESS, self.settings.max_pending);
        certificates::add_pending(&self.store, binding, issuer.as_ref(), limits, now).await?;
        Ok(Learned::Pending)
    }

    async fn trust_in(&self, certificate: &Certificate) -> Result<Trust> {
        let fingerprint = certificate.fingerprint().to_string();
        let mut rows = certificates::with_fingerprint(self.store.pool(), &fingerprint).await?;
        rows.retain(|row| row.source.is_vouched());
        let is_covered = |address: &String| {
            let address = Address::from_envelope(address);
            Pattern::keys(&address).any(|key| rows.iter().any(|row| row.binding.owner == key))
        };
        let vouched = rows
            .first()
            .filter(|_| certificate.addresses().iter().all(is_covered));
        Ok(vouched.map_or(Trust::Stranger, |row| row.source.into()))
    }
}

/// No signature covers the `others`, so they count only where a path to a root proves them. A forged
/// issuer of an imported certificate could otherwise name any address to fetch, and revoke it.
fn from_mail(certificate: &Certificate, others: &[Certificate], trust: Trust) -> Candidate {
    let others = authorities(others).filter(|_| trust == Trust::Stranger);
    Candidate {
        others: others.cloned().collect(),
        ..Candidate::new(certificate.clone(), String::new(), "", trust)
    }
}

fn authorities(others: &[Certificate]) -> impl Iterator<Item = &Certificate> {
    others
        .iter()
        .filter(|one| one.is_authority())
        .take(MAX_AUTHORITIES)
}

impl Lesson {
    /// A signer speaks only for their own address, so the certificate must name it too.
    fn binding(&self, now: DateTime<Utc>) -> Result<Binding, String> {
        let certificate = self.certificate.clone();
        if let Err(cause) = certificate.for_encryption(now, Legacy::Refuse) {
            return Err(format!(
                "certificate {certificate} {}",
                import::describe(&cause)
            ));
        }
        let is_named = |address: &Address| {
            let mut named = certificate.addresses().iter();
            named.any(|one| Address::parse(one).is_ok_and(|one| one == *address))
        };
        let spellings = [Some(self.address.clone()), self.address.untagged()];
        match spellings.into_iter().flatten().find(is_named) {
            Some(address) => Ok(Binding {
                owner: address.key().into(),
                certificate,
            }),
            None => Err(format!(
                "certificate {certificate} does not name the sender"
            )),
        }
    }

    /// Never later than now. Without a credible signing time, all that is known is that the message
    /// is no older than its certificate; so replaying one that is dated 2099 wins nothing.
    fn time(&self, now: DateTime<Utc>) -> DateTime<Utc> {
        let credible = self.signing_time.filter(|time| *time <= now + MAX_AHEAD);
        crate::store::time(
            credible
                .unwrap_or(self.certificate.not_before())
                .min(now)
                .timestamp(),
        )
    }

    /// Whether a later message has named a certificate that is still valid.
    fn is_outdated(&self, rows: &[Stored], now: DateTime<Utc>) -> bool {
        let own = (Some(self.time(now)), self.certificate.not_before());
        rows.iter().any(|row| {
            let certificate = &row.binding.certificate;
            certificate.is_valid_at(now) && (row.signed, certificate.not_before()) > own
        })
    }

    fn outdated(&self, held: Option<&Stored>) -> Learned {
        match held {
            Some(row) if row.source != Source::Pending => Learned::Unchanged,
            _ => Learned::Ignored("a later signature named another certificate".into()),
        }
    }

    fn row<'a>(&self, rows: &'a [Stored]) -> Option<&'a Stored> {
        rows.iter()
            .find(|row| row.binding.certificate == self.certificate)
    }

    /// Mail never displaces what an administrator put there.
    fn replaces(&self, row: &Stored) -> bool {
        row.source == Source::Learned && row.binding.certificate != self.certificate
    }

    fn changes_capabilities(&self, row: &Stored) -> bool {
        self.capabilities.is_some() && self.capabilities.as_deref() != row.capabilities.as_deref()
    }
}
