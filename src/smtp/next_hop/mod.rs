//! The client that hands mail on.
//!
//! Recipients are tried at the next hop as they come, so that its refusals reach the sender at
//! RCPT. The transaction that this opens carries the message if it fits; otherwise, and for every
//! further copy, a new one starts. Up to the next hop's 354 anything may be done again on another
//! connection. After it nothing is, since the message may have arrived.

mod connection;
mod dial;
mod extensions;
mod pool;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::{Envelope, Recipient, Reply, Sender};
use crate::mail::{Address, Outgoing};
use crate::net::{Error, Limits};
use connection::Start;
pub(crate) use dial::{Credentials, NextHopSettings};
use extensions::MailParameters;
use pool::Pool;

pub(crate) struct NextHop {
    pool: Pool,
}

/// Stands for one message, so that its transaction can be found again in the pool.
#[derive(Default)]
pub(crate) struct TransactionId(Arc<()>);

/// One copy of a message, and who gets it. Only streaming its body remains to be done.
pub(crate) struct MessageCopy {
    /// Indices into the envelope's recipients.
    pub recipients: Vec<usize>,
    pub message: Outgoing,
    /// Why the mail server should put it in its hold queue, if it should.
    pub hold: Option<String>,
    /// A bounce must not return the body, whatever the sender asked for.
    pub returns_header_only: bool,
    /// Set if a delivery report could tell of what a CMS envelope held.
    pub dsn_routing: Option<DsnRouting>,
}

/// Who may get the delivery reports on a copy, which return its header.
#[derive(Clone, Debug)]
pub(crate) struct DsnRouting {
    /// Takes the sender's place, unless the sender may have them.
    pub local_sender: Address,
    pub sender_may_have_them: bool,
}

/// What the sender can be told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Commit {
    /// One reply for all, so the first failure stops the rest: the sender will repeat or return
    /// the message for everyone.
    Together,
    /// A reply for each recipient, as in LMTP.
    Separately,
}

impl NextHop {
    /// `hostname` is ours, for EHLO.
    pub fn new(settings: NextHopSettings, limits: &Limits, hostname: &str) -> Result<Self, Error> {
        let dialer = dial::Dialer::new(settings, limits, hostname)?;
        let pool = Pool::new(dialer, limits);
        Ok(Self { pool })
    }

    /// Greets every server, logs in where that is set up, and says what each lacks.
    pub async fn check(&self) -> Result<String, Error> {
        self.pool.dialer.check().await
    }

    /// Closes idle connections as they expire, and all of them at `stop`.
    pub async fn maintain(&self, stop: CancellationToken) {
        self.pool.maintain(stop).await;
    }

    /// Whether the server last seen cannot send delivery notifications.
    pub fn lacks_dsn(&self) -> bool {
        self.pool.lacks_dsn()
    }

    /// The next hop's answer for each of `recipients`, who are not yet in the envelope.
    pub async fn try_recipients(
        &self,
        transaction: &TransactionId,
        envelope: &Envelope,
        recipients: &[Recipient],
    ) -> Vec<Reply> {
        if recipients.is_empty() {
            return Vec::new();
        }
        let attempts = async {
            let mut lease = self.pool.lease(transaction).await?;
            loop {
                let mut connection = lease.connection().await?;
                match connection
                    .try_recipients(transaction, envelope, recipients)
                    .await
                {
                    Ok(replies) => {
                        lease.park(connection);
                        return Ok(replies);
                    }
                    Err(fault) => lease.failed(&connection, &fault),
                }
            }
        };
        let replies: Result<_, Reply> = attempts.await;
        replies.unwrap_or_else(|reply| vec![reply; recipients.len()])
    }

    /// Sends the copies, and sets the reply of each of their recipients. A reply is positive only
    /// if the next hop has taken that recipient's copy.
    pub async fn send(
        &self,
        transaction: &TransactionId,
        envelope: &Envelope,
        copies: &[&MessageCopy],
        commit: Commit,
        replies: &mut [Reply],
    ) {
        let contents: Vec<_> = copies.iter().map(|copy| MailParameters::of(copy)).collect();
        let mut failure: Option<Reply> = None;
        for (index, (copy, content)) in copies.iter().zip(&contents).enumerate() {
            let must_fit = match commit {
                Commit::Together if index == 0 => &contents,
                _ => std::slice::from_ref(content),
            };
            let sending = CopyTransaction {
                envelope,
                copy,
                content,
                commit,
            };
            let sent = match failure.take() {
                Some(reply) => Err(reply),
                None => self.send_copy(transaction, &sending, must_fit).await,
            };
            let answers = match sent {
                Ok(answers) => {
                    let worst = Reply::worst(&answers).filter(|reply| !reply.is_positive());
                    failure = worst.filter(|_| commit == Commit::Together).cloned();
                    answers
                }
                Err(reply) => sending.for_all(failure.insert(reply)),
            };
            for (recipient, answer) in copy.recipients.iter().zip(answers) {
                replies[*recipient] = answer;
            }
        }
    }

    /// Sends `sending` unless the next hop could not take one of the `must_fit`. An error means that
    /// no server is to be had.
    async fn send_copy(
        &self,
        transaction: &TransactionId,
        sending: &CopyTransaction<'_>,
        must_fit: &[MailParameters],
    ) -> Result<Vec<Reply>, Reply> {
        let mut lease = self.pool.lease(transaction).await?;
        let (mut connection, start) = loop {
            let mut connection = lease.connection().await?;
            match connection.start(transaction, sending, must_fit).await {
                Ok(start) => break (connection, start),
                Err(fault) => lease.failed(&connection, &fault),
            }
        };
        let replies = match start {
            Start::Refused(replies) => replies,
            Start::Ready(mut replies) => {
                let last = connection.finish(&sending.copy.message).await;
                let last = last.unwrap_or_else(|fault| {
                    lease.failed(&connection, &fault);
                    Reply::new(451, "4.4.2", format_args!("the next hop failed: {fault}"))
                });
                let accepted = replies.iter_mut().filter(|reply| reply.is_positive());
                accepted.for_each(|reply| reply.clone_from(&last));
                replies
            }
        };
        lease.park(connection);
        Ok(replies)
    }
}

/// Everything that one transaction at the next hop needs.
struct CopyTransaction<'a> {
    envelope: &'a Envelope,
    copy: &'a MessageCopy,
    content: &'a MailParameters,
    commit: Commit,
}

impl CopyTransaction<'_> {
    fn sender(&self) -> &Sender {
        &self.envelope.sender
    }

    fn recipients(&self) -> impl Iterator<Item = &Recipient> {
        let indices = self.copy.recipients.iter();
        indices.map(|index| &self.envelope.recipients[*index])
    }

    fn for_all(&self, reply: &Reply) -> Vec<Reply> {
        vec![reply.clone(); self.copy.recipients.len()]
    }
}
