//! Delivery reports that must not return the body of a message.

use bytes::Bytes;

use super::multipart::{Budget, Multipart};
use super::{Field, Header, Message, Result, lines};

/// A mail server explains itself in a page or two. More is likely to be the returned text.
const MAX_EXPLANATION: usize = 16 << 10;

/// A report made anew from the parts that RFC 6522 gives it: the explanation, the status and the
/// returned header. `notice` stands in for an explanation that is not short, plain text. `None` if
/// there is neither status nor header, or the report is past the limits.
pub fn bare_report(report: &Message, notice: &'static str) -> Option<Message> {
    let boundary = report.header.content_type().boundary()?;
    let mut budget = Budget::new(report.body.len());
    let layout = Multipart::split(&report.body, &boundary, &mut budget).ok()?;
    let mut parts = vec![Message::new(Header::default(), notice.into())];
    for (index, range) in layout.parts.into_iter().enumerate() {
        let part = budget.entity(&report.body.slice(range), 1).ok()?;
        match part.header.content_type().media_type() {
            "text/plain" if index == 0 && part.body.len() <= MAX_EXPLANATION => parts[0] = part,
            "message/delivery-status"
            | "message/global-delivery-status"
            | "message/disposition-notification"
            | "message/global-disposition-notification" => parts.push(part),
            "message/rfc822"
            | "message/global"
            | "text/rfc822-headers"
            | "message/global-headers" => {
                parts.push(header_only(&budget.entity(&part.decoded_body(), 1).ok()?));
            }
            _ => {}
        }
    }
    let delimiter = [b"--", &boundary[..]].concat();
    let mut body = Vec::new();
    for part in &parts {
        body.extend([&delimiter[..], b"\r\n", &part.to_vec(), b"\r\n"].concat());
    }
    body.extend([&delimiter[..], b"--\r\n"].concat());
    (parts.len() > 1).then(|| Message::new(report.header.clone(), body.into()))
}

/// The report with each returned message cut down to its header, as `text/rfc822-headers`
/// (RFC 6522 section 4). `None` if it returns no message, or is past the limits.
pub fn report_without_body(report: &Message) -> Option<Message> {
    let mut budget = Budget::new(report.body.len());
    cut_parts(report, 1, &mut budget).ok()?
}

fn cut_parts(entity: &Message, depth: usize, budget: &mut Budget) -> Result<Option<Message>> {
    let Some(boundary) = entity.header.content_type().boundary() else {
        return Ok(None);
    };
    let multipart = Multipart::split(&entity.body, &boundary, budget)?;
    let mut body = Vec::new();
    let mut copied = 0;
    for range in multipart.parts {
        let part = budget.entity(&entity.body.slice(range.clone()), depth)?;
        let cut = if part.header.content_type().is_message() {
            Some(header_only(&budget.entity(&part.decoded_body(), depth)?))
        } else {
            cut_parts(&part, depth + 1, budget)?
        };
        if let Some(cut) = cut {
            body.extend_from_slice(&entity.body[copied..range.start]);
            body.extend(cut.to_vec());
            copied = range.end;
        }
    }
    if copied == 0 {
        return Ok(None);
    }
    // An epilogue may be the rest of a returned message that held the report's own boundary.
    let end = multipart
        .epilogue
        .map_or(entity.body.len(), |epilogue| epilogue.start);
    body.extend_from_slice(&entity.body[copied..end]);
    Ok(Some(Message::new(
        entity.header.clone(),
        lines::terminated(body.into()),
    )))
}

fn header_only(returned: &Message) -> Message {
    let fields = returned.header.fields().iter();
    let fields = fields.filter(|field| !field.is_blind());
    let body: Bytes = fields.flat_map(Field::raw).copied().collect();
    let mut header = Header::from_iter([Field::new("Content-Type", "text/rfc822-headers")]);
    if !body.is_ascii() {
        header.push(Field::new("Content-Transfer-Encoding", "8bit"));
    }
    Message::new(header, body)
}
