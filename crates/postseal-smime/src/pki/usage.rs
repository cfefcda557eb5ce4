//! What a certificate may be used for (RFC 8550 section 4.4).

use chrono::{DateTime, Utc};

use super::Certificate;
use super::key_usage::{DIGITAL_SIGNATURE, KEY_AGREEMENT, KEY_ENCIPHERMENT, NON_REPUDIATION};
use crate::crypto::{self, KeyType, Legacy, PublicKey};

/// A certificate whose dates, key and usage allowed encryption when it was checked.
#[derive(Clone, Debug)]
pub struct EncryptionCertificate {
    certificate: Certificate,
    key: PublicKey,
}

impl EncryptionCertificate {
    /// The certificate itself.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The key to encrypt to.
    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }
}

/// Why a certificate does not serve. The text continues a sentence that names it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UsageError {
    /// Its validity has ended.
    #[error("expired on {}", .0.date_naive())]
    Expired(DateTime<Utc>),
    /// Its validity has not begun.
    #[error("is not valid before {0}")]
    NotYetValid(DateTime<Utc>),
    /// Its key or key usage rules out encryption.
    #[error("is for signing only")]
    NotForEncryption,
    /// Its key or key usage rules out signing.
    #[error("is not for signing")]
    NotForSigning,
    /// Its extended key usage rules out mail.
    #[error("is not for mail: its extended key usage lacks emailProtection")]
    NotForMail,
    /// Its key is weak, damaged or of an unknown kind.
    #[error("has a key that cannot be used: {0}")]
    Key(#[from] crypto::Error),
}

impl Certificate {
    /// Checks dates, key and usage. Trust and revocation are the caller's concern.
    pub fn for_encryption(
        &self,
        now: DateTime<Utc>,
        legacy: Legacy,
    ) -> Result<EncryptionCertificate, UsageError> {
        let key = self.check_encryption()?;
        self.check_validity(now)?;
        legacy.permit(key.key_type().is_legacy(), key.key_type())?;
        Ok(EncryptionCertificate {
            certificate: self.clone(),
            key: key.clone(),
        })
    }

    /// Whether its key and usage allow signing mail.
    pub fn may_sign(&self) -> bool {
        self.check_signing().is_ok()
    }

    /// Whether its key and usage allow encrypting mail.
    pub fn may_encrypt(&self) -> bool {
        self.check_encryption().is_ok()
    }

    /// Whether it says that it belongs to a certificate authority.
    pub fn is_authority(&self) -> bool {
        self.usage().authority
    }

    /// Checks the dates alone.
    pub fn check_validity(&self, now: DateTime<Utc>) -> Result<(), UsageError> {
        if now > self.not_after() {
            Err(UsageError::Expired(self.not_after()))
        } else if now < self.not_before() {
            Err(UsageError::NotYetValid(self.not_before()))
        } else {
            Ok(())
        }
    }

    /// Checks that the key and its usages allow signing mail.
    pub fn check_signing(&self) -> Result<(), UsageError> {
        let allowed = self.usage().allows(DIGITAL_SIGNATURE | NON_REPUDIATION);
        if !allowed || !self.public_key()?.key_type().can_sign() {
            return Err(UsageError::NotForSigning);
        }
        self.check_mail()
    }

    pub(super) fn check_encryption(&self) -> Result<&PublicKey, UsageError> {
        let key = self.public_key()?;
        let needed = match key.key_type() {
            KeyType::Rsa { .. } => KEY_ENCIPHERMENT,
            kind if kind.is_kem() => KEY_ENCIPHERMENT,
            // Authorities often set the bit that suits RSA on an elliptic-curve key.
            _ => KEY_AGREEMENT | KEY_ENCIPHERMENT,
        };
        if !key.key_type().can_encrypt() || !self.usage().allows(needed) {
            return Err(UsageError::NotForEncryption);
        }
        self.check_mail().map(|()| key)
    }

    pub(super) fn check_mail(&self) -> Result<(), UsageError> {
        self.usage()
            .mail
            .then_some(())
            .ok_or(UsageError::NotForMail)
    }
}
