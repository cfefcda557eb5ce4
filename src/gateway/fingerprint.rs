//! What makes two tries the same message: everything but what a mail server adds anew each time.
//!
//! An unknown stamp makes a retry look new, which costs a duplicate. Leaving out more could make a
//! new message look like a retry, which would lose it.

use chrono::{DateTime, Utc};

use super::{Plan, SLOW_TO_COPY, Transaction};
use crate::mail::{Address, Field, Message};
use crate::net::run_blocking_if;
use crate::primitives::{hmac_sha256, sha256};
use crate::store::DeliveryId;

/// Trace fields, and those of signers and scanners.
const STAMPS: [&str; 10] = [
    "Received",
    "Received-SPF",
    "Authentication-Results",
    "DKIM-Signature",
    "DKIM-Filter",
    "DMARC-Filter",
    "X-Received",
    "X-Google-DKIM-Signature",
    "X-Greylist",
    "X-Scanned-By",
];
const STAMP_PREFIXES: [&str; 5] = ["ARC-", "X-Spam-", "X-Spamd-", "X-Rspamd-", "X-Virus-"];

/// The fields that the mail server supplies where they are missing, with new values on each try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Supplied {
    /// The message comes from a queue, or has not been through the mail server's cleanup.
    Nothing,
    /// The `sendmail` command's mail keeps the date of its submission.
    MessageId,
    /// With the time at which the transaction began.
    MessageIdAndDate(DateTime<Utc>),
}

/// Keyed hashes of one message, for the store.
#[derive(Clone)]
pub(super) struct Fingerprint {
    /// Leaves out the body, so that mail without a record costs no hash of that.
    pub message: Vec<u8>,
    /// One for each recipient, in order.
    pub recipients: Vec<DeliveryId>,
}

impl Fingerprint {
    pub fn of_header(key: &[u8], transaction: &Transaction, message: &Message) -> Vec<u8> {
        let sender = transaction.sender.as_ref().map_or("", Address::as_str);
        let (direction, size) = (transaction.direction.as_str(), message.body.len());
        let envelope = format!("{direction} {size} <{sender}>\r\n");
        let fields = message.header.fields();
        let own = (0..fields.len()).filter(|at| !is_stamp(fields, *at, transaction));
        let own = own.map(|at| fields[at].raw());
        let parts: Vec<_> = [envelope.as_bytes()].into_iter().chain(own).collect();
        hmac_sha256(key, &parts)
    }

    /// `None` if the message could not be parsed, and so goes to nobody.
    pub async fn of(key: &[u8], transaction: &Transaction, plan: &Plan) -> Option<Self> {
        let original = plan.original()?;
        let message = Self::of_header(key, transaction, original);
        let body = original.body.clone();
        let body = run_blocking_if(body.len() > SLOW_TO_COPY, move || sha256(&body)).await;
        // A copy in quarantine must not stand for one that may now be delivered.
        let mut is_held = vec![false; plan.recipients.len()];
        let held = plan.copies.iter().filter(|copy| copy.hold.is_some());
        for index in held.flat_map(|copy| &copy.recipients) {
            is_held[*index] = true;
        }
        let id = |(recipient, is_held): (&Address, bool)| {
            let recipient = recipient.as_str().as_bytes();
            hmac_sha256(key, &[&message, &body, &[is_held.into()], recipient])
        };
        let recipients = plan.recipients.iter().zip(is_held).map(id).collect();
        Some(Self {
            message,
            recipients,
        })
    }
}

/// Whether the field at this place is the mail server's work.
fn is_stamp(fields: &[Field], at: usize, transaction: &Transaction) -> bool {
    let field = &fields[at];
    match transaction.supplied {
        Supplied::MessageIdAndDate(began) if field.is("Date") => {
            is_supplied_date(fields, at, began)
        }
        Supplied::MessageId | Supplied::MessageIdAndDate(_) if field.is("Message-ID") => {
            let queue_id = transaction.queue_id.as_ref();
            queue_id.is_some_and(|id| field.text().contains(&format!("{id}@")))
        }
        _ => is_trace(field),
    }
}

/// Postfix appends what is missing of Message-Id, Date, From and To, in this order. Its Date is the
/// time of MAIL, with the zone in a comment. Mail that has been relayed got its Date elsewhere.
fn is_supplied_date(fields: &[Field], at: usize, began: DateTime<Utc>) -> bool {
    let (above, text, below) = (&fields[..at], fields[at].text(), &fields[at + 1..]);
    let is_now = |date: DateTime<_>| (date.to_utc() - began).num_seconds().abs() <= 60;
    text.ends_with(')')
        && DateTime::parse_from_rfc2822(&text).is_ok_and(is_now)
        && above.iter().any(|field| field.is("Message-ID"))
        && !above.iter().any(|field| field.is("Received"))
        && (below.iter()).all(|field| field.is("From") || field.is("To") || is_trace(field))
}

fn is_trace(field: &Field) -> bool {
    STAMPS.iter().any(|name| field.is(name))
        || STAMP_PREFIXES.iter().any(|prefix| field.has_prefix(prefix))
}
