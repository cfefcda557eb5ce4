//! The first page: how mail has fared, and what needs attention.

use axum::response::Response;
use chrono::{DateTime, DurationRound, TimeDelta, Utc};
use maud::{Markup, html};

use super::chart::{self, Bar};
use super::context::PageContext;
use super::form::link;
use super::messages::{MINUTE, no_mail};
use super::series::Series;
use super::widgets::{Text, badge, count, empty, expiry, number, switch};
use super::{certificates, warnings};
use crate::admin::problem::Result;
use crate::directory::Filter;
use crate::ops;
use crate::store::{Outcome, Page};

/// Lines in each of the lists below the chart.
const LINES: u32 = 5;

/// Beyond this, the certificates that wait for approval are not counted.
const MAX_PENDING: u32 = 99;

struct Period {
    name: &'static str,
    words: &'static str,
    step: TimeDelta,
    bars: i32,
}

const PERIODS: [Period; 3] = [
    Period {
        name: "day",
        words: "24 hours",
        step: TimeDelta::hours(1),
        bars: 24,
    },
    Period {
        name: "week",
        words: "7 days",
        step: TimeDelta::hours(4),
        bars: 42,
    },
    Period {
        name: "month",
        words: "30 days",
        step: TimeDelta::days(1),
        bars: 30,
    },
];

pub(super) async fn show(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let period = PERIODS.iter().find(|it| it.name == form.text("period"));
    let period = period.unwrap_or(&PERIODS[1]);
    let last_bar = context.now.duration_trunc(period.step);
    let since = last_bar.unwrap_or(context.now) - period.step * (period.bars - 1);
    let step = period.step.to_std().unwrap_or_default();
    let direction = form.parsed("direction", str::parse)?;
    let counts = context.store().event_counts(since, step, direction).await?;

    let periods = PERIODS.iter().map(|it| {
        let target = form.link("/", &["direction"], &[("period", it.name)]);
        (target, it.words, it.name == period.name)
    });
    let directions = [
        ("", "All mail"),
        ("outbound", "Outbound"),
        ("inbound", "Inbound"),
    ];
    let directions = directions.map(|(name, words)| {
        let target = form.link("/", &["period"], &[("direction", name)]);
        (target, words, name == form.text("direction"))
    });
    let content = html! {
        .toolbar.apart { (switch("choices", "Direction", directions)) (switch("choices", "Period", periods)) }
        (awaiting_approval(&context).await?)
        (warnings::cards(&context, since).await?)
        .tiles { @for series in Series::ALL { (tile(&context, series, &counts, since)) } }
        @if counts.is_empty() {
            @if context.store().events(&Default::default(), &Page::first(1)).await?.items.is_empty() { (no_mail()) } @else {
                (empty("No mail in this period", html! {
                    "The " a href="/messages" { "message trace" } " has the latest that passed."
                }))
            }
        } @else {
            section.card {
                h2 { "Mail by outcome " span.dim { "recipients, over time in UTC" } }
                (chart::draw(&bars(&context, period, since, &counts), period.step))
            }
        }
        (own_expiring(&context).await?)
        .pair { (expiring(&context).await?) (clear_domains(&context, since).await?) }
    };
    context.page("Overview", "", content)
}

fn bars(
    context: &PageContext,
    period: &Period,
    since: DateTime<Utc>,
    counts: &[(usize, Outcome, i64)],
) -> Vec<Bar> {
    let bar = |start| {
        let span = [
            ("since", &*minute(start)),
            ("until", &*minute(start + period.step)),
        ];
        Bar {
            start,
            counts: [0; 4],
            link: context.form.link("/messages", &["direction"], &span),
        }
    };
    let mut bars: Vec<_> = (0..period.bars)
        .map(|index| bar(since + period.step * index))
        .collect();
    for (index, outcome, count) in counts {
        // Another node's clock may be ahead.
        let index = (*index).min(bars.len() - 1);
        bars[index].counts[Series::of(*outcome) as usize] += count;
    }
    bars
}

fn tile(
    context: &PageContext,
    series: Series,
    counts: &[(usize, Outcome, i64)],
    since: DateTime<Utc>,
) -> Markup {
    let sum = |wanted: &dyn Fn(Outcome) -> bool| -> i64 {
        counts.iter().filter(|it| wanted(it.1)).map(|it| it.2).sum()
    };
    let total = sum(&|outcome| Series::of(outcome) == series);
    let all = sum(&|_| true);
    let parts = Outcome::ALL.map(|outcome| (outcome, sum(&|it| it == outcome)));
    let parts = parts
        .iter()
        .filter(|(outcome, count)| Series::of(*outcome) == series && *count > 0);
    html! {
        section class={ "card tile " (series.tone()) } {
            h2 { (series.name()) }
            p {
                strong { (number(total)) }
                @if all > 0 {
                    span.dim { (format!("{:.1}%", 100.0 * total as f64 / all as f64)) }
                }
            }
            p.links { @for (outcome, count) in parts {
                a.quiet href=(context.form.link("/messages", &["direction"], &[("outcome", outcome.as_str()), ("since", &minute(since))])) {
                    @if *count == total && outcome.as_str().eq_ignore_ascii_case(series.name()) {
                        "Trace this mail"
                    } @else {
                        (number(*count)) " " (outcome)
                    }
                }
            } }
        }
    }
}

async fn awaiting_approval(context: &PageContext) -> Result<Markup> {
    let filter = Filter {
        pending: true,
        ..Filter::default()
    };
    let page = Page::first(MAX_PENDING);
    let pending = context.directory().list(&page, filter).await?;
    Ok(html! {
        @if !pending.items.is_empty() {
            .note.warn { p {
                @if pending.next.is_some() { "More than " }
                (count(pending.items.len(), "certificate awaits", "certificates await")) " approval. "
                a href="/certificates/pending" { "Review" }
            } }
        }
    })
}

async fn own_expiring(context: &PageContext) -> Result<Markup> {
    let due = ops::expiring::own(context.gateway().keyring(), context.now).await?;
    Ok(html! {
        @if !due.is_empty() {
            section.card {
                h2 {
                    "Our own certificates to renew "
                    @if due.len() > LINES as usize {
                        span.dim { "the first " (LINES) " of " (number(due.len() as i64)) }
                    }
                }
                ul.lines { @for own in due.iter().take(LINES as usize) {
                    li {
                        div {
                            a href=(link("/certificates/keys", &[("search", &own.owner)])) { (Text(&own.owner)) }
                            small { (Text(&own.certificate.issuer().to_string())) }
                        }
                        span.whole { (expiry(Some(own.certificate.not_after()), context.now)) }
                    }
                } }
            }
        }
    })
}

async fn expiring(context: &PageContext) -> Result<Markup> {
    let soon = ops::expiring::recipients(context.directory(), LINES, context.now).await?;
    Ok(html! {
        section.card {
            h2 {
                "Certificates that expire soon "
                @if soon.total > LINES.into() {
                    span.dim { "the first " (LINES) " of " (number(soon.total)) }
                }
            }
            @if soon.first.is_empty() { p.dim { "No recipient's certificate expires in the next 30 days." } }
            ul.lines { @for (listed, is_renewed) in &soon.first {
                li {
                    div { (certificates::owner(listed)) small { (Text(&listed.certificate.issuer)) } }
                    span.whole {
                        @if *is_renewed {
                            (badge("good", "renewed"))
                        } @else {
                            (expiry(Some(listed.certificate.not_after), context.now))
                        }
                    }
                }
            } }
        }
    })
}

async fn clear_domains(context: &PageContext, since: DateTime<Utc>) -> Result<Markup> {
    let domains = context.store().clear_domains(since, LINES).await?;
    let most = domains.first().map_or(1, |(_, count)| *count);
    Ok(html! {
        section.card {
            h2 { "Where clear mail goes " span.dim { "the partners to ask for certificates" } }
            @if domains.is_empty() { p.dim { "No mail left in clear in this period." } }
            ul.lines.ranked { @for (domain, count) in &domains {
                @let filters = [("search", &*format!("@{domain}")), ("outcome", "clear"), ("direction", "outbound"), ("since", &*minute(since))];
                li {
                    a href=(link("/messages", &filters)) { (Text(domain)) }
                    svg aria-hidden="true" {
                        rect.plain width=(format!("{:.1}%", 100.0 * *count as f64 / most as f64)) height="8" rx="2" {}
                    }
                    span { (number(*count)) }
                }
            } }
        }
    })
}

fn minute(time: DateTime<Utc>) -> String {
    time.format(MINUTE).to_string()
}
