//! A dry run of a policy: which recent mail it would have treated differently.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::{TimeDelta, Utc};
use tokio::time::{Instant, timeout_at};

use super::{Report, Result};
use crate::gateway::{Difference, Gateway};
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
    pub changed: BTreeMap<(String, String), Vec<Event>>,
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
        let from = event.from.as_deref().unwrap_or_default();
        let addresses = [&*event.sender, from, &event.recipient];
        let key = (event.direction.as_str(), addresses, &*event.facts);
        if !known.contains_key(&key) {
            // Cached look-ups never wait, and mail must get its turn on this thread.
            tokio::task::yield_now().await;
            let dry_run = gateway.rehearse(candidate, event.direction, addresses, &event.facts);
            let result = timeout_at(deadline, dry_run).await;
            match result.unwrap_or_else(|_| Err("it took too long".into())) {
                Ok(difference) => known.insert(key, difference),
                Err(cause) => {
                    warnings.push(format!("Not all recent mail could be tried: {cause}"));
                    break;
                }
            };
        }
        value.tried += 1;
        if let Some(Some(Difference { before, after })) = known.get(&key) {
            let change = (before.clone(), after.clone());
            value.changed.entry(change).or_default().push(event.clone());
        }
    }
    value.is_partial = recent.next.is_some() || value.tried < recent.items.len();
    Ok(Report { value, warnings })
}
