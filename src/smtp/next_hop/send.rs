//! Sends the copies of one message, one after another.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::timeout;

use super::batches::Batches;
use super::extensions::MailParameters;
use super::{MessageCopy, NextHop, Progress, TransactionId};
use crate::smtp::{Envelope, Reply};

/// After this long the next copy starts beside a slow one, so that a copy that hangs starves nobody.
const SLOW: Duration = Duration::from_secs(2);
/// The most copies of one message that are under way at once.
const MAX_AT_ONCE: usize = 8;

/// What the sender can be told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Commit {
    /// One reply for all. While nobody has the message, the first failure stops the rest, and the
    /// reply is true for everyone. After that, each copy fares on its own.
    Together,
    /// A reply for each recipient, as in LMTP.
    Separately,
}

/// The copies of one message.
pub(crate) struct Job<'a> {
    pub transaction: &'a TransactionId,
    pub envelope: &'a Envelope,
    pub copies: Vec<&'a MessageCopy>,
    pub commit: Commit,
    /// Whether the next hop has been asked about the recipients already.
    pub recipients_are_tried: bool,
    /// The size of a copy that goes to the same mail server by another way, or 0.
    pub other_size: u64,
}

impl NextHop {
    /// Settles every recipient of the copies. A reply is positive only if the next hop has taken that
    /// recipient's copy.
    pub async fn send(&self, job: &Job<'_>, progress: &Progress) {
        let sending = Sending {
            next_hop: self,
            job,
            progress,
            has_begun: AtomicBool::new(false),
        };
        tokio::select! {
            biased;
            // After a halt, this drops a transaction that has not come as far as its text.
            () = progress.until(|state| state.is_settled()) => {}
            () = sending.all() => {}
        }
    }
}

struct Sending<'a> {
    next_hop: &'a NextHop,
    job: &'a Job<'a>,
    progress: &'a Progress,
    has_begun: AtomicBool,
}

impl Sending<'_> {
    async fn all(&self) {
        let job = self.job;
        let content = |copy: &&MessageCopy| MailParameters::of(job.envelope, copy);
        let contents: Vec<_> = job.copies.iter().map(content).collect();
        if self.is_all_or_nothing()
            && let Err(refusal) = self.check_ahead(&contents).await
        {
            return self.progress.halt(&refusal);
        }
        if let ([copy], [content]) = (&job.copies[..], &contents[..]) {
            return self.copy(copy, content).await;
        }
        let mut running = pin!(FuturesUnordered::new());
        for (copy, content) in job.copies.iter().zip(&contents) {
            running.push(self.copy(copy, content));
            if running.len() == MAX_AT_ONCE || self.is_all_or_nothing() {
                running.next().await;
            } else {
                _ = timeout(SLOW, running.next()).await;
            }
        }
        while running.next().await.is_some() {}
    }

    fn is_all_or_nothing(&self) -> bool {
        self.job.commit == Commit::Together && !self.progress.state().has_left
    }

    /// Finds what would fail a later transaction, before the first one.
    async fn check_ahead(&self, contents: &[MailParameters]) -> Result<(), Reply> {
        let (job, pool) = (self.job, &self.next_hop.pool);
        if contents.len() > 1 || job.other_size > 0 {
            let mut lease = pool.lease(job.transaction).await?;
            let connection = lease.connection().await?;
            let (extensions, sender) = (&connection.extensions, &job.envelope.sender);
            let fits = |content| extensions.mail(sender, content, None).map(drop);
            let checked = contents.iter().try_for_each(fits);
            let checked = checked.and(extensions.check_size(job.other_size));
            lease.park(connection);
            checked?;
        }
        let indices = job.copies.iter().flat_map(|copy| &copy.recipients);
        if job.recipients_are_tried || indices.clone().count() < 2 {
            return Ok(());
        }
        let recipients: Vec<_> = indices.map(|at| &job.envelope.recipients[*at]).collect();
        // Not the transaction of a copy, whose MAIL states its size.
        let question = TransactionId::default();
        let replies = (self.next_hop).try_recipients(&question, job.envelope, &recipients);
        match Reply::worst(&replies.await) {
            Some(refusal) if !refusal.is_positive() => Err(refusal.clone()),
            _ => Ok(()),
        }
    }

    async fn copy(&self, copy: &MessageCopy, content: &MailParameters) {
        let mut batches = Batches::new(copy.recipients.iter().copied().collect());
        while !self.progress.state().is_halted
            && let Some(batch) = batches.next()
        {
            if let Err(failure) = self.transaction(copy, content, batch, &mut batches).await {
                self.progress.halt(&failure);
            }
        }
    }

    /// An error is the reply for all whose copy has not started.
    async fn transaction(
        &self,
        copy: &MessageCopy,
        content: &MailParameters,
        batch: Vec<usize>,
        batches: &mut Batches,
    ) -> Result<(), Reply> {
        let (id, envelope, pool) = (self.job.transaction, self.job.envelope, &self.next_hop.pool);
        let recipients: Vec<_> = batch.iter().map(|at| &envelope.recipients[*at]).collect();
        let mut lease = pool.lease(id).await?;
        let (mut connection, answers) = loop {
            let mut connection = lease.connection().await?;
            match connection.start(id, envelope, content, &recipients).await {
                Ok(answers) => break (connection, answers),
                Err(fault) => lease.failed(&connection, &fault),
            }
        };
        pool.note(&answers);
        if !self.has_begun.swap(true, Ordering::Relaxed) {
            pool.note_first_copy(&answers);
        }
        let stops_all = answers.is_throttled || self.is_all_or_nothing();
        let refusal = Reply::worst(answers.refusals())
            .filter(|_| stops_all)
            .cloned();
        let answered = batches.settle(batch, answers.replies).into_iter();
        let (accepted, refused): (Vec<_>, _) = answered.partition(|(_, reply)| reply.is_positive());
        let accepted = || accepted.iter().map(|(index, _)| *index);
        if !refused.is_empty() {
            self.progress.settle(refused);
        }
        if refusal.is_some() || !answers.wants_text || !self.progress.start(accepted()) {
            lease.park(connection);
            return refusal.map_or(Ok(()), Err);
        }

        let last = connection.finish(&copy.message).await;
        let last = last.unwrap_or_else(|fault| {
            lease.failed(&connection, &fault);
            Reply::new(451, "4.4.2", format_args!("the next hop failed: {fault}"))
        });
        lease.park(connection);
        (self.progress).settle(accepted().map(|index| (index, last.clone())));
        match self.is_all_or_nothing() {
            true => Err(last),
            false => Ok(()),
        }
    }
}
