//! Where the reports on a copy go, once a key has been tried for it.
//!
//! A report returns the copy's header, and anyone can send a captured envelope under their own
//! address. So reports go to the sender only if a signature inside shows that the mail is theirs.

use crate::gateway::Job;
use crate::mail::{Address, Field, Header};
use crate::smtp::Reports;

/// Fields by which a sender can ask a mailbox server or a client for a report.
const REQUESTS: [&str; 4] = [
    "Disposition-Notification-To",
    "Return-Receipt-To",
    "Errors-To",
    "Return-Path",
];

/// `author` is who signed inside the envelope, with a trusted certificate, if the header hides
/// nothing from the wire.
pub(super) fn route(job: Job<'_>, author: Option<&Address>) -> Reports {
    Reports {
        inside: (job.policy.inbound.reports_to.clone()).unwrap_or_else(|| postmaster(job)),
        sender_may_have_them: author.is_some() && author == job.sender,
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
pub(super) fn sender_field(job: Job<'_>) -> Option<Field> {
    let path = format!("<{}>", job.sender?);
    Some(Field::new("X-Postseal-Envelope-Sender", &path))
}

/// The one address that every domain has (RFC 5321 section 4.5.1).
fn postmaster(job: Job<'_>) -> Address {
    let settings = &job.gateway.settings;
    let local = settings.local_domains.first().map(|domain| domain.as_str());
    let recipients = job.recipients.iter().map(Address::domain);
    let mut domains = local.into_iter().chain(recipients);
    let domain = domains.find(|domain| !domain.is_empty());
    Address::from_envelope(&format!(
        "postmaster@{}",
        domain.unwrap_or(&settings.hostname)
    ))
}
