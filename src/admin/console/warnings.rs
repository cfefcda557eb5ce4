//! The overview's cards for altered envelopes and for mail that is no longer encrypted.

use chrono::{DateTime, Utc};
use maud::{Markup, html};

use super::context::PageContext;
use super::form::link;
use super::messages::{MINUTE, parties};
use super::widgets::{Text, count, timestamp};
use crate::admin::problem::Result;
use crate::store::{EventFilter, Page, Warning};

/// The latest events that each card shows.
const LINES: u32 = 3;

pub(super) async fn cards(context: &PageContext, since: DateTime<Utc>) -> Result<Markup> {
    let mut cards = Vec::new();
    for (warning, total) in context.store().warning_counts(since).await? {
        let filter = EventFilter {
            warning: Some(warning),
            since: Some(since),
            ..EventFilter::default()
        };
        let latest = context.store().events(&filter, &Page::first(LINES)).await?;
        let since = since.format(MINUTE).to_string();
        let query = [("warning", warning.as_str()), ("since", &since)];
        let all = link("/messages", &query);
        cards.push(html! {
            section.card {
                h2 { (title(warning)) " " a.dim href=(all) { (count(total, "warning", "warnings")) } }
                ul.lines { @for event in latest.items.iter().map(|stored| &stored.event) {
                    li {
                        div {
                            (parties(event.from.as_deref().unwrap_or(&event.sender), &event.recipient))
                            small { (Text(&event.reason)) }
                        }
                        span.whole { (timestamp(event.time)) }
                    }
                } }
            }
        });
    }
    Ok(html! { @for card in cards { (card) } })
}

fn title(warning: Warning) -> &'static str {
    match warning {
        Warning::Altered => "Encrypted mail that may have been altered",
        Warning::Resent => "Encrypted mail that was sent again under another name",
        Warning::Downgraded => "Mail in clear to people who had been getting it encrypted",
    }
}
