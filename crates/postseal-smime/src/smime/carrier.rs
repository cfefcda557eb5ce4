//! Getting at the CMS object in an entity, and whether the entity could hold anything besides.

use bytes::Bytes;

use super::label::Label;
use super::{Error, Result};
use crate::cms;
use crate::mail::encoding::{self, Encoding};
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{ContentType, Header, Message, lines};

/// The two parts of a `multipart/signed` or `multipart/encrypted` (RFC 1847).
pub(super) struct Pair {
    pub first: Bytes,
    pub second: Message,
    pub preamble: Bytes,
    /// Every reader finds these two parts, and only white space after them.
    pub is_exact: bool,
}

impl Pair {
    pub fn of(message: &Message, content_type: &ContentType) -> Result<Self> {
        let body = &message.body;
        let boundary = content_type.boundary();
        let boundary = boundary.ok_or(Error::Structure("the multipart has no boundary"))?;
        let layout = Multipart::split(body, &boundary, &mut Budget::new(body.len()))?;
        let [first, second] = &layout.parts[..] else {
            return Err(Error::Structure(
                "the multipart does not have exactly two parts",
            ));
        };
        let epilogue = &body[layout.epilogue.unwrap_or_default()];
        Ok(Self {
            first: body.slice(first.clone()),
            second: Message::verbatim(&body.slice(second.clone()))?,
            preamble: body.slice(layout.preamble),
            is_exact: epilogue.trim_ascii().is_empty()
                && !layout.disputed
                && !content_type.has_disputed_boundary()
                && message.header.encoding().is_identity(),
        })
    }
}

/// Whether all readers agree about the type and the encoding of the body.
pub(super) fn is_unambiguous(header: &Header) -> bool {
    header.all("Content-Type").count() <= 1
        && header.all("Content-Transfer-Encoding").count() <= 1
        && header.hidden_content_fields().next().is_none()
}

/// The decoded body, and whether it accounts for all of the encoded one.
pub(super) fn decode(entity: &Message) -> (Bytes, bool) {
    if entity.header.encoding() == Encoding::Base64 {
        let (ber, is_strict) = encoding::from_base64(&entity.body);
        (ber.into(), is_strict)
    } else {
        (
            entity.decoded_body(),
            entity.header.encoding() != Encoding::Uuencode,
        )
    }
}

/// Enough of a CMS object to tell its type, even with every length padded.
pub(super) const SNIFF: usize = 512;

/// The first `len` bytes of the decoded body, or all if it is shorter. `None` if it is empty.
pub fn cms_prefix(message: &Message, len: usize) -> Option<Vec<u8>> {
    let prefix = message.header.encoding().decode_prefix(&message.body, len);
    (!prefix.is_empty()).then(|| prefix.to_vec())
}

/// The CMS object in a whole mail, and the content that it signs if that is detached.
pub fn cms_of(mail: &[u8]) -> Result<(Bytes, Option<Bytes>)> {
    let mut message = Message::verbatim(&Bytes::copy_from_slice(mail))?;
    let content_type = message.header.content_type();
    if content_type.is("multipart/signed") {
        // A file's lines may end in LF. The signature is over CRLF (RFC 8551 section 3.1.1).
        message.body = lines::to_crlf(message.body);
        let pair = Pair::of(&message, &content_type)?;
        return Ok((pair.second.decoded_body(), Some(pair.first)));
    }
    let body = message.decoded_body();
    if cms::sniff(&body).is_none() && Label::of(&content_type, &message.header) == Label::None {
        return Err(Error::Structure(
            "the mail is neither encrypted nor signed with S/MIME",
        ));
    }
    Ok((body, None))
}
