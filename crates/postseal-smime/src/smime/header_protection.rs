//! Header protection (RFC 9788): the sender's header fields, repeated under the cryptography.

use super::entity::{Entity, is_attachment, is_content_field, set_parameter};
use super::label::Label;
use super::legacy_display;
use crate::mail::{Field, Header, Message, lines};

/// What header protection is to achieve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HeaderProtection {
    /// For mail that is only signed: the signature covers the fields.
    Clear,
    /// For mail that is encrypted: the subject shows as `[...]` outside (`hcp_baseline`).
    Hidden,
}

/// Fields that servers add on the way, or that belong to one layer. They are never protected.
const TRANSIT: [&str; 9] = [
    "Received",
    "Received-SPF",
    "Return-Path",
    "Delivered-To",
    "X-Original-To",
    "DKIM-Signature",
    "Authentication-Results",
    "MIME-Version",
    "HP-Outer",
];

/// Fields that decide what a reader sees and where a reply goes. An outer one without a protected
/// twin was added by someone else (RFC 9788 section 4.6).
const USER_FACING: [&str; 7] = [
    "Subject",
    "To",
    "Cc",
    "Reply-To",
    "Mail-Followup-To",
    "Followup-To",
    "Disposition-Notification-To",
];

/// The other fields that are restored. No filter or mail server acts on one of these.
const INFORMATIVE: [&str; 15] = [
    "From",
    "Sender",
    "Date",
    "Message-ID",
    "In-Reply-To",
    "References",
    "Comments",
    "Keywords",
    "Thread-Topic",
    "Thread-Index",
    "Importance",
    "X-Priority",
    "Sensitivity",
    "Organization",
    "User-Agent",
];

/// Puts protected fields in the place of the outer ones, and takes out the copy of the subject
/// that the sender put into the text for older readers.
///
/// Only fields meant for people are restored, never trace or authentication fields. That includes
/// From, so compare it with the outer one first (RFC 9788 section 4.4).
pub fn restore_header(message: &mut Message, protected: &Header) {
    for name in USER_FACING.iter().chain(&INFORMATIVE) {
        match protected.get(name) {
            Some(first) => {
                // A bare CR could hide a second field, of any name, from all but the reader.
                let is_sound = !lines::has_bare_cr(first.raw());
                let field = if is_sound {
                    first.clone()
                } else {
                    Field::new(name, &first.unfolded())
                };
                message.header.set(field);
            }
            None if USER_FACING.contains(name) => message.header.retain(|field| !field.is(name)),
            None => {}
        }
    }
    if message.header.content_type().has("hp", "cipher") {
        *message = legacy_display::remove(message.clone()).into_message();
    }
    if is_declared(&message.header) {
        set_parameter(&mut message.header, "hp", None);
    }
}

/// The entity with the fields of `outer` in it (RFC 9788 section 5.2.1).
pub(super) fn inject(outer: &Header, mut entity: Entity, protection: HeaderProtection) -> Entity {
    let protected: Header = senders_fields(outer).cloned().collect();
    let mut header = protected.clone();
    let mut intent = "clear";
    if protection == HeaderProtection::Hidden {
        intent = "cipher";
        for field in obscure(&protected).fields() {
            let record = format!("{}: {}", field.name(), field.unfolded());
            header.push(Field::new("HP-Outer", &record));
        }
        if let Some(subject) = outer.get("Subject") {
            entity = legacy_display::add(entity.into_message(), &subject.text());
        }
    }
    for field in entity.header.fields() {
        header.push(field.clone());
    }
    set_parameter(&mut header, "hp", Some(intent));
    Entity { header, ..entity }
}

/// The outer header under `hcp_baseline`, and without Outlook's copy of the subject.
pub(super) fn obscure(header: &Header) -> Header {
    let mut header = header.clone();
    let removed = ["Comments", "Keywords", "Thread-Topic"];
    header.retain(|field| !removed.iter().any(|name| field.is(name)));
    if header.get("Subject").is_some() {
        header.set(Field::new("Subject", "[...]"));
    }
    header
}

/// Whether an entity says that its header is protected (RFC 9788 section 4.1).
pub(super) fn is_declared(header: &Header) -> bool {
    let content_type = header.content_type();
    content_type.has("hp", "clear") || content_type.has("hp", "cipher")
}

/// The protected fields of such an entity, if it has any.
pub(super) fn extract(header: &Header) -> Option<Header> {
    let protected: Header = senders_fields(header).cloned().collect();
    (!protected.fields().is_empty()).then_some(protected)
}

/// The message that `entity` wraps in the older manner (RFC 9788 section 4.10.1).
///
/// A forwarded message has the same form. It is told apart by its From, or by being an attachment.
pub(super) fn wrapped_message(outer: &Header, entity: &Message) -> Option<Message> {
    let content_type = entity.header.content_type();
    if !content_type.is("message/rfc822")
        || content_type.has("forwarded", "yes")
        || is_declared(&entity.header)
        || is_attachment(&entity.header)
    {
        return None;
    }
    let wrapped = Message::verbatim(&entity.decoded_body()).ok()?;
    let own_type = wrapped.header.content_type();
    let is_layer =
        own_type.is("multipart/signed") || Label::of(&own_type, &wrapped.header).is_cms();
    let from = wrapped.header.addresses("From").ok()?;
    let same_author = !from.is_empty() && outer.addresses("From").ok()? == from;
    (same_author && !is_layer && !is_declared(&wrapped.header)).then_some(wrapped)
}

fn senders_fields(header: &Header) -> impl Iterator<Item = &Field> {
    header.fields().iter().filter(|field| {
        !is_content_field(field)
            && !field.has_prefix("ARC-")
            && !field.has_prefix("X-Postseal-")
            && !TRANSIT.iter().any(|name| field.is(name))
    })
}
