//! Certificates, described for administrators.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use super::StatedFormat;
use crate::crypto;
use crate::pki::{Certificate, UsageError};
use crate::text::printable;
use crate::trust::CheckedStatus;

/// What a certificate says about itself.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = CertificateSummary)]
pub(crate) struct Summary {
    /// SHA-256, in hexadecimal.
    pub fingerprint: String,
    pub subject: String,
    pub issuer: String,
    /// In hexadecimal.
    pub serial: String,
    pub addresses: Vec<String>,
    /// Such as `RSA-2048` or `X25519`.
    pub key_type: String,
    pub may_encrypt: bool,
    pub may_sign: bool,
    pub not_before: DateTime<Utc>,
    pub not_after: DateTime<Utc>,
}

impl From<&Certificate> for Summary {
    fn from(certificate: &Certificate) -> Self {
        Self {
            fingerprint: certificate.fingerprint().to_string(),
            subject: certificate.subject().to_string(),
            issuer: certificate.issuer().to_string(),
            serial: hex::encode(certificate.serial()),
            addresses: certificate.addresses().to_vec(),
            key_type: key_name(certificate),
            may_encrypt: certificate.may_encrypt(),
            may_sign: certificate.may_sign(),
            not_before: certificate.not_before(),
            not_after: certificate.not_after(),
        }
    }
}

/// A certificate that a source offered for an address, and what became of it.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct Considered {
    /// Where it came from, such as `imported` or the LDAP server and entry.
    pub source: String,
    /// The address or domain under which it was found.
    pub owner: String,
    /// Null if what the source offered could not be read.
    #[serde(serialize_with = "summarise")]
    #[schema(value_type = Option<Summary>)]
    pub certificate: Option<Certificate>,
    /// Its issuers, from the nearest up, as far as they are known.
    #[serde(serialize_with = "subjects")]
    #[schema(value_type = Vec<String>)]
    pub chain: Vec<Certificate>,
    /// Its revocation status.
    #[schema(value_type = String)]
    pub status: CheckedStatus,
    /// As it was set on import.
    pub format: StatedFormat,
    pub chosen: bool,
    /// Why or why not. The text continues a sentence that names the certificate.
    pub reason: String,
}

impl Considered {
    /// One that was put aside without a look at its chain or status.
    pub(super) fn not_chosen(
        source: &str,
        owner: &str,
        certificate: Option<&Certificate>,
        reason: impl ToString,
    ) -> Self {
        Self {
            source: source.into(),
            owner: owner.into(),
            certificate: certificate.cloned(),
            chain: Vec::new(),
            status: CheckedStatus::NotChecked,
            format: StatedFormat::Auto,
            chosen: false,
            reason: reason.to_string(),
        }
    }
}

/// One line, safe to print.
impl fmt::Display for Considered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let result = if self.chosen { "chosen" } else { "not chosen" };
        let Some(certificate) = &self.certificate else {
            let line = format!("{result}: a value from {} {}", self.source, self.reason);
            return f.write_str(&printable(&line));
        };
        let mut line = format!(
            "{result}: {certificate} ({}, {:.16}) {}; source: {}",
            key_name(certificate),
            certificate.fingerprint(),
            self.reason,
            self.source,
        );
        if self.format != StatedFormat::Auto {
            line += &format!("; format: {}", self.format);
        }
        if !self.chain.is_empty() {
            let chain: Vec<_> = self.chain.iter().map(Certificate::to_string).collect();
            line += &format!("; chain: {}", chain.join(" < "));
        }
        let status = self.status.to_string();
        write!(f, "{}; status: {}", printable(&line), printable(&status))
    }
}

fn key_name(certificate: &Certificate) -> String {
    let key = certificate.public_key();
    key.map_or_else(|_| "unknown".into(), |key| key.key_type().to_string())
}

fn summarise<S: Serializer>(certificate: &Option<Certificate>, to: S) -> Result<S::Ok, S::Error> {
    certificate.as_ref().map(Summary::from).serialize(to)
}

fn subjects<S: Serializer>(chain: &[Certificate], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(chain.iter().map(|issuer| issuer.subject().to_string()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ImportOutcome {
    Added,
    /// It was there already.
    Known,
    /// An authority's certificate. It is kept to check revocations, and is not trusted.
    Issuer,
    Skipped,
}

/// The `legacy` setting is no remedy here: it never applies to outgoing mail.
pub(super) fn describe_unusable(cause: &UsageError) -> String {
    match cause {
        UsageError::Key(crypto::Error::Legacy { algorithm, .. }) => {
            format!("has a key too weak to encrypt to ({algorithm})")
        }
        cause => cause.to_string(),
    }
}

pub(super) fn printable_lines(lines: &[String]) -> Vec<String> {
    lines.iter().map(|line| printable(line).into()).collect()
}
