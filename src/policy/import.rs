//! Reading allow-list entries or addresses from a plain list, or from CSV as a spreadsheet saves it.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use encoding_rs::WINDOWS_1252;

use super::row_error::RowError;
use super::typed::parse_owner;
use super::{AllowUpdate, Error, Pattern, Proof, Terms, parse_expiry_term, parse_sender};
use crate::mail::{Address, Domain};
use crate::text;

/// What an entry gets where its line does not say.
#[derive(Clone, Debug, Default)]
pub(crate) struct AllowDefaults {
    pub recipient: Option<Address>,
    pub terms: Terms,
}

impl AllowDefaults {
    pub fn entry(&self, sender: Pattern) -> AllowUpdate {
        let Self { recipient, terms } = self.clone();
        AllowUpdate {
            sender,
            recipient,
            terms,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Import {
    pub entries: Vec<AllowUpdate>,
    /// What was passed over or assumed.
    pub remarks: Vec<String>,
}

/// Reads every entry, or names every bad line.
pub(crate) fn read_allow_list(
    bytes: &[u8],
    defaults: &AllowDefaults,
    now: DateTime<Utc>,
) -> Result<Import, Vec<Error>> {
    read(bytes, Kind::AllowList, defaults, now)
}

/// Reads only the addresses and domains of such a list. Its other columns mean nothing.
pub(crate) fn read_addresses(bytes: &[u8], local_domains: &[Domain]) -> Result<Import, Vec<Error>> {
    let unused = DateTime::UNIX_EPOCH;
    let kind = Kind::Addresses { local_domains };
    read(bytes, kind, &AllowDefaults::default(), unused)
}

#[derive(Clone, Copy, PartialEq)]
enum Kind<'a> {
    AllowList,
    Addresses { local_domains: &'a [Domain] },
}

fn read(
    bytes: &[u8],
    kind: Kind,
    defaults: &AllowDefaults,
    now: DateTime<Utc>,
) -> Result<Import, Vec<Error>> {
    let mut reader = Reader {
        kind,
        defaults,
        now,
        guessed: false,
        columns: None,
        import: Import::default(),
    };
    let text = match text::decode(bytes) {
        Ok(text) => text,
        // A spreadsheet's plain "CSV" is in the local code page. A guess can only mangle notes,
        // because an address that is not ASCII is then refused.
        Err(error) if error.encoding == "UTF-8" => {
            reader.guessed = true;
            let remark = "the file is not UTF-8; notes were read as Windows-1252";
            reader.import.remarks.push(remark.into());
            decode_mixed(bytes)
        }
        Err(error) => return Err(vec![error.into()]),
    };

    let mut errors = Vec::new();
    let mut seen: HashMap<(String, Option<Address>), (usize, usize)> = HashMap::new();
    for (line, cells) in rows(&text) {
        let at_top = seen.is_empty() && errors.is_empty();
        let entry = match cells.and_then(|cells| reader.row(line, &cells, at_top)) {
            Ok(Some(entry)) => entry,
            Ok(None) => continue,
            Err(message) => {
                errors.push(Error::on_line(line, message));
                continue;
            }
        };
        let entries = &mut reader.import.entries;
        let key = (entry.sender.to_string(), entry.recipient.clone());
        let (first_line, index) = *seen.entry(key).or_insert((line, entries.len()));
        let effect = |terms: &Terms| (terms.proof.unwrap_or_default(), terms.expires.flatten());
        match entries.get_mut(index) {
            None => entries.push(entry),
            Some(first) if effect(&first.terms) == effect(&entry.terms) => {
                first.terms = first.terms.clone().or(entry.terms);
            }
            Some(_) => {
                let sender = entry.sender;
                let message =
                    format!("{sender} is on line {first_line} too, on other terms; keep one");
                errors.push(Error::on_line(line, message));
            }
        }
    }
    if !errors.is_empty() {
        return Err(errors);
    }
    if seen.is_empty() {
        let message = "there is no address or domain in the file; put one on each line";
        return Err(vec![Error::whole(message)]);
    }
    Ok(reader.import)
}

/// Reads each line as UTF-8 or else Windows-1252, since a pasted line may differ from the rest.
fn decode_mixed(bytes: &[u8]) -> String {
    let mut decoded = String::new();
    for line in bytes.split_inclusive(|byte| *byte == b'\n') {
        let without_bom = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line);
        match str::from_utf8(line) {
            Ok(line) => decoded += line,
            Err(_) => decoded += &WINDOWS_1252.decode_without_bom_handling(without_bom).0,
        }
    }
    text::decode_lossy(decoded.as_bytes())
}

/// The rows that have anything in them, each with the line that it starts on.
fn rows(text: &str) -> Vec<(usize, Result<Vec<String>, RowError>)> {
    let mut parser = csv::ReaderBuilder::new();
    parser
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter(text))
        .buffer_capacity(256);
    let mut reader = parser.from_reader(std::io::Cursor::new(text));
    let mut record = csv::StringRecord::new();
    let mut rows = Vec::new();
    let (mut line, mut offset) = (1, 0);
    while let Some(rest) = text.get(offset..).filter(|rest| !rest.is_empty()) {
        let first = rest.split_inclusive('\n').next().unwrap_or(rest);
        if is_blank(first) {
            (line, offset) = (line + 1, offset + first.len());
            continue;
        }
        let mut position = csv::Position::new();
        position.set_byte(offset as u64);
        let sought = reader.seek(position);
        let has_record = sought.and_then(|()| reader.read_record(&mut record));
        if !matches!(has_record, Ok(true)) {
            rows.push((line, Err(RowError::NotCsv)));
            break;
        }
        let end = (reader.position().byte() as usize).max(offset + first.len());
        let raw = text.get(offset..end).unwrap_or(rest);
        // An open quote would swallow the entries below it into a note.
        if raw.trim_end().contains('\n') && raw.matches('"').count() % 2 == 1 {
            rows.push((line, Err(RowError::OpenQuote)));
        } else {
            let cells: Vec<_> = record.iter().map(tidy).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                rows.push((line, Ok(cells)));
            }
        }
        (line, offset) = (line + raw.matches('\n').count(), end);
    }
    rows
}

fn is_blank(line: &str) -> bool {
    let line = line.trim();
    // A list copied from a chat or a wiki may bring its code fence along.
    let is_fence = line.starts_with("```") && !line.contains(['@', '.']);
    line.is_empty()
        || line.starts_with('#')
        || is_fence
        || (line.starts_with("sep=") && line.len() <= 5)
}

/// The separator that most lines have outside quotes.
fn delimiter(text: &str) -> u8 {
    let lines = || text.lines().filter(|line| !is_blank(line)).take(100);
    let has = |line: &str, c: u8| {
        let mut unquoted = line.split('"').step_by(2);
        unquoted.any(|part| part.contains(c as char))
    };
    let votes = |c: &u8| lines().filter(|line| has(line, *c)).count();
    // A tie goes to the last, because names and notes have commas in them.
    let separators = [b'|', b',', b';', b'\t'];
    separators.into_iter().max_by_key(votes).unwrap_or(b',')
}

/// Without the padding, the invisible characters and the quoting that a cell picks up.
fn tidy(cell: &str) -> String {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}');
    let quoted = cell
        .trim_start_matches('=')
        .strip_prefix('"')
        .and_then(|c| c.strip_suffix('"'));
    // An apostrophe keeps a spreadsheet from taking @partner.example for a formula.
    let escaped = || {
        cell.strip_prefix('\'')
            .filter(|rest| rest.starts_with(['@', '.', '*']))
    };
    quoted.or_else(escaped).unwrap_or(cell).to_owned()
}

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Sender,
    Recipient,
    Proof,
    Note,
    Expires,
}

impl Column {
    fn named(title: &str) -> Option<Self> {
        let word: String = title.chars().filter(char::is_ascii_alphabetic).collect();
        Some(match &*word.to_ascii_lowercase() {
            _ if title.contains('@') => return None,
            "sender" | "address" | "email" | "mail" | "emailaddress" | "emailadresse"
            | "adresse" | "senderaddress" | "domain" | "entry" | "from" => Self::Sender,
            "recipient" | "for" | "to" => Self::Recipient,
            "proof" => Self::Proof,
            "note" | "notes" | "comment" | "comments" | "description" | "reason" => Self::Note,
            "expires" | "expiry" | "expirydate" | "expiration" | "until" | "validuntil" => {
                Self::Expires
            }
            _ => return None,
        })
    }
}

struct Reader<'a> {
    kind: Kind<'a>,
    defaults: &'a AllowDefaults,
    now: DateTime<Utc>,
    /// The file's encoding was a guess.
    guessed: bool,
    /// What the title row said, once there has been one.
    columns: Option<Vec<Option<Column>>>,
    import: Import,
}

impl Reader<'_> {
    /// The entry in a row, or `None` for a title.
    fn row(
        &mut self,
        line: usize,
        cells: &[String],
        at_top: bool,
    ) -> Result<Option<AllowUpdate>, RowError> {
        let is_read = |column: &Column| self.kind == Kind::AllowList || *column == Column::Sender;
        let columns = cells.iter().map(|cell| Column::named(cell).filter(is_read));
        let columns: Vec<_> = columns.collect();
        let has_entry = cells
            .iter()
            .any(|cell| cell.contains('@') || entry_in(cell).is_ok());
        if !has_entry
            && (at_top && columns.contains(&Some(Column::Sender))
                || self.columns.as_ref() == Some(&columns))
        {
            for (title, column) in cells.iter().zip(&columns) {
                if column.is_none() && !title.is_empty() {
                    let remark = format!("the column \"{title}\" was not imported");
                    self.import.remarks.push(remark);
                }
            }
            self.columns = Some(columns);
            return Ok(None);
        }
        if let Some(cell) = cells.iter().find(|cell| is_obscured(cell))
            && self.columns.is_none()
        {
            return Err(RowError::Obscured(cell.clone()));
        }
        let is_attempt = cells.iter().any(|cell| has_dotted_name(cell));
        if !has_entry && !is_attempt && at_top && self.columns.is_none() {
            let title = cells.join(" ");
            let remark = format!("line {line} was taken for a title: {}", title.trim());
            self.import.remarks.push(remark);
            return Ok(None);
        }
        match &self.columns {
            Some(columns) => self.titled(cells, columns),
            None if at_top && !has_entry => self
                .untitled(cells)
                .map_err(|error| RowError::PerhapsTitle(error.into())),
            None => self.untitled(cells),
        }
        .map(Some)
    }

    fn titled(
        &self,
        cells: &[String],
        columns: &[Option<Column>],
    ) -> Result<AllowUpdate, RowError> {
        let mut surplus = cells.iter().skip(columns.len());
        if surplus.any(|cell| !cell.is_empty()) {
            return Err(RowError::SurplusCells);
        }
        let cell = |wanted| {
            let all = cells.iter().zip(columns);
            all.filter(move |(cell, column)| !cell.is_empty() && **column == Some(wanted))
                .map(|(cell, _)| &**cell)
        };
        // A sheet of contacts may have both; the address admits less than its domain.
        let sender = cell(Column::Sender).min_by_key(|cell| !cell.contains('@'));
        let mut entry = self.entry(sender.ok_or(RowError::NoAddress)?)?;
        if let Some(cell) = cell(Column::Recipient).next() {
            let Pattern::Address(address) = self.pattern(cell)?.0 else {
                return Err(RowError::Recipient(cell.into()));
            };
            entry.recipient = Some(address);
        }
        if let Some(cell) = cell(Column::Proof).next() {
            entry.terms.proof = Some(cell.parse()?);
        }
        if let Some(cell) = cell(Column::Expires).next() {
            entry.terms.expires = Some(parse_expiry_term(cell, self.now)?);
        }
        if let Some(cell) = cell(Column::Note).next() {
            entry.terms.note = Some(Some(cell.to_owned()));
        }
        Ok(entry)
    }

    /// Without titles, what comes before the sender is a name and what follows is a note.
    fn untitled(&self, cells: &[String]) -> Result<AllowUpdate, RowError> {
        let position = (cells.iter().position(|cell| cell.contains('@')))
            .or_else(|| cells.iter().position(|cell| entry_in(cell).is_ok()))
            .or_else(|| cells.iter().position(|cell| has_dotted_name(cell)))
            .or_else(|| cells.iter().position(|cell| !cell.is_empty()));
        let (sender, rest) = cells[position.unwrap_or(0)..]
            .split_first()
            .ok_or(RowError::NoAddress)?;
        let mut entry = self.entry(sender)?;
        let rest = rest.iter().map(String::as_str);
        let rest: Vec<_> = rest.filter(|cell| !cell.is_empty()).collect();
        if self.kind != Kind::AllowList {
            return match rest.iter().find(|cell| parse_sender(cell).is_ok()) {
                Some(cell) => Err(RowError::SecondAddress(cell.to_string())),
                None => Ok(entry),
            };
        }
        let is_term = |cell: &str| {
            let date_parts = cell.split('/').filter(|part| part.parse::<u16>().is_ok());
            parse_sender(cell).is_ok()
                || cell.parse::<Proof>().is_ok()
                || parse_expiry_term(cell, self.now).is_ok()
                || date_parts.count() == 3
        };
        if let Some(cell) = rest.iter().find(|cell| is_term(cell)) {
            return Err(RowError::UnclearCell(cell.to_string()));
        }
        if !rest.is_empty() {
            let stated = entry.terms.note.iter().flatten().map(|note| &**note);
            let note = stated.chain(rest).collect::<Vec<_>>().join(", ");
            entry.terms.note = Some(Some(note));
        }
        Ok(entry)
    }

    fn entry(&self, cell: &str) -> Result<AllowUpdate, RowError> {
        let (sender, comment) = self.pattern(cell)?;
        if let Kind::Addresses { local_domains } = self.kind
            && matches!(sender, Pattern::Domain(_))
        {
            parse_owner(without_comment(cell), local_domains)?;
        }
        let mut entry = self.defaults.entry(sender);
        if let Some(comment) = comment {
            entry.terms.note = Some(Some(comment.to_owned()));
        }
        Ok(entry)
    }

    fn pattern<'c>(&self, cell: &'c str) -> Result<(Pattern, Option<&'c str>), RowError> {
        let address = without_comment(cell.rsplit('<').next().unwrap_or(cell));
        if self.guessed && !address.is_ascii() {
            return Err(RowError::CodePage(cell.into()));
        }
        entry_in(cell)
    }
}

fn without_comment(cell: &str) -> &str {
    cell.split(" #").next().unwrap_or(cell)
}

/// The sender in a cell, and the comment after it.
fn entry_in(cell: &str) -> Result<(Pattern, Option<&str>), RowError> {
    parse_sender(cell)
        .map(|sender| (sender, None))
        .or_else(|error| match cell.split_once(" #") {
            Some((sender, comment)) => Ok((parse_sender(sender)?, Some(comment.trim()))),
            None => Err(error.into()),
        })
}

/// Whether a cell is an address with something else in place of its `@`.
fn is_obscured(cell: &str) -> bool {
    let text = without_comment(cell).to_lowercase();
    let signs = ["(at)", "[at]", "{at}", "<at>", "\u{ff20}"];
    let words: Vec<_> = text.split_whitespace().collect();
    let is_spelled = matches!(words[..], [_, "at", _, "dot", ..]);
    !text.contains('@') && (is_spelled || signs.iter().any(|sign| text.contains(sign)))
}

/// Whether a cell has something like `name.example` in it, and so is more than a title.
fn has_dotted_name(cell: &str) -> bool {
    cell.match_indices('.').any(|(at, _)| {
        let letters = cell[at + 1..].chars().take(2).filter(|c| c.is_alphabetic());
        cell[..at].ends_with(char::is_alphanumeric) && letters.count() == 2
    })
}
