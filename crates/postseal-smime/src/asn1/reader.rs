//! Reads BER in place, from borrowed bytes (keys, certificates) or shared ones (CMS content).

use std::borrow::Cow;
use std::ops::{Deref, Range};

use bytes::Bytes;

use super::der::{BIT_STRING, CONSTRUCTED, INTEGER, NULL, OCTET_STRING, OID, SEQUENCE};
use super::{Error, Oid, Result, ber, der};

/// What rasn is given at once. An entry with a thousand recipients' keys has about 150 kB.
const MAX_DECODED: usize = 1 << 20;

pub type Element<'a> = Tlv<&'a [u8]>;
pub type Reader<'a> = Cursor<&'a [u8]>;
pub type SharedElement = Tlv<Bytes>;
pub type SharedReader = Cursor<Bytes>;

/// Bytes of which a part can be had without copying.
pub trait Buffer: Deref<Target = [u8]> + Clone {
    fn part(&self, range: Range<usize>) -> Self;
}

impl Buffer for &[u8] {
    fn part(&self, range: Range<usize>) -> Self {
        &self[range]
    }
}

impl Buffer for Bytes {
    fn part(&self, range: Range<usize>) -> Self {
        self.slice(range)
    }
}

/// One tag, length and value.
#[derive(Clone, Copy)]
pub struct Tlv<B> {
    pub tag: u8,
    /// Without an end marker.
    pub contents: B,
    /// Tag, length and contents, as read.
    pub raw: B,
}

impl<B: Buffer> Tlv<B> {
    /// Reads an encoding that holds one element and nothing else.
    pub fn whole(ber: B, name: &'static str) -> Result<Self> {
        let mut reader = Cursor::named(ber, name);
        let element = reader.required_any("value")?;
        reader.end()?;
        Ok(element)
    }

    /// The elements inside, whatever the tag; `name` is for error messages.
    pub fn fields(&self, name: &'static str) -> Cursor<B> {
        Cursor::named(self.contents.clone(), name)
    }

    /// The members of a SET OF or SEQUENCE OF.
    pub fn members(&self, name: &'static str, limit: usize) -> Result<Vec<Self>> {
        let mut reader = self.fields(name);
        let mut members = Vec::new();
        while !reader.is_empty() {
            if members.len() == limit {
                return Err(Error::TooMany(name, limit));
            }
            members.push(reader.required_any("member")?);
        }
        Ok(members)
    }

    pub fn decode<T: rasn::Decode>(&self, name: &'static str) -> Result<T> {
        if self.raw.len() > MAX_DECODED {
            return Err(Error::TooLarge(name));
        }
        super::decode(&self.raw, name)
    }

    /// The value of an OCTET STRING, in a new buffer that is allocated once.
    pub fn to_octets(&self) -> Result<Vec<u8>> {
        ber::join(self.tag, &self.contents)
    }
}

impl SharedElement {
    /// The value of an OCTET STRING, shared unless it came in chunks.
    pub fn octets(&self) -> Result<Bytes> {
        if self.tag & CONSTRUCTED == 0 {
            return Ok(self.contents.clone());
        }
        self.to_octets().map(Bytes::from)
    }

    pub fn oid(&self) -> Result<Oid> {
        const NAME: &str = "an object identifier";
        if self.raw.len() > MAX_DECODED {
            return Err(Error::TooLarge(NAME));
        }
        let oid = Element::parse(&self.raw).and_then(Element::oid);
        oid.ok_or(Error::Undecodable(NAME))
    }
}

/// These give `None` if the element is of another type or malformed.
impl<'a> Element<'a> {
    /// The element that fills `bytes` exactly.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        Self::whole(bytes, "").ok()
    }

    pub fn sequence(self) -> Option<Reader<'a>> {
        (self.tag == SEQUENCE).then(|| Reader::new(self.contents))
    }

    /// The contents of an OCTET STRING, implicitly tagged or not, with its chunks joined.
    pub fn octets(self) -> Option<Cow<'a, [u8]>> {
        if self.tag & CONSTRUCTED == 0 {
            return Some(Cow::Borrowed(self.contents));
        }
        self.to_octets().ok().map(Cow::Owned)
    }

    pub fn oid(self) -> Option<Oid> {
        Oid::from_contents(self.contents).filter(|_| self.tag == OID)
    }

    /// An INTEGER's big-endian bytes without leading zeros, read as unsigned.
    pub fn magnitude(self) -> Option<&'a [u8]> {
        (self.tag == INTEGER && !self.contents.is_empty()).then(|| der::trim(self.contents))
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
pub struct Algorithm<'a> {
    pub oid: Oid,
    pub parameters: Option<Element<'a>>,
}

impl<'a> Algorithm<'a> {
    /// The fields of parameters that are a SEQUENCE.
    pub fn fields(&self) -> Option<Reader<'a>> {
        self.parameters?.sequence()
    }
}

/// Reads the fields of one structure, in order. A read that fails consumes nothing.
#[derive(Clone, Copy)]
pub struct Cursor<B> {
    pub rest: B,
    name: &'static str,
}

impl<B: Buffer> Cursor<B> {
    pub fn new(ber: B) -> Self {
        Self::named(ber, "a structure")
    }

    /// `name` is for error messages.
    pub fn named(ber: B, name: &'static str) -> Self {
        Self { rest: ber, name }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// The next element, whatever its tag.
    pub fn required_any(&mut self, field: &'static str) -> Result<Tlv<B>> {
        if self.is_empty() {
            return Err(Error::MissingField(self.name, field));
        }
        let (header, size) = ber::measure(&self.rest)?;
        let raw = self.rest.part(0..size);
        self.rest = self.rest.part(size..self.rest.len());
        let (tag, contents) = (header.tag, raw.part(header.contents(size)));
        Ok(Tlv { tag, contents, raw })
    }

    pub fn required(&mut self, tag: u8, field: &'static str) -> Result<Tlv<B>> {
        let missing = Error::MissingField(self.name, field);
        self.optional(tag)?.ok_or(missing)
    }

    /// The next element, if it has this tag.
    pub fn optional(&mut self, tag: u8) -> Result<Option<Tlv<B>>> {
        let present = self.rest.first() == Some(&tag);
        present.then(|| self.required_any("")).transpose()
    }

    /// An OCTET STRING under the given primitive tag, whole or in chunks.
    pub fn optional_string(&mut self, tag: u8) -> Result<Option<Tlv<B>>> {
        match self.optional(tag)? {
            None => self.optional(tag | CONSTRUCTED),
            found => Ok(found),
        }
    }

    pub fn end(self) -> Result<()> {
        match self.rest.len() {
            0 => Ok(()),
            count => Err(Error::TrailingBytes(self.name, count)),
        }
    }
}

impl SharedReader {
    pub fn octets(&mut self, field: &'static str) -> Result<Bytes> {
        let missing = Error::MissingField(self.name, field);
        self.optional_string(OCTET_STRING)?.ok_or(missing)?.octets()
    }
}

/// Short forms for callers that have one error for a whole key or certificate.
impl<'a> Reader<'a> {
    pub fn any(&mut self) -> Option<Element<'a>> {
        self.required_any("").ok()
    }

    pub fn take(&mut self, tag: u8) -> Option<Element<'a>> {
        self.optional(tag).ok()?
    }

    pub fn need_any(&mut self) -> Result<Element<'a>> {
        self.required_any("next field")
    }

    pub fn need(&mut self, tag: u8) -> Result<Element<'a>> {
        self.required(tag, "next field")
    }

    /// The element inside the next one, if that is `[number] EXPLICIT`.
    pub fn explicit(&mut self, number: u8) -> Option<Element<'a>> {
        let mut ahead = *self;
        let inner = Element::parse(ahead.take(der::context(number))?.contents)?;
        *self = ahead;
        Some(inner)
    }

    /// All the remaining elements, or `None` if one is malformed.
    pub fn all(mut self) -> Option<Vec<Element<'a>>> {
        let elements = std::iter::from_fn(|| self.any()).collect();
        self.is_empty().then_some(elements)
    }
}
