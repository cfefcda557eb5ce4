//! Sets of addresses, as rules and the allow-list name them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize, Serializer};

use crate::mail::{Address, Domain, Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Pattern {
    /// `a@b.example`, which takes in `a+tag@b.example`.
    Address(Address),
    /// `@b.example` or `b.example`.
    Domain(Domain),
    /// `.b.example` or `*.b.example`: the domain and all below it.
    Subdomains(Domain),
}

impl Pattern {
    pub fn matches(&self, address: &Address) -> bool {
        match self {
            Self::Address(own) => own == address || address.untagged().as_ref() == Some(own),
            Self::Domain(domain) => domain.as_str() == address.domain(),
            Self::Subdomains(domain) => ancestry(address).any(|name| name == domain.as_str()),
        }
    }

    /// The text of every pattern that matches, most specific first, for looking up in a map.
    pub fn keys(address: &Address) -> impl Iterator<Item = String> {
        let exact = [Some(address.clone()), address.untagged()];
        let exact = exact.into_iter().flatten().map(|one| one.key().to_owned());
        let keys = exact
            .chain([format!("@{}", address.domain())])
            .chain(ancestry(address).map(|name| format!(".{name}")));
        // Without a domain, a local part such as `.b.example` would pass for a pattern.
        keys.filter(|_| !address.domain().is_empty())
    }
}

/// The address's domain and each one above it.
fn ancestry(address: &Address) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(address.domain()), |name| {
        name.split_once('.').map(|(_, parent)| parent)
    })
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let after = |prefixes: &[&str]| prefixes.iter().find_map(|one| text.strip_prefix(one));
        if let Some(domain) = after(&["*@*.", "@*.", "@.", "*."]) {
            Domain::parse(domain).map(Self::Subdomains)
        } else if let Some(domain) = after(&["*@", "@"]) {
            Domain::parse(domain).map(Self::Domain)
        } else if text.contains('@') {
            Address::parse(text).map(Self::Address)
        } else if let Some(domain) = after(&["."]) {
            Domain::parse(domain).map(Self::Subdomains)
        } else {
            Domain::parse(text).map(Self::Domain)
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => f.pad(address.key()),
            Self::Domain(domain) => f.pad(&format!("@{domain}")),
            Self::Subdomains(domain) => f.pad(&format!(".{domain}")),
        }
    }
}

impl TryFrom<String> for Pattern {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl Serialize for Pattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_labels_and_agree_with_their_keys() {
        for (pattern, text, expected) in [
            ("partner.example", "a@Partner.Example", true),
            ("@partner.example", "a@sub.partner.example", false),
            ("*.partner.example", "a@sub.partner.example", true),
            (".partner.example", "a@partner.example", true),
            (".partner.example", "a@evil-partner.example", false),
            (".partner.example", "a@partner.example.evil.example", false),
            (".partner.example", ".partner.example", false),
            ("A@partner.example", "a+tag@partner.example", true),
            ("a+tag@partner.example", "a@partner.example", false),
            ("@bücher.example", "a@xn--bcher-kva.example", true),
        ] {
            let pattern: Pattern = pattern.parse().unwrap();
            let address = Address::from_envelope(text);
            assert_eq!(pattern.matches(&address), expected, "{pattern} {text}");
            let has_key = Pattern::keys(&address).any(|key| key == pattern.to_string());
            assert_eq!(has_key, expected);
            assert_eq!(pattern.to_string().parse(), Ok(pattern));
        }
    }

    #[test]
    fn keys_go_from_the_most_specific_to_the_least() {
        let keys: Vec<_> = Pattern::keys(&"a+b@c.example".parse().unwrap()).collect();
        let expected = "a+b@c.example a@c.example @c.example .c.example .example";
        assert_eq!(keys.join(" "), expected);
    }
}
