//! The conditions that rules put on a message's own text.

use serde::{Deserialize, Serialize};

use super::subject::{self, Tag};
use crate::mail::{self, Address, Header, Message};

/// Which conditions one message meets. It holds the policy's words, not the message's, so it can
/// be kept with an event and tried against another policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Marks {
    /// The addresses in From.
    #[serde(skip)]
    pub authors: Vec<Address>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<Tag>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) headers: Vec<HeaderTest>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) types: Vec<MediaType>,
}

/// Every distinct condition in a policy.
#[derive(Debug, Default)]
pub(super) struct Conditions {
    tags: Vec<Tag>,
    headers: Vec<HeaderTest>,
    types: Vec<MediaType>,
}

impl Conditions {
    pub fn add(&mut self, tags: &[Tag], headers: &[HeaderTest], types: &[MediaType]) {
        fn merge<T: Clone + PartialEq>(all: &mut Vec<T>, more: &[T]) {
            for item in more {
                if !all.contains(item) {
                    all.push(item.clone());
                }
            }
        }
        merge(&mut self.tags, tags);
        merge(&mut self.headers, headers);
        merge(&mut self.types, types);
    }

    pub fn test(&self, message: &Message) -> Marks {
        let header = &message.header;
        let mut marks = Marks {
            authors: header.addresses("From").unwrap_or_default(),
            headers: self
                .headers
                .iter()
                .filter(|test| test.holds(header))
                .cloned()
                .collect(),
            ..Marks::default()
        };
        if !self.tags.is_empty() {
            let shape: String = header
                .all("Subject")
                .map(|f| subject::shape(&f.text()))
                .collect();
            marks
                .tags
                .extend(self.tags.iter().filter(|tag| tag.is_in(&shape)).cloned());
        }
        if !self.types.is_empty() {
            let found = mail::media_types(message);
            marks
                .types
                .extend(self.types.iter().filter(|t| found.contains(&t.0)).cloned());
        }
        marks
    }
}

/// `Name`: the field is present. `Name: text`: its value has these words in it, in any case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(super) struct HeaderTest {
    name: String,
    words: String,
}

impl HeaderTest {
    fn holds(&self, header: &Header) -> bool {
        header.all(&self.name).any(|field| {
            let value = normal(&field.text());
            // Whole words only: `no` is not in `normal`, nor `secret` in `unsecret`.
            self.words.is_empty()
                || value.match_indices(&self.words).any(|(at, words)| {
                    let joins = |inner: Option<char>, outer: Option<char>| {
                        [inner, outer]
                            .iter()
                            .all(|c| c.is_some_and(char::is_alphanumeric))
                    };
                    !joins(words.chars().next(), value[..at].chars().next_back())
                        && !joins(
                            words.chars().next_back(),
                            value[at + words.len()..].chars().next(),
                        )
                })
        })
    }
}

fn normal(text: &str) -> String {
    text.split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
}

impl TryFrom<String> for HeaderTest {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (name, words) = text.split_once(':').unwrap_or((&text, ""));
        let name = name.trim().to_ascii_lowercase();
        if name.is_empty()
            || !name
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && byte != b'=')
        {
            return Err(format!(
                "\"{text}\" is not a header test; write \"Name\" or \"Name: text\""
            ));
        }
        if name.starts_with("x-postseal-") {
            return Err(format!(
                "\"{text}\" can never match, because X-Postseal-* fields are removed from all \
                 mail; use another field name"
            ));
        }
        Ok(Self {
            name,
            words: normal(words),
        })
    }
}

impl From<HeaderTest> for String {
    fn from(test: HeaderTest) -> Self {
        format!("{}: {}", test.name, test.words)
    }
}

/// The type of the message or of one of its parts, such as `text/calendar`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct MediaType(String);

impl TryFrom<String> for MediaType {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let token = |part: &str| {
            !part.is_empty()
                && part
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "+-._".contains(c))
        };
        match text.trim().split_once('/') {
            Some((kind, subtype)) if token(kind) && token(subtype) => {
                Ok(Self(text.trim().to_ascii_lowercase()))
            }
            _ => Err(format!(
                "\"{text}\" is not a content type; write one like \"text/calendar\""
            )),
        }
    }
}
