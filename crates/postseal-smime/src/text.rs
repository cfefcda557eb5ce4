//! Text as people save it, and a stranger's text made safe to show.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use zeroize::Zeroizing;

/// A file is not Unicode text. Which code page it is in cannot be told from its bytes.
#[derive(Debug, thiserror::Error)]
#[error("line {line} is not {encoding} text; save the file as UTF-8")]
#[non_exhaustive]
pub struct DecodeError {
    /// The first line that is not, counted from 1.
    pub line: usize,
    /// The encoding that the file seems to have.
    pub encoding: &'static str,
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Every line ends in LF afterwards.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let (text, encoding, damaged) = transcode(bytes);
    if damaged {
        let before = text.split('\u{fffd}').next().unwrap_or_default();
        return Err(DecodeError {
            line: before.matches('\n').count() + 1,
            encoding: encoding.name(),
        });
    }
    Ok(text)
}

/// Like [`decode`], for files in which only the ASCII matters, such as PEM with text around it.
pub fn decode_lossy(bytes: &[u8]) -> String {
    transcode(bytes).0
}

/// A saved message, without what an editor may have done to it: a byte-order mark, UTF-16, or CR
/// alone for a line break.
pub fn saved_mail(bytes: Vec<u8>) -> Vec<u8> {
    let mut mail = match Encoding::for_bom(&bytes) {
        Some((encoding, mark)) if encoding == UTF_8 => bytes[mark..].to_vec(),
        None if !bytes.iter().take(4).any(|byte| *byte == 0) => bytes,
        _ => decode_lossy(&bytes).into_bytes(),
    };
    if !mail.contains(&b'\n') {
        let breaks = mail.iter_mut().filter(|byte| **byte == b'\r');
        breaks.for_each(|byte| *byte = b'\n');
    }
    mail
}

/// The password in a file: its first line.
pub fn password(bytes: &[u8]) -> Result<Zeroizing<String>, DecodeError> {
    let text = Zeroizing::new(decode(bytes)?);
    Ok(Zeroizing::new(
        text.lines().next().unwrap_or_default().to_owned(),
    ))
}

/// Escapes the characters that could forge a line, drive a terminal or reverse the text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let risky =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(risky) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if risky(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe.into()
}

fn transcode(bytes: &[u8]) -> (String, &'static Encoding, bool) {
    let unmarked = match bytes {
        [1..=127, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, _, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, encoding, damaged) = unmarked.decode(bytes);
    // Joined files carry a mark at each seam, and DOS tools leave a Ctrl-Z at the end.
    let mut characters = text.trim_end_matches('\x1a').chars().peekable();
    let mut clean = String::with_capacity(text.len());
    while let Some(c) = characters.next() {
        match c {
            '\u{feff}' => {}
            '\r' => {
                while characters.next_if_eq(&'\r').is_some() {}
                characters.next_if_eq(&'\n');
                clean.push('\n');
            }
            _ => clean.push(c),
        }
    }
    (clean, encoding, damaged)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_spelling_gives_the_same_text() {
        let utf16 = |bytes: fn(u16) -> [u8; 2], text: &str| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        for bytes in [
            "ab\nü\n".into(),
            "\u{feff}ab\r\nü\r\n".into(),
            "ab\rü\r".into(),
            "ab\r\r\nü\r\r\n\x1a".into(),
            utf16(u16::to_le_bytes, "\u{feff}ab\r\nü\r\n"),
            utf16(u16::to_be_bytes, "\u{feff}ab\r\nü\r\n"),
            utf16(u16::to_le_bytes, "ab\nü\n"),
            utf16(u16::to_be_bytes, "ab\nü\n"),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "ab\nü\n", "{bytes:?}");
        }
    }

    #[test]
    fn a_code_page_is_named_with_its_line_not_guessed() {
        let error = decode(b"a\r\nm\xfcller\r\n").unwrap_err();
        assert_eq!(
            error.to_string(),
            "line 2 is not UTF-8 text; save the file as UTF-8"
        );
    }

    #[test]
    fn a_password_keeps_its_spaces_but_not_its_line_end() {
        assert_eq!(
            *password(b"\xef\xbb\xbf two words \r\n").unwrap(),
            " two words "
        );
    }

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(printable("ü\n\x1b[2J\u{202e}"), "ü\\n\\u{1b}[2J\\u{202e}");
    }
}
