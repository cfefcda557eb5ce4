//! Reading settings, and the kinds of value that they share: spans of time, sizes and secrets.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use zeroize::Zeroizing;

use crate::text;

/// A fault in a file that somebody wrote, with the line where that is known.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub(crate) struct Mistake {
    pub line: Option<usize>,
    pub message: String,
}

impl Mistake {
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
        let newlines = text
            .bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count();
        Self::on_line(newlines + 1, message)
    }
}

impl From<text::Undecodable> for Mistake {
    fn from(error: text::Undecodable) -> Self {
        let message = format!(
            "this is not {} text; save the file as UTF-8",
            error.encoding
        );
        Self::on_line(error.line, message)
    }
}

/// Parses TOML. The error does not quote the line, which may hold a secret.
pub(crate) fn from_toml<T: de::DeserializeOwned>(text: &str) -> Result<T, Mistake> {
    toml::from_str(text).map_err(|error| {
        let message = error
            .message()
            .trim()
            .replace("unknown field", "unknown key");
        let message = message
            .replace("unknown variant", "unknown value")
            .replace("missing field", "missing key");
        let Some(span) = error.span() else {
            return Mistake::whole(message);
        };
        let mut mistake = Mistake::at(text, span.start, message);
        let line = mistake
            .line
            .and_then(|line| text.lines().nth(line - 1))
            .unwrap_or_default();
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
) -> Result<T, Mistake> {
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
                return Err(de::Error::custom(
                    "the list is empty; fill it or leave the key out",
                ));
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

/// A span of time, written `500ms`, `30s`, `5m`, `12h` or `7d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(pub Duration);

impl Span {
    const UNITS: [(&str, u64); 5] = [
        ("d", 86_400_000),
        ("h", 3_600_000),
        ("m", 60_000),
        ("s", 1000),
        ("ms", 1),
    ];
    /// A hundred years, so that adding a span to a time cannot overflow.
    const MAX_MILLIS: u64 = 36_525 * 86_400_000;

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub const fn days(days: u64) -> Self {
        Self::seconds(days * 86_400)
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        quantity(text, &Self::UNITS)
            .filter(|millis| *millis <= Self::MAX_MILLIS)
            .map(|millis| Self(Duration::from_millis(millis)))
            .ok_or_else(|| {
                format!("\"{text}\" is not a span of time; write it like \"30s\", \"5m\", \"12h\" or \"7d\"")
            })
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_quantity(f, self.0.as_millis() as u64, &Self::UNITS)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_quantity(deserializer)
    }
}

/// A number of bytes, written plainly or like `64kB`, `100MB` or `1GiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Size(pub usize);

impl Size {
    const UNITS: [(&str, u64); 8] = [
        ("GB", 1_000_000_000),
        ("GiB", 1 << 30),
        ("MB", 1_000_000),
        ("MiB", 1 << 20),
        ("kB", 1000),
        ("KiB", 1 << 10),
        ("B", 1),
        ("", 1),
    ];
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        quantity(text, &Self::UNITS)
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or_else(|| {
                format!("\"{text}\" is not a size; write it like \"64kB\", \"100MB\" or \"1GiB\"")
            })
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_quantity(f, self.0 as u64, &Self::UNITS)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_quantity(deserializer)
    }
}

/// A password or the like: `"text"`, `{ file = "PATH" }` or `{ env = "NAME" }`. It never prints.
#[derive(Clone)]
pub(crate) struct Secret(Zeroizing<String>);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, deny_unknown_fields)]
        #[serde(
            expecting = "write a secret as \"text\", { file = \"PATH\" } or { env = \"NAME\" }"
        )]
        enum Written {
            Text(String),
            File { file: PathBuf },
            Environment { env: String },
        }

        match Written::deserialize(deserializer)? {
            Written::Text(text) => Ok(Self::new(text)),
            Written::File { file } => {
                std::fs::read(FOLDER.with_borrow(|folder| folder.join(&file)))
                    .map_err(|error| error.to_string())
                    .and_then(|bytes| {
                        text::password(&Zeroizing::new(bytes)).map_err(|e| e.to_string())
                    })
                    .map(Self)
                    .map_err(|cause| {
                        format!("cannot read the secret in {}: {cause}", file.display())
                    })
            }
            Written::Environment { env } => std::env::var(&env)
                .map(Self::new)
                .map_err(|_| format!("the environment variable {env} is not set")),
        }
        .map_err(de::Error::custom)
    }
}

fn quantity(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number: u64 = text[..text.len() - unit.len()].parse().ok()?;
    let (_, factor) = units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    number.checked_mul(*factor)
}

fn write_quantity(f: &mut fmt::Formatter<'_>, value: u64, units: &[(&str, u64)]) -> fmt::Result {
    let whole = units
        .iter()
        .find(|(_, factor)| value.is_multiple_of(*factor));
    let (name, factor) = whole.unwrap_or(&("", 1));
    write!(f, "{}{name}", value / factor)
}

/// A bare number goes through the same parser, so that a missing unit gets the same advice.
fn parse_quantity<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err = String>,
{
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text.parse(),
        other => other.to_string().parse(),
    }
    .map_err(de::Error::custom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_parse_and_print() {
        assert_eq!("90 s".parse(), Ok(Span::seconds(90)));
        assert_eq!(Span::seconds(7200).to_string(), "2h");
        assert_eq!("100mb".parse(), Ok(Size(100_000_000)));
        assert_eq!("512".parse(), Ok(Size(512)));
        assert_eq!(Size(3 << 20).to_string(), "3MiB");
        for bad in ["30", "", "s", "-1s", "1.5h", "99999999d"] {
            assert!(
                bad.parse::<Span>().unwrap_err().contains("\"30s\""),
                "{bad}"
            );
        }
    }

    #[test]
    fn a_secret_comes_from_a_file_and_never_prints() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "hunter2\r\n").unwrap();
        let secret = Secret::deserialize(serde_json::json!({ "file": file.path() })).unwrap();
        assert_eq!(secret.expose(), "hunter2");
        assert_eq!(format!("{secret:?}"), "Secret");
        let error =
            Secret::deserialize(serde_json::json!({ "env": "POSTSEAL_UNSET" })).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the environment variable POSTSEAL_UNSET is not set"
        );
    }
}
