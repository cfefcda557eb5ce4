//! What goes into a layer, and what comes out.

use std::fmt;

use bytes::Bytes;

use super::{ContentType, Error, Result};
use crate::asn1::der::{self, CONSTRUCTED, INTEGER, OCTET_STRING, OID, SEQUENCE, context};
use crate::asn1::{SharedElement, SharedReader};

/// Bytes with a type, in one or several shared pieces.
///
/// Bytes, vectors, static text and collected pieces convert to content of type data. An
/// [`Encoded`] layer converts to content of its own type, which is how layers nest.
#[derive(Clone)]
pub struct Content {
    content_type: ContentType,
    pieces: Vec<Bytes>,
    /// Under the PKCS #7 rule, the contents octets: all that is digested or encrypted.
    pkcs7: Option<Bytes>,
}

impl Content {
    /// Content of any type. For a type other than data, `bytes` encode that type's structure.
    pub fn new(content_type: ContentType, bytes: impl Into<Bytes>) -> Self {
        Self {
            content_type,
            pieces: vec![bytes.into()],
            pkcs7: None,
        }
    }

    /// The content of a whole ContentInfo, BER or DER. It undoes [`Content::to_der`].
    pub fn from_ber(ber: impl Into<Bytes>) -> Result<Self> {
        let ber = ber.into();
        if ber.first() != Some(&SEQUENCE) {
            return Err(Error::malformed("it does not start with a ContentInfo"));
        }
        let mut file = SharedReader::named(ber, "the message");
        let mut info = file.required_any("ContentInfo")?.fields("ContentInfo");
        // Editors and shells add a final line end.
        if !matches!(&file.rest[..], b"\n" | b"\r\n") {
            file.end()?;
        }
        let content_type = ContentType::read(&info.required(OID, "content type")?)?;
        let inner = info.required(context(0), "content")?;
        info.end()?;
        let inner = SharedElement::whole(inner.contents, "the content")?;
        let bytes = match (&content_type, inner.tag & !CONSTRUCTED) {
            (ContentType::Data, OCTET_STRING) => inner.octets()?,
            (ContentType::Data, _) => return Err(not_a_string()),
            _ => inner.raw.clone(),
        };
        Ok(Self::new(content_type, bytes))
    }

    /// This content as a ContentInfo: the form of a CMS file.
    pub fn to_der(&self) -> Vec<u8> {
        let string = match self.content_type {
            ContentType::Data => der::begin(OCTET_STRING, &[], self.len()),
            _ => Vec::new(),
        };
        let head = self.content_type.begin(string.len() + self.len());
        let pieces = self.pieces.iter().map(|piece| &piece[..]);
        let parts: Vec<&[u8]> = [&head[..], &string].into_iter().chain(pieces).collect();
        parts.concat()
    }

    /// Has the next layer embed this content by the rule of PKCS #7 (RFC 2315 sections 9.3 and
    /// 10.3): not in an OCTET STRING, and protected without its own tag and length. For data the
    /// two rules agree.
    pub fn by_pkcs7_rule(self) -> Result<Self> {
        if self.content_type == ContentType::Data {
            return Ok(self);
        }
        let content_type = self.content_type.clone();
        let structure = SharedElement::whole(self.into_bytes(), "the content")?;
        Self::pkcs7(content_type, &structure)
    }

    /// What the bytes are.
    pub fn content_type(&self) -> &ContentType {
        &self.content_type
    }

    /// The number of bytes.
    pub fn len(&self) -> usize {
        total(&self.pieces)
    }

    /// Whether there are no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes. What a layer yields is in one piece, and is not copied.
    pub fn into_bytes(mut self) -> Bytes {
        match self.pieces.len() {
            1 => self.pieces.swap_remove(0),
            _ => self.pieces.concat().into(),
        }
    }

    /// The bytes that a digest, MAC or cipher takes.
    pub(super) fn covered(&self) -> &[Bytes] {
        self.pkcs7
            .as_ref()
            .map_or(&self.pieces, std::slice::from_ref)
    }

    /// Whether a PKCS #7 reader could take it, which decides a layer's version.
    pub(super) fn is_pkcs7(&self) -> bool {
        self.content_type == ContentType::Data || self.pkcs7.is_some()
    }

    fn pkcs7(content_type: ContentType, structure: &SharedElement) -> Result<Self> {
        // The tag is not protected, so only one is admitted.
        if structure.tag != SEQUENCE {
            return Err(Error::malformed("the inner content is not a SEQUENCE"));
        }
        Ok(Self {
            pkcs7: Some(structure.contents.clone()),
            ..Self::new(content_type, structure.raw.clone())
        })
    }

    /// What was in an envelope. Every CMS structure starts with its version, so an INTEGER in
    /// front shows that the sender followed PKCS #7 and left the header out.
    pub(super) fn decrypted(content_type: ContentType, mut plaintext: Vec<u8>) -> Self {
        let is_layer = !matches!(content_type, ContentType::Data | ContentType::Other(_));
        if !is_layer || plaintext.first() != Some(&INTEGER) {
            return Self::new(content_type, plaintext);
        }
        let header = der::begin(SEQUENCE, &[], plaintext.len());
        let size = header.len();
        plaintext.reserve_exact(size);
        plaintext.splice(..0, header);
        let structure = Bytes::from(plaintext);
        Self {
            pkcs7: Some(structure.slice(size..)),
            ..Self::new(content_type, structure)
        }
    }

    /// Reads an EncapsulatedContentInfo by either rule (RFC 5652 section 5.2.1).
    pub(super) fn encapsulated(fields: &mut SharedReader) -> Result<(ContentType, Option<Self>)> {
        let mut info = fields
            .required(SEQUENCE, "content")?
            .fields("EncapsulatedContentInfo");
        let content_type = ContentType::read(&info.required(OID, "content type")?)?;
        let explicit = info.optional(context(0))?;
        info.end()?;
        let Some(explicit) = explicit else {
            return Ok((content_type, None));
        };
        let inner = SharedElement::whole(explicit.contents, "the content")?;
        let content = match (&content_type, inner.tag & !CONSTRUCTED) {
            (_, OCTET_STRING) => Self::new(content_type.clone(), inner.octets()?),
            (ContentType::Data, _) => return Err(not_a_string()),
            _ => Self::pkcs7(content_type.clone(), &inner)?,
        };
        Ok((content_type, Some(content)))
    }
}

fn not_a_string() -> Error {
    Error::malformed("content of type data is not an OCTET STRING")
}

pub(super) fn total(pieces: &[Bytes]) -> usize {
    pieces.iter().map(Bytes::len).sum()
}

impl FromIterator<Bytes> for Content {
    fn from_iter<I: IntoIterator<Item = Bytes>>(pieces: I) -> Self {
        Self {
            content_type: ContentType::Data,
            pieces: pieces.into_iter().collect(),
            pkcs7: None,
        }
    }
}

impl From<Bytes> for Content {
    fn from(bytes: Bytes) -> Self {
        Self::new(ContentType::Data, bytes)
    }
}

impl From<Vec<u8>> for Content {
    fn from(bytes: Vec<u8>) -> Self {
        Self::new(ContentType::Data, bytes)
    }
}

impl From<&'static str> for Content {
    fn from(text: &'static str) -> Self {
        Self::new(ContentType::Data, text)
    }
}

impl From<Encoded> for Content {
    fn from(layer: Encoded) -> Self {
        Self {
            content_type: layer.content_type,
            ..layer.pieces.into_iter().skip(1).collect()
        }
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Content({}, {} bytes)", self.content_type, self.len())
    }
}

/// A finished layer in DER. It shares the content's bytes.
#[derive(Clone)]
pub struct Encoded {
    content_type: ContentType,
    /// The start of the ContentInfo, then the structure.
    pieces: Vec<Bytes>,
}

impl Encoded {
    /// A structure whose fields are `before`, an EncapsulatedContentInfo and `after`.
    pub(super) fn around(
        content_type: ContentType,
        before: &[u8],
        (inner_type, content): (&ContentType, Option<&Content>),
        after: Vec<u8>,
    ) -> Self {
        let len = content.map_or(0, Content::len);
        let explicit = match content {
            None => Vec::new(),
            Some(content) if content.pkcs7.is_some() => der::begin(context(0), &[], len),
            Some(_) => der::begin(context(0), &[&der::begin(OCTET_STRING, &[], len)], len),
        };
        let info = der::begin(SEQUENCE, &[&inner_type.to_der(), &explicit], len);
        let more = len + after.len();
        let head = der::begin(SEQUENCE, &[before, &info], more);
        let mut pieces = vec![content_type.begin(head.len() + more).into(), head.into()];
        pieces.extend_from_slice(content.map_or(&[], |content| &content.pieces));
        pieces.push(after.into());
        Self {
            content_type,
            pieces,
        }
    }

    /// The length of the DER.
    #[expect(clippy::len_without_is_empty, reason = "it is never empty")]
    pub fn len(&self) -> usize {
        total(&self.pieces)
    }

    /// The DER, in order.
    pub fn pieces(&self) -> &[Bytes] {
        &self.pieces
    }

    /// The DER in one buffer.
    pub fn to_vec(&self) -> Vec<u8> {
        self.pieces.concat()
    }
}

impl fmt::Debug for Encoded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Encoded({}, {} bytes)", self.content_type, self.len())
    }
}
