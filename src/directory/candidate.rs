//! A certificate as a source offers it.

use bytes::Bytes;

use super::Considered;
use crate::pki::Certificate;
use crate::store::certificates::{StatedFormat, Stored};
use crate::trust::Provenance;

#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub certificate: Certificate,
    pub source: String,
    pub owner: String,
    pub provenance: Provenance,
    /// Certificates that came with it.
    pub others: Vec<Certificate>,
    pub capabilities: Option<Bytes>,
    pub format: StatedFormat,
}

impl Candidate {
    pub fn new(
        certificate: Certificate,
        source: &str,
        owner: &str,
        provenance: Provenance,
    ) -> Self {
        Self {
            certificate,
            source: source.into(),
            owner: owner.into(),
            provenance,
            others: Vec::new(),
            capabilities: None,
            format: StatedFormat::Auto,
        }
    }

    pub fn not_chosen(&self, reason: impl ToString) -> Considered {
        Considered {
            format: self.format,
            ..Considered::not_chosen(&self.source, &self.owner, Some(&self.certificate), reason)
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
        let certificate = row.binding.certificate.clone();
        Self {
            capabilities: row.capabilities.clone(),
            format: row.format,
            ..Self::new(certificate, &source, owner, row.source.into())
        }
    }
}

/// Whether an owner is an address, as opposed to `@domain` or `.domain`.
pub(super) fn is_person(owner: &str) -> bool {
    owner.rfind('@').is_some_and(|at| at > 0)
}
