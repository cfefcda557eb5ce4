//! Whom a From field or an envelope address may name, when it is not well formed.
//!
//! Mail servers and clients each repair such text in their own way. What is salvaged here is a
//! guess, good for demanding protection and never for granting anything.

use super::address::is_atom;
use super::reading::{DecodingLoss, FieldText};
use super::{Address, Domain, Field, Header, lexer};

/// More addresses or names than this are not salvaged: the message could be from anyone.
const MAX_SALVAGED: usize = 100;

/// Who a message says it is from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Authors {
    /// The addresses in the From fields that parse.
    pub stated: Vec<Address>,
    /// What else a reader could take for the author's address.
    pub salvaged: Vec<Address>,
    /// A From field is beyond salvage.
    pub unknown: bool,
}

impl Authors {
    /// A name without a domain is taken to be in any of `local_domains`.
    pub fn of(header: &Header, local_domains: &[Domain]) -> Self {
        let mut authors = Self::default();
        let mut is_plain = header.get("From").is_some();
        for field in header.all("From") {
            let stated = lexer::addresses(field.value()).unwrap_or_default();
            if !says_only(field, &stated) {
                is_plain = false;
                authors.salvage(field, local_domains);
            }
            authors.stated.extend(stated);
        }
        // Clients show Sender where From gives them nothing.
        let senders = header.all("Sender").filter(|_| !is_plain).cloned();
        let hidden = header.hidden_fields().filter(|field| field.is("From"));
        for field in senders.chain(hidden) {
            authors.salvage(&field, local_domains);
        }
        authors
    }

    fn salvage(&mut self, field: &Field, local_domains: &[Domain]) {
        if self.unknown {
            return;
        }
        let reading = FieldText::of(field);
        let plain = String::from_utf8_lossy(&lexer::without_comments(field.value())).into_owned();
        // White space may stand around the dots of an address (RFC 5322 section 4.4).
        let joined = Vec::from_iter(plain.split('.').map(str::trim)).join(".");
        let texts = reading.texts().chain([&*plain, &*joined]);
        let texts: Vec<_> = texts
            .flat_map(|text| [text.into(), as_seen(text)])
            .collect();
        let mut found: Vec<_> = texts.iter().flat_map(|text| addresses_in(text)).collect();
        let seen = as_seen(&reading.text);
        if found.is_empty() {
            let words = reading
                .texts()
                .chain((seen != reading.text).then_some(&*seen));
            let words = words.flat_map(|text| text.split(|c| !is_atom(c)));
            let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
            self.unknown = words.len() > MAX_SALVAGED
                || seen.contains('@')
                || lexer::addresses(field.value()).is_none();
            let names = words.into_iter().take(MAX_SALVAGED);
            self.salvaged
                .extend(names.flat_map(|name| qualified(name, local_domains)));
        }
        found.sort_unstable();
        found.dedup();
        self.salvaged.extend(found);
        self.unknown |= reading.loss == DecodingLoss::All
            || self.salvaged.len() >= MAX_SALVAGED * local_domains.len().max(1)
            || seen.matches('@').count() > MAX_SALVAGED;
    }
}

impl Address {
    /// What else a mail server may make of an envelope address: it completes one that has no
    /// domain, and drops comments and stray punctuation.
    pub fn canonical_forms(&self, local_domains: &[Domain]) -> Vec<Self> {
        let text = self.as_str();
        let mut canonical_forms = if self.domain().is_empty() {
            qualified(self.local_part(), local_domains).collect()
        } else if Self::parse(text).is_err() {
            let plain = lexer::without_comments(text.as_bytes());
            let plain = String::from_utf8_lossy(&plain).replace(' ', "");
            [addresses_in(text), addresses_in(&plain)].concat()
        } else {
            Vec::new()
        };
        let seen = as_seen(text);
        if seen != text {
            canonical_forms.extend(addresses_in(&seen));
        }
        canonical_forms.retain(|form| form != self);
        canonical_forms
    }
}

/// Whether every reader finds these addresses in the field, and no others.
fn says_only(field: &Field, stated: &[Address]) -> bool {
    let text = field.unfolded();
    // The parser joins `Dept. hr@example.com` into one address, which a person does not.
    let is_literal = |address: &Address| {
        let address = address.as_str();
        text.contains(address)
            && !address.contains('"')
            && !address.contains("=?")
            && as_seen(address) == address
    };
    (1..=MAX_SALVAGED).contains(&stated.len())
        && stated.iter().all(is_literal)
        && !lexer::skips_text(field.value())
}

/// The text as a person takes it: without the characters that do not show, and with full-width forms
/// as ASCII.
fn as_seen(text: &str) -> String {
    let seen = text.chars().filter_map(|c| match u32::from(c) {
        // Unicode's Default_Ignorable_Code_Point, and the annotation marks.
        0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180f => None,
        0x200b..=0x200f | 0x202a..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f => None,
        0xfeff | 0xffa0 | 0xfff0..=0xfffb | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a => None,
        0xe0000..=0xe0fff => None,
        wide @ 0xff01..=0xff5e => char::from_u32(wide - 0xfee0),
        0xfe6b => Some('@'),
        // RFC 3490 section 3.1.
        0x3002 | 0xff61 => Some('.'),
        _ => Some(c),
    });
    seen.collect()
}

/// Whatever stands around each `@`, with quotes taken both for spaces and for nothing.
fn addresses_in(text: &str) -> Vec<Address> {
    let mut found = Vec::new();
    for quote in [" ", ""] {
        let text = text.replace(['"', '\\'], quote);
        for (at, _) in text.match_indices('@').take(MAX_SALVAGED) {
            let mut before = text[..at].trim_end().rsplit(|c| !is_atom(c));
            let in_domain = |c: char| c.is_alphanumeric() || matches!(c, '.' | '-' | '_');
            let mut after = text[at + 1..].trim_start().split(|c| !in_domain(c));
            let (Some(local), Some(domain)) = (before.next(), after.next()) else {
                continue;
            };
            let labels: Vec<_> = domain.split('.').filter(|l| !l.is_empty()).collect();
            let domain = labels.join(".");
            let unadorned = local.trim_matches(|c: char| !c.is_alphanumeric());
            let spellings = [local, unadorned].map(|local| format!("{local}@{domain}"));
            found.extend(spellings.iter().flat_map(|text| Address::parse(text)));
        }
    }
    found
}

fn qualified(name: &str, domains: &[Domain]) -> impl Iterator<Item = Address> {
    domains
        .iter()
        .flat_map(move |domain| Address::parse(&format!("{name}@{domain}")))
}
