//! How CRLs decide a certificate's status (RFC 5280 section 6.3).

use std::cmp::Reverse;

use chrono::{DateTime, Utc};

use super::crl::ALL_REASONS;
use super::{CLOCK_SKEW, Certificate, Crl, PathError, RevocationReason, RevocationStatus};
use crate::crypto;

/// Why a CRL's signature proves nothing. The text continues a sentence that names the CRL.
#[derive(Debug, thiserror::Error)]
pub(super) enum BadSigner {
    #[error("is not signed by a known key of its issuer")]
    Unknown,
    #[error("is signed by a key that may not sign CRLs")]
    NotForCrls,
    #[error("is signed by a key that neither the issuer nor its root appointed")]
    NotAppointed,
    #[error("has an untrusted signer: {0}")]
    Untrusted(#[source] PathError),
    #[error("is refused: {0}")]
    Weak(#[source] crypto::Error),
}

/// Consults every CRL that covers the certificate.
///
/// `authentic` checks a complete CRL's signature and signer, and returns a check for its deltas. A
/// CRL that is out of date still proves a revocation, but not the lack of one.
pub(super) fn by_crls<F: Fn(&Crl) -> bool>(
    certificate: &Certificate,
    crls: &[&Crl],
    now: DateTime<Utc>,
    mut authentic: impl FnMut(&Crl) -> Result<F, BadSigner>,
) -> RevocationStatus {
    let mut crls = crls.to_vec();
    crls.sort_by_key(|crl| Reverse(crl.this_update()));
    let is_issued = |crl: &Crl| crl.this_update() - CLOCK_SKEW <= now;
    let mut covered = 0;
    let mut until = DateTime::<Utc>::MAX_UTC;
    let mut doubt = None;
    for &crl in crls.iter().filter(|crl| !crl.is_delta()) {
        let reasons = crl.coverage(certificate);
        if reasons == 0 {
            continue;
        }
        let mut reject = |cause: &str| {
            doubt.get_or_insert_with(|| format!("the CRL of \"{}\" {cause}", crl.issuer()));
        };
        if !crl.is_understood() {
            reject("has a critical extension that Postseal does not know");
            continue;
        }
        let has_same_signer = match authentic(crl) {
            Ok(check) => check,
            Err(cause) => {
                reject(&cause.to_string());
                continue;
            }
        };
        let delta = crls.iter().copied().find(|delta| {
            delta.updates(crl)
                && delta.is_understood()
                && is_issued(delta)
                && has_same_signer(delta)
        });
        let entry = delta.and_then(|delta| delta.entry(certificate));
        if let Some(entry) = entry.or_else(|| crl.entry(certificate)) {
            let lifted = match entry.reason {
                RevocationReason::RemoveFromCrl => true,
                // A newer CRL no longer has it.
                RevocationReason::Hold => reasons & !covered == 0,
                _ => false,
            };
            if !lifted && (is_issued(crl) || entry.time <= now) {
                return RevocationStatus::Revoked(entry);
            }
        }
        let expiry = |crl: &Crl| crl.next_update().unwrap_or(DateTime::<Utc>::MAX_UTC);
        let expiry = expiry(crl).max(delta.map_or(DateTime::<Utc>::MIN_UTC, expiry));
        if !is_issued(crl) {
            reject(&format!("is not valid before {}", crl.this_update()));
        } else if expiry < now {
            reject(&format!("has been out of date since {expiry}"));
        } else if reasons & !covered != 0 {
            covered |= reasons;
            until = until.min(expiry);
        }
    }
    match (covered, doubt) {
        (ALL_REASONS, _) => RevocationStatus::Good { until },
        (_, Some(doubt)) => RevocationStatus::Unknown(doubt),
        (0, None) => RevocationStatus::Unknown("no CRL covers it".into()),
        (_, None) => {
            RevocationStatus::Unknown("its CRLs cover only some reasons for revocation".into())
        }
    }
}
