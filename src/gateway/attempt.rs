//! One try at delivering a message, and what it leaves for the next.
//!
//! The store holds a recipient from when their copy has left without the sender being told so, until
//! a later try tells the sender. Each record is thus credited to one try, and two messages that are
//! alike in every byte still make two copies for everyone.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::pin::Pin;
use std::time::Duration;

use chrono::Utc;
use tokio::time::{sleep, timeout};

use super::fingerprint::Fingerprint;
use super::{Gateway, Plan, Refusal, Transaction, partial};
use crate::net::{BufferedStream, ConnectionError};
use crate::smtp::{NextHop, Progress, Reply, Stage};
use crate::store::{self, DeliveryId, DeliveryState, Outcome};

/// How long a reply is held back for a database that is down. A retry that came before the record
/// would repeat the copies.
const STORE_WAIT: Duration = Duration::from_secs(120);
const STORE_RETRY: Duration = Duration::from_millis(50);

pub(crate) struct Attempt<'a> {
    gateway: &'a Gateway,
    transaction: &'a Transaction,
    plan: &'a Plan,
    progress: &'a Progress,
    final_reply_wait: Duration,
    /// What the store holds for each recipient.
    stored: Vec<Option<DeliveryState>>,
    /// Of whose copy the sender is told, so that they need no record.
    credited: Vec<bool>,
    /// The records that this try has removed.
    taken: HashSet<DeliveryId>,
    /// Whose record another try removed first. Their copy now counts for that one.
    forfeited: HashSet<usize>,
    /// Whose replies were given last.
    answered: Range<usize>,
    /// Made only if the store is needed.
    fingerprint: Option<Fingerprint>,
    is_recorded: bool,
}

impl Gateway {
    /// Takes those who got their copy in an earlier try out of the plan.
    pub(super) async fn resume(
        &self,
        transaction: &Transaction,
        plan: &mut Plan,
    ) -> Result<(), Refusal> {
        let is_deferred = |it: &super::Decision| it.outcome == Outcome::Deferred;
        let Some(original) = plan.original() else {
            return Ok(());
        };
        if plan.decisions.iter().all(is_deferred) || !self.store.may_have_deliveries().await? {
            return Ok(());
        }
        let message = Fingerprint::of_header(&self.delivery_key, transaction, original);
        let records = self.store.deliveries(&message, Utc::now()).await?;
        if !records.is_empty()
            && let Some(own) = Fingerprint::of(&self.delivery_key, transaction, plan).await
        {
            plan.resume(own.recipients.iter().map(|id| records.get(id).copied()));
            plan.fingerprint = Some(own);
        }
        Ok(())
    }

    pub fn attempt<'a>(
        &'a self,
        transaction: &'a Transaction,
        plan: &'a Plan,
        progress: &'a Progress,
        next_hop: Option<&NextHop>,
    ) -> Attempt<'a> {
        let stored = |it: &super::Decision| it.was_delivered.then_some(DeliveryState::Delivered);
        Attempt {
            gateway: self,
            transaction,
            plan,
            progress,
            final_reply_wait: next_hop.map_or(Duration::ZERO, NextHop::final_reply_wait),
            stored: plan.decisions.iter().map(stored).collect(),
            credited: vec![false; plan.decisions.len()],
            taken: HashSet::new(),
            forfeited: HashSet::new(),
            answered: 0..0,
            is_recorded: false,
            fingerprint: plan.fingerprint.clone(),
        }
    }
}

impl Attempt<'_> {
    /// Waits until the recipient at `next` can be answered, or without one, until all can. Starts no
    /// copy once the `deadline` has passed or the client has gone. Returns whether all must be
    /// answered now. Safe to cancel.
    pub async fn wait(
        &self,
        client: &mut BufferedStream,
        deadline: Pin<&mut impl Future<Output = ()>>,
        next: Option<usize>,
    ) -> Result<bool, ConnectionError> {
        let ready = self.progress.until(|state| match next {
            Some(next) => state.stages[next] == Stage::Settled,
            None => state.is_settled(),
        });
        tokio::select! {
            biased;
            () = client.closed() => Err(ConnectionError::Closed),
            () = deadline => {
                let words = "time ran out before this copy could start";
                self.progress.halt(&Reply::new(451, "4.4.7", words));
                Ok(true)
            }
            () = ready => Ok(self.progress.state().is_settled()),
        }
    }

    /// The next replies for a client that gets one for each recipient: `all` that remain, or those
    /// that are known.
    pub async fn next_replies(&mut self, all: bool) -> Vec<Reply> {
        let start = self.answered.end;
        let is_due = |stage: &&Stage| all || **stage == Stage::Settled;
        let count = self.progress.state().stages[start..]
            .iter()
            .take_while(is_due)
            .count();
        self.answered = start..start + count;
        let mut replies = self.replies(self.answered.clone());
        self.take_records(&mut replies).await;
        for (index, reply) in self.answered.clone().zip(&replies) {
            self.credited[index] |= reply.is_positive();
        }
        if all {
            self.remember().await;
        }
        replies
    }

    /// The one reply for a client that gets one for all. Those who are `kept` have a copy that leaves
    /// only if this reply is positive, so none of them is ever recorded.
    pub async fn final_reply(&mut self, kept: &[usize]) -> Reply {
        self.answered = 0..self.stored.len();
        let mut replies = self.replies(self.answered.clone());
        for index in kept {
            replies[*index] = Reply::new(250, "2.0.0", "left with the mail server");
        }
        let has_left = {
            let state = self.progress.state();
            state.has_left || state.stages.contains(&Stage::InFlight)
        };
        let plan = self.plan;
        // Who got decrypted mail would tell a stranger who replays it how far it came.
        let may_name = plan.decisions.iter().all(|it| it.uniform_refusal.is_none());
        let verdict = |replies: &[Reply]| match partial::worst(replies, has_left) {
            worst if has_left && may_name => {
                partial::explain(worst, &plan.recipients, replies, kept)
            }
            worst => worst,
        };
        // No retry follows a refusal either, so whatever comes after one is a new message.
        let mut reply = verdict(&replies);
        if !reply.is_temporary() && self.stored.iter().any(Option::is_some) {
            self.take_records(&mut replies).await;
            reply = verdict(&replies);
        }
        self.credited.fill(!reply.is_temporary());
        self.remember().await;
        reply
    }

    /// The client has gone, and did not get the last replies if any were `unsent`.
    pub async fn abandon(&mut self, unsent: bool) {
        let words = "the client left before this copy could start";
        self.progress.halt(&Reply::new(451, "4.4.2", words));
        if unsent {
            self.credited[self.answered.clone()].fill(false);
        }
        self.remember().await;
    }

    /// Makes the log lines and events once all copies are settled, so that a client that has its
    /// last reply can find them.
    pub fn record(&mut self) {
        let state = self.progress.state();
        if state.is_settled() && !std::mem::replace(&mut self.is_recorded, true) {
            (self.gateway).record(self.transaction, self.plan, &state.replies);
        }
    }

    /// For when no copy is in flight any more.
    pub async fn finish(mut self) {
        self.record();
        self.remember().await;
    }

    /// Like [`finish`](Self::finish), where those who were `kept` got this `reply`.
    pub async fn finish_with(mut self, kept: &[usize], reply: &Reply) {
        let mut replies = self.progress.state().replies.clone();
        kept.iter()
            .for_each(|index| replies[*index].clone_from(reply));
        self.gateway.record(self.transaction, self.plan, &replies);
        self.remember().await;
    }

    /// What the client may be told now.
    fn replies(&self, recipients: Range<usize>) -> Vec<Reply> {
        let state = self.progress.state();
        let reply = |index: usize| match state.stages[index] {
            Stage::Settled => self.plan.reply_for_client(index, &state.replies[index]),
            _ => self.plan.reply_for_client(index, &partial::awaited()),
        };
        recipients.map(reply).collect()
    }

    /// Removes the records behind the positive `replies` that are about to be given. One that cannot
    /// be removed would make the next such message pass for a retry, so its recipient is deferred.
    async fn take_records(&mut self, replies: &mut [Reply]) {
        let is_stored = |index: &usize| self.stored[*index] == Some(DeliveryState::Delivered);
        let recipients: Vec<_> = self.answered.clone().filter(is_stored).collect();
        let Some(own) = self.fingerprint.as_ref().filter(|_| !recipients.is_empty()) else {
            return;
        };
        let id = |index: &usize| own.recipients[*index].clone();
        let ids: Vec<_> = recipients.iter().map(id).collect();
        let taken = self.gateway.store.take_deliveries(&own.message, &ids).await;
        let is_certain = taken.is_ok();
        match taken {
            Ok(taken) => self.taken.extend(taken),
            Err(error) => tracing::warn!("deferred: cannot close a retry's records: {error}"),
        }
        for (index, id) in recipients.into_iter().zip(ids) {
            self.stored[index] = None;
            if !self.taken.contains(&id) {
                self.forfeited.extend(is_certain.then_some(index));
                replies[index - self.answered.start] = Refusal::deferral();
            }
        }
    }

    /// Brings the store up to date with the copies that the sender has not been told of.
    async fn remember(&mut self) {
        let until = Utc::now() + self.final_reply_wait + Duration::from_secs(1);
        let wanted = |index: usize| {
            let (state, decision) = (self.progress.state(), &self.plan.decisions[index]);
            let has_copy = decision.was_delivered || decision.outcome != Outcome::Discarded;
            match state.stages[index] {
                _ if self.credited[index] || self.forfeited.contains(&index) => self.stored[index],
                Stage::InFlight => self.stored[index].or(Some(DeliveryState::Awaited(until))),
                _ => (has_copy && state.replies[index].is_positive())
                    .then_some(DeliveryState::Delivered),
            }
        };
        let wanted: Vec<_> = (0..self.stored.len()).map(wanted).collect();
        if wanted == self.stored {
            return;
        }
        if self.fingerprint.is_none() {
            let key = &self.gateway.delivery_key;
            self.fingerprint = Fingerprint::of(key, self.transaction, self.plan).await;
        }
        let mut failure = None;
        let persist = async {
            while let Err(error) = self.write(&wanted).await {
                failure = Some(error);
                sleep(STORE_RETRY).await;
            }
        };
        if timeout(STORE_WAIT, persist).await.is_err() {
            let cause = failure.map_or("it does not answer".into(), |error| error.to_string());
            tracing::error!(
                queue_id = self.transaction.queue_id,
                "cannot record which copies have left, so a retry will repeat them: {cause}"
            );
        }
        self.stored = wanted;
    }

    async fn write(&self, wanted: &[Option<DeliveryState>]) -> store::Result<()> {
        let Some(own) = &self.fingerprint else {
            return Ok(());
        };
        let (mut noted, mut ended) = (HashMap::new(), Vec::new());
        for ((id, wanted), stored) in own.recipients.iter().zip(wanted).zip(&self.stored) {
            match wanted {
                _ if wanted == stored => {}
                Some(state) => _ = noted.insert(id.clone(), *state),
                None => ended.push(id.clone()),
            }
        }
        let store = &self.gateway.store;
        if !noted.is_empty() {
            (store.note_deliveries(&own.message, &noted, Utc::now())).await?;
        }
        store.end_waits(&own.message, &ended).await
    }
}
