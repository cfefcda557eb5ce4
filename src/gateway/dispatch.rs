//! A plan in the terms that the doors answer and send in.

use super::{Parcel, Plan, Transaction, Verdict};
use crate::mail::Direction;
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

    pub fn keeps_body(&self, parcel: &Parcel) -> bool {
        let original = self.original();
        original.is_some_and(|original| parcel.message.body.is_same(&original.body))
    }

    pub fn delivery<'a>(&self, transaction: &Transaction, parcel: &'a Parcel) -> Delivery<'a> {
        Delivery {
            recipients: &parcel.recipients,
            message: &parcel.message,
            // A bounce would carry what we decrypted back over the Internet, in clear.
            confidential: transaction.direction == Direction::Inbound && !self.keeps_body(parcel),
        }
    }
}
