//! Why a path is refused.

use super::{Certificate, Revocation, UsageError};
use crate::crypto;

/// The certificate at which validation failed, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("certificate {certificate} {problem}")]
#[non_exhaustive]
pub struct PathError {
    /// The leaf or one of its issuers.
    pub certificate: Certificate,
    /// What is wrong with it.
    pub problem: PathErrorKind,
}

impl PathError {
    /// This certificate of a path has this problem.
    pub fn new(certificate: &Certificate, problem: PathErrorKind) -> Self {
        Self {
            certificate: certificate.clone(),
            problem,
        }
    }
}

/// What is wrong with a certificate in a path. The text continues a sentence that names it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PathErrorKind {
    /// No certificate of its issuer, named here, is at hand.
    #[error("was issued by \"{0}\", which is not a trusted root and does not lead to one")]
    UnknownIssuer(String),
    /// It ends a path and is no anchor.
    #[error("is self-signed and not a trusted root")]
    UntrustedRoot,
    /// Its issuer did not sign these bytes.
    #[error("has a signature that its issuer's key does not verify")]
    Signature,
    /// Its signature is weak or of an unknown kind.
    #[error("has a signature that cannot be accepted: {0}")]
    Algorithm(crypto::Error),
    /// Its dates or usage do not fit.
    #[error(transparent)]
    Unusable(#[from] UsageError),
    /// Its basic constraints or key usage do not let it issue certificates.
    #[error("may not issue certificates")]
    NotAnAuthority,
    /// Its path length constraint is exceeded.
    #[error("allows fewer authorities below it than the path has")]
    PathLength,
    /// It breaks an issuer's name constraints.
    #[error("has a name or address that its issuers may not certify")]
    NameConstraints,
    /// It breaks an issuer's policy constraints.
    #[error("does not meet the certificate policies that its path requires")]
    Policy,
    /// RFC 5280 section 4.2 forbids using it.
    #[error("has a critical extension that Postseal does not know")]
    CriticalExtension,
    /// Its names or constraints do not decode.
    #[error("has a name or constraint that cannot be read")]
    Malformed,
    /// Its issuer has revoked it.
    #[error("{0}")]
    Revoked(Revocation),
    /// Its status was required, and is not known for this reason.
    #[error("has an unknown revocation status: {0}")]
    StatusUnknown(String),
    /// The search was given up.
    #[error("has too many possible issuers or CRLs to check")]
    TooComplex,
}

impl PathErrorKind {
    /// Whether no path was found, as opposed to a faulty one.
    pub fn is_untrusted(&self) -> bool {
        matches!(self, Self::UnknownIssuer(_) | Self::UntrustedRoot)
    }

    pub(super) fn no_issuer(certificate: &Certificate) -> Self {
        if certificate.is_self_issued() {
            Self::UntrustedRoot
        } else {
            Self::UnknownIssuer(certificate.issuer().to_string())
        }
    }

    /// The further a path got, the more its fault tells.
    pub(super) fn rank(&self) -> u8 {
        match self {
            Self::UnknownIssuer(_) | Self::UntrustedRoot => 0,
            Self::Signature | Self::Algorithm(_) => 1,
            Self::Revoked(_) => 3,
            _ => 2,
        }
    }
}
