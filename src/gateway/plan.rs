//! What a protocol tells the gateway, and what it gets back.

use std::sync::Arc;
use std::time::Instant;

use super::fingerprint::{Fingerprint, Supplied};
use super::{DecisionInputs, Refusal, partial};
use crate::directory::{HarvestedCertificate, Learned, Lookup};
use crate::mail::{Address, Message};
use crate::policy::Direction;
use crate::smtp::{MessageCopy, Reply};
use crate::store::{DeliveryState, Outcome, Warning};

/// What the mail server says of a message, as opposed to what the message says of itself.
#[derive(Clone, Debug)]
pub(crate) struct Transaction {
    pub direction: Direction,
    pub protocol: &'static str,
    /// `None` for `<>`.
    pub sender: Option<Address>,
    pub queue_id: Option<String>,
    pub login: Option<String>,
    pub supplied: Supplied,
}

/// What becomes of a message: a decision for each recipient, and the copies to send.
pub(crate) struct Plan {
    /// Each recipient who is to get the mail is in exactly one.
    pub copies: Vec<MessageCopy>,
    original: Option<Message>,
    pub(super) recipients: Vec<Address>,
    /// One for each recipient, in order.
    pub(super) decisions: Vec<Decision>,
    pub(super) harvested: Option<HarvestedCertificate>,
    /// Set if an earlier try has left records.
    pub(super) fingerprint: Option<Fingerprint>,
    pub(super) started: Instant,
}

/// A plan that [`Plan::adopt`] has yet to check.
#[derive(Default)]
pub(super) struct UncheckedPlan {
    pub decisions: Vec<Decision>,
    pub copies: Vec<MessageCopy>,
    pub harvested: Option<HarvestedCertificate>,
}

/// What is to become of one recipient's mail, and why.
#[derive(Clone)]
pub(super) struct Decision {
    pub outcome: Outcome,
    /// Names rules and certificates, never the message's text.
    pub reason: String,
    pub refusal: Option<Reply>,
    pub format: Option<String>,
    pub signed: bool,
    pub lookup: Option<Arc<Lookup>>,
    pub inputs: DecisionInputs,
    pub warning: Option<Warning>,
    /// Set if a key was tried: the one refusal that the client gets, whatever the cause.
    pub uniform_refusal: Option<Reply>,
    /// An earlier try delivered their copy, so this one has nothing to do.
    pub was_delivered: bool,
}

impl Plan {
    /// The message as it arrived, unless it could not be parsed.
    pub fn original(&self) -> Option<&Message> {
        self.original.as_ref()
    }

    pub fn keeps_body(&self, copy: &MessageCopy) -> bool {
        let original = self.original();
        original.is_some_and(|original| copy.message.body.is_same(&original.body))
    }

    pub(super) fn new(recipients: &[Address]) -> Self {
        Self {
            copies: Vec::new(),
            original: None,
            recipients: recipients.to_vec(),
            decisions: Vec::new(),
            harvested: None,
            fingerprint: None,
            started: Instant::now(),
        }
    }

    pub(super) fn keep_original(&mut self, message: Message) -> &Message {
        self.original.insert(message)
    }

    /// Checks that it accounts for everyone: a recipient who was promised delivery and left out of
    /// every copy would be answered 250 and get nothing.
    pub(super) fn adopt(&mut self, unchecked: UncheckedPlan) {
        let decisions = &unchecked.decisions;
        let promised = (0..decisions.len()).filter(|index| decisions[*index].is_to_be_delivered());
        let served = unchecked.copies.iter().flat_map(|copy| &copy.recipients);
        let mut served: Vec<_> = served.copied().collect();
        served.sort_unstable();
        if decisions.len() != self.recipients.len() || !promised.eq(served) {
            let bug = "the plan left out a recipient; please report it";
            return self.refuse_all(&Refusal::failure(bug));
        }
        UncheckedPlan {
            decisions: self.decisions,
            copies: self.copies,
            harvested: self.harvested,
        } = unchecked;
    }

    /// Refuses every recipient.
    pub(super) fn refuse_all(&mut self, refusal: &Refusal) {
        let decisions = vec![Decision::refused(refusal); self.recipients.len()];
        self.adopt(UncheckedPlan {
            decisions,
            ..UncheckedPlan::default()
        });
    }

    /// Drops each recipient for whom an earlier try has left a record.
    pub(super) fn resume(&mut self, records: impl Iterator<Item = Option<DeliveryState>>) {
        for (decision, record) in self.decisions.iter_mut().zip(records) {
            match record {
                Some(DeliveryState::Delivered) => {
                    (decision.was_delivered, decision.refusal) = (true, None);
                }
                Some(DeliveryState::Awaited(_)) => {
                    let reason = "an earlier try still awaits the next hop's answer";
                    *decision = Decision {
                        refusal: Some(partial::awaited()),
                        uniform_refusal: decision.uniform_refusal.take(),
                        ..Decision::new(Outcome::Deferred, reason)
                    };
                }
                None => {}
            }
        }
        self.copies.retain_mut(|copy| {
            (copy.recipients).retain(|index| self.decisions[*index].is_to_be_delivered());
            !copy.recipients.is_empty()
        });
    }

    pub(super) fn note_learning(&mut self, learned: &Learned) {
        let note = match learned {
            Learned::Kept => "; learned the sender's certificate".to_owned(),
            Learned::Pending => "; the sender's certificate waits for approval".to_owned(),
            Learned::Ignored(why) => format!("; nothing learned: {why}"),
            Learned::Unchanged => return,
        };
        for decision in &mut self.decisions {
            decision.reason += &note;
        }
    }
}

impl Decision {
    pub fn new(outcome: Outcome, reason: impl Into<String>) -> Self {
        Self {
            outcome,
            reason: reason.into(),
            refusal: None,
            format: None,
            signed: false,
            lookup: None,
            inputs: DecisionInputs::default(),
            warning: None,
            uniform_refusal: None,
            was_delivered: false,
        }
    }

    pub fn refused(refusal: &Refusal) -> Self {
        let reply = refusal.reply();
        Self {
            refusal: Some(reply.clone()),
            ..Self::new(failed_outcome(&reply), refusal.to_string())
        }
    }

    fn is_to_be_delivered(&self) -> bool {
        self.refusal.is_none() && !self.was_delivered && self.outcome != Outcome::Discarded
    }
}

pub(super) fn failed_outcome(reply: &Reply) -> Outcome {
    if reply.is_permanent() {
        Outcome::Refused
    } else {
        Outcome::Deferred
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recipient_left_out_of_every_copy_defers_the_message() {
        let mut plan = Plan::new(&["a@partner.example".parse().unwrap()]);
        let decisions = vec![Decision::new(Outcome::Clear, "")];
        plan.adopt(UncheckedPlan {
            decisions,
            ..UncheckedPlan::default()
        });
        assert!(
            matches!(&plan.replies()[..], [reply] if Some(reply) == plan.refusal() && reply.code == 451)
        );
    }
}
