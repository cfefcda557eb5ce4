//! A dry run of a policy: which recent mail it would have treated differently.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use tokio::time::{Instant, timeout_at};

use super::{Report, Result};
use crate::gateway::{DryRunResult, Gateway, Refusal};
use crate::policy::Policy;
use crate::store::{Event, EventFilter, Page};

const PERIOD: TimeDelta = TimeDelta::days(7);

/// Each new recipient may cost a look-up in LDAP or DNS, so both the number and the time are bounded.
const MAX_EVENTS: u32 = 5000;
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Preview {
    pub tried: usize,
    /// Whether some mail of the period was not tried.
    pub is_partial: bool,
    /// By the treatment under the policy in force and under the candidate. Newest first.
    pub changed: BTreeMap<[DryRunResult; 2], Vec<Event>>,
}

pub(crate) async fn run(gateway: &Gateway, candidate: &Policy) -> Result<Report<Preview>> {
    let filter = EventFilter {
        since: Some(Utc::now() - PERIOD),
        ..EventFilter::default()
    };
    let page = Page::first(MAX_EVENTS);
    let recent = gateway.store().events(&filter, &page).await?;
    let deadline = Instant::now() + TIMEOUT;
    let (mut value, mut warnings, mut known) = (Preview::default(), Vec::new(), HashMap::new());
    for stored in &recent.items {
        let event = &stored.event;
        let addresses = (&event.sender, &event.from, &event.recipient);
        let key = (event.direction.as_str(), addresses, &*event.facts);
        if let Entry::Vacant(slot) = known.entry(key) {
            // Cached look-ups never wait, so yield, or this loop would starve mail on its thread.
            tokio::task::yield_now().await;
            let result = timeout_at(deadline, gateway.dry_run(candidate, event)).await;
            match result.unwrap_or_else(|_| Err(Refusal::failure("it took too long"))) {
                Ok(treatments) => slot.insert(treatments),
                Err(cause) => {
                    warnings.push(format!("Not all recent mail could be tried: {cause}"));
                    break;
                }
            };
        }
        value.tried += 1;
        if let Some(change) = known.get(&key).filter(|[before, after]| before != after) {
            let events = value.changed.entry(change.clone()).or_default();
            events.push(event.clone());
        }
    }
    value.is_partial = recent.next.is_some() || value.tried < recent.items.len();
    Ok(Report { value, warnings })
}
