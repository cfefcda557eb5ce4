//! What the directory counts.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

#[derive(Default)]
pub(super) struct Metrics {
    pub hits: Counter,
    pub misses: Counter,
    pub expiring: Gauge,
}

impl Metrics {
    pub fn register(&self, registry: &mut Registry) {
        registry.register(
            "certificate_cache_hits",
            "Look-ups answered from memory",
            self.hits.clone(),
        );
        registry.register(
            "certificate_cache_misses",
            "Look-ups that had to ask the sources",
            self.misses.clone(),
        );
        registry.register(
            "certificates_expiring",
            "Stored recipients' certificates that expire within 30 days",
            self.expiring.clone(),
        );
    }
}
