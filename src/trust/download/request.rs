//! What is asked of an address, and which answers are believed.

use chrono::{DateTime, Utc};
use url::Url;

use crate::crypto::Legacy;
use crate::pki::{CLOCK_SKEW, Certificate, Crl, ocsp, read_certificates};
use crate::primitives;
use crate::trust::Roots;

/// Certificates taken from one download. An authority with many cross-certificates has about ten.
const MAX_ISSUERS: usize = 32;

/// What is wanted from an address.
#[derive(Clone)]
pub(in crate::trust) enum Request {
    Crl(CrlRequest),
    Ocsp(ocsp::Query),
    /// The issuer of this certificate.
    Issuer(Certificate),
}

/// A CRL for a certificate, and so for all that have its issuers and distribution points.
#[derive(Clone)]
pub(in crate::trust) struct CrlRequest {
    pub certificate: Certificate,
    pub issuer: Certificate,
    /// The rest of the path, if there is one to a trusted root.
    pub above: Vec<Certificate>,
    pub delta: bool,
}

/// A download that answers its request, so that nothing else can displace a true one.
#[derive(Clone)]
pub(in crate::trust) enum Content {
    Crl(Crl),
    Ocsp(ocsp::SingleResponse),
    /// One of them has a key that verifies the certificate. Nothing else about them is proven.
    Issuers(Vec<Certificate>),
}

/// Why a download is of no use.
#[derive(Debug, thiserror::Error)]
pub(in crate::trust) enum Failure {
    #[error(transparent)]
    Fetch(#[from] crate::trust::fetch::Error),
    #[error(transparent)]
    Trust(#[from] crate::trust::Error),
    #[error(transparent)]
    Ocsp(#[from] ocsp::Error),
    #[error("the CRL {0}")]
    Crl(#[from] crate::pki::CrlError),
    #[error("the CRL {0}")]
    Scope(&'static str),
    #[error("the answer is not a CRL")]
    NotACrl,
    #[error("the answer is not the certificate that issued it")]
    NotTheIssuer,
    #[error("the CRL covers fewer reasons for revocation than the one before")]
    Narrower,
    #[error("the answer is older than the one before")]
    Older,
    #[error("an internal error; please report it")]
    Panic,
}

impl Request {
    pub(super) fn read(
        &self,
        body: &[u8],
        roots: &Roots,
        now: DateTime<Utc>,
        legacy: Legacy,
    ) -> Result<Content, Failure> {
        match self {
            Self::Crl(request) => {
                let crl = read_certificates(body).crls.into_iter().next();
                let crl = crl.ok_or(Failure::NotACrl)?;
                request.check(&crl, roots, now, legacy)?;
                Ok(Content::Crl(crl))
            }
            Self::Ocsp(query) => Ok(Content::Ocsp(query.read(body, now, legacy)?)),
            Self::Issuer(certificate) => {
                let mut found = read_certificates(body).certificates;
                found.truncate(MAX_ISSUERS);
                if certificate.issuer_keys(&found).is_empty() {
                    return Err(Failure::NotTheIssuer);
                }
                Ok(Content::Issuers(found))
            }
        }
    }

    /// Whether one answer may replace another. Whoever can change a download can replay anything
    /// that the issuer has signed.
    pub(super) fn check_successor(
        &self,
        old: &Content,
        new: &Content,
        now: DateTime<Utc>,
    ) -> Result<(), Failure> {
        let is_older = match (self, old, new) {
            (Self::Crl(request), Content::Crl(old), Content::Crl(new)) => {
                let [before, after] = [old, new].map(|crl| crl.coverage(&request.certificate));
                if before & !after != 0 && old.is_current(now) {
                    return Err(Failure::Narrower);
                }
                after & !before == 0 && old.is_newer_than(new)
            }
            // An OCSP response can prove a revocation although it is dated in the future.
            _ => old.issued() > new.issued() && old.issued() - CLOCK_SKEW <= now,
        };
        if is_older {
            return Err(Failure::Older);
        }
        Ok(())
    }

    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Crl(_) => "crl",
            Self::Ocsp(_) => "ocsp",
            Self::Issuer(_) => "issuer",
        }
    }

    /// Its name in the database. That includes whom it is about, so that one authority cannot
    /// occupy another's address. What is read back is checked like a new download.
    pub(super) fn id(&self, url: &Url) -> String {
        let about = match self {
            Self::Crl(request) => &request.issuer,
            Self::Ocsp(query) => &query.certificate,
            Self::Issuer(certificate) => certificate,
        };
        let text = format!("{} {} {url}", self.kind(), about.fingerprint());
        hex::encode(primitives::sha256(text.as_bytes()))
    }

    /// Its name in memory: all that decides which answers are believed, and no more. Anyone can give
    /// a certificate from mail a new fingerprint, and each would otherwise cost a download.
    pub(super) fn key(&self, url: &Url) -> String {
        let about = match self {
            Self::Crl(request) => {
                let issuers = [&request.issuer].into_iter().chain(&request.above);
                let issuers: String = issuers.map(Certificate::holder_id).collect();
                let scope = request.certificate.crl_scope_id();
                format!("{issuers} {scope} {}", request.delta)
            }
            Self::Ocsp(query) => {
                hex::encode(query.certificate.content_hash()) + &query.issuer.holder_id()
            }
            Self::Issuer(certificate) => certificate.fingerprint().to_string(),
        };
        format!("{} {about} {url}", self.kind())
    }
}

impl CrlRequest {
    fn check(
        &self,
        crl: &Crl,
        roots: &Roots,
        now: DateTime<Utc>,
        legacy: Legacy,
    ) -> Result<(), Failure> {
        let issuers = [std::slice::from_ref(&self.issuer), &self.above].concat();
        roots.crl_validator(now, legacy).check_crl(crl, &issuers)?;
        crl.check(now)?;
        match (crl.is_delta(), self.delta) {
            (true, false) => Err(Failure::Scope("is a delta, not a complete one")),
            (false, true) => Err(Failure::Scope("is a complete one, not a delta")),
            _ if crl.coverage(&self.certificate) == 0 => Err(Failure::Scope("does not cover it")),
            _ => Ok(()),
        }
    }
}

impl Content {
    pub fn issued(&self) -> DateTime<Utc> {
        match self {
            Self::Crl(crl) => crl.this_update(),
            Self::Ocsp(answer) => answer.this_update,
            Self::Issuers(_) => DateTime::UNIX_EPOCH,
        }
    }

    /// Whether cached assessments may be wrong now. Those that rest on an unknown status end soon
    /// by themselves.
    pub(super) fn is_change(&self, old: Option<&Self>) -> bool {
        match (self, old) {
            (Self::Crl(new), Some(Self::Crl(old))) => !new.lists_the_same_as(old),
            (Self::Ocsp(new), Some(Self::Ocsp(old))) => new.revocation != old.revocation,
            (Self::Ocsp(new), _) => new.revocation.is_some(),
            (Self::Issuers(new), Some(Self::Issuers(old))) => new != old,
            _ => true,
        }
    }
}
