//! One header field.

use std::borrow::Cow;
use std::fmt;

use bytes::Bytes;

use super::lines::MAX_LINE;
use super::{encoded_word, lexer};

/// Where lines are folded, if they can be (RFC 5322 section 2.1.1).
const FOLD_AT: usize = 78;

/// A header field, with the bytes that it came in.
#[derive(Clone, PartialEq, Eq)]
pub struct Field {
    raw: Bytes,
    name: usize,
    value: usize,
}

impl Field {
    /// Makes a field, folded at spaces. Control characters become spaces, so neither argument can
    /// start a line of its own.
    pub fn new(name: &str, value: &str) -> Self {
        let mut raw: Vec<u8> = name.bytes().filter(|&byte| is_name(byte)).collect();
        let name = raw.len();
        raw.push(b':');
        let mut line = 0;
        let words = value.trim().split(|c: char| c == ' ' || c.is_control());
        for (index, mut word) in words.enumerate() {
            if index > 0 && !word.is_empty() && raw.len() - line + 1 + word.len() > FOLD_AT {
                // A run of spaces moves to the new line, so that none is left at the end of this.
                line = raw.trim_ascii_end().len() + 2;
                raw.splice(line - 2..line - 2, *b"\r\n");
            }
            loop {
                raw.push(b' ');
                let room = MAX_LINE.saturating_sub(raw.len() - line);
                let (fits, rest) = word.split_at(word.floor_char_boundary(room));
                raw.extend_from_slice(fits.as_bytes());
                if rest.is_empty() {
                    break;
                }
                raw.extend_from_slice(b"\r\n");
                (line, word) = (raw.len(), rest);
            }
        }
        raw.extend_from_slice(b"\r\n");
        Self {
            raw: raw.into(),
            name,
            value: name + 1,
        }
    }

    /// Makes a field of free text, such as Subject, with encoded words (RFC 2047) where needed.
    pub fn unstructured(name: &str, text: &str) -> Self {
        Self::new(name, &encoded_word::encode(text))
    }

    /// The same Content-Type or Content-Disposition with a parameter replaced, added or removed.
    /// A value that is not ASCII is encoded (RFC 2231).
    pub(crate) fn with_parameter(&self, name: &str, value: Option<&str>) -> Self {
        let is_replaced = |parameter: &[u8]| {
            let own = parameter.split(|byte| b"=*".contains(byte)).next();
            own.is_some_and(|own| own.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
        };
        let plain = lexer::without_comments(self.value());
        let mut kept: Vec<Cow<[u8]>> = lexer::parameters(&plain)
            .filter(|parameter| !parameter.is_empty() && !is_replaced(parameter))
            .map(Cow::Borrowed)
            .collect();
        let added = value.map(|value| encode_parameter(name, value));
        kept.extend(
            added
                .into_iter()
                .flatten()
                .map(|one| one.into_bytes().into()),
        );
        let value = kept.join(&b";\r\n "[..]);
        self.edited(|raw| [&raw[..self.value], b" ", &value, b"\r\n"].concat().into())
    }

    /// Reads the field at the start of `bytes`, with its continuation lines.
    pub(super) fn read(bytes: &Bytes, start: usize) -> Option<Self> {
        let rest = bytes.get(start..)?;
        let (name, value) = name_and_colon(rest)?;
        let end = memchr::memchr_iter(b'\n', rest)
            .map(|at| at + 1)
            .find(|&next| !matches!(rest.get(next), Some(b' ' | b'\t')))
            .unwrap_or(rest.len());
        let raw = bytes.slice(start..start + end);
        Some(Self { raw, name, value })
    }

    /// The same field with its bytes passed through `edit`, which must leave the name alone.
    pub(super) fn edited(&self, edit: impl FnOnce(Bytes) -> Bytes) -> Self {
        Self {
            raw: edit(self.raw.clone()),
            ..*self
        }
    }

    /// The name as written, without white space before the colon.
    pub fn name(&self) -> &str {
        // A name is ASCII by construction.
        str::from_utf8(&self.raw[..self.name]).unwrap_or_default()
    }

    /// Whether the field has this name, in any case.
    pub fn is(&self, name: &str) -> bool {
        self.raw[..self.name].eq_ignore_ascii_case(name.as_bytes())
    }

    /// Whether it names recipients of whom the others must not learn.
    pub fn is_blind(&self) -> bool {
        self.is("Bcc") || self.is("Resent-Bcc")
    }

    /// Whether the name starts with `prefix`, in any case.
    pub fn has_prefix(&self, prefix: &str) -> bool {
        let start = self.raw[..self.name].get(..prefix.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
    }

    /// The whole field, with its folding and its final CRLF.
    pub fn raw(&self) -> &[u8] {
        &self.raw
    }

    /// Everything between the colon and the final CRLF, with its leading space and its folding.
    pub fn value(&self) -> &[u8] {
        let value = &self.raw[self.value..];
        value.strip_suffix(b"\r\n").unwrap_or(value)
    }

    /// The value unfolded and trimmed. Bytes that are not UTF-8 are read as Windows-1252.
    pub fn unfolded(&self) -> String {
        let value = self.value().trim_ascii();
        let text = match str::from_utf8(value) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => {
                encoding_rs::WINDOWS_1252
                    .decode_without_bom_handling(value)
                    .0
            }
        };
        text.replace(['\r', '\n'], "")
    }

    /// The value as a reader sees it: unfolded, trimmed, and with encoded words decoded.
    pub fn text(&self) -> String {
        let value = self.unfolded();
        if value.contains("=?") {
            encoded_word::decode(&value).trim().to_owned()
        } else {
            value
        }
    }
}

/// Shows the name only: the value may be a subject.
impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Field").field(&self.name()).finish()
    }
}

/// If `line` starts a field: where its name ends and where its value begins.
pub(super) fn name_and_colon(line: &[u8]) -> Option<(usize, usize)> {
    let name = line.iter().position(|&byte| !is_name(byte))?;
    // White space before the colon is obsolete but valid (RFC 5322 section 4.5).
    let gap = line[name..]
        .iter()
        .position(|byte| !b" \t".contains(byte))?;
    (name > 0 && line[name + gap] == b':').then_some((name, name + gap + 1))
}

fn is_name(byte: u8) -> bool {
    byte.is_ascii_graphic() && byte != b':'
}

fn encode_parameter(name: &str, value: &str) -> Vec<String> {
    if value
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
    {
        return vec![format!("{name}=\"{value}\"")];
    }
    let mut sections = vec!["utf-8''".to_owned()];
    for c in value.chars() {
        let mut section = sections.pop_if(|last| last.len() < 50).unwrap_or_default();
        if c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_') {
            section.push(c);
        } else {
            section.extend(c.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        }
        sections.push(section);
    }
    if let [only] = &sections[..] {
        return vec![format!("{name}*={only}")];
    }
    let numbered = |(index, section)| format!("{name}*{index}*={section}");
    sections.iter().enumerate().map(numbered).collect()
}
