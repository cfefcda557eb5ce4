//! Finds the elements of a BER encoding without copying them.
//!
//! rasn copies what it decodes, re-sorts a SET OF and fails a whole message on one unknown entry.
//! So the frame around the content is walked here, and rasn gets the small structures one by one.

use bytes::Bytes;
use rasn::types::ObjectIdentifier;

use super::der::{CONSTRUCTED, OCTET_STRING};
use super::{Error, Result};

/// Open indefinite lengths. Sixteen layers nested by the PKCS #7 rule take three each.
const MAX_DEPTH: usize = 64;
/// Chunks within chunks. Real writers use one level, and each level is scanned again.
const MAX_CHUNK_DEPTH: usize = 4;
/// Elements passed in search of one end marker: 100 MB in chunks of 25 bytes. Real chunks have
/// a thousand bytes or more.
const MAX_STEPS: usize = 1 << 22;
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
        let marker = if self.header.length.is_none() { 2 } else { 0 };
        self.raw.slice(self.header.size..self.raw.len() - marker)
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
        let contents = self.contents();
        let mut value = Vec::with_capacity(contents.len());
        gather(self.tag(), &contents, MAX_CHUNK_DEPTH, &mut value)?;
        Ok(value)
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

/// Identifier and length octets.
#[derive(Clone, Copy)]
pub(super) struct Header {
    /// The first identifier octet. CMS itself has no tag number that needs more.
    pub tag: u8,
    pub size: usize,
    /// `None` is the indefinite form.
    pub length: Option<usize>,
}

impl Header {
    pub fn read(ber: &[u8]) -> Result<Self> {
        let mut bytes = ber.iter().copied();
        let mut next = || bytes.next().ok_or_else(truncated);
        let tag = next()?;
        if tag & 0x1f == 0x1f {
            while next()? & 0x80 != 0 {}
        }
        let length = match next()? {
            short @ 0..0x80 => Some(usize::from(short)),
            0x80 if tag & CONSTRUCTED != 0 => None,
            0x80 | 0xff => return Err(Error::malformed("an element has an invalid length")),
            long => Some((0..long & 0x7f).try_fold(0usize, |length, _| {
                let high = length.checked_mul(256).ok_or_else(truncated)?;
                Ok::<_, Error>(high | usize::from(next()?))
            })?),
        };
        let size = ber.len() - bytes.len();
        Ok(Self { tag, size, length })
    }
}

/// The header and full size of the first element.
fn measure(ber: &[u8]) -> Result<(Header, usize)> {
    let first = Header::read(ber)?;
    if first.tag == 0 {
        return Err(Error::malformed("an end marker closes nothing"));
    }
    let (mut header, mut rest, mut open) = (first, ber, 0usize);
    for _ in 0..MAX_STEPS {
        let step = header.size.saturating_add(header.length.unwrap_or(0));
        rest = rest.get(step..).ok_or_else(truncated)?;
        match (header.tag, header.length) {
            (0, _) if step == 2 => open -= 1,
            (0, _) => return Err(Error::malformed("an end marker has contents")),
            (_, None) if open == MAX_DEPTH => return Err(too_deep(MAX_DEPTH)),
            (_, None) => open += 1,
            (_, Some(_)) => {}
        }
        if open == 0 {
            return Ok((first, ber.len() - rest.len()));
        }
        header = Header::read(rest)?;
    }
    Err(Error::too_many("chunks", MAX_STEPS))
}

fn gather(tag: u8, mut contents: &[u8], depth: usize, value: &mut Vec<u8>) -> Result<()> {
    if tag & CONSTRUCTED == 0 {
        value.extend_from_slice(contents);
        return Ok(());
    }
    let depth = depth
        .checked_sub(1)
        .ok_or_else(|| too_deep(MAX_CHUNK_DEPTH))?;
    while !contents.is_empty() {
        let (header, size) = measure(contents)?;
        if header.tag & !CONSTRUCTED != OCTET_STRING {
            return Err(Error::malformed("a chunk is not an OCTET STRING"));
        }
        let end = header.length.map_or(size - 2, |_| size);
        gather(header.tag, &contents[header.size..end], depth, value)?;
        contents = &contents[size..];
    }
    Ok(())
}

fn truncated() -> Error {
    Error::malformed("the data is truncated: it ends inside an element")
}

fn too_deep(limit: usize) -> Error {
    Error::Limit(format!("elements are nested more than {limit} deep"))
}
