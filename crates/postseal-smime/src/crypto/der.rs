//! A borrowing BER reader and a DER writer for keys and algorithm parameters.
//!
//! A general ASN.1 codec would leave copies of private keys on the heap, where nothing wipes them.

use std::borrow::Cow;

use super::ber;

pub(crate) const BOOLEAN: u8 = 0x01;
pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const BIT_STRING: u8 = 0x03;
pub(crate) const OCTET_STRING: u8 = 0x04;
pub(crate) const OID: u8 = 0x06;
pub(crate) const SEQUENCE: u8 = 0x30;
pub(crate) const SET: u8 = 0x31;
pub(crate) const CONSTRUCTED: u8 = 0x20;

/// A whole NULL element.
pub(crate) const NULL: &[u8] = &[0x05, 0x00];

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
        ber::join(self.tag, self.contents).ok().map(Cow::Owned)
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
        let (header, size) = ber::measure(self.0).ok()?;
        let (raw, rest) = self.0.split_at(size);
        self.0 = rest;
        Some(Element {
            tag: header.tag,
            contents: &raw[header.contents(size)],
            raw,
        })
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

/// Big-endian bytes without leading zeros.
pub(crate) fn trim(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..]
}

/// An element whose contents are `parts`.
pub(crate) fn tlv(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    begin(tag, parts, 0)
}

/// The start of an element whose contents are `parts` and then `more` bytes that follow later.
/// Allocates once, so that a secret leaves no stray copy.
pub(crate) fn begin(tag: u8, parts: &[&[u8]], more: usize) -> Vec<u8> {
    let in_hand: usize = parts.iter().map(|part| part.len()).sum();
    let len = in_hand + more;
    let digits = len.to_be_bytes();
    let mut out = Vec::with_capacity(2 + digits.len() + in_hand);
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
