//! Spans of time and sizes: a number with its unit.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use super::BadValue;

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
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        quantity(text, &Self::UNITS)
            .filter(|millis| *millis <= Self::MAX_MILLIS)
            .map(|millis| Self(Duration::from_millis(millis)))
            .ok_or_else(|| {
                BadValue::new(
                    text,
                    "a span of time",
                    r#"write it like "30s", "5m", "12h" or "7d""#,
                )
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
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        quantity(text, &Self::UNITS)
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or_else(|| {
                BadValue::new(text, "a size", r#"write it like "64kB", "100MB" or "1GiB""#)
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
    T: FromStr<Err = BadValue>,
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
            let error = bad.parse::<Span>().unwrap_err();
            assert!(error.to_string().contains("\"30s\""), "{bad}");
        }
    }
}
