//! DKIM as proof of the From address.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mail_auth::common::crypto::Algorithm;
use mail_auth::dkim::Signature;
use mail_auth::{AuthenticatedMessage, DkimResult, MessageAuthenticator};
use tokio::sync::OnceCell;

use crate::gateway::Refusal;
use crate::mail::Address;
use crate::net::{Dns, run_blocking_if};

/// Each signature costs a DNS query. Honest mail has two at most, while keys or algorithms change.
const MAX_SIGNATURES: usize = 4;

/// Within the 100 seconds that Postfix waits for a before-queue filter.
const TIME_LIMIT: Duration = Duration::from_secs(30);

pub(in crate::gateway) struct Dkim {
    dns: Dns,
    /// Made on first use, so that a host with no resolver can do without.
    verifier: OnceCell<Arc<MessageAuthenticator>>,
}

impl Dkim {
    pub fn new(dns: Dns) -> Self {
        Self {
            dns,
            verifier: OnceCell::new(),
        }
    }

    /// Whether the author's organisation signed the message. A DNS failure is an error.
    pub(super) async fn proves(&self, author: &Address, raw: Bytes) -> Result<bool, Refusal> {
        let verifier = self.verifier.get_or_try_init(|| async {
            let (config, options) = self.dns.resolver_config()?;
            MessageAuthenticator::new(config, options)
                .map(Arc::new)
                .map_err(dns_failure)
        });
        let (verifier, domain) = (verifier.await?.clone(), author.domain().to_owned());
        let runtime = tokio::runtime::Handle::current();
        // Parsing hashes the whole body, and what it yields borrows from the message.
        run_blocking_if(true, move || {
            runtime.block_on(verify(&verifier, &raw, &domain))
        })
        .await
    }
}

async fn verify(
    verifier: &MessageAuthenticator,
    raw: &[u8],
    domain: &str,
) -> Result<bool, Refusal> {
    let Some(mut message) = AuthenticatedMessage::parse(raw) else {
        return Ok(false);
    };
    message
        .dkim_headers
        .retain(|field| could_vouch(&field.header, domain));
    message.dkim_headers.truncate(MAX_SIGNATURES);
    let outputs = tokio::time::timeout(TIME_LIMIT, verifier.verify_dkim(&message))
        .await
        .map_err(dns_failure)?;
    let mut result = Ok(false);
    for output in &outputs {
        match output.result() {
            DkimResult::Pass => return Ok(true),
            DkimResult::TempError(error) => result = Err(dns_failure(error)),
            _ => {}
        }
    }
    result
}

/// A signature over part of the body (`l=`) lets anyone add to it, and RFC 8301 retires SHA-1.
fn could_vouch(signature: &Signature, domain: &str) -> bool {
    is_aligned(&signature.d, domain)
        && signature.l == 0
        && signature.a != Algorithm::RsaSha1
        && signature
            .h
            .iter()
            .any(|name| name.eq_ignore_ascii_case("From"))
}

/// Relaxed alignment (RFC 7489 section 3.1.1): both belong to one organisation.
pub(super) fn is_aligned(signer: &str, author: &str) -> bool {
    let signer = signer.trim_end_matches('.').to_ascii_lowercase();
    signer == author
        || psl::domain_str(&signer).is_some_and(|owner| Some(owner) == psl::domain_str(author))
}

fn dns_failure(cause: impl std::fmt::Display) -> Refusal {
    Refusal::failure(format!(
        "the DKIM key could not be fetched from DNS: {cause}"
    ))
}

#[cfg(test)]
mod tests {
    use super::is_aligned;

    #[test]
    fn alignment_stops_at_the_organisation() {
        assert!(is_aligned("Mail.Partner.example", "partner.example"));
        assert!(is_aligned("partner.co.uk", "eu.partner.co.uk"));
        assert!(!is_aligned("evil.co.uk", "partner.co.uk"));
        assert!(!is_aligned("co.uk", "partner.co.uk"));
        assert!(!is_aligned("evil-partner.example", "partner.example"));
    }
}
