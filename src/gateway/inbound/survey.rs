//! All that can be learned from a message without a key, in one visit to another thread.

use super::opening::Peeled;
use super::{COSTLY, is_bounce};
use crate::gateway::Job;
use crate::gateway::receipt::Returned;
use crate::mail::Message;
use crate::net::run_blocking_if;
use crate::smime::{self, EncryptedPart, EncryptionKind, Protection};

pub(super) struct Survey {
    /// The first encrypted thing in it.
    pub found: Option<EncryptionKind>,
    /// It is a bounce, and everything encrypted in it is our own mail.
    pub returned: Option<Returned>,
    /// It must be ciphertext and nothing else, and it is.
    pub is_sealed: bool,
    pub outer: Peeled,
}

impl Survey {
    pub async fn of(job: Job<'_>, message: &Message, must_be_sealed: bool) -> Self {
        let receipts = is_bounce(job, message).then(|| job.gateway.receipts.clone());
        let (message, legacy, now) = (message.clone(), job.gateway.settings.legacy, job.now);
        run_blocking_if(message.body.len() > COSTLY, move || {
            let findings = smime::scan(&message);
            let recognise = |finding: &EncryptedPart| {
                let (receipts, returned) = receipts.as_ref().zip(finding.returned.as_ref())?;
                receipts.recognise(returned, now)
            };
            let returned: Option<Vec<_>> = findings.iter().map(recognise).collect();
            Self {
                found: findings.into_iter().next().map(|finding| finding.what),
                returned: returned.and_then(|all| all.into_iter().max()),
                is_sealed: must_be_sealed && smime::protection(&message) == Protection::Encrypted,
                outer: Peeled::new(message, legacy),
            }
        })
        .await
    }
}
