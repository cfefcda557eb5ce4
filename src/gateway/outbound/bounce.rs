//! A bounce cannot be bounced. Where it must be encrypted and cannot be, it goes without the text
//! that the rule was meant to protect.

use crate::mail::{self, Field, Header, Message};

const NOTICE: &str = "This is an automatic reply or a report that your message could not be delivered.\r\n\
    Its text was left out, because mail to you must be encrypted and the sender's\r\n\
    gateway has no usable certificate for your address.\r\n";

/// The form of a message from `<>` that may go in clear. `None` if a person may have written it:
/// the null sender is no way round a rule.
pub(super) fn without_content(message: &Message) -> Option<Message> {
    let is_report = message.header.content_type().is("multipart/report");
    if is_report && let Some(report) = mail::bare_report(message, NOTICE) {
        return Some(report);
    }
    // Some servers quote the returned message in plain text, where it cannot be told apart.
    (is_report || is_automatic(&message.header)).then(|| {
        let mut notice = message.clone();
        notice.header.retain(|field| !field.has_prefix("Content-"));
        notice
            .header
            .push(Field::new("Content-Type", "text/plain; charset=us-ascii"));
        notice.body = NOTICE.into();
        notice
    })
}

/// RFC 3834, and the habits of mail servers that predate it.
fn is_automatic(header: &Header) -> bool {
    let text = |name| {
        header
            .get(name)
            .map(|field| field.text().to_ascii_lowercase())
            .unwrap_or_default()
    };
    text("Auto-Submitted").starts_with("auto-")
        || ["mailer-daemon", "postmaster@"]
            .iter()
            .any(|robot| text("From").contains(robot))
}
