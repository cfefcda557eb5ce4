//! LDAP and SMIMEA behind one interface: their cache, and what happens during an outage.

use std::cmp::Reverse;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::ldap::Ldap;
use super::offer::{Offer, SourceError};
use super::smimea::Smimea;
use super::{Candidate, Error, Result, Settings};
use crate::mail::Address;
use crate::net::Dns;
use crate::policy::Pattern;
use crate::setting::Span;
use crate::text::printable;
use crate::trust::{Cache, Expiring, SourceFailures};

/// Certificates taken from one answer. Active Directory keeps every renewal, so the newest count.
const MAX_CERTIFICATES: usize = 20;

pub(super) struct Remote {
    protocol: Protocol,
    domains: Vec<Pattern>,
    /// Apart from the directory's cache, so that a change to the store costs no queries here.
    answers: Cache<Answer>,
    cache_ttl: Span,
    miss_ttl: Span,
    stale_ttl: Span,
    failures: SourceFailures,
}

enum Protocol {
    Ldap(Box<Ldap>),
    Smimea(Box<Smimea>),
}

#[derive(Clone)]
pub(super) struct Answer {
    pub offer: Arc<Offer>,
    fetched: DateTime<Utc>,
    /// Set if this is incomplete, or the last good answer given in place of a new one.
    pub outage: Option<Error>,
}

impl Remote {
    /// In the order in which they are asked.
    pub fn all(settings: &Settings, dns: &Dns, failures: &SourceFailures) -> Result<Vec<Self>> {
        let new = |protocol, domains: &[Pattern]| Self {
            protocol,
            domains: domains.to_vec(),
            answers: Cache::new(settings.cache_size),
            cache_ttl: settings.cache_ttl,
            miss_ttl: settings.miss_ttl,
            stale_ttl: settings.stale_ttl,
            failures: failures.clone(),
        };
        let mut all = Vec::new();
        for ldap in &settings.ldap {
            all.push(new(Protocol::Ldap(Ldap::new(ldap)?.into()), &ldap.domains));
        }
        if let Some(smimea) = &settings.smimea {
            let protocol = Protocol::Smimea(Smimea::new(smimea, dns)?.into());
            all.push(new(protocol, &smimea.domains));
        }
        Ok(all)
    }

    pub fn name(&self) -> &str {
        match &self.protocol {
            Protocol::Ldap(ldap) => &ldap.name,
            Protocol::Smimea(_) => "SMIMEA",
        }
    }

    pub fn serves(&self, address: &Address) -> bool {
        self.domains.is_empty() || self.domains.iter().any(|domain| domain.matches(address))
    }

    pub fn needs_roots(&self) -> bool {
        matches!(&self.protocol, Protocol::Ldap(ldap) if !ldap.settings.trusted)
    }

    /// SMIMEA records say for themselves whether they need a path.
    pub fn may_need_roots(&self) -> bool {
        self.needs_roots() || matches!(self.protocol, Protocol::Smimea(_))
    }

    pub async fn find(&self, address: &Address, now: DateTime<Utc>) -> Result<Expiring<Answer>> {
        let key = cache_key(std::slice::from_ref(self), address);
        let load = || async {
            let error = match self.query(address).await {
                Ok(offer) => return Ok(self.fresh(offer, now)),
                Err(error) => error,
            };
            let last = self.answers.last(key).await;
            let last = last.filter(|last| !last.offer.candidates.is_empty());
            match last.map(|last| (last.fetched + self.stale_ttl.0, last)) {
                Some((limit, last)) if now < limit => Ok(Expiring {
                    value: Answer {
                        outage: Some(error),
                        ..last
                    },
                    until: limit.min(now + self.miss_ttl.0),
                }),
                _ => Err(error),
            }
        };
        self.answers.get_or_load(key, 0, now, load).await
    }

    pub async fn check(&self) -> Vec<(String, Result<String>)> {
        let results = match &self.protocol {
            Protocol::Ldap(ldap) => ldap.check().await,
            Protocol::Smimea(smimea) => smimea.check(&self.domains).await,
        };
        let described = |(name, result): (String, Result<String, SourceError>)| {
            let result = result.map_err(|cause| unavailable(&name, &cause));
            (name, result)
        };
        results.into_iter().map(described).collect()
    }

    async fn query(&self, address: &Address) -> Result<Offer> {
        let (kind, result) = match &self.protocol {
            Protocol::Ldap(ldap) => ("ldap", ldap.find(address).await),
            Protocol::Smimea(smimea) => ("smimea", smimea.find(address).await),
        };
        let result = result.and_then(|offer| match offer.incomplete {
            Some(cause) if offer.candidates.is_empty() => Err(SourceError::Incomplete(cause)),
            _ => Ok(offer),
        });
        result.map_err(|cause| {
            let error = unavailable(self.name(), &cause);
            self.failures.count(kind);
            tracing::warn!("{error}");
            error
        })
    }

    fn fresh(&self, mut offer: Offer, now: DateTime<Utc>) -> Expiring<Answer> {
        for skipped in &offer.skipped {
            tracing::warn!(address = %printable(&skipped.owner), "{skipped}");
        }
        let usable =
            |one: &Candidate| one.certificate.may_encrypt() && one.certificate.is_valid_at(now);
        let rank = |one: &Candidate| (usable(one), one.certificate.not_before());
        offer.candidates.sort_by_key(|one| Reverse(rank(one)));
        if offer.candidates.get(MAX_CERTIFICATES).is_some_and(usable) {
            offer.incomplete = Some(format!(
                "it has more than {MAX_CERTIFICATES} current certificates for one address; have \
                 some removed, or import the right one"
            ));
        }
        offer.candidates.truncate(MAX_CERTIFICATES);
        offer.skipped.truncate(MAX_CERTIFICATES);
        let found = offer.candidates.first().is_some_and(usable);
        let ttl = if found { self.cache_ttl } else { self.miss_ttl };
        Expiring {
            until: now + ttl.0,
            value: Answer {
                outage: (offer.incomplete.as_ref()).map(|cause| unavailable(self.name(), cause)),
                offer: Arc::new(offer),
                fetched: now,
            },
        }
    }
}

/// The address as written if SMIMEA is asked, whose answer depends on case; otherwise normalised.
pub(super) fn cache_key<'a>(remotes: &[Remote], address: &'a Address) -> &'a str {
    let is_smimea = |remote: &&Remote| matches!(remote.protocol, Protocol::Smimea(_));
    let mut smimea = remotes.iter().filter(is_smimea);
    if smimea.any(|remote| remote.serves(address)) {
        address.as_str()
    } else {
        address.key()
    }
}

fn unavailable(name: &str, cause: &impl ToString) -> Error {
    Error::Unavailable {
        name: name.into(),
        cause: printable(&cause.to_string()).into_owned(),
    }
}
