//! One message's way through the gateway to the next hop.

use bytes::Bytes;

use super::Proxy;
use crate::gateway::Transaction;
use crate::smtp::{Commit, Envelope, Recipient, Reply, TransactionId};

pub(super) struct SmtpTransaction<'a> {
    proxy: &'a Proxy,
    transaction: Transaction,
    envelope: Envelope,
    id: TransactionId,
}

impl<'a> SmtpTransaction<'a> {
    pub fn new(proxy: &'a Proxy, envelope: Envelope) -> Self {
        Self {
            proxy,
            transaction: Transaction {
                direction: proxy.direction,
                protocol: if proxy.lmtp { "lmtp" } else { "smtp" },
                sender: envelope.sender.address(),
                queue_id: envelope.forwarded.queue_id().map(str::to_owned),
                login: None,
            },
            envelope,
            id: TransactionId::default(),
        }
    }

    /// How many have been accepted.
    pub fn recipient_count(&self) -> usize {
        self.envelope.recipients.len()
    }

    pub fn announced_size(&self) -> Option<usize> {
        self.envelope.sender.size
    }

    /// Asks the policy and then the next hop about each recipient, and keeps those that both take.
    pub async fn add_recipients(&mut self, recipients: Vec<Recipient>) -> Vec<Reply> {
        let Proxy {
            gateway, next_hop, ..
        } = self.proxy;
        let mut replies = Vec::with_capacity(recipients.len());
        let mut candidates = Vec::with_capacity(recipients.len());
        for recipient in recipients {
            let address = recipient.address();
            let refusal = gateway.check_recipient(&self.transaction, &address).await;
            replies.push(refusal.err());
            if let Some(None) = replies.last() {
                candidates.push(recipient);
            }
        }
        let answers = next_hop.try_recipients(&self.id, &self.envelope, &candidates);
        let answers = answers.await;
        let open = replies.iter_mut().filter(|reply| reply.is_none());
        for ((reply, answer), recipient) in open.zip(answers).zip(candidates) {
            if answer.is_positive() {
                self.envelope.recipients.push(recipient);
            } else {
                gateway.record_refusal(&self.transaction, &recipient.address(), &answer);
            }
            *reply = Some(answer);
        }
        replies.into_iter().flatten().collect()
    }

    /// What became of the message, for each recipient.
    pub async fn deliver(self, text: Bytes) -> Vec<Reply> {
        let Proxy {
            gateway, next_hop, ..
        } = self.proxy;
        let addresses = self.envelope.addresses();
        let plan = gateway.plan(&self.transaction, &addresses, text).await;
        let commit = if self.proxy.lmtp {
            Commit::Separately
        } else {
            Commit::Together
        };
        let replies = match plan.refusal() {
            Some(refusal) if commit == Commit::Together => plan.all_failed(refusal),
            _ => {
                let (id, envelope, mut replies) = (&self.id, &self.envelope, plan.replies());
                let copies = Vec::from_iter(&plan.copies);
                (next_hop.send(id, envelope, &copies, commit, &mut replies)).await;
                replies
            }
        };
        gateway.record(&self.transaction, &plan, &replies);
        plan.for_client(&replies)
    }

    /// Refuses a message that could not be taken in.
    pub fn refuse(self, refusal: Reply) -> Vec<Reply> {
        for address in self.envelope.addresses() {
            (self.proxy.gateway).record_refusal(&self.transaction, &address, &refusal);
        }
        vec![refusal; self.recipient_count()]
    }
}
