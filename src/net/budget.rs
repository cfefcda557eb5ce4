//! One memory budget for the messages of all connections.
//!
//! A message pays for bytes as they arrive, so a sender gains nothing by announcing a size and
//! then dripping. Paying as one goes can deadlock, with every sender holding half a message. So
//! room for one whole message of the largest size is kept apart: whoever gets it never waits again,
//! and passes it on when done. Another part is kept for small mail.

use bytes::Bytes;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::buffer_pool::{BufferPool, Loan};
use super::limits::{COPIES, Limits};
use crate::setting::Size;

/// The bytes that one permit stands for.
const UNIT: usize = 1024;
/// Most mail is smaller than this.
const SMALL: usize = 64 * 1024;
/// A buffer doubles up to this size and then takes address space for the largest message at once.
/// Untouched pages cost nothing, whereas moving a large buffer would hold the message twice.
const DOUBLING_LIMIT: usize = 4 << 20;

/// Buffers of that size which are used again and again, at most a sixteenth of the budget.
const MAX_POOLED: usize = 8;

pub(super) struct Budget {
    limits: Limits,
    small: Semaphore,
    shared: Semaphore,
    reserve: Semaphore,
    pool: BufferPool,
}

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        let pool = (limits.memory.0 / 16 / DOUBLING_LIMIT).min(MAX_POOLED);
        let memory = limits.memory.0 - pool * DOUBLING_LIMIT;
        let rest = (memory / COPIES).saturating_sub(limits.message_size.0) / UNIT;
        Self {
            limits: limits.clone(),
            small: Semaphore::new(rest / 4),
            shared: Semaphore::new(rest - rest / 4),
            reserve: Semaphore::new(1),
            pool: BufferPool::new(pool, DOUBLING_LIMIT),
        }
    }

    /// `announced` is the size that the sender stated, if any.
    pub fn receive(&self, announced: Option<usize>) -> Incoming<'_> {
        Incoming {
            budget: self,
            announced: announced.unwrap_or(0),
            bytes: Vec::new(),
            claim: Claim::default(),
            refusal: None,
        }
    }
}

/// A message's share of the budget, given back on drop.
#[derive(Default)]
pub(crate) struct Claim<'a> {
    bytes: usize,
    small: Option<SemaphorePermit<'a>>,
    large: Option<SemaphorePermit<'a>>,
    loan: Option<Loan<'a>>,
}

impl<'a> Claim<'a> {
    /// Whether the claim could be raised to `bytes` in time.
    async fn raise(&mut self, budget: &'a Budget, bytes: usize) -> bool {
        let units = (bytes - self.bytes).div_ceil(UNIT);
        let permits = u32::try_from(units).unwrap_or(u32::MAX);
        let granted = async {
            tokio::select! {
                biased;
                Ok(permit) = budget.small.acquire_many(permits), if bytes <= SMALL => {
                    self.bytes += units * UNIT;
                    merge(&mut self.small, permit);
                }
                Ok(permit) = budget.shared.acquire_many(permits) => {
                    self.bytes += units * UNIT;
                    merge(&mut self.large, permit);
                }
                Ok(permit) = budget.reserve.acquire() => {
                    (self.bytes, self.small, self.large) = (usize::MAX, None, Some(permit));
                }
            }
        };
        timeout(budget.limits.memory_wait.0, granted).await.is_ok()
    }
}

fn merge<'a>(held: &mut Option<SemaphorePermit<'a>>, permit: SemaphorePermit<'a>) {
    match held {
        Some(held) => held.merge(permit),
        None => *held = Some(permit),
    }
}

/// Why a message was not taken in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OverBudget {
    /// It exceeds this limit.
    TooLarge(Size),
    Memory,
}

/// A message on its way in. Once past a limit it holds nothing, and swallows the rest.
pub(crate) struct Incoming<'a> {
    budget: &'a Budget,
    announced: usize,
    bytes: Vec<u8>,
    claim: Claim<'a>,
    refusal: Option<OverBudget>,
}

impl<'a> Incoming<'a> {
    /// Waits until the budget allows `more` bytes. To be called before they are pushed.
    pub async fn make_room(&mut self, more: usize) {
        let most = self.budget.limits.message_size.0;
        let needed = self.bytes.len().saturating_add(more).min(most);
        if self.refusal.is_some() {
            return;
        }
        let granted = needed <= self.claim.bytes || self.claim.raise(self.budget, needed).await;
        if !granted || !self.allocate(needed, most) {
            tracing::warn!("a message is deferred for lack of memory; see limits.memory");
            self.refuse(OverBudget::Memory);
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if self.refusal.is_some() {
            return;
        }
        if self.bytes.len() + bytes.len() > self.budget.limits.message_size.0 {
            return self.refuse(OverBudget::TooLarge(self.budget.limits.message_size));
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// The message, and the claim to hold for as long as it is in use.
    pub fn finish(mut self) -> Result<(Bytes, Claim<'a>), OverBudget> {
        if let Some(refusal) = self.refusal {
            return Err(refusal);
        }
        let text = Bytes::from(self.bytes);
        if let Some(loan) = &mut self.claim.loan {
            loan.track(&text);
        }
        Ok((text, self.claim))
    }

    fn allocate(&mut self, needed: usize, most: usize) -> bool {
        if needed <= self.bytes.capacity() {
            return true;
        }
        if needed > SMALL
            && needed.max(self.announced) <= DOUBLING_LIMIT
            && let Some((mut buffer, loan)) = self.budget.pool.borrow()
        {
            buffer.extend_from_slice(&self.bytes);
            (self.bytes, self.claim.loan) = (buffer, Some(loan));
            return true;
        }
        let wanted = match needed.max(self.announced).max(self.bytes.capacity() * 2) {
            _ if needed <= SMALL => needed.next_power_of_two(),
            wanted if wanted <= DOUBLING_LIMIT => wanted,
            _ => most,
        };
        let len = self.bytes.len();
        // Where address space is rationed, ordinary growth may still succeed.
        self.bytes.try_reserve_exact(wanted - len).is_ok()
            || self.bytes.try_reserve(needed - len).is_ok()
    }

    fn refuse(&mut self, refusal: OverBudget) {
        self.bytes = Vec::new();
        self.claim = Claim::default();
        self.refusal = Some(refusal);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;
    use crate::setting::Span;

    const MB: usize = 1_000_000;

    fn budget(memory_wait: Span) -> Budget {
        Budget::new(&Limits {
            message_size: Size(MB),
            memory: Size(4 * MB),
            memory_wait,
            ..Limits::default()
        })
    }

    async fn upload(budget: &Budget, size: usize) -> Incoming<'_> {
        let mut incoming = budget.receive(None);
        for chunk in vec![b'x'; size].chunks(10_000) {
            incoming.make_room(chunk.len()).await;
            incoming.push(chunk);
            tokio::task::yield_now().await;
        }
        incoming
    }

    async fn outcome(budget: &Budget, size: usize) -> Result<usize, OverBudget> {
        let finished = upload(budget, size).await.finish();
        finished.map(|(bytes, _)| bytes.len())
    }

    #[tokio::test]
    async fn senders_that_together_exceed_the_budget_all_finish() {
        let budget = budget(Span::seconds(60));
        let free =
            || [&budget.small, &budget.shared, &budget.reserve].map(|s| s.available_permits());
        let before = free();
        let outcomes = join_all((0..30).map(|_| outcome(&budget, MB))).await;
        assert_eq!(outcomes, [Ok(MB); 30]);
        assert_eq!(free(), before);
    }

    #[tokio::test]
    async fn stalled_large_messages_defer_their_like_but_not_small_mail() {
        let budget = budget(Span::seconds(0));
        let stalled = (upload(&budget, MB).await, upload(&budget, 290_000).await);
        assert_eq!(outcome(&budget, 100_000).await, Err(OverBudget::Memory));
        assert_eq!(outcome(&budget, 10_000).await, Ok(10_000));
        drop(stalled);
        assert_eq!(outcome(&budget, MB).await, Ok(MB));
    }

    #[tokio::test]
    async fn a_message_past_the_size_limit_gives_its_memory_back() {
        let budget = budget(Span::seconds(0));
        let refused = upload(&budget, MB + 1).await;
        assert!(budget.reserve.acquire().now_or_never().is_some());
        assert_eq!(refused.finish().err(), Some(OverBudget::TooLarge(Size(MB))));
    }
}
