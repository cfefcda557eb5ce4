//! Whether one certificate can be relied on: its path, then its revocation status.

mod search;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::lookup::is_person;
use super::settings::Unknown;
use super::{Considered, Directory, Error, Result, Source, blocking};
use crate::pki::{Certificate, PathError, Problem, Purpose, RevocationStatus};
use crate::store;
use crate::store::certificates::{StatedFormat, Stored};
use search::Search;

/// A certificate as a source offers it.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub certificate: Certificate,
    pub source: String,
    pub owner: String,
    pub trust: Trust,
    /// Certificates that came with it.
    pub others: Vec<Certificate>,
    pub capabilities: Option<Bytes>,
    pub format: StatedFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trust {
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

impl Candidate {
    pub fn new(certificate: Certificate, source: String, owner: &str, trust: Trust) -> Self {
        Self {
            certificate,
            source,
            owner: owner.into(),
            trust,
            others: Vec::new(),
            capabilities: None,
            format: StatedFormat::Auto,
        }
    }

    pub fn aside(&self, reason: impl ToString) -> Considered {
        Considered {
            format: self.format,
            ..Considered::aside(&self.source, &self.owner, Some(&self.certificate), reason)
        }
    }
}

impl From<&Stored> for Candidate {
    fn from(row: &Stored) -> Self {
        let owner = &row.binding.owner;
        let mut source = row.source.to_string();
        if !is_person(owner) {
            source += &format!(" for the domain {owner}");
        }
        Self {
            capabilities: row.capabilities.clone(),
            format: row.format,
            ..Self::new(
                row.binding.certificate.clone(),
                source,
                owner,
                row.source.into(),
            )
        }
    }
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

pub(super) struct Assessment {
    pub verdict: Result<(), PathError>,
    /// From the nearest up.
    pub issuers: Vec<Certificate>,
    /// The revocation status, for people.
    pub status: String,
    /// When the verdict must be reached again.
    pub until: DateTime<Utc>,
}

impl Directory {
    /// Dates and usage of a certificate that needs no path are the caller's concern.
    pub(super) async fn assess(
        &self,
        candidate: &Candidate,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let mut search = Search {
            leaf: candidate.certificate.clone(),
            others: Vec::new(),
            revoked: Vec::new(),
            takes_hearsay: candidate.trust != Trust::Given,
            roots: self.roots(now).await?,
        };
        let others = candidate.others.clone();
        match candidate.trust {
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

    fn without_path(&self, error: PathError, now: DateTime<Utc>) -> Assessment {
        Assessment {
            verdict: Err(error),
            issuers: Vec::new(),
            status: "not checked".into(),
            until: now + self.settings.miss_ttl.0,
        }
    }

    fn weigh(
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
        if !self.settings.revocation.fetch {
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
            if self.settings.revocation.unknown == Unknown::Defer {
                let error = PathError::new(certificate, Problem::StatusUnknown(cause));
                return Err(Error::Undecided(error.to_string()));
            }
            assessment.status = format!("unknown for {certificate}: {cause}");
            assessment.until = assessment.until.min(now + self.settings.miss_ttl.0);
        }
        Ok(assessment)
    }
}
