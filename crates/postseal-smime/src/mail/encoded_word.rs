//! Text beyond ASCII in header fields (RFC 2047).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// The bytes in one encoded word: with `Subject: ` before it, the line stays within 76.
const WORD_BYTES: usize = 39;

/// Leaves the start of the text as it is, up to the first word that has to be encoded.
pub(super) fn encode(text: &str) -> String {
    let is_plain = |word: &&str| word.is_ascii() && !word.contains("=?") && word.len() < 900;
    let plain = text.split_inclusive(' ').take_while(is_plain);
    let (plain, mut rest) = text.split_at(plain.map(str::len).sum());
    let mut value = plain.to_owned();
    while !rest.is_empty() {
        let word;
        (word, rest) = rest.split_at(rest.floor_char_boundary(WORD_BYTES));
        value += &format!("=?UTF-8?B?{}?= ", STANDARD.encode(word));
    }
    value
}

/// Decodes encoded words wherever they stand, as mail clients do.
///
/// mailparse gets one word at a time: its own search is quadratic, and passes over a word that
/// touches other text.
pub(super) fn decode(mut rest: &str) -> String {
    let mut text = String::with_capacity(rest.len());
    while let Some(start) = rest.find("=?") {
        text.push_str(&rest[..start]);
        let Some((mut word, after)) = Word::read(&rest[start..]) else {
            text.push_str("=?");
            rest = &rest[start + 2..];
            continue;
        };
        rest = after;
        // White space between words is dropped (RFC 2047 section 6.2).
        while let Some((next, after)) = Word::read(rest.trim_ascii_start()) {
            // Senders cut UTF-8 in the middle of a character.
            if (next.charset, next.encoding) == (word.charset, word.encoding)
                && word.charset.eq_ignore_ascii_case("utf-8")
            {
                word.payload.push_str(&next.payload);
            } else {
                text.push_str(&std::mem::replace(&mut word, next).decode());
            }
            rest = after;
        }
        text.push_str(&word.decode());
    }
    text + rest
}

struct Word<'a> {
    charset: &'a str,
    encoding: &'a str,
    payload: String,
}

impl<'a> Word<'a> {
    fn read(text: &'a str) -> Option<(Self, &'a str)> {
        let mut pieces = text.strip_prefix("=?")?.splitn(4, '?');
        // A language may follow the charset (RFC 2231 section 5).
        let charset = pieces.next()?.split('*').next()?;
        let encoding = pieces
            .next()
            .filter(|e| matches!(*e, "B" | "b" | "Q" | "q"))?;
        let mut payload = pieces.next()?.to_owned();
        let rest = pieces.next()?.strip_prefix('=')?;
        if encoding.eq_ignore_ascii_case("b") {
            payload.extend(std::iter::repeat_n('=', (4 - payload.len() % 4) % 4));
        }
        let word = Self {
            charset,
            encoding,
            payload,
        };
        Some((word, rest))
    }

    /// A word in an unknown charset is read as Latin-1, so that its ASCII still shows.
    fn decode(&self) -> String {
        let read_as = |charset: &str| {
            let field = format!("X: =?{charset}?{}?{}?=", self.encoding, self.payload);
            let text = mailparse::parse_header(field.as_bytes())
                .ok()?
                .0
                .get_value();
            (text != field[3..]).then_some(text)
        };
        read_as(self.charset)
            .or_else(|| read_as("iso-8859-1"))
            .unwrap_or_else(|| self.payload.clone())
    }
}
