//! Whether one certificate can be relied on: its path, then its revocation status.

use chrono::{DateTime, Utc};

use super::search::Search;
use super::settings::Unknown;
use super::{Assessment, CheckedStatus, Error, Result, Verifier};
use crate::mail::Address;
use crate::net::run_blocking;
use crate::pki::{Certificate, PathError, PathErrorKind, Purpose, RevocationStatus};
use crate::policy::Pattern;
use crate::store;
use crate::store::certificates::{self, Source};

/// Authorities taken from one message. Two bridged chains have about ten.
const MAX_AUTHORITIES: usize = 32;

/// Where a certificate comes from, which decides what it must prove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provenance {
    /// The built-in authority made it, and records its revocation in the store.
    Issued,
    /// An administrator or DNSSEC vouches for it, so it needs no path.
    Vouched,
    /// It comes from a configured source and needs a path. Missing issuers are fetched.
    Published,
    /// It came in mail and needs a path. Nothing that it names is contacted before it has one.
    FromMail,
    /// It waits for approval.
    Pending,
}

impl From<Source> for Provenance {
    fn from(source: Source) -> Self {
        match source {
            Source::Issued => Self::Issued,
            Source::Imported | Source::Approved => Self::Vouched,
            Source::Learned => Self::FromMail,
            Source::Pending => Self::Pending,
        }
    }
}

impl Verifier {
    /// Dates and usage of a certificate that needs no path are the caller's concern. The `others`
    /// came with it.
    pub async fn assess(
        &self,
        certificate: &Certificate,
        others: &[Certificate],
        provenance: Provenance,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let mut search = Search {
            leaf: certificate.clone(),
            others: Vec::new(),
            revoked: Vec::new(),
            takes_learned: provenance != Provenance::Vouched,
            roots: self.roots(now).await?,
        };
        let others = others.to_vec();
        match provenance {
            Provenance::Issued => {
                let mut path = search.leaf.issuers(search.roots.all());
                path.insert(0, search.leaf.clone());
                let until = DateTime::<Utc>::MAX_UTC;
                let revocation = store::revocation::find(&self.store, &search.leaf).await?;
                let status =
                    revocation.map_or(RevocationStatus::Good { until }, RevocationStatus::Revoked);
                self.combine(&path, vec![Some(status)], now)
            }
            Provenance::Vouched => self.assess_vouched(search, others, purpose, now).await,
            Provenance::Published => {
                self.assess_published(Search { others, ..search }, purpose, now)
                    .await
            }
            Provenance::FromMail | Provenance::Pending => {
                if !others.is_empty() {
                    let roots = search.roots.clone();
                    search.others = run_blocking(move || roots.descendants(others)).await;
                }
                let assessment = self.assess_paths(&mut search, purpose, now).await?;
                Ok(assessment.unwrap_or_else(|error| self.without_path(error, now)))
            }
        }
    }

    /// A signer's certificate is vouched for only if that holds for every address that it names.
    pub async fn provenance_of(&self, certificate: &Certificate) -> Result<Provenance> {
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
        Ok(vouched.map_or(Provenance::FromMail, |row| row.source.into()))
    }

    pub(super) fn without_path(&self, error: PathError, now: DateTime<Utc>) -> Assessment {
        Assessment {
            result: Err(error),
            issuers: Vec::new(),
            status: CheckedStatus::NotChecked,
            until: now + self.retry.0,
        }
    }

    /// Sums up a path, given the status of each of its certificates.
    pub(super) fn combine(
        &self,
        path: &[Certificate],
        statuses: Vec<Option<RevocationStatus>>,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let expiries = path.iter().map(Certificate::not_after);
        let mut assessment = Assessment {
            result: Ok(()),
            issuers: path.iter().skip(1).cloned().collect(),
            status: CheckedStatus::NobodyToAsk,
            until: expiries.filter(|end| *end >= now).min().unwrap_or(now),
        };
        if !self.settings.fetch {
            assessment.status = CheckedStatus::FetchIsOff;
        }
        let mut unknown = None;
        for (index, (certificate, status)) in path.iter().zip(statuses).enumerate() {
            match status {
                Some(RevocationStatus::Revoked(revocation)) => {
                    let problem = PathErrorKind::Revoked(revocation);
                    assessment.result = Err(PathError::new(certificate, problem));
                    assessment.status = CheckedStatus::Revoked;
                    return Ok(assessment);
                }
                Some(RevocationStatus::Good { until }) => {
                    assessment.until = assessment.until.min(until);
                    if index == 0 {
                        assessment.status = CheckedStatus::Good;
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
                let error = PathError::new(certificate, PathErrorKind::StatusUnknown(cause));
                return Err(Error::Undecided(error.to_string()));
            }
            assessment.status = CheckedStatus::Unknown(certificate.clone(), cause);
            assessment.until = assessment.until.min(now + self.retry.0);
        }
        Ok(assessment)
    }
}

/// The authorities among a message's certificates, up to [`MAX_AUTHORITIES`].
pub(crate) fn authorities(others: &[Certificate]) -> impl Iterator<Item = &Certificate> {
    others
        .iter()
        .filter(|one| one.is_authority())
        .take(MAX_AUTHORITIES)
}
