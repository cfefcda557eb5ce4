//! Which recent mail another policy would have treated differently.

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::TimeDelta;
use maud::{Markup, html};
use tokio::time::{Instant, timeout_at};

use crate::admin::console::chart::Series;
use crate::admin::console::messages::parties;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{Text, badge, count, moment, number, table};
use crate::admin::problem::Result;
use crate::gateway::Difference;
use crate::policy::Policy;
use crate::store::{Event, EventFilter, Page};

const PERIOD: TimeDelta = TimeDelta::days(7);

/// Each new recipient may cost a look-up in LDAP or DNS, so both the number and the time are bounded.
const MOST_EVENTS: u32 = 5000;
const PATIENCE: Duration = Duration::from_secs(10);

/// Pairs of sender and recipient that are shown for each kind of change.
const EXAMPLES: usize = 8;

#[derive(Default)]
struct Rehearsal<'a> {
    tried: usize,
    /// By the treatment now, and the treatment then.
    changed: BTreeMap<(String, String), Vec<&'a Event>>,
    /// Why not all were tried.
    interruption: Option<String>,
}

pub(super) async fn card(visit: &Visit, candidate: &Policy) -> Result<Markup> {
    let filter = EventFilter {
        since: Some(visit.now - PERIOD),
        ..EventFilter::default()
    };
    let recent = visit
        .store()
        .events(&filter, &Page::first(MOST_EVENTS))
        .await?
        .map(|stored| stored.event);
    let Rehearsal {
        tried,
        changed,
        interruption,
    } = rehearse(visit, candidate, &recent.items).await;
    let total: usize = changed.values().map(Vec::len).sum();
    let period = if recent.next.is_some() || interruption.is_some() {
        "most recently"
    } else {
        "in the last 7 days"
    };
    Ok(html! {
        section.card {
            h2 { "Effect on recent mail" }
            @if let Some(cause) = &interruption {
                .note.warn { p { "Not all recent mail could be tried: " (Text(cause)) } }
            }
            @if recent.items.is_empty() {
                p.dim { "There was no mail in the last 7 days to try it on." }
            } @else if tried > 0 {
                p {
                    "Of " (count(tried, "delivery", "deliveries")) " " (period) ", "
                    strong {
                        @if total == 0 { "none" } @else { (number(total as i64)) }
                        " would be treated differently"
                    } ". "
                    span.dim {
                        "This goes by today's certificates. A subject tag or header that no rule \
                         looked for at the time counts as absent."
                    }
                }
            }
            @for ((before, after), events) in &changed {
                h3 {
                    (treatment(before)) " becomes " (treatment(after)) " "
                    span.dim { (count(events.len(), "delivery", "deliveries")) }
                }
                (busiest(events))
            }
        }
    })
}

async fn rehearse<'a>(visit: &Visit, candidate: &Policy, events: &'a [Event]) -> Rehearsal<'a> {
    let deadline = Instant::now() + PATIENCE;
    let mut rehearsal = Rehearsal::default();
    let mut known = HashMap::new();
    for event in events {
        let addresses = [
            &*event.sender,
            event.from.as_deref().unwrap_or_default(),
            &event.recipient,
        ];
        let key = (event.direction.as_str(), addresses, &*event.facts);
        if let Entry::Vacant(slot) = known.entry(key) {
            // Cached look-ups never wait, and mail must get its turn on this thread.
            tokio::task::yield_now().await;
            let trial =
                visit
                    .console
                    .gateway
                    .rehearse(candidate, event.direction, addresses, &event.facts);
            match timeout_at(deadline, trial)
                .await
                .unwrap_or_else(|_| Err("it took too long".into()))
            {
                Ok(difference) => {
                    slot.insert(difference.map(|Difference { before, after }| (before, after)))
                }
                Err(cause) => {
                    return Rehearsal {
                        interruption: Some(cause),
                        ..rehearsal
                    };
                }
            };
        }
        rehearsal.tried += 1;
        if let Some(Some(change)) = known.get(&key) {
            rehearsal
                .changed
                .entry(change.clone())
                .or_default()
                .push(event);
        }
    }
    rehearsal
}

/// Who would notice the change most. `events` are newest first.
fn busiest(events: &[&Event]) -> Markup {
    let mut pairs = BTreeMap::new();
    for event in events {
        let from = event.from.as_deref().unwrap_or(&event.sender);
        pairs
            .entry((from, &*event.recipient))
            .or_insert((0, event.time))
            .0 += 1;
    }
    let mut pairs: Vec<_> = pairs.into_iter().collect();
    pairs.sort_by_key(|(_, weight)| Reverse(*weight));
    let rows = pairs
        .iter()
        .take(EXAMPLES)
        .map(|((from, to), (deliveries, latest))| {
            vec![
                parties(from, to),
                html! { (number(*deliveries)) },
                moment(*latest),
            ]
        });
    html! {
        (table(&["From and to", "Deliveries", "Latest (UTC)"], rows))
        @if pairs.len() > EXAMPLES {
            p.dim { "And " (count(pairs.len() - EXAMPLES, "other pair", "other pairs")) "." }
        }
    }
}

/// A treatment starts with its outcome, which gives the colour.
fn treatment(words: &str) -> Markup {
    let outcome = words
        .split([' ', ','])
        .next()
        .and_then(|word| word.parse().ok());
    badge(
        outcome.map_or("plain", |outcome| Series::of(outcome).tone()),
        words,
    )
}
