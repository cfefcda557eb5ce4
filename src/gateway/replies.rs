//! A plan as SMTP replies, one for each recipient.

use super::{Decision, Plan, Refusal};
use crate::smtp::{MessageCopy, Progress, Reply};
use crate::store::Outcome;

impl Plan {
    /// The worst refusal, if any. Where one reply serves all recipients, nothing may be sent.
    pub fn refusal(&self) -> Option<&Reply> {
        Reply::worst(self.decisions.iter().flat_map(|it| &it.refusal))
    }

    /// The state of things before any of these `copies` is sent.
    pub fn progress(&self, copies: &[&MessageCopy]) -> Progress {
        let progress = Progress::new(self.replies(), self.has_left());
        progress.expect(copies.iter().flat_map(|copy| &copy.recipients).copied());
        progress
    }

    /// The state of things when the whole message gets `failure`.
    pub fn failure(&self, failure: &Reply) -> Progress {
        Progress::new(self.all_failed(failure), self.has_left())
    }

    fn has_left(&self) -> bool {
        self.decisions.iter().any(|it| it.was_delivered)
    }

    pub(super) fn replies(&self) -> Vec<Reply> {
        let reply = |decision: &Decision| match (&decision.refusal, decision.outcome) {
            _ if decision.was_delivered => delivered_earlier(),
            (Some(refusal), _) => refusal.clone(),
            (None, Outcome::Discarded) => Reply::new(250, "2.0.0", "ok"),
            (None, _) => Reply::new(451, "4.3.0", "not sent; try again later"),
        };
        self.decisions.iter().map(reply).collect()
    }

    fn all_failed(&self, failure: &Reply) -> Vec<Reply> {
        let reply = |decision: &Decision| match &decision.refusal {
            _ if decision.was_delivered => delivered_earlier(),
            Some(own) if own.code / 100 == failure.code / 100 => own.clone(),
            _ => failure.clone(),
        };
        self.decisions.iter().map(reply).collect()
    }

    /// What the client may be told in place of a recipient's `reply`.
    ///
    /// Once a key has been tried, a reply says only whether the mail was taken. The next hop's words
    /// may quote the plaintext or tell its size, and the client may be anyone who captured it.
    /// This prevents padding and size oracles.
    pub(super) fn reply_for_client(&self, recipient: usize, reply: &Reply) -> Reply {
        let mut decisions = self.decisions.iter();
        let Some(first) = decisions.find_map(|it| it.uniform_refusal.as_ref()) else {
            return reply.clone();
        };
        let decision = &self.decisions[recipient];
        match &decision.uniform_refusal {
            None if decision.refusal.as_ref() == Some(reply) => reply.clone(),
            _ if reply.is_positive() => Reply::new(250, "2.0.0", "ok"),
            own if reply.is_permanent() => own.as_ref().unwrap_or(first).clone(),
            _ => Refusal::deferral(),
        }
    }
}

fn delivered_earlier() -> Reply {
    Reply::new(250, "2.0.0", "delivered by an earlier try")
}
