//! The media types that `content_type` rules test, also those inside an opaque signature.

use crate::cms::{self, InnerContent};
use crate::mail::{self, MediaTypes, Message};
use crate::smime;

/// Clients sign once. Each layer is a pass over the body.
const MAX_LAYERS: usize = 4;

pub(super) fn media_types(message: &Message) -> MediaTypes {
    let mut types = mail::media_types(message);
    let mut entity = message.clone();
    for _ in 0..=MAX_LAYERS {
        if !smime::claims_protection(&entity.header) || entity.header.content_type().is_multipart()
        {
            return types;
        }
        let content = match cms::parse(entity.decoded_body()).and_then(cms::Layer::peek) {
            Ok(InnerContent::Data(content)) => content,
            Ok(InnerContent::Encrypted(_) | InnerContent::Nothing) => return types,
            Ok(InnerContent::Other(_)) | Err(_) => break,
        };
        let Ok(inner) = Message::verbatim(&content) else {
            break;
        };
        types.add_possible(mail::media_types(&inner));
        entity = inner;
    }
    types.incomplete = true;
    types
}
