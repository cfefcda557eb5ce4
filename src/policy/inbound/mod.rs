//! The `[inbound]` table.

mod removals;

use serde::Deserialize;
use toml::Spanned;

use super::keyword::any_case;
use super::subject::Tag;
use super::{Error, Pattern};
use crate::mail::{Address, Authors};
use crate::setting::{Span, one_or_more};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Inbound {
    #[serde(deserialize_with = "any_case")]
    pub unlisted: InboundAction,
    admit_replies: Option<Spanned<Span>>,
    pub admit_decryptable: bool,
    /// Whose `Authentication-Results` may prove a DMARC pass.
    #[serde(deserialize_with = "one_or_more")]
    pub trusted_hosts: Vec<String>,
    pub decrypt: bool,
    #[serde(deserialize_with = "any_case")]
    pub undecryptable: Tolerance,
    #[serde(deserialize_with = "any_case")]
    pub unsigned_cbc: Tolerance,
    /// Who gets the delivery reports that may not go to the sender.
    #[serde(deserialize_with = "ascii_address")]
    reports_to: Option<Address>,
    #[serde(deserialize_with = "one_or_more")]
    require_encryption: Vec<Pattern>,
    #[serde(deserialize_with = "any_case")]
    pub signatures: Signatures,
    pub learn: bool,
    pub tags: Tags,
}

/// What becomes of encrypted mail that may not pass, as when its sender is not on the allow-list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum InboundAction {
    Reject,
    Discard,
    Quarantine,
    Tag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Tolerance {
    Accept,
    Reject,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Signatures {
    Keep,
    Remove,
}

/// What is put in front of the subject.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tags {
    pub unlisted: UnlistedTag,
    pub decrypted: Option<Tag>,
    pub signed: Option<Tag>,
    pub bad_signature: Option<Tag>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct UnlistedTag(pub Tag);

/// Why a message falls under `require_encryption`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum MustEncrypt {
    #[error("{0}")]
    Listed(Address),
    /// No address can be read from its From field, so it could be anyone's.
    #[error("a sender whose From field is malformed")]
    UnknownAuthor,
}

impl Inbound {
    /// `reports_to`, or the one address that every domain has (RFC 5321 section 4.5.1).
    pub fn reports_address(&self, local_domains: &[crate::mail::Domain]) -> Option<Address> {
        let postmaster = |domain| Address::from_envelope(&format!("postmaster@{domain}"));
        (self.reports_to.clone()).or_else(|| local_domains.first().map(postmaster))
    }

    /// For how long a correspondent is remembered: a yearly exchange keeps working.
    pub const CORRESPONDENTS_KEPT: Span = Span::days(400);

    /// For how long our encrypted mail to somebody admits theirs.
    pub fn admit_replies(&self) -> Option<Span> {
        self.admit_replies.as_ref().map(|span| *span.get_ref())
    }

    /// The error if `admit_replies` is over its limit, with its line in the policy `text`.
    pub(super) fn over_limit(&self, text: &str) -> Option<Error> {
        let most = Self::CORRESPONDENTS_KEPT;
        let span = self.admit_replies.as_ref()?;
        (*span.get_ref() > most).then(|| {
            let message = format_args!(
                "`admit_replies` can be at most \"{most}\", after which a correspondent is \
                 forgotten; shorten it, and put lasting partners on the allow-list"
            );
            Error::at(text, span.span().start, message)
        })
    }

    /// Whether, by any reading, the author or the envelope sender must encrypt.
    pub fn must_encrypt(&self, authors: &Authors, sender: Option<&Address>) -> Option<MustEncrypt> {
        if self.require_encryption.is_empty() {
            return None;
        }
        let canonical_forms = sender.map_or_else(Vec::new, |sender| sender.canonical_forms(&[]));
        let authored = authors.stated.iter().chain(&authors.salvaged);
        let listed = authored
            .chain(sender)
            .chain(&canonical_forms)
            .find(|address| {
                let mut patterns = self.require_encryption.iter();
                patterns.any(|pattern| pattern.matches(address))
            });
        let unknown = authors.unknown.then_some(MustEncrypt::UnknownAuthor);
        listed.cloned().map(MustEncrypt::Listed).or(unknown)
    }
}

/// It becomes the sender of mail that may not have asked for SMTPUTF8.
fn ascii_address<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Address>, D::Error> {
    let address = Address::deserialize(from)?;
    if !address.key().is_ascii() {
        let advice = "`reports_to` needs an address with only ASCII before the @";
        return Err(serde::de::Error::custom(advice));
    }
    Ok(Some(address))
}

impl Tags {
    /// The tags that speak for the gateway, and so must never arrive from outside.
    pub fn reserved(&self) -> Vec<&Tag> {
        let tags = [&self.decrypted, &self.signed, &self.bad_signature];
        tags.into_iter().flatten().collect()
    }
}

impl Default for Inbound {
    fn default() -> Self {
        Self {
            unlisted: InboundAction::Reject,
            admit_replies: None,
            admit_decryptable: false,
            trusted_hosts: Vec::new(),
            decrypt: true,
            undecryptable: Tolerance::Accept,
            unsigned_cbc: Tolerance::Accept,
            reports_to: None,
            require_encryption: Vec::new(),
            signatures: Signatures::Keep,
            learn: true,
            tags: Tags::default(),
        }
    }
}

impl Default for UnlistedTag {
    fn default() -> Self {
        Self(Tag::new("[encrypted, not scanned]"))
    }
}
