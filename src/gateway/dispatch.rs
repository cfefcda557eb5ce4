//! A plan in the terms that the doors answer and send in.

use super::{Parcel, Plan, Refusal, Transaction, Verdict};
use crate::policy::Direction;
use crate::smtp::{Delivery, Reply};

impl Plan {
    /// The worst refusal, if any. Where one reply serves all recipients, nothing may be sent.
    pub fn refusal(&self) -> Option<&Reply> {
        Reply::worst(self.verdicts.iter().filter_map(|verdict| match verdict {
            Verdict::Refuse(reply) => Some(reply),
            _ => None,
        }))
    }

    /// The reply for each recipient before anything is sent.
    pub fn replies(&self) -> Vec<Reply> {
        let reply = |verdict: &Verdict| match verdict {
            Verdict::Deliver => Reply::new(451, "4.3.0", "not sent; try again later"),
            Verdict::Discard => Reply::new(250, "2.0.0", "ok"),
            Verdict::Refuse(reply) => reply.clone(),
        };
        self.verdicts.iter().map(reply).collect()
    }

    /// The reply for each recipient when the whole message gets `failure`.
    pub fn all_failed(&self, failure: &Reply) -> Vec<Reply> {
        let reply = |verdict: &Verdict| match verdict {
            Verdict::Refuse(own) if own.code / 100 == failure.code / 100 => own.clone(),
            _ => failure.clone(),
        };
        self.verdicts.iter().map(reply).collect()
    }

    /// What the client may be told in place of `replies`.
    ///
    /// Once a key has been tried, a reply says only whether the mail was taken. The next hop's words
    /// may quote the plaintext or tell its size, and the client may be anyone who captured it.
    pub fn for_client(&self, replies: &[Reply]) -> Vec<Reply> {
        let mut decisions = self.decisions.iter();
        let Some(first) = decisions.find_map(|it| it.uniform_refusal.as_ref()) else {
            return replies.to_vec();
        };
        let all = replies.iter().zip(&self.decisions);
        all.map(|(reply, decision)| match &decision.uniform_refusal {
            None if decision.refusal.as_ref() == Some(reply) => reply.clone(),
            _ if reply.is_positive() => Reply::new(250, "2.0.0", "ok"),
            own if reply.is_permanent() => own.as_ref().unwrap_or(first).clone(),
            _ => Refusal::deferral(),
        })
        .collect()
    }

    pub fn keeps_body(&self, parcel: &Parcel) -> bool {
        let original = self.original();
        original.is_some_and(|original| parcel.message.body.is_same(&original.body))
    }

    pub fn delivery<'a>(&self, transaction: &Transaction, parcel: &'a Parcel) -> Delivery<'a> {
        Delivery {
            recipients: &parcel.recipients,
            message: &parcel.message,
            // A bounce would carry what we decrypted back over the Internet, in clear.
            confidential: parcel.reports.is_some()
                || transaction.direction == Direction::Inbound && !self.keeps_body(parcel),
            reports: parcel.reports.as_ref(),
        }
    }
}
