//! Reading settings, and the kinds of value that they share: spans of time, sizes and secrets.

pub(crate) mod file;
mod quantity;
mod secret;

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, de};

pub(crate) use quantity::{Size, Span};
pub(crate) use secret::Secret;

use crate::text;

/// A text that is not the kind of value that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("\"{text}\" is not {expected}; {remedy}")]
pub(crate) struct BadValue {
    text: String,
    expected: &'static str,
    remedy: String,
}

impl BadValue {
    pub fn new(text: &str, expected: &'static str, remedy: impl Into<String>) -> Self {
        Self {
            text: text.to_owned(),
            expected,
            remedy: remedy.into(),
        }
    }
}

/// A fault in a file that somebody wrote, with the line where that is known.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub(crate) struct ConfigError {
    pub line: Option<usize>,
    pub message: String,
}

impl ConfigError {
    pub fn on_line(line: usize, message: impl fmt::Display) -> Self {
        Self {
            line: Some(line),
            message: message.to_string(),
        }
    }

    /// A mistake in the file as a whole.
    pub fn whole(message: impl fmt::Display) -> Self {
        Self {
            line: None,
            message: message.to_string(),
        }
    }

    /// A mistake at a byte offset into `text`.
    pub fn at(text: &str, offset: usize, message: impl fmt::Display) -> Self {
        let before = text.bytes().take(offset);
        let newlines = before.filter(|byte| *byte == b'\n').count();
        Self::on_line(newlines + 1, message)
    }
}

impl From<text::DecodeError> for ConfigError {
    fn from(error: text::DecodeError) -> Self {
        let encoding = error.encoding;
        let message = format!("this is not {encoding} text; save the file as UTF-8");
        Self::on_line(error.line, message)
    }
}

/// Parses TOML. The error does not quote the line, which may hold a secret.
pub(crate) fn from_toml<T: de::DeserializeOwned>(text: &str) -> Result<T, ConfigError> {
    toml::from_str(text).map_err(|error| {
        let message = error
            .message()
            .trim()
            .replace("unknown field", "unknown key")
            .replace("unknown variant", "unknown value")
            .replace("missing field", "missing key");
        let Some(span) = error.span() else {
            return ConfigError::whole(message);
        };
        let mut mistake = ConfigError::at(text, span.start, message);
        let line = mistake.line.and_then(|line| text.lines().nth(line - 1));
        let line = line.unwrap_or_default();
        if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}', '\u{a0}']) {
            mistake.message += " (the line has curly quotes or a no-break space: retype them)";
        }
        mistake
    })
}

thread_local! {
    /// What a secret's relative path starts from. Serde has no way to hand that down.
    static FOLDER: RefCell<PathBuf> = const { RefCell::new(PathBuf::new()) };
}

/// Like [`from_toml`], for a file in `folder` that may name secrets beside it.
pub(crate) fn from_toml_in<T: de::DeserializeOwned>(
    folder: &Path,
    text: &str,
) -> Result<T, ConfigError> {
    FOLDER.set(folder.to_owned());
    let result = from_toml(text);
    FOLDER.take();
    result
}

/// Deserializes a list that may be written as its one item. An empty list is refused, because
/// it could mean either everything or nothing.
pub(crate) fn one_or_more<'de, D, T>(deserializer: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    struct Items<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Items<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string or a list of strings")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            T::deserialize(de::value::StrDeserializer::new(text)).map(|item| vec![item])
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
            let mut items = Vec::new();
            while let Some(item) = list.next_element_seed(Items(PhantomData))? {
                items.extend(item);
            }
            if items.is_empty() {
                let advice = "the list is empty; fill it or leave the key out";
                return Err(de::Error::custom(advice));
            }
            Ok(items)
        }
    }

    // Each item is parsed while it is being read, so that an error gets that item's line.
    impl<'de, T: Deserialize<'de>> de::DeserializeSeed<'de> for Items<T> {
        type Value = Vec<T>;

        fn deserialize<D: Deserializer<'de>>(self, item: D) -> Result<Vec<T>, D::Error> {
            item.deserialize_any(self)
        }
    }

    deserializer.deserialize_any(Items(PhantomData))
}
