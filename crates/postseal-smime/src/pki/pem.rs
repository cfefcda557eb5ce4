//! PEM (RFC 7468) as people save, paste and join it.

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use zeroize::Zeroizing;

use crate::text;

const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
const DASHES: &str = "-----";

/// What stands between a BEGIN and an END line. It may be a private key, so it is wiped.
#[non_exhaustive]
pub struct Block {
    /// In upper case, such as `CERTIFICATE`.
    pub label: String,
    /// Where the block begins, counted from 1.
    pub line: usize,
    /// RFC 1421 fields, such as `DEK-Info`.
    pub headers: Vec<(String, String)>,
    /// The content.
    pub der: Result<Zeroizing<Vec<u8>>, Error>,
}

/// Why a block has no content.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no END line.
    #[error("its END line is missing, so it was probably cut short")]
    Unterminated,
    /// The text between the lines is not base64.
    #[error("its base64 text is damaged")]
    Base64,
}

/// Every block in a file. A damaged block does not hide those after it.
pub fn blocks(bytes: &[u8]) -> Vec<Block> {
    let text = Zeroizing::new(text::decode_lossy(bytes));
    let mut sections = text.split(BEGIN);
    let lines = |text: &str| memchr::memchr_iter(b'\n', text.as_bytes()).count();
    let mut line = 1 + sections.next().map_or(0, lines);
    let mut blocks = Vec::new();
    for section in sections {
        blocks.extend(block(section, line));
        line += lines(section);
    }
    blocks
}

/// The content of a file that is base64 with no BEGIN line.
pub fn bare(bytes: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let text = Zeroizing::new(text::decode_lossy(bytes));
    decode(&text).ok().filter(|der| der.first() == Some(&0x30))
}

/// One block with this label.
pub fn encode(label: &str, der: &[u8]) -> String {
    // Sized once, so that growing leaves no copy of a key behind.
    let mut text = String::with_capacity(der.len() * 3 / 2 + label.len() * 2 + 40);
    text.extend([BEGIN, label, DASHES, "\n"]);
    for line in der.chunks(48) {
        STANDARD.encode_string(line, &mut text);
        text.push('\n');
    }
    text.extend([END, label, DASHES, "\n"]);
    text
}

fn block(section: &str, line: usize) -> Option<Block> {
    let (label, rest) = section.split_once(DASHES)?;
    if label.contains('\n') {
        return None;
    }
    let ended = rest.split_once(END);
    let mut body = ended.map_or("", |(body, _)| body).trim_start();
    let mut headers = Vec::new();
    while let Some((first, others)) = body.split_once('\n')
        && let Some((name, value)) = first.split_once(':')
    {
        headers.push((name.trim().to_owned(), value.trim().to_owned()));
        body = others;
    }
    Some(Block {
        label: label.trim().to_ascii_uppercase(),
        line,
        headers,
        der: ended.ok_or(Error::Unterminated).and_then(|_| decode(body)),
    })
}

/// Passes over what editors and mail programs add: any kind of space, and quotation marks.
fn decode(body: &str) -> Result<Zeroizing<Vec<u8>>, Error> {
    let added = |c: char| c.is_whitespace() || matches!(c, '>' | '\u{200b}');
    let mut letters = Zeroizing::new(String::with_capacity(body.len()));
    letters.extend(body.split(added));
    let mut der = Zeroizing::new(Vec::with_capacity(letters.len()));
    STANDARD_NO_PAD
        .decode_vec(letters.trim_end_matches('='), &mut der)
        .map_err(|_| Error::Base64)?;
    Ok(der)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contents(text: &str) -> Vec<Result<Vec<u8>, Error>> {
        let blocks = blocks(text.as_bytes()).into_iter();
        blocks.map(|b| b.der.map(|der| der.to_vec())).collect()
    }

    #[test]
    fn every_way_of_saving_a_block_gives_the_same_bytes() {
        let der: Vec<u8> = (0..100).collect();
        let clean = encode("CERTIFICATE", &der);
        assert_eq!(clean.lines().nth(1).unwrap().len(), 64);
        for text in [
            clean.clone(),
            format!("\u{feff}{}", clean.replace('\n', "\r\n")),
            format!("Bag Attributes: x\n{clean}Regards, Bob"),
            clean.replace('\n', " "),
            clean.replace('\n', "\u{a0}\n\n\t"),
            clean.replace('\n', "\n> "),
            clean.replace('=', ""),
        ] {
            assert_eq!(contents(&text), [Ok(der.clone())], "{text}");
        }
    }

    #[test]
    fn a_damaged_block_does_not_hide_the_next() {
        let good = encode("A", b"abc");
        let text = format!("-----BEGIN A-----\nYWJj\n{}{good}", good.replace('Y', "!"));
        assert_eq!(
            contents(&text),
            [
                Err(Error::Unterminated),
                Err(Error::Base64),
                Ok(b"abc".into())
            ]
        );
        assert_eq!(blocks(text.as_bytes())[2].line, 6);
    }

    #[test]
    fn headers_are_kept_apart_from_the_content() {
        let text = "-----BEGIN K-----\nProc-Type: 4,ENCRYPTED\n\nYWJj\n-----END K-----";
        let headers = &blocks(text.as_bytes())[0].headers;
        assert_eq!(*headers, [("Proc-Type".into(), "4,ENCRYPTED".into())]);
        assert_eq!(contents(text), [Ok(b"abc".into())]);
    }
}
