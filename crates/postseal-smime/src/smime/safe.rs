//! Encoding what mail servers would change (RFC 8551 section 3.1.3), without changing its meaning.
//!
//! Each step gives `None` for what is safe as it stands, and that is never copied.

use bytes::Bytes;

use super::entity::{self, Entity, TRANSFER_ENCODING};
use crate::mail::encoding::Encoding;
use crate::mail::lines;
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{ContentType, Field, Header, Message, Result};

/// The entity in a form that arrives byte for byte, as far as it has one.
pub(super) fn for_signing(entity: Message) -> Entity {
    rewrite(&entity, SafeFor::Signing).unwrap_or_else(|| entity.into())
}

/// What came out of an envelope, where anything is allowed, in a form that SMTP can carry.
pub(super) fn for_transport(entity: Message) -> Message {
    let mut message = rewrite(&entity, SafeFor::Transport).map_or(entity, Entity::into_message);
    message.body = lines::to_crlf(message.body);
    message
}

/// An entity past the limits is left as it is. Refusing it would lose the mail, which is worse
/// than a signature that some server might break.
fn rewrite(entity: &Message, goal: SafeFor) -> Option<Entity> {
    let mut budget = Budget::new(entity.body.len());
    goal.entity(entity, false, 1, &mut budget).ok()?
}

#[derive(Clone, Copy, PartialEq)]
enum SafeFor {
    /// Seven bits, short lines, no white space at the end of a line and no `From ` at its start.
    Signing,
    /// Short lines, no NUL and no bare CR.
    Transport,
    /// The same under a signature, where only binary content is worth breaking that for.
    SignedTransport,
}

impl SafeFor {
    fn entity(
        self,
        entity: &Message,
        in_digest: bool,
        depth: usize,
        budget: &mut Budget,
    ) -> Result<Option<Entity>> {
        let content_type = entity.header.content_type();
        let encoding = entity.header.encoding();
        let is_message = content_type.is("message/rfc822")
            || in_digest && entity.header.get("Content-Type").is_none();
        let is_sealed =
            content_type.is("multipart/signed") || content_type.is("multipart/encrypted");
        let body = match content_type.boundary() {
            _ if is_sealed && self == Self::Signing => return Ok(None),
            Some(boundary) if encoding.is_identity() => {
                let goal = if is_sealed {
                    Self::SignedTransport
                } else {
                    self
                };
                goal.parts(&entity.body, &content_type, &boundary, depth, budget)?
            }
            _ if is_message && encoding.is_identity() => {
                self.message(&entity.body, depth, budget)?
            }
            _ => {
                if let Some(mut leaf) = self.leaf(entity, &content_type, encoding) {
                    leaf.header = self.header(&leaf.header, &leaf.body).unwrap_or(leaf.header);
                    return Ok(Some(leaf));
                }
                None
            }
        };
        let changed = body.is_some();
        let body = body.unwrap_or_else(|| vec![entity.body.clone()]);
        let header = self.header(&entity.header, &body);
        let header = header.or_else(|| changed.then(|| entity.header.clone()));
        Ok(header.map(|header| Entity { header, body }))
    }

    fn parts(
        self,
        body: &Bytes,
        content_type: &ContentType,
        boundary: &[u8],
        depth: usize,
        budget: &mut Budget,
    ) -> Result<Option<Vec<Bytes>>> {
        let mut layout = Multipart::split(body, boundary, budget)?;
        let (Some(first), Some(last)) = (layout.parts.first(), layout.parts.last()) else {
            return Ok(None);
        };
        let mut changed = false;
        if self == Self::Signing {
            // No reader shows the text around the parts, and it cannot be encoded.
            if !self.allows(&body[..first.start]) {
                (layout.preamble, changed) = (0..0, true);
            }
            let mut between = layout
                .parts
                .windows(2)
                .map(|pair| pair[0].end..pair[1].start);
            changed |= between.any(|delimiter| !self.allows(&body[delimiter]));
            // Outlook reports an epilogue as tampering. One that has delimiters may be shown.
            if let Some(epilogue) = layout.epilogue.as_mut().filter(|_| !layout.disputed) {
                changed |= epilogue.start < epilogue.end || !self.allows(&body[last.end..]);
                *epilogue = 0..0;
            }
        }
        let in_digest = content_type.is("multipart/digest");
        let mut replacements = Vec::with_capacity(layout.parts.len());
        for range in &layout.parts {
            let part = budget.entity(&body.slice(range.clone()), depth)?;
            replacements.push(self.entity(&part, in_digest, depth + 1, budget)?);
        }
        changed |= replacements.iter().any(Option::is_some);
        Ok(changed.then(|| entity::join_parts(body, boundary, &layout, replacements)))
    }

    /// An attached message may not be encoded as a whole (RFC 2046 section 5.2.1).
    fn message(
        self,
        body: &Bytes,
        depth: usize,
        budget: &mut Budget,
    ) -> Result<Option<Vec<Bytes>>> {
        let message = budget.entity(body, depth)?;
        let Some(mut safe) = self.entity(&message, false, depth + 1, budget)? else {
            return Ok(None);
        };
        if safe.header.encoding() != message.header.encoding() {
            entity::declare_mime(&mut safe.header);
        }
        Ok(Some(safe.pieces().collect()))
    }

    fn leaf(
        self,
        leaf: &Message,
        content_type: &ContentType,
        encoding: Encoding,
    ) -> Option<Entity> {
        let media_type = content_type.media_type();
        // Reports and the other `message` types allow no encoding, but for those of RFC 6533.
        let is_fixed = content_type.is_multipart()
            || media_type.starts_with("message/") && !media_type.starts_with("message/global");
        if encoding == Encoding::Unknown || is_fixed && encoding.is_identity() {
            return None;
        }
        let is_text = media_type.starts_with("text/");
        // A bare LF is a line break, and becomes CRLF, unless the content is binary.
        let is_binary = encoding == Encoding::Binary && !is_text;
        let is_safe = self.allows(&leaf.body) && !(is_binary && lines::has_bare_lf(&leaf.body));
        if is_safe || self == Self::SignedTransport && !is_binary {
            return None;
        }
        let mut content = leaf.decoded_body();
        let is_wide = memchr::memchr(0, &content).is_some();
        if is_text && encoding.is_identity() && !is_wide {
            content = lines::to_crlf(content);
        }
        // Quoted-printable is the shorter of the two while under a sixth of the bytes are escaped.
        let escaped = || content.iter().filter(|byte| !byte.is_ascii()).count();
        let quoted = encoding == Encoding::QuotedPrintable
            || is_text && encoding.is_identity() && !is_wide && escaped() <= content.len() / 6;
        let encoding = if quoted {
            Encoding::QuotedPrintable
        } else {
            Encoding::Base64
        };
        Some(Entity::encoded(&leaf.header, content, encoding))
    }

    fn header(self, header: &Header, body: &[Bytes]) -> Option<Header> {
        // A server that lacks 8BITMIME rewrites such a part, whatever it holds.
        let overstated = self == Self::Signing
            && matches!(header.encoding(), Encoding::EightBit | Encoding::Binary)
            && body.iter().all(|piece| piece.is_ascii());
        if self != Self::Signing || !overstated && header.pieces().all(|piece| self.allows(piece)) {
            return None;
        }
        let fields = header.fields().iter();
        let mut header: Header = fields
            .map(|field| {
                if self.allows(field.raw()) {
                    field.clone()
                } else {
                    tidy(field)
                }
            })
            .collect();
        if overstated {
            header.set(Field::new(TRANSFER_ENCODING, "7bit"));
        }
        Some(header)
    }

    fn allows(self, text: &[u8]) -> bool {
        let is_fragile = || {
            let pads = |a: u8, b: u8| ((a == b' ') | (a == b'\t')) & ((b == b'\r') | (b == b'\n'));
            !text.is_ascii()
                || matches!(
                    text,
                    [b'F', b'r', b'o', b'm', b' ', ..] | [.., b' ' | b'\t']
                )
                || memchr::memmem::find(text, b"\nFrom ").is_some()
                || lines::any_pair(text, pads)
        };
        memchr::memchr(0, text).is_none()
            && !lines::has_bare_cr(text)
            && !lines::has_long_line(text)
            && (self != Self::Signing || !is_fragile())
    }
}

/// Folds a field anew, and encodes its UTF-8 where its syntax has a way to.
fn tidy(field: &Field) -> Field {
    let name = field.name();
    if str::from_utf8(field.raw()).is_err() {
        // Its character set would be a guess.
        return field.clone();
    }
    let mut tidied = Field::new(name, &field.unfolded());
    if tidied.raw().is_ascii() {
        return tidied;
    }
    if field.is("Content-Type") || field.is("Content-Disposition") {
        for (name, value) in ContentType::of(field).parameters().take(MAX_PARAMETERS) {
            if !value.is_ascii() && name != "boundary" {
                tidied = tidied.with_parameter(name, Some(value));
            }
        }
    } else if ["Subject", "Comments", "Content-Description"]
        .iter()
        .any(|name| field.is(name))
    {
        tidied = Field::unstructured(name, &field.text());
    }
    tidied
}

/// Each parameter that is encoded rewrites the field. Real ones have five at most.
const MAX_PARAMETERS: usize = 16;
