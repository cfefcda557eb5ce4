//! The `[[outbound]]` rules. The first that matches decides, for each recipient.

use std::collections::HashMap;
use std::fmt;

use serde::Deserialize;

use super::condition::{Conditions, HeaderTest, Marks, MediaType};
use super::{Error, subject::Tag};
use crate::mail::{Address, Message, Pattern};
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

    pub encrypt: Encrypt,
    pub format: Format,
    pub accept_encrypted: bool,
    pub encrypt_to_sender: bool,
    #[serde(deserialize_with = "one_or_more")]
    pub archive: Vec<Address>,
    pub sign: Sign,
    pub signature: SignatureForm,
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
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

/// The rules, indexed so that a message meets only those that could match it.
#[derive(Debug, Default)]
pub(crate) struct Outbound {
    rules: Vec<Rule>,
    fallback: Rule,
    by_recipient: HashMap<String, Vec<usize>>,
    by_sender: HashMap<String, Vec<usize>>,
    for_everyone: Vec<usize>,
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
            this.conditions
                .add(&rule.subject_tag, &rule.header, &rule.content_type);
        }
        Self { rules, ..this }
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Tests a message, once, against every condition that any rule has on its text.
    pub fn marks(&self, message: &Message) -> Marks {
        self.conditions.test(message)
    }

    /// The rule that decides for one recipient. `sender` is the envelope's.
    pub fn rule(&self, sender: Option<&Address>, recipient: &Address, marks: &Marks) -> &Rule {
        let senders = || sender.into_iter().chain(&marks.authors);
        self.candidates(senders(), recipient)
            .find(|rule| {
                // The From field is the message's own claim, so it may only add protection.
                let by_author = rule.encrypt == Encrypt::Required && rule.is_from(senders());
                (by_author || rule.is_from(sender)) && rule.fits(marks)
            })
            .unwrap_or(&self.fallback)
    }

    /// The rule that demands a certificate for this recipient whatever the message turns out to
    /// say, if there is one. This is all that can be known at RCPT.
    pub fn demand(&self, sender: &Address, recipient: &Address) -> Option<&Rule> {
        self.candidates([sender], recipient)
            .filter(|rule| rule.is_from([sender]))
            .take_while(|rule| rule.encrypt == Encrypt::Required && !rule.accept_encrypted)
            .find(|rule| !rule.reads_message())
    }

    fn candidates<'a>(
        &self,
        senders: impl IntoIterator<Item = &'a Address>,
        recipient: &Address,
    ) -> impl Iterator<Item = &Rule> {
        let mut positions = self.for_everyone.clone();
        let mut add = |index: &HashMap<String, Vec<usize>>, address| {
            if !index.is_empty() {
                positions.extend(
                    Pattern::keys(address)
                        .filter_map(|key| index.get(&key))
                        .flatten(),
                );
            }
        };
        add(&self.by_recipient, recipient);
        for sender in senders {
            add(&self.by_sender, sender);
        }
        positions.sort_unstable();
        positions.into_iter().map(|position| &self.rules[position])
    }

    pub(super) fn warnings(&self) -> Vec<Error> {
        let mut warnings = Vec::new();
        for (position, rule) in self.rules.iter().enumerate() {
            let (earlier, later) = (&self.rules[..position], &self.rules[position + 1..]);
            let mut warn = |text: String| warnings.push(Error::on_line(rule.line, text));
            if let Some(first) = earlier.iter().find(|first| first.covers(rule)) {
                warn(format!(
                    "{rule} never applies, because {first} comes first; move it up"
                ));
            } else if rule.reads_message() {
                match later
                    .iter()
                    .find(|later| later.encrypt == Encrypt::Required)
                {
                    Some(strict) if rule.encrypt != Encrypt::Required => warn(format!(
                        "{rule} depends on what the sender writes and comes before {strict}, so a \
                         sender can get round that one; move it down unless that is meant"
                    )),
                    _ if rule.encrypt == Encrypt::Never => warn(format!(
                        "{rule} lets senders turn encryption off by what they write"
                    )),
                    _ => {}
                }
            }
        }
        warnings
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
            _ => Ok(rule),
        }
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

    fn fits(&self, marks: &Marks) -> bool {
        fn any<T: PartialEq>(wanted: &[T], found: &[T]) -> bool {
            wanted.is_empty() || wanted.iter().any(|item| found.contains(item))
        }
        any(&self.subject_tag, &marks.tags)
            && any(&self.header, &marks.headers)
            && any(&self.content_type, &marks.types)
    }

    /// Whether this rule matches everything that `other` does.
    fn covers(&self, other: &Self) -> bool {
        fn wider(ours: &[Pattern], theirs: &[Pattern]) -> bool {
            let covered = |theirs: &Pattern| match theirs {
                Pattern::Address(address) => ours.iter().any(|ours| ours.matches(address)),
                _ => ours.contains(theirs),
            };
            ours.is_empty() || (!theirs.is_empty() && theirs.iter().all(covered))
        }
        !self.reads_message() && wider(&self.from, &other.from) && wider(&self.to, &other.to)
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
