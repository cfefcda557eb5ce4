//! Tells the content types apart.

use std::fmt;

use bytes::Bytes;

use super::{
    Authenticated, Compressed, Content, ContentType, Digested, Envelope, Error, Oid, Result, Signed,
};
use crate::asn1::ber::Header;
use crate::asn1::der::{INTEGER, OID, SEQUENCE};
use crate::asn1::{self, SharedReader, oid};

/// Triple wrapping with compression has four layers, and mailing lists add a few.
pub const MAX_LAYERS: usize = 16;
/// Reads the outermost layer of a ContentInfo, BER or DER. Nothing is decrypted or verified, and
/// content is copied only if it is clear and in chunks.
pub fn parse(ber: impl Into<Bytes>) -> Result<Layer> {
    Content::from_ber(ber)?.parse()
}

/// The type of the ContentInfo that starts with `prefix`, for which 32 bytes are enough. `None` if
/// it is not one, or of a type that is not part of CMS.
pub fn sniff(prefix: &[u8]) -> Option<ContentType> {
    match ContentType::from_arcs(&leading_oid(prefix)?) {
        ContentType::Other(_) => None,
        known => Some(known),
    }
}

fn leading_oid(prefix: &[u8]) -> Option<Oid> {
    let outer = Header::read(prefix).ok().filter(|it| it.tag == SEQUENCE)?;
    let first = asn1::Reader::new(prefix.get(outer.size..)?).take(OID);
    first.filter(|it| it.contents.len() < 0x80)?.oid()
}

/// One layer of a message.
#[derive(Clone)]
#[non_exhaustive]
pub enum Layer {
    /// The innermost bytes.
    Data(Bytes),
    /// SignedData.
    Signed(Signed),
    /// Any of the four encrypted types.
    Enveloped(Envelope),
    /// DigestedData.
    Digested(Digested),
    /// AuthenticatedData.
    Authenticated(Authenticated),
    /// CompressedData.
    Compressed(Compressed),
    /// A type that is not part of CMS, such as a receipt or a time stamp.
    Other(Content),
}

impl Content {
    /// Reads this content as the layer that its type says it is.
    pub fn parse(self) -> Result<Layer> {
        let content_type = self.content_type().clone();
        let name = match &content_type {
            ContentType::Data => return Ok(Layer::Data(self.into_bytes())),
            ContentType::Other(other) if other.arcs() == oid::CONTENT_INFO => {
                let inner = Content::from_ber(self.into_bytes())?;
                if *inner.content_type() == content_type {
                    return Err(Error::malformed("a ContentInfo holds only another"));
                }
                return inner.parse();
            }
            ContentType::Other(_) => return Ok(Layer::Other(self)),
            known => known.name(),
        };
        let mut fields = structure(self, name)?;
        // Writers get the version wrong, and the tags tell all that it would.
        fields.required(INTEGER, "version")?;
        let layer = match content_type {
            ContentType::Signed => Layer::Signed(Signed::read(&mut fields)?),
            ContentType::Digested => Layer::Digested(Digested::read(&mut fields)?),
            ContentType::Authenticated => Layer::Authenticated(Authenticated::read(&mut fields)?),
            ContentType::Compressed => Layer::Compressed(Compressed::read(&mut fields)?),
            encrypted => Layer::Enveloped(Envelope::read(encrypted, &mut fields)?),
        };
        fields.end()?;
        Ok(layer)
    }
}

/// The fields of the content's structure. Some writers leave a ContentInfo around it.
fn structure(mut content: Content, name: &'static str) -> Result<SharedReader> {
    let declared = content.content_type().clone();
    let mut bytes = content.into_bytes();
    if leading_oid(&bytes).is_some() {
        content = Content::from_ber(bytes)?;
        if *content.content_type() != declared {
            let found = content.content_type();
            return Err(Error::Malformed(format!("{found} is labelled {name}")));
        }
        bytes = content.into_bytes();
    }
    let mut outer = SharedReader::named(bytes, name);
    let fields = outer.required(SEQUENCE, "SEQUENCE")?.fields(name);
    outer.end()?;
    Ok(fields)
}

impl Layer {
    /// The type of this layer.
    pub fn content_type(&self) -> ContentType {
        match self {
            Self::Data(_) => ContentType::Data,
            Self::Signed(_) => ContentType::Signed,
            Self::Enveloped(envelope) => envelope.content_type(),
            Self::Digested(_) => ContentType::Digested,
            Self::Authenticated(_) => ContentType::Authenticated,
            Self::Compressed(_) => ContentType::Compressed,
            Self::Other(content) => content.content_type().clone(),
        }
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Layer({})", self.content_type())
    }
}
