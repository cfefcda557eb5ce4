//! Recipients, in as many transactions as the next hop needs (RFC 5321 section 4.5.3.1.8).

use std::collections::VecDeque;

use crate::smtp::Reply;

pub(super) struct Batches {
    waiting: VecDeque<usize>,
    /// As many as the last full transaction took.
    size: usize,
}

impl Batches {
    pub fn new(recipients: VecDeque<usize>) -> Self {
        Self {
            size: recipients.len(),
            waiting: recipients,
        }
    }

    /// The recipients for the next transaction.
    pub fn next(&mut self) -> Option<Vec<usize>> {
        let count = self.size.min(self.waiting.len());
        (count > 0).then(|| self.waiting.drain(..count).collect())
    }

    /// Returns those of a batch who got an answer, and keeps the others for the next.
    pub fn settle(
        &mut self,
        batch: Vec<usize>,
        replies: Vec<Option<Reply>>,
    ) -> Vec<(usize, Reply)> {
        let (mut answered, count) = (Vec::with_capacity(batch.len()), batch.len());
        for (index, reply) in batch.into_iter().zip(replies).rev() {
            match reply {
                Some(reply) => answered.push((index, reply)),
                None => self.waiting.push_front(index),
            }
        }
        if (1..count).contains(&answered.len()) {
            self.size = answered.len();
        }
        answered
    }
}
