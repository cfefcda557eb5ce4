//! Whether the allow-list lets an encrypted message in.

use bytes::Bytes;

use super::authentication_results;
use super::copies::Form;
use super::scan::ScanResult;
use crate::gateway::bounce_token::Returned;
use crate::gateway::{MessageContext, Refusal, author};
use crate::mail::{Address, Header};
use crate::policy::Proof;

/// Each with its reason.
pub(super) enum Admission {
    Listed(String),
    Unlisted(String),
    Bounce(Form),
}

/// An encrypted message that asks to come in.
pub(super) struct AllowListCheck<'a> {
    context: MessageContext<'a>,
    header: Header,
    /// As it arrived, which is what DKIM signed.
    raw: Bytes,
    author: Option<Address>,
    /// What kind of encryption was found.
    what: String,
    returned: Option<Returned>,
    /// Verified once, and only if an entry asks.
    dkim: Option<Result<bool, Refusal>>,
}

impl<'a> AllowListCheck<'a> {
    pub fn new(context: MessageContext<'a>, header: Header, raw: Bytes, scan: &ScanResult) -> Self {
        let found = scan.found.as_ref();
        Self {
            context,
            author: author(&header),
            header,
            raw,
            what: found.map(ToString::to_string).unwrap_or_default(),
            returned: scan.returned,
            dkim: None,
        }
    }

    pub async fn admit(&mut self, recipient: &Address) -> Result<Admission, Refusal> {
        if self.returned == Some(Returned::Harmless) {
            return Ok(Admission::Bounce(Form::Encrypted));
        }
        Ok(match self.standing(recipient).await? {
            Ok(why) => Admission::Listed(format!("{}; {why}", self.what)),
            Err(_) if self.returned.is_some() => Admission::Bounce(Form::WithoutReturnedBody),
            Err(why) => Admission::Unlisted(format!("{}; {why}", self.what)),
        })
    }

    /// Why the author may write to this recipient, or why not.
    async fn standing(&mut self, recipient: &Address) -> Result<Result<String, String>, Refusal> {
        let MessageContext {
            gateway,
            policy,
            now,
            ..
        } = self.context;
        let Some(author) = self.author.clone() else {
            return Ok(Err(
                "From does not hold exactly one address, so it is not on the allow-list".into(),
            ));
        };
        let list = gateway.allow_list().await?;
        let Some(entry) = list.find(&author, recipient, now) else {
            // Only without an entry, so that a reply is no way round an entry's demand for proof.
            if let Some(span) = policy.inbound.admit_replies()
                && gateway.store.last_written(&author).await? >= Some(now - span.0)
            {
                return Ok(Ok(format!(
                    "we sent encrypted mail to {author} within {span}"
                )));
            }
            return Ok(Err(format!("{author} is not on the allow-list")));
        };

        let listed = format!("the allow-list has {}", entry.sender);
        let hosts = &policy.inbound.trusted_hosts;
        let (proven, proof) = match entry.proof {
            Proof::None => return Ok(Ok(listed)),
            Proof::Dkim => (
                self.has_dkim(&author).await?,
                "a valid DKIM signature aligned with From",
            ),
            Proof::Dmarc if hosts.is_empty() => {
                return Err(Refusal::Failure(format!(
                    "{listed} with DMARC as its proof, but the policy trusts no host to report \
                     that; set trusted_hosts under [inbound]"
                )));
            }
            Proof::Dmarc => (
                authentication_results::dmarc_passed(&self.header, hosts, &author)?,
                "a DMARC pass from a trusted host",
            ),
        };
        Ok(match proven {
            true => Ok(format!("{listed}, proven by {proof}")),
            false => Err(format!("{listed}, but demands {proof}, which is missing")),
        })
    }

    async fn has_dkim(&mut self, author: &Address) -> Result<bool, Refusal> {
        if let Some(known) = &self.dkim {
            return known.clone();
        }
        let result = self
            .context
            .gateway
            .dkim
            .proves(author, self.raw.clone())
            .await;
        self.dkim.insert(result).clone()
    }
}
