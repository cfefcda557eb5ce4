//! Which recent mail another policy would have treated differently.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::admin::console::context::PageContext;
use crate::admin::console::messages::parties;
use crate::admin::console::series::Series;
use crate::admin::console::widgets::{Text, badge, count, number, table, timestamp};
use crate::admin::problem::Result;
use crate::gateway::DryRunResult;
use crate::ops::{self, preview::Preview};
use crate::policy::Policy;
use crate::store::Event;

/// Pairs of sender and recipient that are shown for each kind of change.
const EXAMPLES: usize = 8;

pub(super) async fn card(context: &PageContext, candidate: &Policy) -> Result<Markup> {
    let report = ops::preview::run(context.gateway(), candidate).await?;
    let Preview {
        tried,
        is_partial,
        changed,
    } = report.value;
    let total: usize = changed.values().map(Vec::len).sum();
    let period = if is_partial {
        "most recently"
    } else {
        "in the last 7 days"
    };
    Ok(html! {
        section.card {
            h2 { "Effect on recent mail" }
            @for warning in &report.warnings { .note.warn { p { (Text(warning)) } } }
            @if tried == 0 && !is_partial {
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
            @for ([before, after], events) in &changed {
                h3 {
                    (treatment(before)) " becomes " (treatment(after)) " "
                    span.dim { (count(events.len(), "delivery", "deliveries")) }
                }
                (busiest(events))
            }
        }
    })
}

/// Who would notice the change most. `events` are newest first.
fn busiest(events: &[Event]) -> Markup {
    let mut pairs = BTreeMap::new();
    for event in events {
        let from = event.from.as_deref().unwrap_or(&event.sender);
        let pair = pairs.entry((from, &*event.recipient));
        pair.or_insert((0, event.time)).0 += 1;
    }
    let mut pairs: Vec<_> = pairs.into_iter().collect();
    pairs.sort_by_key(|(_, weight)| Reverse(*weight));
    let examples = pairs.iter().take(EXAMPLES);
    let rows = examples.map(|((from, to), (deliveries, latest))| {
        let deliveries = html! { (number(*deliveries)) };
        vec![parties(from, to), deliveries, timestamp(*latest)]
    });
    html! {
        (table(&["From and to", "Deliveries", "Latest (UTC)"], rows))
        @if pairs.len() > EXAMPLES {
            p.dim { "And " (count(pairs.len() - EXAMPLES, "other pair", "other pairs")) "." }
        }
    }
}

fn treatment(treatment: &DryRunResult) -> Markup {
    badge(Series::of(treatment.outcome).tone(), &treatment.to_string())
}
