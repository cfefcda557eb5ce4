//! A MIME entity that is being rewritten, and that shares every byte which stays the same.

use bytes::Bytes;

use crate::mail::encoding::{self, Encoding};
use crate::mail::multipart::Multipart;
use crate::mail::{ContentType, Field, Header, Message};

pub(super) const TRANSFER_ENCODING: &str = "Content-Transfer-Encoding";

#[derive(Clone)]
pub(super) struct Entity {
    pub header: Header,
    pub body: Vec<Bytes>,
}

impl Entity {
    /// A leaf with this content, in quoted-printable or base64, under the fields of `header`.
    pub fn encoded(header: &Header, content: Bytes, encoding: Encoding) -> Self {
        let (name, body) = match encoding {
            Encoding::QuotedPrintable => (
                "quoted-printable",
                encoding::to_quoted_printable(&content).into(),
            ),
            _ => ("base64", encoding::to_base64(&[content])),
        };
        let mut header: Header = header.fields().iter().cloned().collect();
        header.set(Field::new(TRANSFER_ENCODING, name));
        Self {
            header,
            body: vec![body],
        }
    }

    /// The header, the blank line and the body.
    pub fn pieces(&self) -> impl Iterator<Item = Bytes> {
        let head = Bytes::from(self.header.to_vec());
        [head].into_iter().chain(self.body.iter().cloned())
    }

    /// Copies the body only if it is in several pieces.
    pub fn into_message(self) -> Message {
        let body = match &self.body[..] {
            [whole] => whole.clone(),
            pieces => pieces.concat().into(),
        };
        Message::new(self.header, body)
    }
}

impl From<Message> for Entity {
    fn from(message: Message) -> Self {
        Self {
            header: message.header,
            body: vec![message.body],
        }
    }
}

/// Writes a multipart body anew, with `replacements` in the place of its parts where there is one.
pub(super) fn join_parts(
    body: &Bytes,
    boundary: &[u8],
    layout: &Multipart,
    replacements: Vec<Option<Entity>>,
) -> Vec<Bytes> {
    let delimiter = Bytes::from([b"\r\n--", boundary, b"\r\n"].concat());
    let mut pieces = vec![body.slice(layout.preamble.clone())];
    for (range, replacement) in layout.parts.iter().zip(replacements) {
        let opens_body = pieces.len() == 1 && layout.preamble.is_empty();
        pieces.push(delimiter.slice(if opens_body { 2.. } else { 0.. }));
        match replacement {
            Some(part) => pieces.extend(part.pieces()),
            None => pieces.push(body.slice(range.clone())),
        }
    }
    if let Some(epilogue) = &layout.epilogue {
        pieces.push([b"\r\n--", boundary, b"--\r\n"].concat().into());
        pieces.push(body.slice(epilogue.clone()));
    }
    pieces
}

/// Whether a field describes the entity, and so travels with the body.
pub(super) fn is_content_field(field: &Field) -> bool {
    field.has_prefix("Content-")
}

pub(super) fn is_attachment(header: &Header) -> bool {
    let disposition = header.get("Content-Disposition").map(ContentType::of);
    disposition.is_some_and(|disposition| disposition.is("attachment"))
}

/// Sets or removes a parameter of the Content-Type.
pub(super) fn set_parameter(header: &mut Header, name: &str, value: Option<&str>) {
    let stated = header
        .get("Content-Type")
        .filter(|field| field.value().contains(&b'/'));
    let field = stated
        .cloned()
        .unwrap_or_else(|| Field::new("Content-Type", "text/plain"));
    header.set(field.with_parameter(name, value));
}

/// Leaves exactly one MIME-Version: the first, if there was any.
pub(super) fn declare_mime(header: &mut Header) {
    let existing = header.get("MIME-Version").cloned();
    header.set(existing.unwrap_or_else(|| Field::new("MIME-Version", "1.0")));
}

/// The header of a message that has the fields of `outer` and the Content-* fields of `inner`.
pub(super) fn merge(outer: &Header, inner: &Header) -> Header {
    let (outer, inner) = (outer.fields().iter().cloned(), inner.fields().iter());
    let mut header: Header = outer.filter(|field| !is_content_field(field)).collect();
    declare_mime(&mut header);
    for field in inner.filter(|field| is_content_field(field)) {
        header.push(field.clone());
    }
    header
}
