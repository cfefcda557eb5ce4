//! What became of each recipient: one log line, one event and the metrics.

use chrono::{DateTime, Utc};
use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Registry, Unit};

use super::plan::failed_outcome;
use super::{Decision, Gateway, Plan, Transaction, author};
use crate::mail::{Address, Field};
use crate::smtp::Reply;
use crate::store::{Event, Outcome};
use crate::text::printable;

/// The longest line that RFC 5322 allows, and far more than any honest Message-ID.
const MAX_MESSAGE_ID: usize = 998;

pub(super) struct Metrics {
    outcomes: Family<OutcomeLabels, Counter>,
    formats: Family<FormatLabels, Counter>,
    duration: Histogram,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct OutcomeLabels {
    direction: &'static str,
    outcome: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct FormatLabels {
    direction: &'static str,
    format: String,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            outcomes: Family::default(),
            formats: Family::default(),
            duration: Histogram::new(exponential_buckets(0.00025, 4.0, 10)),
        }
    }
}

impl Gateway {
    /// Records a plan that was carried out. `replies` says how each recipient fared.
    pub fn record(&self, transaction: &Transaction, plan: &Plan, replies: &[Reply]) {
        self.metrics
            .duration
            .observe(plan.started.elapsed().as_secs_f64());
        let header = plan.original().map(|message| &message.header);
        let from = header.and_then(author).map(|from| from.to_string());
        let message_id = header
            .and_then(|header| header.get("Message-ID"))
            .map(|id| id.text());
        let message_id = message_id.filter(|id| id.len() <= MAX_MESSAGE_ID);
        // Anyone can draw a bounce or an absence notice, so those make nobody a correspondent.
        let is_auto_reply = |field: &Field| field.text().to_lowercase().starts_with("auto-replied");
        let automatic = header.and_then(|header| header.get("Auto-Submitted"));
        let is_deliberate = transaction.sender.is_some() && !automatic.is_some_and(is_auto_reply);

        let recipients = plan.recipients.iter().zip(&plan.decisions).enumerate();
        for ((index, (recipient, decision)), reply) in recipients.zip(replies) {
            if decision.was_delivered {
                // That try made the event, and a second would count the copy twice.
                let (queue_id, to) = (&transaction.queue_id, printable(recipient.as_str()));
                tracing::info!(queue_id, to = %format_args!("<{to}>"), "delivered by an earlier try");
                continue;
            }
            let told = plan.reply_for_client(index, reply);
            let mut event = event(transaction, recipient, decision, reply);
            if told != *reply {
                // Its queue id is how the copy is followed from here.
                if reply.is_positive() {
                    event.reason += &format!("; taken with {reply}");
                }
                event.reply = told.to_string();
            }
            (event.from, event.message_id) = (from.clone(), message_id.clone());
            if event.outcome == Outcome::Encrypted && is_deliberate {
                self.note_correspondent(recipient, event.time);
            }
            self.publish(event, transaction);
        }
    }

    /// Records a refusal that was a protocol's or the next hop's, not the gateway's.
    pub fn record_refusal(&self, transaction: &Transaction, recipient: &Address, reply: &Reply) {
        self.record_early(transaction, recipient, reply, reply.text().to_owned());
    }

    pub fn register(&self, registry: &mut Registry) {
        let Metrics {
            outcomes,
            formats,
            duration,
        } = &self.metrics;
        registry.register(
            "recipients",
            "Recipients, by what became of their mail",
            outcomes.clone(),
        );
        registry.register(
            "formats",
            "Recipients of encrypted mail, by format",
            formats.clone(),
        );
        let help = "Time from the end of a message to its final reply";
        registry.register_with_unit("message_duration", help, Unit::Seconds, duration.clone());
        self.directory.register(registry);
        self.store.register(registry);
    }

    pub(super) fn record_early(
        &self,
        transaction: &Transaction,
        recipient: &Address,
        reply: &Reply,
        reason: String,
    ) {
        let mut decision = Decision::new(failed_outcome(reply), reason);
        decision.refusal = Some(reply.clone());
        self.publish(event(transaction, recipient, &decision, reply), transaction);
    }

    fn note_correspondent(&self, recipient: &Address, now: DateTime<Utc>) {
        // Mail between colleagues must not admit outsiders who forge a colleague's address.
        if self.is_local(recipient) {
            return;
        }
        // Replies come from the mailbox, whichever of its tags we wrote to.
        for address in [recipient].into_iter().chain(&recipient.untagged()) {
            self.store.note_correspondent(address, now);
        }
    }

    fn publish(&self, event: Event, transaction: &Transaction) {
        let direction = event.direction.as_str();
        let outcome = event.outcome.as_str();
        self.metrics
            .outcomes
            .get_or_create(&OutcomeLabels { direction, outcome })
            .inc();
        if let Some(format) = event.format.clone() {
            self.metrics
                .formats
                .get_or_create(&FormatLabels { direction, format })
                .inc();
        }
        tracing::info!(
            queue_id = %printable(event.queue_id.as_deref().unwrap_or("NOQUEUE")),
            direction = %direction,
            from = %format_args!("<{}>", printable(&event.sender)),
            to = %format_args!("<{}>", printable(&event.recipient)),
            login = transaction.login.as_deref(),
            outcome = %outcome,
            format = %event.format.as_deref().unwrap_or("none"),
            signed = event.signed,
            reason = event.reason,
            reply = event.reply,
        );
        self.store.record(event);
    }
}

fn event(
    transaction: &Transaction,
    recipient: &Address,
    decision: &Decision,
    reply: &Reply,
) -> Event {
    let mut event = Event {
        time: Utc::now(),
        direction: transaction.direction,
        protocol: transaction.protocol,
        queue_id: transaction.queue_id.clone(),
        message_id: None,
        sender: transaction
            .sender
            .as_ref()
            .map(Address::to_string)
            .unwrap_or_default(),
        from: None,
        recipient: recipient.to_string(),
        outcome: decision.outcome,
        format: decision.format.clone(),
        signed: decision.signed,
        reason: decision.reason.clone(),
        reply: reply.to_string(),
        warning: decision.warning,
        facts: decision.inputs.to_json(),
    };
    // The plan was overtaken: by the next hop, or by another recipient's refusal.
    if !reply.is_positive() && decision.refusal.as_ref() != Some(reply) {
        event.reason = format!(
            "not passed on: {}; the plan was: {}",
            reply.text(),
            event.reason
        );
        (event.outcome, event.format, event.signed) = (failed_outcome(reply), None, false);
    }
    event
}
