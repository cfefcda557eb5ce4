//! Whether one certificate can be relied on: its path, then its revocation status.

use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::lookup::is_person;
use super::settings::Unknown;
use super::trust::Roots;
use super::{Considered, Directory, Error, Result, Source, blocking};
use crate::pki::{Certificate, PathError, Problem, Purpose, Status, Validator};
use crate::store::{self, certificates::Stored};

/// Rounds of fetching a missing issuer, or of going round a revoked one, for one certificate.
const MAX_ROUNDS: usize = 4;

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
        }
    }

    pub fn aside(&self, reason: impl ToString) -> Considered {
        Considered::aside(&self.source, &self.owner, Some(&self.certificate), reason)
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
        let search = Search {
            leaf: candidate.certificate.clone(),
            others: candidate.others.clone(),
            revoked: Vec::new(),
            roots: self.roots(now).await?,
        };
        match candidate.trust {
            Trust::Own => {
                let path = search.chain();
                let until = DateTime::<Utc>::MAX_UTC;
                let revocation = store::revocation::find(&self.store, &search.leaf).await?;
                let status = revocation.map_or(Status::Good { until }, Status::Revoked);
                self.weigh(&path, vec![Some(status)], now)
            }
            Trust::Given => self.assess_given(search, now).await,
            trust => self.assess_found(search, trust, purpose, now).await,
        }
    }

    async fn assess_found(
        &self,
        mut search: Search,
        trust: Trust,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let roots = search.roots.clone();
        if trust == Trust::Stranger && !search.others.is_empty() {
            let (roots, others) = (roots.clone(), search.others);
            search.others = blocking(move || roots.descendants(others)).await?;
        }
        let mut refusal = None;
        let mut round = 0;
        loop {
            round += 1;
            let assessment = match self.find_path(&search, purpose, now).await? {
                Ok(path) => self.assess_path(&path, &roots, now).await?,
                Err(error) => Assessment {
                    verdict: Err(error),
                    issuers: Vec::new(),
                    status: "not checked".into(),
                    until: now + self.settings.miss_ttl.0,
                },
            };
            let Err(error) = &assessment.verdict else {
                if trust == Trust::Found {
                    self.keep_issuers(&assessment.issuers, &roots, now).await;
                }
                return Ok(assessment);
            };
            let culprit = error.certificate.clone();
            match error.problem {
                // A search that was given up has not shown that there is no path.
                Problem::TooComplex if purpose == Purpose::Encryption && refusal.is_none() => {
                    return Err(Error::Undecided(error.to_string()));
                }
                _ if round == MAX_ROUNDS => return Ok(refusal.unwrap_or(assessment)),
                // The authority may have another certificate, from another root.
                Problem::Revoked(_) if culprit != search.leaf => {
                    search.revoked.push(culprit);
                    refusal.get_or_insert(assessment);
                }
                Problem::UnknownIssuer(_)
                    if trust == Trust::Found && refusal.is_none() && !roots.anchors.is_empty() =>
                {
                    let fetched = self.fetch_issuers(&culprit, now).await?;
                    if fetched.is_empty() {
                        return Ok(assessment);
                    }
                    search.others.extend(fetched);
                }
                _ => return Ok(refusal.unwrap_or(assessment)),
            }
        }
    }

    /// Its issuers matter only because they sign its CRLs and OCSP responses.
    async fn assess_given(&self, mut search: Search, now: DateTime<Utc>) -> Result<Assessment> {
        let mut chain = search.chain();

        if chain.len() == 1 && search.leaf.names_status_source() && !search.leaf.is_self_issued() {
            match self.fetch_issuers(&search.leaf, now).await {
                // Its status will be unknown, and the setting for that decides.
                Err(Error::Undecided(_)) => {}
                // Whoever can change the download could put a root of their own above the issuer,
                // have that revoke it, and so have mail sent in clear.
                fetched => search.others.extend(fetched?.into_iter().take(1)),
            }
            chain = search.chain();
        }
        self.assess_path(&chain, &search.roots, now).await
    }

    async fn find_path(
        &self,
        search: &Search,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Result<Vec<Certificate>, PathError>> {
        let (search, legacy) = (search.clone(), self.legacy);
        blocking(move || {
            let validator = Validator::new(&search.roots.anchors, now).legacy(legacy);
            let pool = search.roots.intermediates.iter().chain(&search.others);
            let validator = validator.intermediates(pool.filter(|c| !search.revoked.contains(c)));
            let path = validator.validate(&search.leaf, purpose)?;
            Ok(path.certificates().to_vec())
        })
        .await
    }

    /// Asks after every certificate of a path, leaf first.
    async fn assess_path(
        &self,
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        self.weigh(path, self.statuses(path, roots, now).await?, now)
    }

    fn weigh(
        &self,
        path: &[Certificate],
        statuses: Vec<Option<Status>>,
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
                Some(Status::Revoked(revocation)) => {
                    assessment.verdict =
                        Err(PathError::new(certificate, Problem::Revoked(revocation)));
                    assessment.status = "revoked".into();
                    return Ok(assessment);
                }
                Some(Status::Good { until }) => {
                    assessment.until = assessment.until.min(until);
                    if index == 0 {
                        assessment.status = "good".into();
                    }
                }
                Some(Status::Unknown(cause)) => {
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

/// What a path may be built from.
#[derive(Clone)]
struct Search {
    leaf: Certificate,
    others: Vec<Certificate>,
    revoked: Vec<Certificate>,
    roots: Arc<Roots>,
}

impl Search {
    /// The leaf and its issuers, trusted or not.
    fn chain(&self) -> Vec<Certificate> {
        let mut chain = self.leaf.issuers(self.roots.all().chain(&self.others));
        chain.insert(0, self.leaf.clone());
        chain
    }
}
