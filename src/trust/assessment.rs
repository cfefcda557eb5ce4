//! What the check of one certificate found.

use chrono::{DateTime, Utc};
use serde::{Serialize, Serializer};

use crate::pki::{Certificate, PathError};

pub(crate) struct Assessment {
    pub result: Result<(), PathError>,
    /// From the nearest up.
    pub issuers: Vec<Certificate>,
    pub status: CheckedStatus,
    /// When the certificate must be checked again.
    pub until: DateTime<Utc>,
}

/// The revocation status of a whole path. Its text is for an administrator.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum CheckedStatus {
    #[error("good")]
    Good,
    #[error("revoked")]
    Revoked,
    #[error("unknown for {0}: {1}")]
    Unknown(Certificate, String),
    #[error("not checked")]
    NotChecked,
    #[error("not checked: it names no CRL or OCSP responder")]
    NobodyToAsk,
    #[error("not checked: `fetch` is off")]
    FetchIsOff,
}

impl Serialize for CheckedStatus {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
