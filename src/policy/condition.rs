//! The conditions that rules put on a message's own text.

use serde::{Deserialize, Serialize};

use super::subject::{self, Tag};
use crate::mail::{Address, Authors, DecodingLoss, FieldText, Header, MediaTypes};
use crate::setting::BadValue;

/// Fields to which each server on the way adds one, so that several do not contradict each other.
const TRACE_FIELDS: [&str; 7] = [
    "authentication-results",
    "delivered-to",
    "dkim-signature",
    "received",
    "received-spf",
    "x-original-to",
    "x-received",
];

/// Which conditions one message meets. What is serialised holds the policy's words, not the
/// message's, so it can be kept with an event and tried against another policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct MatchInputs {
    #[serde(skip)]
    pub authors: Authors,
    /// What else the mail server may make of the envelope sender.
    #[serde(skip)]
    pub(super) canonical_senders: Vec<Address>,
    #[serde(flatten)]
    pub(super) met: Conditions,
    /// Those that it may meet too, since it cannot be read for sure.
    #[serde(skip_serializing_if = "Conditions::is_empty")]
    pub(super) doubtful: Conditions,
}

/// A set of conditions on a message's text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Conditions {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<Tag>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub headers: Vec<HeaderTest>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub types: Vec<MediaType>,
}

impl MatchInputs {
    /// The tags that are, or may be, in the subject.
    pub fn tags(&self) -> Vec<&Tag> {
        self.met.tags.iter().chain(&self.doubtful.tags).collect()
    }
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

    pub fn len(&self) -> usize {
        self.tags.len() + self.headers.len() + self.types.len()
    }

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Sorts these conditions by whether the message with this header and these parts meets them.
    pub fn test(&self, header: &Header, types: &MediaTypes) -> MatchInputs {
        let (mut met, mut doubtful) = (Self::default(), Self::default());
        let hidden: Vec<_> = match self.is_empty() {
            true => Vec::new(),
            false => header.hidden_fields().collect(),
        };
        let read = |name: &str| {
            let hidden = hidden.iter().filter(|field| field.is(name));
            Readings {
                fields: header.all(name).map(FieldText::of).collect(),
                hidden: hidden.map(FieldText::of).collect(),
            }
        };

        if !self.tags.is_empty() {
            let mut subjects = read("Subject");
            subjects.normalize(subject::skeleton);
            for tag in &self.tags {
                let found = subjects.find(&tag.to_string(), subject::skeleton, |s| tag.is_in(s));
                found.sort(tag, &mut met.tags, &mut doubtful.tags);
            }
        }
        for test in &self.headers {
            let mut fields = read(&test.name);
            fields.normalize(normal);
            let found = match fields.fields.iter().any(|field| test.is_in(&field.text)) {
                true if TRACE_FIELDS.contains(&&*test.name) => Found::Yes,
                _ => fields.find(&test.words, normal, |value| test.is_in(value)),
            };
            found.sort(test, &mut met.headers, &mut doubtful.headers);
        }
        for wanted in &self.types {
            let found = if types.certain.contains(&wanted.0) {
                Found::Yes
            } else if types.may_have(&wanted.0) {
                Found::Perhaps
            } else {
                Found::No
            };
            found.sort(wanted, &mut met.types, &mut doubtful.types);
        }
        MatchInputs {
            met,
            doubtful,
            ..MatchInputs::default()
        }
    }

    /// This set with one item from each list that has any, in every combination.
    pub fn with_one_of<'a>(
        self,
        tags: &'a [Tag],
        headers: &'a [HeaderTest],
        types: &'a [MediaType],
    ) -> impl Iterator<Item = Self> {
        fn choices<T>(list: &[T]) -> impl Iterator<Item = &[T]> {
            list.chunks(1).chain(list.is_empty().then_some(list))
        }
        let pairs = choices(tags).flat_map(move |tag| choices(headers).map(move |h| (tag, h)));
        let triples = pairs.flat_map(move |pair| choices(types).map(move |kind| (pair, kind)));
        triples.map(move |((tag, header), kind)| {
            let mut met = self.clone();
            met.add(tag, header, kind);
            met
        })
    }

    /// This set, and those of `others` that a message cannot help meeting with it.
    pub fn with_implied(&self, others: [&Self; 2]) -> Self {
        let mut all = self.clone();
        for other in others {
            let tags = other.tags.iter();
            let tags = tags.filter(|tag| self.tags.iter().any(|own| tag.is_part_of(own)));
            all.tags.extend(tags.cloned());
            let headers = other.headers.iter().filter(|test| {
                let mut own = self.headers.iter();
                own.any(|own| own.name == test.name && test.is_in(&own.words))
            });
            all.headers.extend(headers.cloned());
        }
        all
    }

    pub fn descriptions(&self) -> impl Iterator<Item = String> {
        let tags = self.tags.iter().map(|tag| format!("the tag {tag}"));
        let headers = self.headers.iter().map(|test| {
            let test = String::from(test.clone());
            format!("the field \"{}\"", test.trim_end_matches([':', ' ']))
        });
        let part = |kind: &MediaType| format!("a part of type {}", kind.0);
        tags.chain(headers).chain(self.types.iter().map(part))
    }
}

enum Found {
    Yes,
    Perhaps,
    No,
}

impl Found {
    fn sort<T: Clone>(self, condition: &T, met: &mut Vec<T>, doubtful: &mut Vec<T>) {
        match self {
            Self::Yes => met.push(condition.clone()),
            Self::Perhaps => doubtful.push(condition.clone()),
            Self::No => {}
        }
    }
}

/// The fields of one name.
struct Readings {
    fields: Vec<FieldText>,
    /// Those that only a lenient reader finds.
    hidden: Vec<FieldText>,
}

impl Readings {
    /// Brings every text into the form in which it is compared.
    fn normalize(&mut self, form: fn(&str) -> String) {
        for reading in self.fields.iter_mut().chain(&mut self.hidden) {
            reading.text = form(&reading.text);
            reading.salvaged = reading.salvaged.as_deref().map(form);
        }
    }

    /// Looks for `wanted`. Readers differ on which of several fields counts, so all must have it.
    fn find(&self, wanted: &str, form: fn(&str) -> String, is_in: impl Fn(&str) -> bool) -> Found {
        let may_have = |reading: &FieldText| {
            // Only its ASCII can be compared with text in an unknown charset.
            let has_its_ascii = |text: &str| {
                let mut runs = wanted.split(|c: char| !c.is_ascii());
                !wanted.is_ascii() && runs.all(|run| text.contains(&form(run)))
            };
            reading.texts().any(&is_in)
                || reading.loss == DecodingLoss::All
                || reading.loss == DecodingLoss::NonAscii && reading.texts().any(has_its_ascii)
        };
        if !self.fields.is_empty() && self.fields.iter().all(|field| is_in(&field.text)) {
            Found::Yes
        } else if self.fields.iter().chain(&self.hidden).any(may_have) {
            Found::Perhaps
        } else {
            Found::No
        }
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
    /// Whether the field is one that is removed before any rule is tried.
    pub fn is_blind(&self) -> bool {
        matches!(&*self.name, "bcc" | "resent-bcc")
    }

    /// Whether a [`normal`] value has the words. Whole words only: `no` is not in `normal`, nor
    /// `secret` in `unsecret`.
    fn is_in(&self, value: &str) -> bool {
        let is_whole = |(at, words): (usize, &str)| {
            let (before, after) = (&value[..at], &value[at + words.len()..]);
            let joins = |left: &str, right: &str| {
                left.ends_with(char::is_alphanumeric) && right.starts_with(char::is_alphanumeric)
            };
            !joins(before, words) && !joins(words, after)
        };
        self.words.is_empty() || value.match_indices(&self.words).any(is_whole)
    }
}

fn normal(text: &str) -> String {
    let words: Vec<_> = text.split_whitespace().collect();
    words.join(" ").to_lowercase()
}

impl TryFrom<String> for HeaderTest {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let (name, words) = text.split_once(':').unwrap_or((&text, ""));
        let name = name.trim().to_ascii_lowercase();
        let is_allowed = |byte: u8| byte.is_ascii_graphic() && byte != b'=';
        if name.is_empty() || !name.bytes().all(is_allowed) {
            return Err(BadValue::new(
                &text,
                "a header test",
                r#"write "Name" or "Name: text""#,
            ));
        }
        if name.starts_with("x-postseal-") {
            let remedy = "it can never match, because X-Postseal-* fields are removed from all \
                          mail; use another field name";
            return Err(BadValue::new(&text, "a useful test", remedy));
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
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "+-._".contains(c);
        let token = |part: &str| !part.is_empty() && part.chars().all(is_allowed);
        match text.trim().split_once('/') {
            Some((kind, subtype)) if token(kind) && token(subtype) => {
                Ok(Self(text.trim().to_ascii_lowercase()))
            }
            _ => Err(BadValue::new(
                &text,
                "a content type",
                r#"write one like "text/calendar""#,
            )),
        }
    }
}
