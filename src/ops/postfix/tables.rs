//! The access tables and content checks of a service, and the actions in them.

use std::collections::HashSet;
use std::path::Path;
use std::{fmt, io};

use super::postconf::{CONTENT_CHECKS, RESTRICTIONS, Service, list};
use crate::setting::file::{self, Limit};
use crate::text;

/// The types whose name is that of a text file: the table itself, or its source for `postmap`.
const FILES: [&str; 9] = [
    "btree", "cdb", "cidr", "dbm", "hash", "lmdb", "pcre", "regexp", "texthash",
];

pub(super) struct Lookup {
    pub setting: String,
    pub table: String,
}

/// An action, and where it stands.
pub(super) struct Found<'a> {
    table: &'a str,
    line: Option<usize>,
    action: &'static str,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Unread {
    #[error("is not a file")]
    NoFile,
    #[error("cannot be read ({0})")]
    Io(#[from] io::Error),
}

/// Every table whose answer can be an action, once. Without a `cleanup`, no content is checked.
pub(super) fn of(service: &Service, has_cleanup: bool) -> Vec<Lookup> {
    let mut settings = Vec::new();
    if service.is_smtpd() {
        settings.extend(RESTRICTIONS);
        settings.extend(list(service.get("smtpd_restriction_classes")));
    }
    if has_cleanup {
        let is_on =
            |name: &&str| name.starts_with("milter") || !service.skips("no_header_body_checks");
        settings.extend(CONTENT_CHECKS.into_iter().filter(is_on));
    }
    let mut seen = HashSet::new();
    let mut lookups = Vec::new();
    for setting in settings {
        let tables = list(service.get(setting)).into_iter();
        for table in tables.filter(|item| item.contains(':') && seen.insert(*item)) {
            lookups.push(Lookup {
                setting: setting.to_owned(),
                table: table.to_owned(),
            });
        }
    }
    lookups
}

/// The first of these `actions` that the table can answer.
pub(super) fn find_action<'a>(
    table: &'a str,
    actions: &[&'static str],
) -> Result<Option<Found<'a>>, Unread> {
    let (kind, name) = (table.strip_prefix("proxy:").unwrap_or(table))
        .split_once(':')
        .ok_or(Unread::NoFile)?;
    let found = |line, action| Found {
        table,
        line,
        action,
    };
    let is_named = |word: &str| {
        actions
            .iter()
            .copied()
            .find(|it| it.eq_ignore_ascii_case(word))
    };
    if kind == "static" || name.starts_with('{') && (kind == "inline" || FILES.contains(&kind)) {
        let mut words = name.split(|c: char| c.is_whitespace() || "{}=,".contains(c));
        return Ok(words.find_map(is_named).map(|action| found(None, action)));
    } else if !FILES.contains(&kind) {
        return Err(Unread::NoFile);
    }
    let text = text::decode_lossy(&file::read(Path::new(name), Limit::LIST)?);
    let has_patterns = matches!(kind, "pcre" | "regexp");
    let mut entries: Vec<(usize, String)> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        match entries.last_mut() {
            _ if line.trim().is_empty() || line.trim_start().starts_with('#') => {}
            Some((_, entry)) if line.starts_with([' ', '\t']) => entry.push_str(line),
            _ => entries.push((number, line.to_owned())),
        }
    }
    Ok(entries.iter().find_map(|(number, entry)| {
        let action = answer(entry.trim(), has_patterns).and_then(is_named)?;
        Some(found(Some(*number), action))
    }))
}

/// The first word after an entry's key.
fn answer(entry: &str, has_pattern: bool) -> Option<&str> {
    let mut rest = entry.trim_start_matches('!');
    if has_pattern {
        // The pattern may have spaces, and ends at its first character.
        let mut chars = rest.chars();
        let delimiter = chars.next().filter(|c| !c.is_alphanumeric())?;
        loop {
            match chars.next()? {
                '\\' => _ = chars.next(),
                c if c == delimiter => break,
                _ => {}
            }
        }
        rest = chars.as_str();
    }
    let (_, value) = rest.split_once([' ', '\t'])?;
    value.split([' ', '\t', ',']).find(|word| !word.is_empty())
}

impl fmt::Display for Found<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(" on line {line}"));
        let (table, action) = (self.table, self.action);
        write!(f, "{table} has {action}{}", line.unwrap_or_default())
    }
}
