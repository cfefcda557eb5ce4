//! The media types of a message and of its parts, but not of what attached messages hold.

use std::collections::BTreeSet;

use super::encoding::Encoding;
use super::multipart::{Budget, Multipart};
use super::{ContentType, Field, Message, Result, header};

/// The types that readers find in a message.
#[derive(Debug, Default)]
pub struct MediaTypes {
    /// Those that the message has by the rules of MIME.
    pub certain: BTreeSet<String>,
    /// Those that some reader may find where it breaks these rules.
    possible: BTreeSet<String>,
    /// Some of it could not be read, and may hold anything.
    pub incomplete: bool,
}

/// Walks the parts of a message, within the limits on their number and depth.
pub fn media_types(message: &Message) -> MediaTypes {
    let mut types = MediaTypes::default();
    let walk = types.walk(message, 1, true, &mut Budget::new(message.body.len()));
    types.incomplete |= walk.is_err();
    types
}

impl MediaTypes {
    /// Whether any reader could find this type, given in lower case.
    pub fn may_have(&self, media_type: &str) -> bool {
        self.incomplete || self.certain.contains(media_type) || self.possible.contains(media_type)
    }

    /// Takes in the types of content that only some readers unwrap.
    pub fn add_possible(&mut self, inner: Self) {
        self.possible.extend(inner.certain);
        self.possible.extend(inner.possible);
        self.incomplete |= inner.incomplete;
    }

    fn walk(
        &mut self,
        entity: &Message,
        depth: usize,
        is_certain: bool,
        budget: &mut Budget,
    ) -> Result<()> {
        let content_type = entity.header.content_type();
        let fields = entity.header.all("Content-Type").cloned();
        let is_ambiguous = self.allow_for(
            fields.chain(entity.header.hidden_content_fields()),
            &content_type,
        ) || content_type.has_several_boundaries();
        let is_certain = is_certain && !is_ambiguous;
        let types = match is_certain {
            true => &mut self.certain,
            false => &mut self.possible,
        };
        types.insert(content_type.media_type().to_owned());

        let mut is_disputed = is_ambiguous || content_type.is_multipart();
        if let Some(boundary) = content_type.boundary() {
            let layout = Multipart::split(&entity.body, &boundary, budget)?;
            is_disputed = is_ambiguous || layout.disputed || layout.parts.is_empty();
            // RFC 2045 section 6.4 forbids encoding a multipart, yet some readers decode one.
            self.incomplete |= layout.parts.is_empty()
                && matches!(
                    entity.header.encoding(),
                    Encoding::Base64 | Encoding::QuotedPrintable | Encoding::Uuencode
                );
            for range in layout.parts {
                let part = budget.entity(&entity.body.slice(range), depth)?;
                self.walk(&part, depth + 1, is_certain, budget)?;
            }
        }
        if is_disputed {
            for fragment in Multipart::fragments(&entity.body, budget)? {
                self.allow_for(header::content_fields(&fragment), &content_type);
            }
        }
        Ok(())
    }

    /// Takes the types in these fields as possible, and says whether any differs from `first`.
    fn allow_for(&mut self, fields: impl Iterator<Item = Field>, first: &ContentType) -> bool {
        let mut differs = false;
        for field in fields.filter(|field| field.is("Content-Type")) {
            let other = ContentType::of(&field);
            differs |= !other.is(first.media_type()) || other.boundary() != first.boundary();
            // Stray punctuation, as in `application/pdf:name=a.pdf`, hides no type.
            let is_stray = |c: char| !c.is_ascii_alphanumeric() && !"/+-._".contains(c);
            let pieces = other.media_type().split(is_stray);
            self.possible.extend(pieces.map(str::to_owned));
        }
        differs
    }
}
