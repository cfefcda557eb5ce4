//! Finds the elements of a BER encoding without copying them.
//!
//! rasn copies what it decodes, re-sorts a SET OF and fails a whole message on one unknown entry.
//! So the frame around the content is walked here, and rasn gets the small structures one by one.

use bytes::Bytes;
use rasn::types::ObjectIdentifier;

use super::der::{CONSTRUCTED, OCTET_STRING};
use super::{Error, Result};
use crate::crypto::ber::{Header, join, measure};

/// What rasn is given at once. An entry with a thousand recipients' keys has about 150 kB.
const MAX_DECODED: usize = 1 << 20;

/// One tag, length and value.
#[derive(Clone)]
pub(super) struct Element {
    raw: Bytes,
    header: Header,
}

impl Element {
    /// Reads an encoding that holds one element and nothing else.
    pub fn whole(ber: Bytes, name: &'static str) -> Result<Self> {
        let mut reader = Reader::new(ber, name);
        let element = reader.any("value")?;
        reader.end()?;
        Ok(element)
    }

    pub fn tag(&self) -> u8 {
        self.header.tag
    }

    /// The element as it was received.
    pub fn raw(&self) -> &Bytes {
        &self.raw
    }

    /// The contents octets, without an end marker.
    pub fn contents(&self) -> Bytes {
        self.raw.slice(self.header.contents(self.raw.len()))
    }

    /// The elements inside; `name` is for error messages.
    pub fn fields(&self, name: &'static str) -> Reader {
        Reader::new(self.contents(), name)
    }

    /// The members of a SET OF or SEQUENCE OF.
    pub fn members(&self, name: &'static str, limit: usize) -> Result<Vec<Element>> {
        let mut reader = self.fields(name);
        let mut members = Vec::new();
        while !reader.rest.is_empty() {
            if members.len() == limit {
                return Err(Error::too_many(name, limit));
            }
            members.push(reader.any("member")?);
        }
        Ok(members)
    }

    /// The value of an OCTET STRING, shared unless it came in chunks.
    pub fn octets(&self) -> Result<Bytes> {
        if self.tag() & CONSTRUCTED == 0 {
            return Ok(self.contents());
        }
        self.to_octets().map(Bytes::from)
    }

    /// The value of an OCTET STRING, in a new buffer that is allocated once.
    pub fn to_octets(&self) -> Result<Vec<u8>> {
        Ok(join(self.tag(), &self.contents())?)
    }

    pub fn decode<T: rasn::Decode>(&self, name: &str) -> Result<T> {
        if self.raw.len() > MAX_DECODED {
            return Err(Error::Limit(format!("{name} is larger than 1 MiB")));
        }
        decode(&self.raw, name)
    }

    pub fn oid(&self) -> Result<ObjectIdentifier> {
        self.decode("an object identifier")
    }
}

/// Decodes a small structure. rasn's own message is dropped, since it may quote decrypted bytes.
pub(super) fn decode<T: rasn::Decode>(ber: &[u8], name: &str) -> Result<T> {
    rasn::ber::decode(ber).map_err(|_| Error::malformed(format_args!("cannot decode {name}")))
}

/// The fields of one structure, in order.
pub(super) struct Reader {
    rest: Bytes,
    name: &'static str,
}

impl Reader {
    pub fn new(ber: Bytes, name: &'static str) -> Self {
        Self { rest: ber, name }
    }

    pub fn rest(&self) -> &[u8] {
        &self.rest
    }

    pub fn any(&mut self, field: &str) -> Result<Element> {
        if self.rest.is_empty() {
            return Err(self.lacks(field));
        }
        let (header, size) = measure(&self.rest)?;
        let raw = self.rest.split_to(size);
        Ok(Element { raw, header })
    }

    pub fn required(&mut self, tag: u8, field: &str) -> Result<Element> {
        self.optional(tag)?.ok_or_else(|| self.lacks(field))
    }

    pub fn optional(&mut self, tag: u8) -> Result<Option<Element>> {
        let present = self.rest.first() == Some(&tag);
        present.then(|| self.any("")).transpose()
    }

    /// An OCTET STRING under the given primitive tag, whole or in chunks.
    pub fn optional_string(&mut self, tag: u8) -> Result<Option<Element>> {
        match self.optional(tag)? {
            None => self.optional(tag | CONSTRUCTED),
            found => Ok(found),
        }
    }

    pub fn octets(&mut self, field: &str) -> Result<Bytes> {
        let string = self.optional_string(OCTET_STRING)?;
        string.ok_or_else(|| self.lacks(field))?.octets()
    }

    pub fn end(self) -> Result<()> {
        match self.rest.len() {
            0 => Ok(()),
            1 => Err(Error::Malformed(format!(
                "1 trailing byte after {}",
                self.name
            ))),
            count => Err(Error::Malformed(format!(
                "{count} trailing bytes after {}",
                self.name
            ))),
        }
    }

    fn lacks(&self, field: &str) -> Error {
        Error::Malformed(format!("{} lacks its {field}", self.name))
    }
}
