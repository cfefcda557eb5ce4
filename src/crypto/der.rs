//! A borrowing BER reader and a DER writer for keys and algorithm parameters.
//!
//! A general ASN.1 codec would leave copies of private keys on the heap, where nothing wipes them.

use std::borrow::Cow;

pub(crate) const BOOLEAN: u8 = 0x01;
pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const BIT_STRING: u8 = 0x03;
pub(crate) const OCTET_STRING: u8 = 0x04;
pub(crate) const OID: u8 = 0x06;
pub(crate) const SEQUENCE: u8 = 0x30;
pub(crate) const SET: u8 = 0x31;
const CONSTRUCTED: u8 = 0x20;

/// A whole NULL element.
pub(crate) const NULL: &[u8] = &[0x05, 0x00];

/// How deep the chunks of an OCTET STRING may nest. Real encoders use one level.
const MAX_CHUNK_DEPTH: usize = 8;

/// The tag of a constructed `[number]`.
pub(crate) const fn context(number: u8) -> u8 {
    0xa0 | number
}

/// One element. Its accessors give `None` if it is of another type or malformed.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a> {
    pub tag: u8,
    pub contents: &'a [u8],
    /// Tag, length and contents, as read.
    pub raw: &'a [u8],
}

impl<'a> Element<'a> {
    /// The element that fills `bytes` exactly.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        Reader::new(bytes)
            .any()
            .filter(|element| element.raw.len() == bytes.len())
    }

    /// A reader over the contents, whatever the tag.
    pub fn reader(self) -> Reader<'a> {
        Reader::new(self.contents)
    }

    pub fn sequence(self) -> Option<Reader<'a>> {
        (self.tag == SEQUENCE).then(|| self.reader())
    }

    /// The contents of an OCTET STRING, implicitly tagged or not, with its chunks joined.
    pub fn octets(self) -> Option<Cow<'a, [u8]>> {
        if self.tag & CONSTRUCTED == 0 {
            return Some(Cow::Borrowed(self.contents));
        }
        let mut joined = Vec::with_capacity(self.contents.len());
        let mut open = vec![self.reader()];
        while let Some(reader) = open.last_mut() {
            if reader.is_empty() {
                open.pop();
            } else if let Some(chunk) = reader.take(OCTET_STRING) {
                joined.extend_from_slice(chunk.contents);
            } else {
                let nested = reader.take(OCTET_STRING | CONSTRUCTED)?;
                (open.len() < MAX_CHUNK_DEPTH).then(|| open.push(nested.reader()))?;
            }
        }
        Some(Cow::Owned(joined))
    }

    pub fn oid(self) -> Option<Vec<u32>> {
        if self.tag != OID || self.contents.last()? & 0x80 != 0 {
            return None;
        }
        let mut arcs = Vec::with_capacity(self.contents.len() + 1);
        for digits in self.contents.split_inclusive(|byte| byte & 0x80 == 0) {
            let arc = digits.iter().try_fold(0u32, |arc, digit| {
                Some(arc.checked_mul(128)? | u32::from(digit & 0x7f))
            })?;
            if arcs.is_empty() {
                let first = (arc / 40).min(2);
                arcs.extend([first, arc - first * 40]);
            } else {
                arcs.push(arc);
            }
        }
        Some(arcs)
    }

    /// An INTEGER's big-endian bytes without leading zeros, read as unsigned.
    pub fn magnitude(self) -> Option<&'a [u8]> {
        (self.tag == INTEGER && !self.contents.is_empty()).then(|| trim(self.contents))
    }

    /// A non-negative INTEGER that fits `T`.
    pub fn uint<T: TryFrom<u64>>(self) -> Option<T> {
        let bytes = self.magnitude().filter(|bytes| bytes.len() <= 8)?;
        let value = bytes
            .iter()
            .fold(0, |value, &byte| value << 8 | u64::from(byte));
        T::try_from(value).ok().filter(|_| self.contents[0] < 0x80)
    }

    /// The bytes of a BIT STRING that has no unused bits.
    pub fn bits(self) -> Option<&'a [u8]> {
        self.contents
            .strip_prefix(&[0])
            .filter(|_| self.tag == BIT_STRING)
    }

    pub fn algorithm(self) -> Option<Algorithm<'a>> {
        let mut fields = self.sequence()?;
        let oid = fields.any()?.oid()?;
        let parameters = fields.any().filter(|parameters| parameters.raw != NULL);
        fields.is_empty().then_some(Algorithm { oid, parameters })
    }
}

/// An `AlgorithmIdentifier`. NULL parameters count as absent.
pub(crate) struct Algorithm<'a> {
    pub oid: Vec<u32>,
    pub parameters: Option<Element<'a>>,
}

impl<'a> Algorithm<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, super::Error> {
        let algorithm = Element::parse(der).and_then(Element::algorithm);
        algorithm.ok_or(super::Error::Malformed("algorithm identifier"))
    }

    /// The fields of parameters that are a SEQUENCE.
    pub fn fields(&self) -> Option<Reader<'a>> {
        self.parameters?.sequence()
    }
}

/// Reads elements one after another. A read that gives `None` consumes nothing.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The next element, whatever its tag.
    pub fn any(&mut self) -> Option<Element<'a>> {
        let (tag, len, body) = header(self.0)?;
        let (contents, rest) = match len {
            Some(len) => body.split_at_checked(len)?,
            None => split_indefinite(body)?,
        };
        let raw = &self.0[..self.0.len() - rest.len()];
        self.0 = rest;
        Some(Element { tag, contents, raw })
    }

    /// The next element, if it has this tag.
    pub fn take(&mut self, tag: u8) -> Option<Element<'a>> {
        if self.0.first() == Some(&tag) {
            self.any()
        } else {
            None
        }
    }

    /// The element inside the next one, if that is `[number] EXPLICIT`.
    pub fn explicit(&mut self, number: u8) -> Option<Element<'a>> {
        let mut ahead = *self;
        let inner = Element::parse(ahead.take(context(number))?.contents)?;
        *self = ahead;
        Some(inner)
    }

    /// All the remaining elements, or `None` if one is malformed.
    pub fn all(mut self) -> Option<Vec<Element<'a>>> {
        let elements = std::iter::from_fn(|| self.any()).collect();
        self.is_empty().then_some(elements)
    }
}

/// The tag, the length (`None` if indefinite) and what follows them.
fn header(bytes: &[u8]) -> Option<(u8, Option<usize>, &[u8])> {
    let (&[tag, first], rest) = bytes.split_first_chunk()?;
    match first {
        // Tag numbers above 30 do not occur in these structures.
        _ if tag & 0x1f == 0x1f => None,
        0..0x80 => Some((tag, Some(first.into()), rest)),
        0x80 => (tag & CONSTRUCTED != 0).then_some((tag, None, rest)),
        _ => {
            let (digits, rest) = rest.split_at_checked(usize::from(first & 0x7f))?;
            let len = digits.iter().try_fold(0usize, |len, &digit| {
                Some(len.checked_mul(256)? | usize::from(digit))
            })?;
            Some((tag, Some(len), rest))
        }
    }
}

/// Splits at the matching end-of-contents mark. A counter, not recursion, tracks the nesting.
fn split_indefinite(body: &[u8]) -> Option<(&[u8], &[u8])> {
    let (mut rest, mut depth) = (body, 1usize);
    while depth > 0 {
        if let Some(after) = rest.strip_prefix(&[0, 0]) {
            (rest, depth) = (after, depth - 1);
        } else {
            let (_, len, after) = header(rest)?;
            depth += usize::from(len.is_none());
            rest = after.get(len.unwrap_or(0)..)?;
        }
    }
    Some((&body[..body.len() - rest.len() - 2], rest))
}

/// Big-endian bytes without leading zeros.
pub(crate) fn trim(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..]
}

/// An element whose contents are `parts`. Allocates once, so that a secret leaves no stray copy.
pub(crate) fn tlv(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let len: usize = parts.iter().map(|part| part.len()).sum();
    let digits = len.to_be_bytes();
    let mut out = Vec::with_capacity(2 + digits.len() + len);
    out.push(tag);
    if len < 0x80 {
        out.push(len as u8);
    } else {
        out.push(0x80 | trim(&digits).len() as u8);
        out.extend_from_slice(trim(&digits));
    }
    parts.iter().for_each(|part| out.extend_from_slice(part));
    out
}

pub(crate) fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    tlv(SEQUENCE, parts)
}

pub(crate) fn explicit(number: u8, inner: &[u8]) -> Vec<u8> {
    tlv(context(number), &[inner])
}

pub(crate) fn octets(bytes: &[u8]) -> Vec<u8> {
    tlv(OCTET_STRING, &[bytes])
}

pub(crate) fn bits(bytes: &[u8]) -> Vec<u8> {
    tlv(BIT_STRING, &[&[0], bytes])
}

/// A non-negative INTEGER from big-endian bytes.
pub(crate) fn integer(magnitude: &[u8]) -> Vec<u8> {
    match trim(magnitude) {
        digits @ [0..0x80, ..] => tlv(INTEGER, &[digits]),
        digits => tlv(INTEGER, &[&[0], digits]),
    }
}

pub(crate) fn uint(value: u64) -> Vec<u8> {
    integer(&value.to_be_bytes())
}

pub(crate) fn oid(arcs: &[u32]) -> Vec<u8> {
    let (head, tail) = arcs.split_at(arcs.len().min(2));
    let first = head.iter().fold(0, |sum, &arc| sum * 40 + u64::from(arc));
    let mut contents = Vec::with_capacity(16);
    for arc in std::iter::once(first).chain(tail.iter().map(|&arc| arc.into())) {
        for shift in (1..=arc.max(1).ilog2() / 7).rev() {
            contents.push((arc >> (7 * shift)) as u8 | 0x80);
        }
        contents.push(arc as u8 & 0x7f);
    }
    tlv(OID, &[&contents])
}

/// An `AlgorithmIdentifier`. `parameters` is a whole element, or empty for none.
pub(crate) fn algorithm(arcs: &[u32], parameters: &[u8]) -> Vec<u8> {
    sequence(&[&oid(arcs), parameters])
}
