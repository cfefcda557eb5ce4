//! Whether one certificate can be relied on: its path, then its revocation status.

use chrono::{DateTime, Utc};

use super::search::Search;
use super::settings::Unknown;
use super::{Error, Result, Verifier, blocking};
use crate::mail::Address;
use crate::pki::{Certificate, PathError, Problem, Purpose, RevocationStatus};
use crate::policy::Pattern;
use crate::store;
use crate::store::certificates::{self, Source};

/// Authorities taken from one message. Two bridged chains have about ten.
const MAX_AUTHORITIES: usize = 32;

/// Where a certificate comes from, which decides what it must prove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// The built-in authority made it, and records its revocation in the store.
    Own,
    /// An administrator or DNSSEC vouches for it, so it needs no path.
    Given,
    /// It comes from a configured source and needs a path. Missing issuers are fetched.
    Found,
    /// It came in mail and needs a path. Nothing that it names is contacted before it has one.
    Stranger,
    /// It waits for approval.
    Pending,
}

impl From<Source> for Trust {
    fn from(source: Source) -> Self {
        match source {
            Source::Issued => Self::Own,
            Source::Imported | Source::Approved => Self::Given,
            Source::Learned => Self::Stranger,
            Source::Pending => Self::Pending,
        }
    }
}

pub(crate) struct Assessment {
    pub verdict: Result<(), PathError>,
    /// From the nearest up.
    pub issuers: Vec<Certificate>,
    /// The revocation status, for people.
    pub status: String,
    /// When the verdict must be reached again.
    pub until: DateTime<Utc>,
}

impl Verifier {
    /// Dates and usage of a certificate that needs no path are the caller's concern. The `others`
    /// came with it.
    pub async fn assess(
        &self,
        certificate: &Certificate,
        others: &[Certificate],
        trust: Trust,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let mut search = Search {
            leaf: certificate.clone(),
            others: Vec::new(),
            revoked: Vec::new(),
            takes_hearsay: trust != Trust::Given,
            roots: self.roots(now).await?,
        };
        let others = others.to_vec();
        match trust {
            Trust::Own => {
                let mut path = search.leaf.issuers(search.roots.all());
                path.insert(0, search.leaf.clone());
                let until = DateTime::<Utc>::MAX_UTC;
                let revocation = store::revocation::find(&self.store, &search.leaf).await?;
                let status =
                    revocation.map_or(RevocationStatus::Good { until }, RevocationStatus::Revoked);
                self.weigh(&path, vec![Some(status)], now)
            }
            Trust::Given => self.assess_given(search, others, purpose, now).await,
            Trust::Found => {
                self.assess_found(Search { others, ..search }, purpose, now)
                    .await
            }
            Trust::Stranger | Trust::Pending => {
                if !others.is_empty() {
                    let roots = search.roots.clone();
                    search.others = blocking(move || roots.descendants(others)).await?;
                }
                let assessment = self.assess_paths(&mut search, purpose, now).await?;
                Ok(assessment.unwrap_or_else(|error| self.without_path(error, now)))
            }
        }
    }

    /// On whose word a signer's certificate is taken.
    pub async fn trust_in(&self, certificate: &Certificate) -> Result<Trust> {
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

    pub(super) fn without_path(&self, error: PathError, now: DateTime<Utc>) -> Assessment {
        Assessment {
            verdict: Err(error),
            issuers: Vec::new(),
            status: "not checked".into(),
            until: now + self.retry.0,
        }
    }

    pub(super) fn weigh(
        &self,
        path: &[Certificate],
        statuses: Vec<Option<RevocationStatus>>,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let expiries = path.iter().map(Certificate::not_after);
        let mut assessment = Assessment {
            verdict: Ok(()),
            issuers: path.iter().skip(1).cloned().collect(),
            status: "not checked: it names no CRL or OCSP responder".into(),
            until: expiries.filter(|end| *end >= now).min().unwrap_or(now),
        };
        if !self.settings.fetch {
            assessment.status = "not checked: `fetch` is off".into();
        }
        let mut unknown = None;
        for (index, (certificate, status)) in path.iter().zip(statuses).enumerate() {
            match status {
                Some(RevocationStatus::Revoked(revocation)) => {
                    assessment.verdict =
                        Err(PathError::new(certificate, Problem::Revoked(revocation)));
                    assessment.status = "revoked".into();
                    return Ok(assessment);
                }
                Some(RevocationStatus::Good { until }) => {
                    assessment.until = assessment.until.min(until);
                    if index == 0 {
                        assessment.status = "good".into();
                    }
                }
                Some(RevocationStatus::Unknown(cause)) => {
                    unknown.get_or_insert((certificate, cause));
                }
                None => {}
            }
        }
        if let Some((certificate, cause)) = unknown {
            if self.settings.unknown == Unknown::Defer {
                let error = PathError::new(certificate, Problem::StatusUnknown(cause));
                return Err(Error::Undecided(error.to_string()));
            }
            assessment.status = format!("unknown for {certificate}: {cause}");
            assessment.until = assessment.until.min(now + self.retry.0);
        }
        Ok(assessment)
    }
}

pub(crate) fn authorities(others: &[Certificate]) -> impl Iterator<Item = &Certificate> {
    others
        .iter()
        .filter(|one| one.is_authority())
        .take(MAX_AUTHORITIES)
}
