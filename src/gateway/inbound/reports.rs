//! Where the reports on a copy go, once a key has been tried for it.
//!
//! A report returns the copy's header, and anyone can send a captured envelope under their own
//! address. So reports go to the sender only if a signature inside shows that the mail is theirs.

use crate::gateway::MessageContext;
use crate::mail::{Address, Field, Header};
use crate::smtp::DsnRouting;

/// Fields by which a sender can ask a mailbox server or a client for a report.
const REQUESTS: [&str; 6] = [
    "Disposition-Notification-To",
    "Return-Receipt-To",
    "Read-Receipt-To",
    "X-Confirm-Reading-To",
    "Errors-To",
    "Return-Path",
];

/// `author` is who signed inside the envelope, with a trusted certificate, if the header hides
/// nothing that was not visible on the way.
pub(super) fn route(context: MessageContext<'_>, author: Option<&Address>) -> DsnRouting {
    let local_sender =
        (context.policy.inbound).reports_address(&context.gateway.settings.local_domains);
    DsnRouting {
        local_sender: local_sender.unwrap_or_else(|| postmaster(context)),
        sender_may_have_them: author.is_some() && author == context.sender,
    }
}

/// Removes the requests for reports, except those that name `author` alone.
pub(super) fn remove_requests(header: &mut Header, author: Option<&Address>) {
    for name in REQUESTS {
        let asked = header.addresses(name).unwrap_or_default();
        if asked.is_empty() || asked.iter().any(|address| Some(address) != author) {
            header.retain(|field| !field.is(name));
        }
    }
}

/// Tells whoever gets a report in the sender's place who that sender was.
pub(super) fn sender_field(context: MessageContext<'_>) -> Option<Field> {
    let path = format!("<{}>", context.sender?);
    Some(Field::new("X-Postseal-Envelope-Sender", &path))
}

/// For a site that names no domain of its own.
fn postmaster(context: MessageContext<'_>) -> Address {
    let mut domains = context.recipients.iter().map(Address::domain);
    let domain = domains.find(|domain| !domain.is_empty());
    let domain = domain.unwrap_or(&context.gateway.settings.hostname);
    Address::from_envelope(&format!("postmaster@{domain}"))
}

/// Whether a returned header would tell of an attachment.
pub(super) fn names_a_file(header: &Header) -> bool {
    let others = ["Content-Disposition", "Content-Description"];
    header.content_type().parameter("name").is_some()
        || others.iter().any(|name| header.get(name).is_some())
}
