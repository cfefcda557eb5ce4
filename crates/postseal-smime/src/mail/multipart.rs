//! Finding the parts of a multipart (RFC 2046 section 5.1) without copying them, within a budget.

use std::ops::Range;

use bytes::Bytes;
use memchr::memmem;

use super::{Error, Message, Result, header, lines};

/// A mail forwarded as an attachment ten times over is about 25 deep.
const MAX_DEPTH: usize = 50;
/// A month's digest of a busy list has a few thousand.
const MAX_PARTS: usize = 10_000;
/// Lines that start like a delimiter and are none. Each costs about as much as a byte of header.
const MAX_NEAR_MISSES: usize = 1_000_000;
/// All the parts' headers together, with a surcharge for what is slow to read.
const MAX_HEADERS: usize = 4 << 20;
/// Each level searches its body again. Small mail may do so at every level, and mail
/// of any size [`PASSES`] times.
const FREE_BYTES: usize = 128 << 20;
const PASSES: usize = 6;
/// Decoding is slower than searching and takes memory. Base64 within base64, however deep, adds
/// up to three times the outermost.
const FREE_COPY: usize = 32 << 20;
const COPIES: usize = 3;

/// What one walk through a message may still spend, so that none takes long whatever its shape.
pub(crate) struct Budget {
    parts: usize,
    near_misses: usize,
    headers: usize,
    bytes: usize,
    copies: usize,
}

impl Budget {
    pub fn new(message_size: usize) -> Self {
        Self {
            parts: MAX_PARTS,
            near_misses: MAX_NEAR_MISSES,
            headers: MAX_HEADERS,
            bytes: FREE_BYTES.saturating_add(message_size.saturating_mul(PASSES)),
            copies: FREE_COPY.saturating_add(message_size.saturating_mul(COPIES)),
        }
    }

    /// Reads a part or an attached message that lies `depth` levels down.
    pub fn entity(&mut self, bytes: &Bytes, depth: usize) -> Result<Message> {
        if depth > MAX_DEPTH {
            return Err(Error::Limit("parts nested more than 50 deep"));
        }
        let entity = Message::verbatim(bytes)?;
        let mut size = bytes.len() - entity.body.len();
        // Parsing a parameter costs as much as reading a short field.
        size += 32 * memchr::memchr_iter(b';', &bytes[..size]).count();
        if !entity.header.has_blank_line() {
            size += entity.body.len().min(header::LENIENT_WINDOW) / 4;
        }
        spend(&mut self.headers, size, "more than 4 MiB of part headers")?;
        Ok(entity)
    }

    /// Pays for `len` bytes that were decoded or inflated.
    pub fn copy(&mut self, len: usize) -> Result<()> {
        spend(&mut self.copies, len, "too much content encoded too deeply")
    }

    /// Pays for one pass over `len` bytes.
    pub fn pass(&mut self, len: usize) -> Result<()> {
        spend(&mut self.bytes, len, "too much content nested too deeply")
    }
}

fn spend(left: &mut usize, amount: usize, limit: &'static str) -> Result<()> {
    *left = left.checked_sub(amount).ok_or(Error::Limit(limit))?;
    Ok(())
}

/// Where the parts lie in a multipart body.
#[derive(Debug, Default)]
pub(crate) struct Multipart {
    /// The text before the first delimiter, or all of it if there is none.
    pub preamble: Range<usize>,
    /// Each part's header and body, without the line break that belongs to the next delimiter.
    pub parts: Vec<Range<usize>>,
    /// The text after the closing delimiter's line, if there is such a line.
    pub epilogue: Option<Range<usize>>,
    /// Some line starts like a delimiter and is none, so that readers differ about the parts.
    pub disputed: bool,
}

impl Multipart {
    /// Splits at the lines that hold the delimiter and nothing else but white space.
    pub fn split(body: &[u8], boundary: &[u8], budget: &mut Budget) -> Result<Self> {
        budget.pass(body.len())?;
        let mut found = Self {
            preamble: 0..body.len(),
            ..Self::default()
        };
        let mut open = None;
        let delimiter = [b"--", boundary].concat();
        for at in memmem::find_iter(body, &delimiter) {
            let before = &body[..at];
            let starts_line = before.is_empty() || before.ends_with(b"\n");
            let line = delimiter_end(&body[at + delimiter.len()..]);
            let Some((closes, len)) = line.filter(|_| starts_line && found.epilogue.is_none())
            else {
                spend(&mut budget.near_misses, 1, "too many false boundaries")?;
                found.disputed |= starts_line || matches!(before, [.., b'\r' | b' ' | b'\t']);
                continue;
            };
            let end = at
                - if before.ends_with(b"\r\n") {
                    2
                } else {
                    at.min(1)
                };
            match open {
                Some(start) => found.parts.push(start..end.max(start)),
                None => found.preamble = 0..end,
            }
            spend(&mut budget.parts, 1, "more than 10,000 parts")?;
            let next = at + delimiter.len() + len;
            open = (!closes).then_some(next);
            found.epilogue = closes.then_some(next..body.len());
        }
        found.parts.extend(open.map(|start| start..body.len()));
        Ok(found)
    }

    /// Every part with Content-* fields that any reader could find, whatever it takes the
    /// boundary to be: what lies between two lines that start with `--`.
    pub fn fragments(body: &Bytes, budget: &mut Budget) -> Result<Vec<Bytes>> {
        budget.pass(body.len())?;
        let mut fragments = Vec::new();
        let mut start = None;
        for at in memmem::find_iter(body, b"--").chain([body.len()]) {
            spend(&mut budget.near_misses, 1, "too many false boundaries")?;
            let indent = body[..at].iter().rposition(|byte| !b" \t".contains(byte));
            if at < body.len() && indent.is_some_and(|last| !b"\r\n".contains(&body[last])) {
                continue;
            }
            let fragment = body.slice(start.unwrap_or(at)..at);
            let fragment = fragment.slice_ref(fragment.trim_ascii_start());
            budget.pass(8 * fragment.len().min(header::LENIENT_WINDOW))?;
            if header::content_fields(&fragment).next().is_some() {
                spend(&mut budget.parts, 1, "more than 10,000 parts")?;
                fragments.push(fragment);
            }
            start = memchr::memchr2(b'\r', b'\n', &body[at..]).map(|end| at + end);
        }
        Ok(fragments)
    }
}

/// If `rest` ends a delimiter's line: whether it is the closing one, and the length to the next line.
fn delimiter_end(rest: &[u8]) -> Option<(bool, usize)> {
    let closes = rest.starts_with(b"--");
    let dashes = if closes { 2 } else { 0 };
    let Some(padding) = rest[dashes..]
        .iter()
        .position(|byte| !b" \t".contains(byte))
    else {
        return Some((closes, rest.len()));
    };
    let end = dashes + padding;
    Some((closes, end + lines::break_at(&rest[end..])?))
}
