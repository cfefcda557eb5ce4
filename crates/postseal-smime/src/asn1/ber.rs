//! Where BER elements begin and end (X.690 section 8.1), within limits on nesting and chunks.

use std::ops::Range;

use super::Error;
use super::der::{CONSTRUCTED, OCTET_STRING};

/// Open indefinite lengths. Sixteen CMS layers nested by the PKCS #7 rule take three each.
const MAX_DEPTH: usize = 64;
/// Chunks within chunks. Real writers use one level, and each level is scanned again.
const MAX_CHUNK_DEPTH: usize = 4;
/// Elements passed in search of one end marker: 100 MB in chunks of 25 bytes. Real chunks have
/// a thousand bytes or more.
const MAX_STEPS: usize = 1 << 22;

const TRUNCATED: Error = Error::Malformed("the data is truncated: it ends inside an element");

/// Identifier and length octets.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    /// The first identifier octet. No structure that is read has a tag number that needs more.
    pub tag: u8,
    pub size: usize,
    /// `None` is the indefinite form.
    pub length: Option<usize>,
}

impl Header {
    pub fn read(ber: &[u8]) -> Result<Self, Error> {
        let mut bytes = ber.iter().copied();
        let mut next = || bytes.next().ok_or(TRUNCATED);
        let tag = next()?;
        if tag & 0x1f == 0x1f {
            while next()? & 0x80 != 0 {}
        }
        let length = match next()? {
            short @ 0..0x80 => Some(usize::from(short)),
            0x80 if tag & CONSTRUCTED != 0 => None,
            0x80 | 0xff => return Err(Error::Malformed("an element has an invalid length")),
            long => Some((0..long & 0x7f).try_fold(0usize, |length, _| {
                let high = length.checked_mul(256).ok_or(TRUNCATED)?;
                Ok::<_, Error>(high | usize::from(next()?))
            })?),
        };
        let size = ber.len() - bytes.len();
        Ok(Self { tag, size, length })
    }

    /// Where the contents lie in an element of the `size` that [`measure`] gave.
    pub fn contents(self, size: usize) -> Range<usize> {
        self.size..size - if self.length.is_none() { 2 } else { 0 }
    }
}

/// The header and full size of the first element. A counter, not recursion, tracks the nesting.
pub(crate) fn measure(ber: &[u8]) -> Result<(Header, usize), Error> {
    let first = Header::read(ber)?;
    if first.tag == 0 {
        return Err(Error::Malformed("an end marker closes nothing"));
    }
    let (mut header, mut rest, mut open) = (first, ber, 0usize);
    for _ in 0..MAX_STEPS {
        let step = header.size.saturating_add(header.length.unwrap_or(0));
        rest = rest.get(step..).ok_or(TRUNCATED)?;
        match (header.tag, header.length) {
            (0, _) if step == 2 => open -= 1,
            (0, _) => return Err(Error::Malformed("an end marker has contents")),
            (_, None) if open == MAX_DEPTH => return Err(Error::TooDeep(MAX_DEPTH)),
            (_, None) => open += 1,
            (_, Some(_)) => {}
        }
        if open == 0 {
            return Ok((first, ber.len() - rest.len()));
        }
        header = Header::read(rest)?;
    }
    Err(Error::TooMany("chunks", MAX_STEPS))
}

/// The value of an OCTET STRING, whole or in chunks. Allocates once, so that a secret leaves no
/// stray copy.
pub(crate) fn join(tag: u8, contents: &[u8]) -> Result<Vec<u8>, Error> {
    let mut value = Vec::with_capacity(contents.len());
    gather(tag, contents, MAX_CHUNK_DEPTH, &mut value)?;
    Ok(value)
}

fn gather(tag: u8, mut contents: &[u8], depth: usize, value: &mut Vec<u8>) -> Result<(), Error> {
    if tag & CONSTRUCTED == 0 {
        value.extend_from_slice(contents);
        return Ok(());
    }
    let depth = depth
        .checked_sub(1)
        .ok_or(Error::TooDeep(MAX_CHUNK_DEPTH))?;
    while !contents.is_empty() {
        let (header, size) = measure(contents)?;
        if header.tag & !CONSTRUCTED != OCTET_STRING {
            return Err(Error::Malformed("a chunk is not an OCTET STRING"));
        }
        gather(header.tag, &contents[header.contents(size)], depth, value)?;
        contents = &contents[size..];
    }
    Ok(())
}
