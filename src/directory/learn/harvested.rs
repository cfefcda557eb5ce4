//! What one signed message says about its sender's certificate, weighed against what is stored.

use chrono::{DateTime, TimeDelta, Utc};

use crate::crypto::Legacy;
use crate::directory::{Source, report};
use crate::mail::Address;
use crate::pki::{Certificate, PathError, UsageError};
use crate::smime::Signature;
use crate::store::certificates::{Binding, Removed, Stored};
use crate::trust::valid_addresses;

/// A signing time further ahead than a wrong time zone explains is not believed.
const MAX_AHEAD: TimeDelta = TimeDelta::days(1);
/// Certificates with the signer's subject that are looked at. Honest mail has two or three.
const MAX_SIBLINGS: usize = 16;

/// What became of a harvested certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Learned {
    Kept,
    Unchanged,
    /// It waits for an administrator's approval.
    Pending,
    Ignored(NotLearned),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum NotLearned {
    #[error("certificate {0} {why}", why = report::describe_unusable(.1))]
    Unusable(Certificate, UsageError),
    #[error("certificate {0} does not name the sender")]
    NotTheSenders(Certificate),
    #[error(transparent)]
    Path(PathError),
    #[error("it is not trusted")]
    Untrusted,
    #[error("the certificate that it asks for is not in the message")]
    PreferenceMissing,
    #[error("a newer certificate is known")]
    Older,
    #[error("a later signature named another certificate")]
    Superseded,
    #[error("an administrator has removed this certificate; only an import brings it back")]
    Removed,
}

/// What a valid signature that matches From says about its sender.
pub(crate) struct HarvestedCertificate {
    pub address: Address,
    /// The one that the sender wants mail encrypted to.
    pub certificate: Certificate,
    pub chosen_by: ChosenBy,
    pub others: Vec<Certificate>,
    pub capabilities: Option<Vec<u8>>,
    pub signing_time: Option<DateTime<Utc>>,
    pub signer_trusted: bool,
}

/// How a message shows which certificate replies should use (RFC 8551 section 2.5.3.1). No signature
/// covers the certificates in a message, so anyone can add or remove some and send it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ChosenBy {
    /// The signature names it, and it is not the signer's.
    Preference,
    /// The signature names the signer's own.
    OwnPreference,
    /// The signature names none, and this is the signer's.
    Signer,
    /// The signature names none, and this one has the signer's subject.
    SameSubject,
    /// The signature names one that is not in the message. This is the signer's.
    PreferenceMissing,
}

impl ChosenBy {
    /// The certificate for replies among the signer's and the `enclosed` ones, and why that one.
    pub fn choose<'a>(
        signature: &'a Signature,
        enclosed: &'a [Certificate],
        now: DateTime<Utc>,
    ) -> (&'a Certificate, Self) {
        let signer = signature.certificate();
        match signature.encryption_certificate() {
            Some(preferred) if preferred == signer => (signer, Self::OwnPreference),
            Some(preferred) => (preferred, Self::Preference),
            None if signature.has_encryption_preference() => (signer, Self::PreferenceMissing),
            None if signer.may_encrypt() => (signer, Self::Signer),
            None => newest_sibling(signer, enclosed, now)
                .map_or((signer, Self::Signer), |other| (other, Self::SameSubject)),
        }
    }
}

/// The newest encryption certificate with the signer's subject and one of the signer's addresses.
fn newest_sibling<'a>(
    signer: &Certificate,
    enclosed: &'a [Certificate],
    now: DateTime<Utc>,
) -> Option<&'a Certificate> {
    let addresses: Vec<_> = valid_addresses(signer).collect();
    enclosed
        .iter()
        .filter(|one| one.subject() == signer.subject())
        .take(MAX_SIBLINGS)
        .filter(|one| valid_addresses(one).any(|address| addresses.contains(&address)))
        .filter(|one| one.for_encryption(now, Legacy::Refuse).is_ok())
        .max_by_key(|one| one.not_before())
}

impl HarvestedCertificate {
    /// A signer speaks only for their own address, so the certificate must name it too.
    pub(super) fn binding(&self, now: DateTime<Utc>) -> Result<Binding, NotLearned> {
        let certificate = self.certificate.clone();
        if let Err(cause) = certificate.for_encryption(now, Legacy::Refuse) {
            return Err(NotLearned::Unusable(certificate, cause));
        }
        let is_named = |address: &Address| valid_addresses(&certificate).any(|one| one == *address);
        let spellings = [Some(self.address.clone()), self.address.untagged()];
        let Some(address) = spellings.into_iter().flatten().find(is_named) else {
            return Err(NotLearned::NotTheSenders(certificate));
        };
        let owner = address.key().into();
        Ok(Binding { owner, certificate })
    }

    /// Never later than now. Without a credible signing time, all that is known is that the message
    /// is no older than its certificate; so replaying one that is dated 2099 wins nothing.
    pub(super) fn time(&self, now: DateTime<Utc>) -> DateTime<Utc> {
        // A copy stripped of the preferred certificate must lose to the intact message, which has
        // the same signing time.
        let signed = self
            .signing_time
            .filter(|_| self.chosen_by != ChosenBy::PreferenceMissing);
        let credible = signed.filter(|time| *time <= now + MAX_AHEAD);
        let time = credible.unwrap_or(self.certificate.not_before());
        crate::store::time(time.min(now).timestamp())
    }

    /// Whether a later message has named this other certificate, which is still valid.
    pub(super) fn predates(
        &self,
        other: &Certificate,
        signed: Option<DateTime<Utc>>,
        now: DateTime<Utc>,
    ) -> bool {
        let own = (Some(self.time(now)), self.certificate.not_before());
        other.is_valid_at(now) && (signed, other.not_before()) > own
    }

    /// The result of learning, if a stored certificate takes precedence over this message.
    pub(super) fn outdated(&self, rows: &[Stored], now: DateTime<Utc>) -> Option<Learned> {
        let outweighs = |row: &Stored| {
            let stored = &row.binding.certificate;
            let is_rival = row.source != Source::Pending
                && *stored != self.certificate
                && stored.for_encryption(now, Legacy::Refuse).is_ok();
            self.predates(stored, row.signed, now)
                || is_rival
                    && match self.chosen_by {
                        ChosenBy::PreferenceMissing => true,
                        ChosenBy::SameSubject => {
                            stored.not_before() > self.certificate.not_before()
                        }
                        ChosenBy::Preference | ChosenBy::OwnPreference | ChosenBy::Signer => false,
                    }
        };
        rows.iter().any(outweighs).then(|| match self.chosen_by {
            _ if self.accepted_row(rows).is_some() => Learned::Unchanged,
            ChosenBy::PreferenceMissing => Learned::Ignored(NotLearned::PreferenceMissing),
            ChosenBy::SameSubject => Learned::Ignored(NotLearned::Older),
            _ => Learned::Ignored(NotLearned::Superseded),
        })
    }

    /// Whether this is the removed certificate, however it is encoded. Anyone can sign a copy of its
    /// content and have that rejected, so the two must have the same issuer's key.
    pub(super) fn is_about(&self, removed: &Removed, issuers: &[Certificate]) -> bool {
        let removed = &removed.certificate;
        *removed == self.certificate
            || removed.content_hash() == self.certificate.content_hash()
                && issuers.iter().any(|issuer| removed.is_issued_by(issuer))
    }

    pub(super) fn row<'a>(&self, rows: &'a [Stored]) -> Option<&'a Stored> {
        rows.iter()
            .find(|row| row.binding.certificate == self.certificate)
    }

    /// Its row, unless that waits for approval.
    pub(super) fn accepted_row<'a>(&self, rows: &'a [Stored]) -> Option<&'a Stored> {
        self.row(rows).filter(|row| row.source != Source::Pending)
    }

    /// Mail never displaces what an administrator put there, and only a preference displaces a
    /// preferred certificate.
    pub(super) fn replaces(&self, row: &Stored, now: DateTime<Utc>) -> bool {
        let stored = &row.binding.certificate;
        let has_weight = match self.chosen_by {
            ChosenBy::Preference | ChosenBy::OwnPreference => true,
            ChosenBy::Signer | ChosenBy::SameSubject => !row.preferred,
            ChosenBy::PreferenceMissing => false,
        };
        row.source == Source::Learned
            && *stored != self.certificate
            && (has_weight || !stored.is_valid_at(now))
    }

    pub(super) fn changes_capabilities(&self, row: &Stored) -> bool {
        self.capabilities.is_some() && self.capabilities.as_deref() != row.capabilities.as_deref()
    }
}
