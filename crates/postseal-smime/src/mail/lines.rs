//! Line breaks.

use bytes::Bytes;

/// The longest line that mail may carry, without its CRLF (RFC 5322 section 2.1.1).
pub(crate) const MAX_LINE: usize = 998;

/// Puts a CR before each LF that has none. Copies only if there is one.
pub fn to_crlf(text: Bytes) -> Bytes {
    if !has_bare_lf(&text) {
        return text;
    }
    let breaks = memchr::memchr_iter(b'\n', &text).count();
    let mut canonical = Vec::with_capacity(text.len() + breaks);
    for (line, ended) in split(&text) {
        canonical.extend_from_slice(line);
        if ended {
            canonical.extend_from_slice(b"\r\n");
        }
    }
    canonical.into()
}

/// Like [`to_crlf`], and adds a final CRLF if there is none.
pub fn terminated(text: Bytes) -> Bytes {
    if text.is_empty() || text.ends_with(b"\n") {
        to_crlf(text)
    } else {
        to_crlf([&text[..], b"\n"].concat().into())
    }
}

/// Each line without its LF or CRLF, and whether it had one.
pub(crate) fn split(mut text: &[u8]) -> impl Iterator<Item = (&[u8], bool)> {
    std::iter::from_fn(move || {
        let Some(end) = memchr::memchr(b'\n', text) else {
            return (!text.is_empty()).then(|| (std::mem::take(&mut text), false));
        };
        let line = &text[..end];
        text = &text[end + 1..];
        Some((line.strip_suffix(b"\r").unwrap_or(line), true))
    })
}

/// The length of the line break that `text` starts with.
pub(crate) fn break_at(text: &[u8]) -> Option<usize> {
    match text {
        [b'\r', b'\n', ..] => Some(2),
        [b'\n', ..] => Some(1),
        _ => None,
    }
}

/// The text after the first blank line.
pub(crate) fn after_blank_line(text: &Bytes) -> Option<Bytes> {
    let mut starts = memchr::memchr_iter(b'\n', text).map(|end| end + 1);
    starts.find_map(|start| Some(text.slice(start + break_at(&text[start..])?..)))
}

/// Whether any LF lacks its CR.
pub fn has_bare_lf(text: &[u8]) -> bool {
    text.starts_with(b"\n") || any_pair(text, |a, b| (a != b'\r') & (b == b'\n'))
}

pub(crate) fn has_long_line(mut text: &[u8]) -> bool {
    // Many lines at a step: whatever ends within reach is short enough.
    while let Some(end) = text
        .get(..=MAX_LINE)
        .and_then(|reach| memchr::memrchr(b'\n', reach))
    {
        text = &text[end + 1..];
    }
    split(text).any(|(line, _)| line.len() > MAX_LINE)
}

/// Whether any CR lacks its LF.
pub fn has_bare_cr(text: &[u8]) -> bool {
    text.ends_with(b"\r") || any_pair(text, |a, b| (a == b'\r') & (b != b'\n'))
}

/// Turns each CR that no LF follows into a space, as Postfix does.
pub(crate) fn without_bare_cr(text: &[u8]) -> Bytes {
    let mut clean = text.to_vec();
    for at in memchr::memchr_iter(b'\r', text) {
        if text.get(at + 1) != Some(&b'\n') {
            clean[at] = b' ';
        }
    }
    clean.into()
}

/// Whether two neighbouring bytes pass `test`. With no early exit the loop is vectorised, which is
/// several times faster than a search for each line's end.
pub fn any_pair(text: &[u8], test: impl Fn(u8, u8) -> bool) -> bool {
    let mut found = false;
    let mut at = 1;
    while at < text.len() {
        found |= test(text[at - 1], text[at]);
        at += 1;
    }
    found
}
