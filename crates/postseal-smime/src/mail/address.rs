//! Addresses and domains, each with the one form in which it is compared.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use idna::AsciiDenyList;

use super::{Error, Result, serde_as_string};

/// RFC 5321 allows 256 bytes. Bounce addresses of mailing lists exceed that; none fills a line.
const MAX_ADDRESS: usize = 998;
/// RFC 1035 section 2.3.4.
const MAX_DOMAIN: usize = 253;

/// A mail address. Comparison ignores case, needless quotes, and whether the domain is in A-labels.
#[derive(Clone)]
pub struct Address {
    text: Arc<str>,
    key: Arc<str>,
    /// The length of the key's local part.
    local: usize,
}

impl Address {
    /// Reads `local@domain`, with or without angle brackets.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let text = between(text, '<', '>').unwrap_or(text);
        let invalid = |reason| Error::Address {
            text: excerpt(text),
            reason,
        };
        if text.len() > MAX_ADDRESS {
            return Err(invalid("it is too long"));
        }
        let (local, domain) = text
            .rsplit_once('@')
            .ok_or_else(|| invalid("it has no @domain"))?;
        if local.is_empty() {
            return Err(invalid("nothing stands before the @"));
        }
        let (local, well_formed) = unquote(local);
        if !well_formed {
            return Err(invalid("write one address, like name@partner.example"));
        }
        let domain = normal_domain(domain)
            .or_else(|| is_literal(domain).then(|| domain.to_ascii_lowercase()))
            .ok_or_else(|| invalid("what follows the @ is not a domain"))?;
        Ok(Self::new(text, &local, &domain))
    }

    /// Takes whatever a mail server accepted in MAIL or RCPT. The domain may be empty.
    pub fn from_envelope(text: &str) -> Self {
        // A source route is ignored (RFC 5321 section 4.1.2).
        let route = text.strip_prefix('@').and_then(|rest| rest.split_once(':'));
        let mailbox = route.map_or(text, |(_, mailbox)| mailbox);
        // Postfix routes "a@b.example" in quotes to b.example, so quotes go before the split.
        let (mailbox, _) = unquote(mailbox);
        let (local, domain) = mailbox.rsplit_once('@').unwrap_or((&mailbox, ""));
        let domain = normal_domain(domain).unwrap_or_else(|| domain.to_lowercase());
        Self::new(text, local, &domain)
    }

    fn new(text: &str, local: &str, domain: &str) -> Self {
        let mut key = local.to_lowercase();
        if key.is_empty() || !key.chars().all(is_atom) {
            key = format!("\"{}\"", key.replace('\\', r"\\").replace('"', "\\\""));
        }
        let local = key.len();
        if !domain.is_empty() {
            key.push('@');
            key.push_str(domain);
        }
        let key = Arc::<str>::from(key);
        let text = if *key == *text {
            key.clone()
        } else {
            text.into()
        };
        Self { text, key, local }
    }

    /// The address as it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The form for comparing and looking up: lower case, quoted only where it must be, and with
    /// the domain in A-labels and without a final dot.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The part of the key before the `@`.
    pub fn local_part(&self) -> &str {
        &self.key[..self.local]
    }

    /// The part of the key after the `@`.
    pub fn domain(&self) -> &str {
        self.key.get(self.local + 1..).unwrap_or_default()
    }

    /// `user@example.com` for `user+tag@example.com`; `None` if there is no tag.
    pub fn untagged(&self) -> Option<Self> {
        let (user, _) = self.local_part().split_once('+')?;
        let (user, _) = unquote(user);
        if user.is_empty() {
            return None;
        }
        let mut address = Self::new("", &user, self.domain());
        address.text = address.key.clone();
        Some(address)
    }

    /// Where Postfix sends `"user@host"@domain`, `host!user@domain` or `user%host@domain` if the
    /// domain is its own: to `user@host`.
    pub fn source_route_target(&self) -> Option<Self> {
        let (local, _) = unquote(self.local_part());
        let (user, host) = (local.rsplit_once('@'))
            .or_else(|| local.split_once('!').map(|(host, user)| (user, host)))
            .or_else(|| local.rsplit_once('%'))?;
        let domain = normal_domain(host).unwrap_or_else(|| host.to_owned());
        Some(Self::new(&format!("{user}@{host}"), user, &domain))
    }
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Address {}

impl Ord for Address {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key)
    }
}

impl PartialOrd for Address {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Address {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.text, f)
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

serde_as_string!(Address);

/// A domain in lower-case A-labels, without a final dot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Domain(String);

impl Domain {
    /// Reads a domain in any case, in Unicode or in A-labels.
    pub fn parse(text: &str) -> Result<Self> {
        let domain = normal_domain(text.trim());
        domain.map(Self).ok_or_else(|| Error::Domain(excerpt(text)))
    }

    /// The A-labels.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl FromStr for Domain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

serde_as_string!(Domain);

fn normal_domain(text: &str) -> Option<String> {
    if text.len() > MAX_ADDRESS {
        return None;
    }
    let mapped = idna::domain_to_ascii_cow(text.as_bytes(), AsciiDenyList::URL).ok()?;
    let domain = mapped.strip_suffix('.').unwrap_or(&mapped);
    let is_label = |label: &str| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        (1..=63).contains(&label.len()) && label.bytes().all(allowed)
    };
    (domain.len() <= MAX_DOMAIN && domain.split('.').all(is_label)).then(|| domain.to_owned())
}

fn is_literal(domain: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | ':');
    between(domain, '[', ']').is_some_and(|inner| inner.chars().all(allowed))
}

/// Removes quoting, and says whether everything that needed it had it.
fn unquote(text: &str) -> (Cow<'_, str>, bool) {
    if text
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'"')
    {
        return (text.into(), text.chars().all(is_atom));
    }
    let mut plain = String::with_capacity(text.len());
    let (mut quoted, mut well_formed) = (false, true);
    let mut characters = text.chars();
    while let Some(c) = characters.next() {
        match c {
            '"' => quoted = !quoted,
            '\\' if quoted => plain.extend(characters.next()),
            _ => {
                well_formed &= quoted || is_atom(c);
                plain.push(c);
            }
        }
    }
    well_formed &= !quoted && !plain.contains(char::is_control);
    (plain.into(), well_formed)
}

/// RFC 5322 `atext`, RFC 6532's additions, and dots in any place, as mail servers allow.
pub(super) fn is_atom(c: char) -> bool {
    let special = matches!(
        c,
        '(' | ')' | '<' | '>' | '[' | ']' | ':' | ';' | '@' | '\\' | ',' | '"'
    );
    !special && !c.is_whitespace() && !c.is_control()
}

fn between(text: &str, open: char, close: char) -> Option<&str> {
    text.strip_prefix(open)?.strip_suffix(close)
}

fn excerpt(text: &str) -> String {
    text.chars().take(100).collect()
}
