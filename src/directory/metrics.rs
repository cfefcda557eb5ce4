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
        let help = "Look-ups answered from memory";
        registry.register("certificate_cache_hits", help, self.hits.clone());
        let help = "Look-ups that had to ask the sources";
        registry.register("certificate_cache_misses", help, self.misses.clone());
        let help = "Stored recipients' certificates that expire within 30 days";
        registry.register("certificates_expiring", help, self.expiring.clone());
    }
}
