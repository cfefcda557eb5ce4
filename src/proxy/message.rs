//! One message's way through the gateway to the next hop.

use std::pin::{Pin, pin};

use bytes::Bytes;
use tokio::time::Instant;

use super::{Proxy, write_line};
use crate::gateway::{Attempt, Supplied, Transaction};
use crate::net::{BufferedStream, Client, ConnectionError};
use crate::smtp::{Commit, Envelope, Job, Recipient, Reply, TransactionId};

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
                supplied: Supplied::Nothing,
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
        let asked = Vec::from_iter(&candidates);
        let answers = next_hop.try_recipients(&self.id, &self.envelope, &asked);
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

    /// Sends the copies and answers the client. It returns only when every copy that was started
    /// has been answered, even if the client has been told to try again, or has gone.
    pub async fn deliver(
        self,
        text: Bytes,
        client: &mut Client<'_>,
    ) -> Result<(), ConnectionError> {
        let Proxy {
            gateway, next_hop, ..
        } = self.proxy;
        let started = Instant::now();
        let addresses = self.envelope.addresses();
        let plan = gateway.plan(&self.transaction, &addresses, text).await;
        let commit = match self.proxy.lmtp {
            true => Commit::Separately,
            false => Commit::Together,
        };
        let job = Job {
            transaction: &self.id,
            envelope: &self.envelope,
            copies: plan.copies.iter().collect(),
            commit,
            recipients_are_tried: true,
            other_size: 0,
        };
        let progress = match plan.refusal() {
            Some(refusal) if commit == Commit::Together => plan.failure(refusal),
            _ => plan.progress(&job.copies),
        };
        // With one reply for one copy, to answer early would tell the client nothing.
        let has_deadline = self.proxy.lmtp || job.copies.len() > 1;
        let deadline = client.deadline(has_deadline.then(|| started + self.proxy.reply_timeout));
        let mut attempt = gateway.attempt(&self.transaction, &plan, &progress, Some(next_hop));
        let answering = async {
            let stream = &mut client.stream;
            self.answer(&mut attempt, stream, pin!(deadline)).await?;
            if progress.state().is_settled() {
                return Ok(());
            }
            // The client must not wait for its next reply while the last copies are awaited.
            stream.finish_writing().await;
            Err(ConnectionError::Closed)
        };
        let (answered, ()) = tokio::join!(biased; answering, next_hop.send(&job, &progress));
        attempt.finish().await;
        answered
    }

    async fn answer(
        &self,
        attempt: &mut Attempt<'_>,
        stream: &mut BufferedStream,
        mut deadline: Pin<&mut impl Future<Output = ()>>,
    ) -> Result<(), ConnectionError> {
        let mut answered = 0;
        while answered < self.recipient_count() {
            let next = self.proxy.lmtp.then_some(answered);
            let is_last = match attempt.wait(stream, deadline.as_mut(), next).await {
                Ok(is_last) => is_last,
                Err(gone) => {
                    attempt.abandon(false).await;
                    return Err(gone);
                }
            };
            let replies = match self.proxy.lmtp {
                true => attempt.next_replies(is_last).await,
                false => vec![attempt.final_reply(&[]).await],
            };
            attempt.record();
            let tell = async {
                stream.check_open()?;
                for reply in &replies {
                    write_line(reply.to_wire(), &mut stream.output);
                }
                stream.flush().await
            };
            if let Err(gone) = tell.await {
                attempt.abandon(true).await;
                return Err(gone);
            }
            if is_last {
                break;
            }
            answered += replies.len();
        }
        Ok(())
    }

    /// Refuses a message that could not be taken in.
    pub fn refuse(self, refusal: Reply, output: &mut Vec<u8>) {
        for address in self.envelope.addresses() {
            (self.proxy.gateway).record_refusal(&self.transaction, &address, &refusal);
        }
        let replies = if self.proxy.lmtp {
            self.recipient_count()
        } else {
            1
        };
        (0..replies).for_each(|_| write_line(&refusal, output));
    }
}
