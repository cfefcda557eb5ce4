//! Reads a server's replies (RFC 5321 section 4.2).

use super::Reply;

/// Thirty-two lines of the longest kind; an EHLO reply has about a dozen short ones.
const MAX_LENGTH: usize = 16 * 1024;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("its answer is not SMTP")]
pub(crate) struct Malformed;

/// A reply as a server gave it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Response {
    pub code: u16,
    /// The lines without their codes, each ended by LF.
    text: String,
}

impl Response {
    /// The first reply in `input` and its length, or `None` while it is incomplete.
    pub fn parse(input: &[u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let mut text = String::new();
        let mut first_code = None;
        let mut used = 0;
        for line in input.split_inclusive(|byte| *byte == b'\n') {
            used += line.len();
            if used > MAX_LENGTH {
                return Err(Malformed);
            }
            if !line.ends_with(b"\n") {
                break;
            }
            let (digits, rest) = line.split_first_chunk().ok_or(Malformed)?;
            let [b'2'..=b'5', b'0'..=b'9', b'0'..=b'9'] = digits else {
                return Err(Malformed);
            };
            let code = digits.iter().fold(0, |n, d| n * 10 + u16::from(d - b'0'));
            let (last, words) = match rest.trim_ascii_end() {
                [] => (true, &[][..]),
                [b' ', words @ ..] => (true, words),
                [b'-', words @ ..] => (false, words),
                _ => return Err(Malformed),
            };
            if *first_code.get_or_insert(code) != code {
                return Err(Malformed);
            }
            text.push_str(&String::from_utf8_lossy(words));
            text.push('\n');
            if last {
                return Ok(Some((Self { code, text }, used)));
            }
        }
        Ok(None)
    }

    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.text.lines()
    }

    /// The same on one line, with an enhanced status code whether or not the server gave one.
    pub fn to_reply(&self) -> Reply {
        let class = (self.code / 100).to_string();
        let first_word = self.text.split_ascii_whitespace().next();
        let status = first_word.filter(|word| {
            let is_number = |part: &str| part.len() <= 3 && part.parse::<u16>().is_ok();
            let mut parts = word.split('.');
            parts.next() == Some(&class) && parts.clone().count() == 2 && parts.all(is_number)
        });
        let status = status.map_or_else(|| format!("{class}.0.0"), str::to_owned);
        let lines = self.lines().map(|line| {
            let line = line.trim();
            line.strip_prefix(&status).unwrap_or(line).trim_start()
        });
        Reply::new(self.code, &status, lines.collect::<Vec<_>>().join(" "))
    }
}
