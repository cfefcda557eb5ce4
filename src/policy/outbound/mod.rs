//! The `[[outbound]]` rules. The first that matches decides, for each recipient.

mod overlap;
#[cfg(test)]
mod tests;
mod warnings;

use std::collections::HashMap;
use std::fmt;

use serde::Deserialize;

use super::condition::{Conditions, HeaderTest, MatchInputs, MediaType};
use super::keyword::any_case;
use super::subject::Tag;
use super::{Error, Pattern};
use crate::mail::{Address, Authors, Domain, Header, MediaTypes};
use crate::setting::one_or_more;

/// One rule. Every condition that it has must hold; a list holds if any of its items does.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Rule {
    name: Option<String>,

    #[serde(deserialize_with = "one_or_more")]
    from: Vec<Pattern>,
    #[serde(deserialize_with = "one_or_more")]
    to: Vec<Pattern>,
    #[serde(deserialize_with = "one_or_more")]
    subject_tag: Vec<Tag>,
    #[serde(deserialize_with = "one_or_more")]
    header: Vec<HeaderTest>,
    #[serde(deserialize_with = "one_or_more")]
    content_type: Vec<MediaType>,

    #[serde(deserialize_with = "any_case")]
    pub encrypt: Encrypt,
    #[serde(deserialize_with = "any_case")]
    pub format: Format,
    pub accept_encrypted: bool,
    /// A local recipient without a certificate gets the mail in clear, even if encryption is required.
    pub exempt_local: bool,
    pub encrypt_to_sender: bool,
    #[serde(deserialize_with = "one_or_more")]
    pub archive: Vec<Address>,
    #[serde(deserialize_with = "any_case")]
    pub sign: Sign,
    #[serde(deserialize_with = "any_case")]
    pub signature: SignatureForm,
    #[serde(deserialize_with = "any_case")]
    pub rsa_signature: RsaSignature,
    pub protect_header: bool,

    /// Counted from 1; the rule that applies when none matches has 0.
    #[serde(skip)]
    number: usize,
    #[serde(skip)]
    line: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Encrypt {
    Never,
    #[default]
    Opportunistic,
    Required,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    #[default]
    Auto,
    Aead,
    Compatible,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Sign {
    Never,
    #[default]
    Opportunistic,
    Required,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SignatureForm {
    #[default]
    Clear,
    Opaque,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RsaSignature {
    #[default]
    Pkcs1,
    Pss,
}

/// What could not be read for sure, so that a rule was applied to be safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Ambiguity {
    #[error("the From field is malformed")]
    Author,
    #[error("the envelope sender is malformed")]
    Sender,
    #[error("the subject, header or parts can be read in more than one way")]
    Text,
}

/// The rules for one recipient.
#[derive(Clone, Copy)]
pub(crate) struct Choice<'a> {
    pub rule: &'a Rule,
    /// The same, unless another that may apply requires a signature.
    pub signing: &'a Rule,
}

/// The rules, indexed so that a message meets only those that could match it.
#[derive(Debug, Default)]
pub(crate) struct Outbound {
    rules: Vec<Rule>,
    fallback: Rule,
    by_recipient: HashMap<String, Vec<usize>>,
    by_sender: HashMap<String, Vec<usize>>,
    for_everyone: Vec<usize>,
    without_recipient: Vec<usize>,
    /// Every distinct condition on a message's text.
    conditions: Conditions,
}

impl Outbound {
    pub(super) fn new(rules: Vec<Rule>) -> Self {
        let mut this = Self::default();
        for (position, rule) in rules.iter().enumerate() {
            let (index, patterns) = match rule.to.is_empty() {
                false => (&mut this.by_recipient, &rule.to),
                true => (&mut this.by_sender, &rule.from),
            };
            for pattern in patterns {
                index.entry(pattern.to_string()).or_default().push(position);
            }
            if patterns.is_empty() {
                this.for_everyone.push(position);
            }
            if rule.to.is_empty() {
                this.without_recipient.push(position);
            }
            this.conditions
                .add(&rule.subject_tag, &rule.header, &rule.content_type);
        }
        Self { rules, ..this }
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Whether any rule looks at a message's parts.
    pub fn reads_parts(&self) -> bool {
        !self.conditions.types.is_empty()
    }

    /// Tests a message, once, against every condition that any rule has on its text.
    pub fn matched(
        &self,
        sender: Option<&Address>,
        header: &Header,
        types: &MediaTypes,
        local_domains: &[Domain],
    ) -> MatchInputs {
        MatchInputs {
            authors: Authors::of(header, local_domains),
            canonical_senders: sender
                .map_or_else(Vec::new, |one| one.canonical_forms(local_domains)),
            ..self.conditions.test(header, types)
        }
    }

    /// The rule that decides for one recipient. `sender` is the envelope's.
    pub fn rule(
        &self,
        sender: Option<&Address>,
        recipient: &Address,
        matched: &MatchInputs,
    ) -> &Rule {
        self.choose(sender, recipient, matched).rule
    }

    /// The first rule that surely matches decides, unless an earlier one may match and protects more.
    pub fn choose(
        &self,
        sender: Option<&Address>,
        recipient: &Address,
        matched: &MatchInputs,
    ) -> Choice<'_> {
        self.choose_among(|_| true, sender, recipient, matched)
    }

    /// Whether `rule`, which decides for this local recipient, lets their mail go in clear. Its
    /// exemption is from itself, and never from a later rule that requires encryption.
    pub fn exempts(
        &self,
        rule: &Rule,
        sender: Option<&Address>,
        recipient: &Address,
        matched: &MatchInputs,
    ) -> bool {
        let next = || self.choose_among(|rule| !rule.exempt_local, sender, recipient, matched);
        rule.exempt_local && next().rule.encrypt != Encrypt::Required
    }

    fn choose_among(
        &self,
        counts: impl Fn(&Rule) -> bool,
        sender: Option<&Address>,
        recipient: &Address,
        matched: &MatchInputs,
    ) -> Choice<'_> {
        let authors = &matched.authors;
        let senders = sender.into_iter().chain(&matched.canonical_senders);
        let senders = senders.chain(&authors.stated).chain(&authors.salvaged);
        let mut doubtful = Vec::new();
        let candidates = self.candidates(senders, authors.unknown, recipient);
        let sure = candidates.filter(|rule| counts(rule)).find(|rule| {
            let matches = rule.matches(sender, matched);
            if !matches && rule.may_match(sender, matched) {
                doubtful.push(*rule);
            }
            matches
        });
        let sure = sure.unwrap_or(&self.fallback);
        let mut rule = sure;
        for earlier in doubtful.iter().rev() {
            if earlier.is_as_safe(rule) {
                rule = earlier;
            }
        }
        let mut possible = [rule, sure].into_iter().chain(doubtful);
        let signing = possible.find(|rule| rule.sign == Sign::Required);
        Choice {
            rule,
            signing: signing.unwrap_or(rule),
        }
    }

    /// The rule that demands a certificate for this recipient whatever the message turns out to
    /// say, if there is one. This is all that can be known at RCPT.
    pub fn demand(&self, sender: &Address, recipient: &Address, is_local: bool) -> Option<&Rule> {
        self.candidates([sender], false, recipient)
            .filter(|rule| rule.is_from([sender]))
            .take_while(|rule| rule.requires_encryption(is_local) && !rule.accept_encrypted)
            .find(|rule| !rule.reads_message())
    }

    fn candidates<'a>(
        &self,
        senders: impl IntoIterator<Item = &'a Address>,
        from_anyone: bool,
        recipient: &Address,
    ) -> impl Iterator<Item = &Rule> {
        let mut positions = match from_anyone {
            true => self.without_recipient.clone(),
            false => self.for_everyone.clone(),
        };
        let mut add = |index: &HashMap<String, Vec<usize>>, address| {
            if !index.is_empty() {
                let listed = Pattern::keys(address).filter_map(|key| index.get(&key));
                positions.extend(listed.flatten());
            }
        };
        add(&self.by_recipient, recipient);
        for sender in senders {
            add(&self.by_sender, sender);
        }
        positions.sort_unstable();
        positions.dedup();
        positions.into_iter().map(|position| &self.rules[position])
    }
}

impl Rule {
    /// Gives the rule its place in the file, and refuses one that contradicts itself.
    pub(super) fn placed(self, number: usize, line: usize) -> Result<Self, Error> {
        let rule = Self {
            number,
            line,
            ..self
        };
        let needs_encryption = [
            ("format", rule.format != Format::Auto),
            ("encrypt_to_sender", rule.encrypt_to_sender),
            ("archive", !rule.archive.is_empty()),
        ];
        match needs_encryption.iter().find(|(_, set)| *set) {
            Some((key, _)) if rule.encrypt == Encrypt::Never => Err(Error::on_line(
                line,
                format_args!("{rule} has `{key}` and encrypt = \"never\"; remove one of them"),
            )),
            _ if rule.exempt_local && rule.encrypt != Encrypt::Required => Err(Error::on_line(
                line,
                format_args!(
                    "{rule} has `exempt_local`, which needs encrypt = \"required\"; add that or remove it"
                ),
            )),
            _ => Ok(rule),
        }
    }

    /// Whether this rule by itself refuses a recipient without a certificate.
    fn requires_encryption(&self, is_local: bool) -> bool {
        self.encrypt == Encrypt::Required && !(is_local && self.exempt_local)
    }

    pub fn has_subject_tag(&self) -> bool {
        !self.subject_tag.is_empty()
    }

    fn is_from<'a>(&self, senders: impl IntoIterator<Item = &'a Address>) -> bool {
        let listed = |sender| self.from.iter().any(|pattern| pattern.matches(sender));
        self.from.is_empty() || senders.into_iter().any(listed)
    }

    fn reads_message(&self) -> bool {
        !(self.subject_tag.is_empty() && self.header.is_empty() && self.content_type.is_empty())
    }

    /// Why the rule applies only to be safe, if it does.
    pub fn doubt(&self, sender: Option<&Address>, matched: &MatchInputs) -> Option<Ambiguity> {
        if !self.fits(&[&matched.met]) {
            Some(Ambiguity::Text)
        } else if self.matches(sender, matched) {
            None
        } else if self.is_from(&matched.canonical_senders) {
            Some(Ambiguity::Sender)
        } else {
            Some(Ambiguity::Author)
        }
    }

    /// Whether the conditions other than `to` surely hold.
    fn matches(&self, sender: Option<&Address>, matched: &MatchInputs) -> bool {
        // The From field is the message's own claim, so it may only add protection.
        let by_author = self.encrypt == Encrypt::Required && self.is_from(&matched.authors.stated);
        (by_author || self.is_from(sender)) && self.fits(&[&matched.met])
    }

    /// Whether they hold by some reading of the message.
    fn may_match(&self, sender: Option<&Address>, matched: &MatchInputs) -> bool {
        let authors = &matched.authors;
        let by_author = self.encrypt == Encrypt::Required
            && (authors.unknown || self.is_from(authors.stated.iter().chain(&authors.salvaged)));
        (by_author || self.is_from(sender.into_iter().chain(&matched.canonical_senders)))
            && self.fits(&[&matched.met, &matched.doubtful])
    }

    fn fits(&self, found: &[&Conditions]) -> bool {
        fn any<T: PartialEq>(
            wanted: &[T],
            found: &[&Conditions],
            of: fn(&Conditions) -> &[T],
        ) -> bool {
            let is_found = |item| found.iter().any(|met| of(met).contains(item));
            wanted.is_empty() || wanted.iter().any(is_found)
        }
        any(&self.subject_tag, found, |met| &met.tags)
            && any(&self.header, found, |met| &met.headers)
            && any(&self.content_type, found, |met| &met.types)
    }

    /// Whether a mere chance that this rule matches is enough to prefer it to `other`.
    fn is_as_safe(&self, other: &Self) -> bool {
        self.encrypt > other.encrypt || self.losses(other).is_empty()
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.number, &self.name) {
            (0, _) => f.write_str("the default rule"),
            (number, Some(name)) => write!(f, "rule {number} ({name})"),
            (number, None) => write!(f, "rule {number}"),
        }
    }
}
