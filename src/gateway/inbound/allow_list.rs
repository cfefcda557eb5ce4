//! Whether the allow-list lets an encrypted message in.

use bytes::Bytes;

use super::authentication_results;
use crate::gateway::{MessageContext, Refusal};
use crate::mail::{Address, Header};
use crate::policy::{Pattern, Proof};
use crate::setting::Span;

/// Why the author may send encrypted mail to a recipient, or why not.
#[derive(Debug, thiserror::Error)]
pub(super) enum Admission {
    #[error("the allow-list has {0}")]
    Listed(Pattern),
    #[error("the allow-list has {0}, proven by {proof}", proof = describe(*.1))]
    Proven(Pattern, Proof),
    #[error("we sent encrypted mail to {0} within {1}")]
    Correspondent(Address, Span),
    #[error("the allow-list has {0}, but demands {proof}, which is missing", proof = describe(*.1))]
    Unproven(Pattern, Proof),
    #[error("{0} is not on the allow-list")]
    Unlisted(Address),
    #[error("From does not hold exactly one address, so it is not on the allow-list")]
    NoAuthor,
}

/// What can prove the From address.
pub(super) enum Evidence {
    /// The message as it arrived, which is what DKIM signed.
    Message { header: Header, raw: Bytes },
    /// In a dry run: whether the message was admitted when it came.
    Recorded(bool),
}

pub(super) struct AllowListCheck<'a> {
    context: MessageContext<'a>,
    author: Option<Address>,
    evidence: Evidence,
    /// Verified once, and only if an entry asks.
    dkim: Option<Result<bool, Refusal>>,
}

impl Admission {
    pub fn is_granted(&self) -> bool {
        matches!(
            self,
            Self::Listed(_) | Self::Proven(..) | Self::Correspondent(..)
        )
    }
}

impl<'a> AllowListCheck<'a> {
    pub fn new(context: MessageContext<'a>, author: Option<Address>, evidence: Evidence) -> Self {
        Self {
            context,
            author,
            evidence,
            dkim: None,
        }
    }

    pub async fn admit(&mut self, recipient: &Address) -> Result<Admission, Refusal> {
        let (gateway, now) = (self.context.gateway, self.context.now);
        let Some(author) = self.author.clone() else {
            return Ok(Admission::NoAuthor);
        };
        let list = gateway.allow_list().await?;
        let Some(entry) = list.find(&author, recipient, now) else {
            // Only without an entry, so that a reply is no way round an entry's demand for proof.
            if let Some(span) = self.context.policy.inbound.admit_replies()
                && gateway.store.last_written(&author).await? >= Some(now - span.0)
            {
                return Ok(Admission::Correspondent(author, span));
            }
            return Ok(Admission::Unlisted(author));
        };

        let (sender, hosts) = (
            entry.sender.clone(),
            &self.context.policy.inbound.trusted_hosts,
        );
        let is_proven = match (entry.proof, &self.evidence) {
            (Proof::None, _) => return Ok(Admission::Listed(sender)),
            (Proof::Dmarc, _) if hosts.is_empty() => {
                return Err(Refusal::failure(format!(
                    "the allow-list has {sender} with DMARC as its proof, but the policy trusts no \
                     host to report that; set trusted_hosts under [inbound]"
                )));
            }
            (_, Evidence::Recorded(was_admitted)) => *was_admitted,
            (Proof::Dmarc, Evidence::Message { header, .. }) => {
                authentication_results::dmarc_passed(header, hosts, &author)?
            }
            (Proof::Dkim, Evidence::Message { raw, .. }) => {
                let result = match self.dkim.take() {
                    Some(known) => known,
                    None => gateway.dkim.proves(&author, raw.clone()).await,
                };
                self.dkim.insert(result).clone()?
            }
        };
        Ok(match is_proven {
            true => Admission::Proven(sender, entry.proof),
            false => Admission::Unproven(sender, entry.proof),
        })
    }
}

fn describe(proof: Proof) -> &'static str {
    match proof {
        Proof::None => "nothing",
        Proof::Dkim => "a valid DKIM signature aligned with From",
        Proof::Dmarc => "a DMARC pass from a trusted host",
    }
}
