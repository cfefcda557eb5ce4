//! Address patterns as an administrator types them, and the typos that would match nothing.
//!
//! What is stored already is read by [`Pattern`] alone, and so keeps its meaning.

use serde::Deserialize;

use super::condition::HeaderTest;
use super::{Error, Pattern};
use crate::mail::{self, Address, Domain};
use crate::setting::{self, one_or_more};

/// Top-level names that are reserved or common inside organisations, and so in no public list.
const PRIVATE_SUFFIXES: [&str; 11] = [
    "corp",
    "example",
    "home",
    "internal",
    "intranet",
    "invalid",
    "lan",
    "local",
    "localdomain",
    "localhost",
    "test",
];

/// Top-level domains that, unlike `kim`, `li` or `de`, end nobody's user name.
const GENERIC_SUFFIXES: [&str; 7] = ["com", "edu", "gov", "int", "mil", "net", "org"];

/// Why an address or pattern is refused as it was typed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Typo {
    #[error(transparent)]
    Malformed(#[from] mail::Error),
    #[error(
        "\"{0}\" is not an address or a domain; write name@partner.example, @partner.example, \
         or .partner.example to take in its subdomains"
    )]
    NotAPattern(String),
    #[error(
        "\"{0}\" has no @, and could be a user name; write the whole address, or {1} for one \
         certificate that serves that domain"
    )]
    UserName(String, Pattern),
    #[error(
        "\"{0}\" has no @, and does not look like a domain; write the whole address, or @{1} if \
         it is a domain"
    )]
    UnlikelyDomain(String, Domain),
    #[error("\"{0}\" has several addresses; give each an entry of its own")]
    SeveralAddresses(String),
    #[error("\"{0}\" has a wildcard, but a recipient is one address; leave it out for everyone")]
    WildRecipient(Address),
    #[error(
        "\"{0}\" matches only that very address, because there are no wildcards before the @; \
         list the addresses, write @{1} for the whole domain, or put the part before the @ in \
         double quotes if it is meant literally"
    )]
    WildLocalPart(String, String),
}

/// Reads a new entry's sender as people write it: also `Name <address>` and `mailto:address`.
pub(crate) fn parse_sender(text: &str) -> Result<Pattern, Typo> {
    let pattern = parse_listed(text)?;
    check(bare(text)?, &pattern)?;
    Ok(pattern)
}

/// Reads the sender of an entry that may be stored already, however odd it is.
pub(crate) fn parse_listed(text: &str) -> Result<Pattern, Typo> {
    let bare = bare(text)?;
    let domain = bare.rsplit('@').next().unwrap_or(bare);
    let domain = domain.trim_start_matches(['*', '.']).trim_end_matches('.');
    match bare.parse::<Pattern>() {
        // A word from a title or a name column would pass for a domain of one label.
        Ok(pattern) if domain.contains('.') => Ok(pattern),
        _ => Err(Typo::NotAPattern(text.trim().into())),
    }
}

/// Reads a line of a list of people. A user name such as `ann.kim` must not pass for a domain.
pub(super) fn parse_owner(text: &str, local_domains: &[Domain]) -> Result<Pattern, Typo> {
    let owner = parse_sender(text)?;
    match &owner {
        Pattern::Domain(domain)
            if !text.contains('@')
                && !local_domains.contains(domain)
                && !is_unmistakable(domain.as_str()) =>
        {
            Err(Typo::UserName(text.into(), owner))
        }
        _ => Ok(owner),
    }
}

/// Reads a new entry's recipient.
pub(crate) fn parse_recipient(text: &str) -> Result<Address, Typo> {
    let address = Address::parse(text)?;
    match has_wildcard(&address) {
        true => Err(Typo::WildRecipient(address)),
        false => Ok(address),
    }
}

/// The first condition in a policy file that is probably mistyped, as it would match nothing.
pub(super) fn first_typo(policy: &str) -> Option<Error> {
    #[derive(Deserialize)]
    #[serde(try_from = "String")]
    struct Checked;

    impl TryFrom<String> for Checked {
        type Error = Typo;

        fn try_from(text: String) -> Result<Self, Typo> {
            let pattern = text.parse::<Pattern>()?;
            check(text.trim(), &pattern).map(|()| Self)
        }
    }

    #[derive(Deserialize)]
    #[serde(try_from = "HeaderTest")]
    struct CheckedField;

    impl TryFrom<HeaderTest> for CheckedField {
        type Error = &'static str;

        fn try_from(test: HeaderTest) -> Result<Self, Self::Error> {
            match test.is_blind() {
                true => Err(
                    "a `header` condition on Bcc or Resent-Bcc can never match, because \
                     they are removed first; use `to`, which sees blind recipients too",
                ),
                false => Ok(Self),
            }
        }
    }

    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Table {
        #[serde(deserialize_with = "one_or_more")]
        header: Vec<CheckedField>,
        #[serde(deserialize_with = "one_or_more")]
        from: Vec<Checked>,
        #[serde(deserialize_with = "one_or_more")]
        to: Vec<Checked>,
        #[serde(deserialize_with = "one_or_more")]
        require_encryption: Vec<Checked>,
    }

    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct File {
        outbound: Vec<Table>,
        inbound: Table,
    }

    setting::from_toml::<File>(policy).err()
}

/// An address that `pattern` matches and no narrower pattern does; without one, an address that
/// none matches. Two patterns are either apart or one holds the other, so whatever matches this
/// address matches all that `pattern` does.
pub(super) fn example_of(pattern: Option<&Pattern>) -> Address {
    match pattern {
        Some(Pattern::Address(address)) => address.clone(),
        Some(Pattern::Domain(domain)) => Address::from_envelope(&format!("\0@{domain}")),
        Some(Pattern::Subdomains(domain)) => Address::from_envelope(&format!("\0@*.{domain}")),
        None => Address::from_envelope("\0@*"),
    }
}

/// Whether one of `patterns` matches all that `other` does.
pub(super) fn covers(patterns: &[Pattern], other: &Pattern) -> bool {
    patterns.iter().any(|pattern| match (pattern, other) {
        (_, Pattern::Address(address)) => pattern.matches(address),
        (Pattern::Subdomains(ours), Pattern::Domain(theirs) | Pattern::Subdomains(theirs)) => {
            let labels = theirs.as_str().strip_suffix(ours.as_str());
            labels.is_some_and(|labels| labels.is_empty() || labels.ends_with('.'))
        }
        _ => pattern == other,
    })
}

fn bare(text: &str) -> Result<&str, Typo> {
    let text = text.trim();
    let bracketed = text.strip_suffix('>').and_then(|it| it.rsplit_once('<'));
    let (name, address) = bracketed.unwrap_or(("", text));
    // Otherwise `A <a@a.example>, B <b@b.example>` would quietly lose its first address.
    if name.contains('>') {
        return Err(Typo::SeveralAddresses(text.into()));
    }
    let bare = address.trim();
    Ok(bare.strip_prefix("mailto:").unwrap_or(bare))
}

fn check(text: &str, pattern: &Pattern) -> Result<(), Typo> {
    match pattern {
        Pattern::Address(address) if has_wildcard(address) => {
            Err(Typo::WildLocalPart(text.into(), address.domain().into()))
        }
        Pattern::Domain(domain) if !text.contains('@') && !is_likely(domain.as_str()) => {
            Err(Typo::UnlikelyDomain(text.into(), domain.clone()))
        }
        _ => Ok(()),
    }
}

/// The syntax of globs, regular expressions, SQL's LIKE and negation, outside quotes.
fn has_wildcard(address: &Address) -> bool {
    let (local, _) = address.as_str().rsplit_once('@').unwrap_or_default();
    !local.starts_with('"')
        && (local.contains(['*', '?', '|', '{'])
            || local.contains(".+")
            || local.starts_with(['^', '!', '%', '/'])
            || local.ends_with('%'))
}

/// Whether it ends in a suffix that no user name does.
fn is_unmistakable(domain: &str) -> bool {
    let suffix = psl::suffix_str(domain).unwrap_or_default();
    suffix.contains('.') || GENERIC_SUFFIXES.contains(&suffix) || PRIVATE_SUFFIXES.contains(&suffix)
}

fn is_likely(domain: &str) -> bool {
    let last = domain.rsplit('.').next().unwrap_or(domain);
    let is_public = psl::suffix(domain.as_bytes()).is_some_and(|suffix| suffix.is_known());
    PRIVATE_SUFFIXES.contains(&last) && (domain != last || last == "localhost")
        || is_public && domain != last
}
