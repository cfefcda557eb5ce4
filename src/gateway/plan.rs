//! What a door tells the gateway, and what it gets back.

use std::sync::Arc;
use std::time::Instant;

use super::Refusal;
use super::dry_run::DecisionInputs;
use crate::directory::{Learned, Lesson, Lookup};
use crate::mail::{Address, Message, Outgoing};
use crate::policy::Direction;
use crate::smtp::{Reply, Reports};
use crate::store::{Outcome, Warning};

/// What the mail server says of a message, as opposed to what the message says of itself.
#[derive(Clone, Debug)]
pub(crate) struct Transaction {
    pub direction: Direction,
    pub protocol: &'static str,
    /// `None` for `<>`.
    pub sender: Option<Address>,
    pub queue_id: Option<String>,
    pub login: Option<String>,
}

pub(crate) struct Plan {
    /// One for each recipient, in order.
    pub verdicts: Vec<Verdict>,
    /// Each recipient whose verdict is [`Verdict::Deliver`] is in exactly one.
    pub parcels: Vec<Parcel>,
    original: Option<Message>,
    pub(super) recipients: Vec<Address>,
    pub(super) decisions: Vec<Decision>,
    pub(super) lesson: Option<Lesson>,
    pub(super) started: Instant,
}

#[derive(Clone, Debug)]
pub(crate) enum Verdict {
    Deliver,
    Discard,
    Refuse(Reply),
}

/// One copy of the message, fully prepared: only streaming its body remains.
pub(crate) struct Parcel {
    /// Indices into the recipients.
    pub recipients: Vec<usize>,
    pub message: Outgoing,
    /// Why the mail server should put this copy in its hold queue, if it should.
    pub hold: Option<String>,
    /// Set if a key was tried for its recipients.
    pub reports: Option<Reports>,
}

/// What the outbound or the inbound path made of a message.
#[derive(Default)]
pub(super) struct UncheckedPlan {
    pub decisions: Vec<Decision>,
    pub parcels: Vec<Parcel>,
    pub lesson: Option<Lesson>,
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
    pub facts: DecisionInputs,
    pub warning: Option<Warning>,
    /// Set if a key was tried: the one refusal that the client gets, whatever the cause.
    pub uniform_refusal: Option<Reply>,
}

impl Plan {
    /// The message as it arrived, unless it could not be parsed.
    pub fn original(&self) -> Option<&Message> {
        self.original.as_ref()
    }

    pub(super) fn new(recipients: &[Address]) -> Self {
        Self {
            verdicts: Vec::new(),
            parcels: Vec::new(),
            original: None,
            recipients: recipients.to_vec(),
            decisions: Vec::new(),
            lesson: None,
            started: Instant::now(),
        }
    }

    pub(super) fn keep_original(&mut self, message: Message) -> &Message {
        self.original.insert(message)
    }

    /// Takes on a ruling, provided that it accounts for everyone: a recipient who was promised
    /// delivery and left out of every parcel would be answered 250 and get nothing.
    pub(super) fn adopt(&mut self, unchecked: UncheckedPlan) {
        let verdicts: Vec<_> = unchecked.decisions.iter().map(Decision::verdict).collect();
        let promised =
            (0..verdicts.len()).filter(|index| matches!(verdicts[*index], Verdict::Deliver));
        let mut served: Vec<_> = unchecked
            .parcels
            .iter()
            .flat_map(|p| &p.recipients)
            .copied()
            .collect();
        served.sort_unstable();
        if verdicts.len() != self.recipients.len() || !promised.eq(served) {
            return self.refuse_all(&Refusal::Failure(
                "the plan left out a recipient; please report it".into(),
            ));
        }
        self.verdicts = verdicts;
        UncheckedPlan {
            decisions: self.decisions,
            parcels: self.parcels,
            lesson: self.lesson,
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
            facts: DecisionInputs::default(),
            warning: None,
            uniform_refusal: None,
        }
    }

    pub fn refused(refusal: &Refusal) -> Self {
        let reply = refusal.reply();
        Self {
            refusal: Some(reply.clone()),
            ..Self::new(failed_outcome(&reply), refusal.to_string())
        }
    }

    fn verdict(&self) -> Verdict {
        match (&self.refusal, self.outcome) {
            (Some(reply), _) => Verdict::Refuse(reply.clone()),
            (None, Outcome::Discarded) => Verdict::Discard,
            (None, _) => Verdict::Deliver,
        }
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
    fn a_recipient_left_out_of_every_parcel_defers_the_message() {
        let mut plan = Plan::new(&["a@partner.example".parse().unwrap()]);
        let decisions = vec![Decision::new(Outcome::Clear, "")];
        plan.adopt(UncheckedPlan {
            decisions,
            ..UncheckedPlan::default()
        });
        assert!(matches!(&plan.verdicts[..], [Verdict::Refuse(reply)] if reply.code == 451));
    }
}
