//! What is found under a layer, and how it becomes a message again.

use bytes::Bytes;

use super::entity::{self, Entity, is_content_field};
use super::{Result, header_protection, safe};
use crate::cms;
use crate::mail::encoding::Encoding;
use crate::mail::{Field, Header, Message};

/// Random bytes pass for text with a chance of 10^-13 at this length.
const SAMPLE: usize = 256;

/// The entity under a signature or in an envelope.
pub(super) struct Payload {
    entity: Message,
    /// Its header is that of a whole message, which the sender meant to protect.
    is_protected: bool,
}

impl Payload {
    pub fn read(outer: &Header, bytes: &Bytes) -> Result<Self> {
        let mut entity = Message::verbatim(bytes)?;
        let is_mime = entity.header.fields().iter().any(is_content_field);
        if !is_mime && !is_text(bytes) {
            return Ok(Self::file(bytes));
        }
        // Text that was wrapped without a header may start with a line that looks like a field.
        if !is_mime && !entity.header.has_blank_line() {
            entity = Message::new(Header::default(), bytes.clone());
        }
        let wrapped = header_protection::wrapped_message(outer, &entity);
        Ok(Self {
            is_protected: wrapped.is_some() || header_protection::is_declared(&entity.header),
            entity: wrapped.unwrap_or(entity),
        })
    }

    /// Bytes that are not MIME become an attachment, or the next layer if they are CMS.
    fn file(bytes: &Bytes) -> Self {
        let is_cms = cms::sniff(bytes).is_some();
        let media_type = if is_cms {
            "application/pkcs7-mime"
        } else {
            "application/octet-stream"
        };
        let header = Header::from_iter([Field::new("Content-Type", media_type)]);
        Self {
            entity: Entity::encoded(&header, bytes.clone(), Encoding::Base64).into_message(),
            is_protected: false,
        }
    }

    /// Whether it is MIME, text or CMS, and so not what a wrong key makes of a ciphertext.
    pub fn is_mail(bytes: &Bytes) -> bool {
        let has_content_field =
            |entity: Message| entity.header.fields().iter().any(is_content_field);
        is_text(bytes)
            || cms::sniff(bytes).is_some()
            || Message::verbatim(bytes).is_ok_and(has_content_field)
    }

    pub fn protected_header(&self) -> Option<Header> {
        header_protection::extract(&self.entity.header).filter(|_| self.is_protected)
    }

    /// The entity under the other fields of the message that carried it.
    pub fn into_message(self, outer: &Header) -> Message {
        let is_signed = self.entity.header.content_type().is("multipart/signed");
        let original = is_signed.then(|| self.entity.body.clone());
        let entity = safe::for_transport(self.entity);
        let message = Message::new(entity::merge(outer, &entity.header), entity.body);
        match original {
            Some(original) => message.made_from(original),
            None => message,
        }
    }
}

fn is_text(bytes: &[u8]) -> bool {
    let sample = &bytes[..bytes.len().min(SAMPLE)];
    let is_control = |byte: &u8| byte.is_ascii_control() && !b"\t\r\n\x0c\x1b".contains(byte);
    !sample.iter().any(is_control) && (sample.len() >= SAMPLE / 2 || str::from_utf8(sample).is_ok())
}
