//! A bounded cache whose entries end at a given time or generation.

use chrono::{DateTime, Utc};

use super::Result;

pub(crate) struct Cache<V>(moka::future::Cache<String, Entry<V>>);

#[derive(Clone)]
struct Entry<V> {
    generation: u64,
    /// An error is handed to those who waited for it, and to nobody later.
    result: Result<Expiring<V>>,
}

/// A value, and the last moment at which it may be used.
#[derive(Clone)]
pub(crate) struct Expiring<V> {
    pub value: V,
    pub until: DateTime<Utc>,
}

impl<V> Entry<V> {
    fn is_fresh(&self, generation: u64, now: DateTime<Utc>) -> bool {
        self.generation >= generation && self.result.as_ref().is_ok_and(|one| now <= one.until)
    }
}

impl<V: Clone + Send + Sync + 'static> Cache<V> {
    pub fn new(capacity: u64) -> Self {
        Self(moka::future::Cache::new(capacity))
    }

    /// The cached value, if it is still good.
    pub async fn get(&self, key: &str, generation: u64, now: DateTime<Utc>) -> Option<V> {
        let entry = self.0.get(key).await?;
        let fresh = entry.is_fresh(generation, now);
        entry.result.ok().filter(|_| fresh).map(|one| one.value)
    }

    /// The cached value, however old.
    pub async fn last(&self, key: &str) -> Option<V> {
        Some(self.0.get(key).await?.result.ok()?.value)
    }

    /// The cached value, or a new one. Concurrent callers share one `load`.
    ///
    /// `generation` must have been read before anything that `load` reads.
    pub async fn get_or_load<F>(
        &self,
        key: &str,
        generation: u64,
        now: DateTime<Utc>,
        load: impl Fn() -> F,
    ) -> Result<Expiring<V>>
    where
        F: Future<Output = Result<Expiring<V>>>,
    {
        loop {
            let loading = async {
                let result = Box::pin(load()).await;
                Entry { generation, result }
            };
            let entry = self.0.entry_by_ref(key);
            let entry = entry
                .or_insert_with_if(loading, |old| !old.is_fresh(generation, now))
                .await;
            let own = entry.is_fresh();
            let entry = entry.into_value();
            // Someone else's load may have begun before a removal or an expiry that we have seen.
            if own || entry.result.is_err() || entry.is_fresh(generation, now) {
                return entry.result;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use chrono::TimeDelta;
    use futures_util::future::join_all;

    use super::*;
    use crate::trust::Error;

    const NOW: DateTime<Utc> = DateTime::UNIX_EPOCH;

    /// Gives the number of the load, after letting others run.
    async fn count(loads: &AtomicU32) -> Result<Expiring<u32>> {
        let value = loads.fetch_add(1, Ordering::Relaxed) + 1;
        tokio::task::yield_now().await;
        Ok(Expiring { value, until: NOW })
    }

    #[tokio::test]
    async fn concurrent_requests_share_a_load_unless_it_is_too_old_for_them() {
        let (cache, loads) = (Cache::new(10), AtomicU32::new(0));
        let later = NOW + TimeDelta::seconds(1);
        let requests = [(1, NOW), (1, NOW), (1, NOW), (2, NOW), (2, later)]
            .map(|(generation, now)| cache.get_or_load("a", generation, now, || count(&loads)));
        let values = join_all(requests).await.into_iter();
        let values: Vec<_> = values.map(|one| one.unwrap().value).collect();
        assert_eq!(values[..3], [1, 1, 1]);
        assert!(values[3] > 1 && values[4] > 1, "{values:?}");
    }

    #[tokio::test]
    async fn an_error_is_not_remembered() {
        let (cache, loads) = (Cache::new(10), AtomicU32::new(0));
        let failing = || async { Err(Error::Undecided("down".into())) };
        assert!(cache.get_or_load("a", 0, NOW, failing).await.is_err());
        let loaded = cache.get_or_load("a", 0, NOW, || count(&loads)).await;
        assert_eq!(loaded.unwrap().value, 1);
    }

    #[tokio::test]
    async fn it_stays_within_its_size() {
        let (cache, loads) = (Cache::new(10), AtomicU32::new(0));
        for key in (0..200).map(|number| number.to_string()) {
            let loaded = cache.get_or_load(&key, 0, NOW, || count(&loads));
            loaded.await.unwrap();
        }
        cache.0.run_pending_tasks().await;
        assert_eq!(cache.0.entry_count(), 10);
    }
}
