//! Events that the administrator should hear of without looking for them.

use chrono::{DateTime, Utc};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use serde::{Deserialize, Serialize};

use super::{Event, damaged};
use crate::store::{Result, Store};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Warning {
    /// An envelope for one of our keys was, or may have been, changed on its way.
    Altered,
    /// An envelope came again, with other addresses for the answer.
    Resent,
    /// Mail went in clear to someone who had been getting it encrypted.
    Downgraded,
}

words!(
    Warning, "warning":
    Altered = "altered",
    Resent = "resent",
    Downgraded = "downgraded",
);

impl Warning {
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Altered => "an encrypted message may have been altered on its way",
            Self::Resent => "an encrypted message was sent again under another name",
            Self::Downgraded => "mail went in clear to someone who had been getting it encrypted",
        }
    }
}

/// Logs and counts warnings.
#[derive(Default)]
pub(in crate::store) struct Warnings(Family<[(&'static str, &'static str); 1], Counter>);

impl Warnings {
    pub fn raise(&self, event: &Event) {
        let Some(warning) = event.warning else { return };
        self.counter(warning).inc();
        tracing::warn!(
            warning = %warning,
            queue_id = event.queue_id.as_deref().unwrap_or("NOQUEUE"),
            from = event.sender,
            to = event.recipient,
            cause = event.reason,
            "{}",
            warning.meaning()
        );
    }

    pub fn register(&self, registry: &mut Registry) {
        // From zero, so that an alert on the increase sees the first one.
        for warning in Warning::ALL {
            self.counter(warning);
        }
        let help = "Recipients whose mail raised a warning, by its kind";
        registry.register("warnings", help, self.0.clone());
    }

    fn counter(&self, warning: Warning) -> Counter {
        self.0.get_or_create(&[("kind", warning.as_str())]).clone()
    }
}

impl Store {
    /// How many events have had each warning, from `since` on.
    pub async fn warning_counts(&self, since: DateTime<Utc>) -> Result<Vec<(Warning, i64)>> {
        let query = sqlx::query_as::<_, (String, i64)>(
            "SELECT warning, count(*) FROM events \
             WHERE warning IS NOT NULL AND time >= $1 GROUP BY 1 ORDER BY 1",
        );
        let rows = query.bind(since.timestamp_millis());
        let rows = rows.fetch_all(self.searches()).await?.into_iter();
        rows.map(|(warning, count)| Ok((warning.parse().map_err(damaged)?, count)))
            .collect()
    }
}
