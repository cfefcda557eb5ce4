//! The order in which sources are asked, and when "no certificate" is certain.

use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, TimeDelta, Utc};

use super::candidate::is_person;
use super::remote::cache_key;
use super::{Candidate, Considered, Directory, Error, Result, StatedFormat, report};
use crate::crypto::Legacy;
use crate::mail::Address;
use crate::pki::{Certificate, EncryptionCertificate, Purpose, UsageError};
use crate::policy::Pattern;
use crate::smime::Format;
use crate::store::certificates::{self, Stored};
use crate::trust::{Expiring, Provenance};

/// What is known about one address.
#[derive(Debug, Default)]
pub(crate) struct Lookup {
    /// Mail is encrypted to all of these.
    pub usable: Vec<Usable>,
    pub considered: Vec<Considered>,
}

#[derive(Clone, Debug)]
pub(crate) struct Usable {
    pub certificate: EncryptionCertificate,
    /// From the holder's newest trusted signature.
    pub capabilities: Option<Bytes>,
    pub format: StatedFormat,
}

impl Usable {
    /// One format for all of an address's certificates, where no rule sets one. What an
    /// administrator has stated outranks what is inferred, while that certificate is among them. A
    /// domain's format ends for someone who gets a certificate of their own.
    pub fn shared_format(all: &[Self]) -> Option<Format> {
        let stated = all.iter().filter_map(|one| fixed_format(one.format));
        let inferred = all
            .iter()
            .map(|one| Format::choose(&one.certificate, one.capabilities.as_deref()));
        stated
            .reduce(Format::shared)
            .or_else(|| inferred.reduce(Format::shared))
    }
}

pub(super) fn fixed_format(stated: StatedFormat) -> Option<Format> {
    match stated {
        StatedFormat::Auto => None,
        StatedFormat::Aead => Some(Format::AEAD),
        StatedFormat::Compatible => Some(Format::COMPATIBLE),
    }
}

impl Lookup {
    /// Why nothing is usable, short enough for an SMTP reply.
    pub fn why_none(&self) -> String {
        let could_encrypt = |one: &&Considered| {
            let certificate = one.certificate.as_ref();
            certificate.is_some_and(Certificate::may_encrypt)
        };
        let closest = self.considered.iter().find(could_encrypt);
        match closest.or(self.considered.first()) {
            Some(one) => format!("its certificate {}", one.reason),
            None => "no certificate is known".into(),
        }
    }
}

impl Directory {
    /// The certificates to encrypt to. An error must defer the mail.
    pub async fn lookup(&self, address: &Address, now: DateTime<Utc>) -> Result<Arc<Lookup>> {
        self.store.current().await?;
        let generation = self.generation();
        let key = cache_key(&self.remotes, address);
        if let Some(lookup) = self.lookups.get(key, generation, now).await {
            self.metrics.hits.inc();
            return Ok(lookup);
        }
        self.metrics.misses.inc();
        let load = || UncachedLookup::new(self, now).run(address);
        // Boxed, or every cached look-up would carry the room for this one.
        let loaded = Box::pin(self.lookups.get_or_load(key, generation, now, load));
        Ok(loaded.await?.value)
    }

    /// Checks one stored certificate as a look-up would, without the cache.
    pub(super) async fn assess_row(&self, row: &Stored, now: DateTime<Utc>) -> Result<Considered> {
        UncachedLookup::new(self, now).assess(&row.into()).await
    }
}

/// One look-up that the cache could not answer.
struct UncachedLookup<'a> {
    directory: &'a Directory,
    now: DateTime<Utc>,
    lookup: Lookup,
    /// When the answer may change without anything having been written.
    until: DateTime<Utc>,
    /// A failure that may be hiding a certificate.
    transient_error: Option<Error>,
}

impl<'a> UncachedLookup<'a> {
    fn new(directory: &'a Directory, now: DateTime<Utc>) -> Self {
        Self {
            directory,
            now,
            lookup: Lookup::default(),
            until: now + directory.settings.cache_ttl.0,
            transient_error: None,
        }
    }

    /// The first source with a usable certificate decides.
    async fn run(mut self, address: &Address) -> Result<Expiring<Arc<Lookup>>> {
        let owners: Vec<String> = Pattern::keys(address).collect();
        let stored = certificates::of_owners(self.directory.store.pool(), &owners).await?;
        let (people, domains): (Vec<_>, Vec<_>) = owners.iter().partition(|owner| is_person(owner));

        for owner in &people {
            self.ask_store(&stored, owner).await?;
        }
        let spellings = [Some(address.clone()), address.untagged()];
        for address in spellings.iter().flatten().filter(|_| !people.is_empty()) {
            self.ask_remotes(address).await?;
        }
        // A domain certificate is for people who have none, which a failure leaves open.
        if !self.is_answered()
            && let Some(transient_error) = self.transient_error.take()
        {
            return Err(transient_error);
        }
        for owner in &domains {
            self.ask_store(&stored, owner).await?;
        }
        self.finish()
    }

    async fn ask_store(&mut self, stored: &[Stored], owner: &str) -> Result<()> {
        let needed = !self.is_answered();
        let rows = stored.iter().filter(|row| row.binding.owner == owner);
        for candidate in rows.map(Candidate::from) {
            if needed {
                self.consider(&candidate).await?;
            } else {
                let reason = "is not needed, since the address has a closer match";
                self.lookup.considered.push(candidate.not_chosen(reason));
            }
        }
        Ok(())
    }

    async fn ask_remotes(&mut self, address: &Address) -> Result<()> {
        for remote in &self.directory.remotes {
            if self.is_answered() || !remote.serves(address) {
                continue;
            }
            let answer = match remote.find(address, self.now).await {
                Ok(answer) => answer,
                Err(error) => {
                    self.transient_error.get_or_insert(error);
                    continue;
                }
            };
            self.until = self.until.min(answer.until);
            let answer = answer.value;
            for candidate in &answer.offer.candidates {
                self.consider(candidate).await?;
            }
            let skipped = answer.offer.skipped.iter().cloned();
            self.lookup.considered.extend(skipped);
            // An old answer can show that there is a certificate, but not that there is none.
            self.transient_error = self.transient_error.take().or(answer.outage);
        }
        Ok(())
    }

    async fn consider(&mut self, candidate: &Candidate) -> Result<()> {
        let mut chosen = self.lookup.usable.iter();
        if !chosen.any(|one| *one.certificate.certificate() == candidate.certificate) {
            let considered = self.assess(candidate).await?;
            self.lookup.considered.push(considered);
        }
        Ok(())
    }

    /// Adds the candidate to the usable certificates if it passes every check.
    async fn assess(&mut self, candidate: &Candidate) -> Result<Considered> {
        let (leaf, others, now) = (&candidate.certificate, &candidate.others, self.now);
        let usable = leaf.for_encryption(now, Legacy::Refuse);
        if let Err(UsageError::NotYetValid(start)) = usable {
            self.until = self.until.min(start - TimeDelta::nanoseconds(1));
        }
        let certificate = match usable {
            Ok(certificate) => certificate,
            Err(cause) => return Ok(candidate.not_chosen(report::describe_unusable(&cause))),
        };
        if candidate.provenance == Provenance::Pending {
            let reason = "is not trusted and waits for an administrator's approval";
            return Ok(candidate.not_chosen(reason));
        }
        let verifier = &self.directory.verifier;
        let check = verifier.assess(leaf, others, candidate.provenance, Purpose::Encryption, now);
        let assessment = match check.await {
            Err(error @ Error::Undecided(_)) => {
                let considered =
                    candidate.not_chosen(format_args!("cannot be judged now: {error}"));
                self.transient_error.get_or_insert(error);
                return Ok(considered);
            }
            result => result?,
        };
        self.until = self.until.min(assessment.until);
        let reason = match (&assessment.result, candidate.provenance) {
            (Ok(()), Provenance::Issued | Provenance::Vouched) => {
                "is valid and needs no chain".into()
            }
            (Ok(()), _) => "is valid and leads to a trusted root".into(),
            (Err(error), _) if error.certificate == *leaf => error.problem.to_string(),
            (Err(error), _) => format!("has a chain in which {error}"),
        };
        let chosen = assessment.result.is_ok();
        if chosen {
            self.lookup.usable.push(Usable {
                certificate,
                capabilities: candidate.capabilities.clone(),
                format: candidate.format,
            });
        }
        Ok(Considered {
            chain: assessment.issuers,
            status: assessment.status,
            chosen,
            ..candidate.not_chosen(reason)
        })
    }

    fn is_answered(&self) -> bool {
        !self.lookup.usable.is_empty()
    }

    fn finish(mut self) -> Result<Expiring<Arc<Lookup>>> {
        if self.transient_error.is_some() || !self.is_answered() {
            let soon = self.now + self.directory.settings.miss_ttl.0;
            self.until = self.until.min(soon);
        }
        match self.transient_error {
            Some(transient_error) if self.lookup.usable.is_empty() => Err(transient_error),
            _ => Ok(Expiring {
                value: Arc::new(self.lookup),
                until: self.until,
            }),
        }
    }
}
