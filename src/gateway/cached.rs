//! A value from the store that is kept in memory until its topic changes.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use tokio::sync::Mutex;

use crate::store::{Result, Store, Topic};

pub(super) struct Cached<T> {
    topic: Topic,
    /// The value, and the generation that was current before it was read.
    value: ArcSwapOption<(u64, Arc<T>)>,
    loading: Mutex<()>,
}

impl<T> Cached<T> {
    pub fn new(topic: Topic) -> Self {
        Self {
            topic,
            value: ArcSwapOption::empty(),
            loading: Mutex::new(()),
        }
    }

    /// The current value. Of all who find it stale, one runs `load`.
    pub async fn get(
        &self,
        store: &Store,
        load: impl Future<Output = Result<T>>,
    ) -> Result<Arc<T>> {
        if let Some(value) = self.at(store.generation(self.topic)) {
            return Ok(value);
        }
        let _loading = self.loading.lock().await;
        let generation = store.generation(self.topic);
        if let Some(value) = self.at(generation) {
            return Ok(value);
        }
        let value = Arc::new(load.await?);
        self.value
            .store(Some(Arc::new((generation, value.clone()))));
        Ok(value)
    }

    fn at(&self, generation: u64) -> Option<Arc<T>> {
        let value = self.value.load();
        value
            .as_ref()
            .filter(|value| value.0 == generation)
            .map(|value| value.1.clone())
    }
}
