//! What a message shows without a key: its encryption, and the signatures around that.

use super::SLOW_TO_SCAN;
use super::unwrapped::Unwrapped;
use crate::gateway::MessageContext;
use crate::gateway::bounce_token::BounceMatch;
use crate::mail::Message;
use crate::net::run_blocking_if;
use crate::smime::{self, EncryptedPart, EncryptionKind, Protection};

pub(super) struct ScanResult {
    /// The first encrypted thing in it.
    pub found: Option<EncryptionKind>,
    /// It is a bounce, and everything encrypted in it is our own mail.
    pub returned: Option<BounceMatch>,
    /// The whole message is ciphertext.
    pub is_only_ciphertext: bool,
    pub outer: Unwrapped,
}

impl ScanResult {
    pub async fn of(
        context: MessageContext<'_>,
        message: &Message,
        is_bounce: bool,
        must_be_encrypted: bool,
    ) -> Self {
        let bounce_tokens = is_bounce.then(|| context.gateway.bounce_tokens.clone());
        let (message, legacy, now) = (
            message.clone(),
            context.gateway.settings.legacy,
            context.now,
        );
        run_blocking_if(message.body.len() > SLOW_TO_SCAN, move || {
            let findings = smime::scan(&message);
            let recognise = |finding: &EncryptedPart| {
                let (bounce_tokens, returned) =
                    bounce_tokens.as_ref().zip(finding.returned.as_ref())?;
                bounce_tokens.recognise(returned, now)
            };
            let returned: Option<Vec<_>> = findings.iter().map(recognise).collect();
            let outer = Unwrapped::new(message.clone(), legacy);
            // The strict test decodes the body again, so a CMS envelope gets it only if it must.
            let is_only_ciphertext = outer.envelope.is_some() && !must_be_encrypted
                || !findings.is_empty() && smime::protection(&message) == Protection::Encrypted;
            Self {
                found: findings.into_iter().next().map(|finding| finding.what),
                returned: returned.and_then(|all| all.into_iter().max()),
                is_only_ciphertext,
                outer,
            }
        })
        .await
    }
}
