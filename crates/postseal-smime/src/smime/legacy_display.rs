//! A copy of the hidden subject at the top of the text, for readers that know no header protection
//! (RFC 9788 sections 4.5.3 and 5.2.2 to 5.2.5).

use bytes::Bytes;
use encoding_rs::{Encoding as Charset, UTF_8};
use memchr::memmem;

use super::entity::{self, Entity, set_parameter};
use crate::mail::encoding::Encoding;
use crate::mail::multipart::{Budget, Multipart};
use crate::mail::{ContentType, Header, Message, Result, lines};

const PARAMETER: &str = "hp-legacy-display";
const CLASS: &str = "header-protection-legacy-display";

pub(super) fn add(entity: Message, subject: &str) -> Entity {
    let subject = &subject[..subject.floor_char_boundary(lines::MAX_LINE)];
    let line = format!("Subject: {}", subject.replace(char::is_control, " "));
    edit_main_parts(entity, &|part, content_type| {
        let content = part.decoded_body();
        let mut charset = match content_type.parameter("charset") {
            Some(label) => Charset::for_label(label.as_bytes())?,
            None => UTF_8,
        };
        // Nothing can be put in front of UTF-16 with its byte-order mark.
        if charset.output_encoding() != charset {
            return None;
        }
        let mut header = part.header.clone();
        let (at, element) = if content_type.is("text/html") {
            let element = format!("<div class=\"{CLASS}\"><pre>{}</pre></div>", escape(&line));
            (body_start(&content), element)
        } else {
            if !line.is_ascii() && content.is_ascii() && charset.is_ascii_compatible() {
                charset = UTF_8;
                set_parameter(&mut header, "charset", Some("utf-8"));
            }
            (0, format!("{line}\r\n\r\n"))
        };
        set_parameter(&mut header, PARAMETER, Some("1"));
        let element = Bytes::from(charset.encode(&element).0.into_owned());
        let pieces = [content.slice(..at), element, content.slice(at..)];
        Some(with_content(
            Message::new(header, part.body.clone()),
            pieces,
        ))
    })
}

pub(super) fn remove(entity: Message) -> Entity {
    edit_main_parts(entity, &|part, content_type| {
        if !content_type.has(PARAMETER, "1") {
            return None;
        }
        let content = part.decoded_body();
        let (before, after) = if content_type.is("text/html") {
            let class = memmem::find(&content, CLASS.as_bytes())?;
            let start = memchr::memrchr(b'<', &content[..class])?;
            let end = class + memmem::find(&content[class..], b"</div>")? + "</div>".len();
            // Any other shape needs an HTML parser, and does no harm where it is.
            if memmem::rfind(&content[start..end], b"<div") != Some(0) {
                return None;
            }
            (content.slice(..start), content.slice(end..))
        } else {
            (Bytes::new(), lines::after_blank_line(&content)?)
        };
        let mut part = part.clone();
        set_parameter(&mut part.header, PARAMETER, None);
        Some(with_content(part, [before, Bytes::new(), after]))
    })
}

type Edit<'a> = &'a dyn Fn(&Message, &ContentType) -> Option<Entity>;

/// Passes each part that is the message's text, rather than an attachment, through `edit`.
fn edit_main_parts(entity: Message, edit: Edit) -> Entity {
    let mut budget = Budget::new(entity.body.len());
    let edited = walk(&entity, edit, 1, &mut budget).ok().flatten();
    edited.unwrap_or_else(|| entity.into())
}

fn walk(entity: &Message, edit: Edit, depth: usize, budget: &mut Budget) -> Result<Option<Entity>> {
    let content_type = entity.header.content_type();
    let main_parts = match content_type.media_type() {
        _ if entity::is_attachment(&entity.header) => return Ok(None),
        _ if entity.header.encoding() == Encoding::Unknown => return Ok(None),
        "text/plain" | "text/html" => return Ok(edit(entity, &content_type)),
        // Plain text, HTML and a few more. The bound keeps a long subject from being multiplied.
        "multipart/alternative" if depth <= 4 => 4,
        "multipart/mixed" | "multipart/related" => 1,
        _ => return Ok(None),
    };
    let Some(boundary) = content_type.boundary() else {
        return Ok(None);
    };
    let layout = Multipart::split(&entity.body, &boundary, budget)?;
    let mut replacements = vec![None; layout.parts.len()];
    for (range, replacement) in layout.parts.iter().zip(&mut replacements).take(main_parts) {
        let part = budget.entity(&entity.body.slice(range.clone()), depth)?;
        *replacement = walk(&part, edit, depth + 1, budget)?;
    }
    Ok(replacements.iter().any(Option::is_some).then(|| Entity {
        header: entity.header.clone(),
        body: entity::join_parts(&entity.body, &boundary, &layout, replacements),
    }))
}

/// The part with this content, of which the middle piece is new.
fn with_content(part: Message, content: [Bytes; 3]) -> Entity {
    let encoding = part.header.encoding();
    let added = &content[1];
    // A line that holds a long element may grow past the limit.
    if encoding.is_identity() && added.is_ascii() && added.len() < lines::MAX_LINE / 2 {
        return Entity {
            header: Header::from_iter(part.header.fields().iter().cloned()),
            body: content.into(),
        };
    }
    let encoding = if encoding.is_identity() {
        Encoding::QuotedPrintable
    } else {
        encoding
    };
    Entity::encoded(&part.header, content.concat().into(), encoding)
}

/// The place after the `<body>` tag, or the start if there is none.
fn body_start(html: &[u8]) -> usize {
    let is_body = |&at: &usize| {
        html.get(at..at + 5)
            .is_some_and(|tag| tag.eq_ignore_ascii_case(b"<body"))
    };
    let tag = memchr::memchr_iter(b'<', html).find(is_body);
    tag.and_then(|tag| Some(tag + memchr::memchr(b'>', &html[tag..])? + 1))
        .unwrap_or(0)
}

/// HTML in ASCII, which fits whatever the part's character set is.
fn escape(text: &str) -> String {
    let escape = |c: char| match c {
        '<' | '>' | '&' | '\u{80}'.. => format!("&#{};", u32::from(c)),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}
