//! The client that hands mail on.
//!
//! Recipients are tried at the next hop as they come, so that its refusals reach the sender at
//! RCPT. The transaction that this opens carries the message if it fits; otherwise, and for every
//! further copy, a new one starts. Up to the next hop's 354 anything may be done again on another
//! connection. After it nothing is, since the message may have arrived.

mod batches;
mod connection;
mod dial;
mod extensions;
mod pool;
mod progress;
mod send;

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::{Envelope, Recipient, Reply};
use crate::mail::{Address, Outgoing};
use crate::net::{Error, Limits};
use batches::Batches;
pub(crate) use dial::{Credentials, NextHopSettings};
use pool::Pool;
pub(crate) use progress::{Progress, Stage};
pub(crate) use send::{Commit, Job};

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

    /// How long the answer to a final dot is awaited.
    pub fn final_reply_wait(&self) -> Duration {
        connection::final_reply_wait(self.pool.time_limit)
    }

    /// The next hop's answer for each of `recipients`.
    ///
    /// Those who do not fit into one transaction are tried in another. Under a rate limit they are
    /// accepted untried, since the questions could use up all that the copies need.
    pub async fn try_recipients(
        &self,
        transaction: &TransactionId,
        envelope: &Envelope,
        recipients: &[&Recipient],
    ) -> Vec<Reply> {
        let mut replies = vec![Reply::new(250, "2.1.5", "ok"); recipients.len()];
        let mut open = Batches::new((0..recipients.len()).collect());
        let mut is_full = false;
        while let Some(batch) = open.next().filter(|_| !self.pool.is_starved()) {
            let asked: Vec<_> = batch.iter().map(|index| recipients[*index]).collect();
            let answers = self.ask(transaction, envelope, &asked, is_full).await;
            let answers = answers.unwrap_or_else(|reply| vec![Some(reply); batch.len()]);
            for (index, reply) in open.settle(batch, answers) {
                replies[index] = reply;
            }
            if self.pool.is_throttled() {
                break;
            }
            is_full = true;
        }
        replies
    }

    /// An error means that no server is to be had.
    async fn ask(
        &self,
        transaction: &TransactionId,
        envelope: &Envelope,
        recipients: &[&Recipient],
        is_full: bool,
    ) -> Result<Vec<Option<Reply>>, Reply> {
        let mut lease = self.pool.lease(transaction).await?;
        loop {
            let mut connection = lease.connection().await?;
            match (connection.try_recipients(transaction, envelope, recipients, is_full)).await {
                Ok(answers) => {
                    self.pool.note(&answers);
                    lease.park(connection);
                    return Ok(answers.replies);
                }
                Err(fault) => lease.failed(&connection, &fault),
            }
        }
    }
}
