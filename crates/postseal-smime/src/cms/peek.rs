//! Looking through the layers that take no key, for scanners. Nothing here is verified.

use std::fmt;

use bytes::Bytes;

use super::{Content, ContentType, Error, Layer, MAX_LAYERS, Result};

/// How far [`Layer::peek`] lets a message expand. Mail seldom compresses tenfold.
const PEEK_RATIO: usize = 100;
const PEEK_BYTES: std::ops::RangeInclusive<usize> = 64 << 10..=64 << 20;

/// What lies under the layers that take no key to see through.
#[derive(Clone, PartialEq, Eq)]
pub enum InnerContent {
    /// Bytes, which nothing has verified.
    Data(Bytes),
    /// An encrypted layer.
    Encrypted(ContentType),
    /// The content is detached, or there are only certificates.
    Nothing,
    /// A type that is not part of CMS.
    Other(ContentType),
}

impl Layer {
    /// Looks through signatures, digests, MACs and compression **without verifying them**. It is
    /// for scanners: at most 16 layers are passed, and all of them together may expand a
    /// hundredfold, up to 64 MiB.
    pub fn peek(mut self) -> Result<InnerContent> {
        let mut room = None;
        for _ in 0..=MAX_LAYERS {
            let inner = match &self {
                Self::Data(bytes) => return Ok(InnerContent::Data(bytes.clone())),
                Self::Enveloped(envelope) => {
                    return Ok(InnerContent::Encrypted(envelope.content_type()));
                }
                Self::Other(content) => {
                    return Ok(InnerContent::Other(content.content_type().clone()));
                }
                Self::Compressed(compressed) => {
                    let ratio = compressed.len().saturating_mul(PEEK_RATIO);
                    let room =
                        room.get_or_insert(ratio.clamp(*PEEK_BYTES.start(), *PEEK_BYTES.end()));
                    let content = compressed.expand(*room)?;
                    *room -= content.len();
                    Some(content)
                }
                clear => clear.unverified_content().cloned(),
            };
            match inner {
                Some(content) => self = content.parse()?,
                None => return Ok(InnerContent::Nothing),
            }
        }
        Err(Error::too_many("nested layers", MAX_LAYERS))
    }

    /// The content of a layer that carries it in clear.
    pub fn unverified_content(&self) -> Option<&Content> {
        match self {
            Self::Signed(signed) => signed.content(),
            Self::Digested(digested) => digested.content.as_ref(),
            Self::Authenticated(authenticated) => authenticated.content.as_ref(),
            _ => None,
        }
    }
}

impl fmt::Debug for InnerContent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Data(bytes) => write!(f, "Data({} bytes)", bytes.len()),
            Self::Encrypted(content_type) => write!(f, "Encrypted({content_type})"),
            Self::Nothing => f.write_str("Nothing"),
            Self::Other(content_type) => write!(f, "Other({content_type})"),
        }
    }
}
