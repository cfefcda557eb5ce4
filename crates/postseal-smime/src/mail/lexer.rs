//! The syntax of structured field values (RFC 5322 section 3.2): comments, quotes, address lists.

use super::Address;

/// Replaces each comment with a space and drops line breaks. An unclosed comment runs to the end.
pub(super) fn without_comments(value: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(value.len());
    let (mut depth, mut quoted, mut escaped) = (0_usize, false, false);
    for &byte in value.iter().filter(|byte| !matches!(byte, b'\r' | b'\n')) {
        let in_comment = depth > 0;
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted || in_comment => escaped = true,
            b'"' if !in_comment => quoted = !quoted,
            b'(' if !quoted => depth += 1,
            b')' if in_comment => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            plain.push(if in_comment { b' ' } else { byte });
        }
    }
    plain
}

/// Splits a value that has no comments at the semicolons outside quotes, and trims each piece.
pub(super) fn parameters(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    let ends = move |&byte: &u8| {
        quoted ^= byte == b'"' && !escaped;
        escaped = quoted && !escaped && byte == b'\\';
        byte == b';' && !quoted
    };
    value.split(ends).map(<[u8]>::trim_ascii)
}

/// The addresses in a list, or `None` if readers could differ about them.
///
/// `mailparse::addrparse` fails on a quoted local part, and ends a nested comment early, which
/// lets the rest of the comment pass for an address.
pub(super) fn addresses(value: &[u8]) -> Option<Vec<Address>> {
    Some(entries(value)?.into_iter().flatten().collect())
}

/// Whether [`addresses`] passes over text in which another reader may find one: an entry that has
/// no address, or a comment that is not closed.
pub(super) fn skips_text(value: &[u8]) -> bool {
    let is_closed = without_comments(&[value, b"."].concat()).ends_with(b".");
    !is_closed || entries(value).is_none_or(|entries| entries.contains(&None))
}

/// The address of each entry in a list.
fn entries(value: &[u8]) -> Option<Vec<Option<Address>>> {
    let value = without_comments(value);
    let value = String::from_utf8_lossy(&value);
    let mut found = Vec::new();
    let mut item = Item::default();
    let mut characters = value.chars();
    while let Some(c) = characters.next() {
        match c {
            '"' => item.take_enclosed(c, '"', &mut characters)?,
            '[' if item.text.ends_with('@') => item.take_enclosed(c, ']', &mut characters)?,
            _ if c.is_ascii_whitespace() => item.spaced = true,
            '<' if item.place == Place::Start => item.restart(Place::InBrackets),
            '>' if item.place == Place::InBrackets => item.place = Place::AfterBrackets,
            // What came before was a source route or the name of a group.
            ':' if item.place == Place::InBrackets && item.text.starts_with('@') => {
                item.restart(Place::InBrackets);
            }
            ':' if item.place == Place::Start && !item.has_at => item.restart(Place::Start),
            ',' | ';' if item.place != Place::InBrackets => {
                std::mem::take(&mut item).finish(&mut found)?;
            }
            _ => {
                item.has_at |= c == '@';
                item.push(c)?;
            }
        }
    }
    item.finish(&mut found)?;
    Some(found)
}

#[derive(Default, PartialEq)]
enum Place {
    #[default]
    Start,
    InBrackets,
    AfterBrackets,
}

/// One entry of an address list while it is read.
#[derive(Default)]
struct Item {
    text: String,
    place: Place,
    has_at: bool,
    spaced: bool,
}

impl Item {
    fn restart(&mut self, place: Place) {
        *self = Self {
            place,
            ..Self::default()
        };
    }

    fn push(&mut self, c: char) -> Option<()> {
        // White space is allowed around the dots and the @ of an address (RFC 5322 section 4.4).
        let joins = |c| matches!(c, '.' | '@');
        if self.spaced && !joins(c) && self.text.ends_with(|last| !joins(last)) {
            self.text.push(' ');
        }
        self.spaced = false;
        self.text.push(c);
        (self.place != Place::AfterBrackets).then_some(())
    }

    fn take_enclosed(&mut self, open: char, close: char, rest: &mut std::str::Chars) -> Option<()> {
        self.push(open)?;
        loop {
            let c = rest.next()?;
            self.text.push(c);
            if c == close {
                return Some(());
            } else if c == '\\' {
                self.text.push(rest.next()?);
            }
        }
    }

    /// An entry without an @, such as a local name or the `Doe` of `Doe, John <..>`, has no address.
    fn finish(self, found: &mut Vec<Option<Address>>) -> Option<()> {
        if self.has_at {
            found.push(Some(Address::parse(&self.text).ok()?));
        } else if !self.text.is_empty() {
            found.push(None);
        }
        (self.place != Place::InBrackets).then_some(())
    }
}
