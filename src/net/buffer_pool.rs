//! A few message buffers that are used again. The kernel takes longer to map a megabyte of fresh
//! pages, and to take them back, than it takes to encrypt them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;

/// Their number is fixed, whether lent or not, so the memory in them is bounded.
pub(super) struct BufferPool {
    size: usize,
    /// One without capacity stands for a buffer that has yet to be made.
    idle: Mutex<Vec<Vec<u8>>>,
}

/// Gives a buffer back when dropped, or else the right to make another.
pub(super) struct Loan<'a> {
    pool: &'a BufferPool,
    text: Bytes,
}

impl BufferPool {
    pub fn new(count: usize, size: usize) -> Self {
        Self {
            size,
            idle: Mutex::new(vec![Vec::new(); count]),
        }
    }

    /// An empty buffer, unless all are lent.
    pub fn borrow(&self) -> Option<(Vec<u8>, Loan<'_>)> {
        let mut buffer = self.idle().pop()?;
        let loan = Loan {
            pool: self,
            text: Bytes::new(),
        };
        buffer.try_reserve_exact(self.size).ok()?;
        Some((buffer, loan))
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Vec<u8>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Loan<'_> {
    /// Notes what the buffer has become.
    pub fn track(&mut self, text: &Bytes) {
        self.text = text.clone();
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let unshared = std::mem::take(&mut self.text).try_into_mut().map(Vec::from);
        let same = unshared
            .ok()
            .filter(|buffer| buffer.capacity() == self.pool.size);
        let mut buffer = same.unwrap_or_default();
        buffer.clear();
        self.pool.idle().push(buffer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_comes_back_empty_unless_it_is_still_read_or_has_grown() {
        for (length, still_read, capacity) in [(10, false, 100), (10, true, 0), (101, false, 0)] {
            let pool = BufferPool::new(1, 100);
            let (mut buffer, mut loan) = pool.borrow().unwrap();
            assert!(pool.borrow().is_none());
            buffer.resize(length, b'x');
            let text = Bytes::from(buffer);
            loan.track(&text);
            let _reader = still_read.then_some(text);
            drop(loan);
            let idle = pool.idle();
            assert_eq!(
                (idle.len(), idle[0].len(), idle[0].capacity()),
                (1, 0, capacity)
            );
        }
    }
}
