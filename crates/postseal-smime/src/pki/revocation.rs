//! A certificate's revocation status.

use std::fmt;

use chrono::{DateTime, TimeDelta, Utc};

use super::syntax;

/// How far an issuer's clock may be ahead of ours.
pub const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(5);

/// What is known about one certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RevocationStatus {
    /// Not revoked, by evidence that is current until then.
    Good {
        /// The next update of that evidence.
        until: DateTime<Utc>,
    },
    /// Revoked, or on hold.
    Revoked(Revocation),
    /// There is no current evidence, for this reason.
    Unknown(String),
}

impl RevocationStatus {
    /// Orders answers about one certificate, the one that decides first.
    pub fn precedence(&self) -> u8 {
        match self {
            Self::Revoked(revocation) if revocation.is_final() => 0,
            Self::Revoked(_) => 1,
            Self::Good { .. } => 2,
            Self::Unknown(_) => 3,
        }
    }
}

/// When and why a certificate was revoked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revocation {
    /// As its issuer states it.
    pub time: DateTime<Utc>,
    /// As its issuer states it.
    pub reason: RevocationReason,
}

impl Revocation {
    /// A revocation at this time and for this reason.
    pub fn new(time: DateTime<Utc>, reason: RevocationReason) -> Self {
        Self { time, reason }
    }

    /// False for a hold, which the issuer can lift.
    pub fn is_final(&self) -> bool {
        !matches!(
            self.reason,
            RevocationReason::Hold | RevocationReason::RemoveFromCrl
        )
    }
}

/// Continues a sentence that names the certificate.
impl fmt::Display for Revocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let day = self.time.date_naive();
        match self.reason {
            RevocationReason::Unspecified => write!(f, "was revoked on {day}"),
            RevocationReason::Hold => write!(f, "was put on hold on {day}"),
            reason => write!(f, "was revoked on {day} ({reason})"),
        }
    }
}

/// The reason codes of RFC 5280 section 5.3.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RevocationReason {
    /// None was given.
    Unspecified = 0,
    /// Someone else may have the private key.
    KeyCompromise = 1,
    /// Someone else may have an authority's private key.
    CaCompromise = 2,
    /// The holder's name or organisation has changed.
    AffiliationChanged = 3,
    /// Another certificate has replaced it.
    Superseded = 4,
    /// It is no longer needed.
    CessationOfOperation = 5,
    /// It is suspended, and may become valid again.
    Hold = 6,
    /// On a delta CRL: a hold has ended.
    RemoveFromCrl = 8,
    /// The holder has lost a right that it states.
    PrivilegeWithdrawn = 9,
    /// Someone else may have an attribute authority's private key.
    AaCompromise = 10,
}

impl RevocationReason {
    const NAMES: [(Self, &str); 10] = [
        (Self::Unspecified, "unspecified"),
        (Self::KeyCompromise, "key-compromise"),
        (Self::CaCompromise, "ca-compromise"),
        (Self::AffiliationChanged, "affiliation-changed"),
        (Self::Superseded, "superseded"),
        (Self::CessationOfOperation, "cessation-of-operation"),
        (Self::Hold, "hold"),
        (Self::RemoveFromCrl, "remove-from-crl"),
        (Self::PrivilegeWithdrawn, "privilege-withdrawn"),
        (Self::AaCompromise, "aa-compromise"),
    ];

    /// The number that stands for it in a CRL.
    pub fn code(self) -> u8 {
        self as u8
    }

    /// A number that is not assigned gives [`RevocationReason::Unspecified`].
    pub fn from_code(code: u8) -> Self {
        let mut reasons = Self::NAMES.into_iter().map(|(reason, _)| reason);
        let known = reasons.find(|reason| reason.code() == code);
        known.unwrap_or(Self::Unspecified)
    }

    /// Finds a name without regard to case or hyphens, so that `keyCompromise` is one.
    pub fn from_name(text: &str) -> Result<Self, String> {
        let plain = |name: &str| name.replace('-', "").to_ascii_lowercase();
        let named = Self::NAMES.iter().find(|(_, n)| plain(n) == plain(text));
        named.map(|(reason, _)| *reason).ok_or_else(|| {
            let names = Self::NAMES.map(|(_, name)| name).join(", ");
            format!("\"{text}\" is not a reason for revocation; choose from {names}")
        })
    }

    pub(super) fn read(der: &[u8]) -> syntax::Result<Self> {
        Ok(match syntax::only(der, syntax::ENUMERATED)? {
            &[code] => Self::from_code(code),
            _ => Self::Unspecified,
        })
    }
}

impl fmt::Display for RevocationReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let named = Self::NAMES.iter().find(|(reason, _)| reason == self);
        f.pad(named.map_or("", |(_, name)| name))
    }
}
