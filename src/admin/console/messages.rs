//! The message trace: what became of each recipient's mail.

use axum::response::Response;
use chrono::{DateTime, NaiveDateTime, SecondsFormat, Utc};
use maud::{Markup, html};

use super::context::PageContext;
use super::form::{Form, link, local_path};
use super::widgets::{Text, definitions, empty, outcome, pager, post, select, table, timestamp};
use crate::admin::problem::{Problem, Result};
use crate::gateway::was_unlisted;
use crate::mail::Address;
use crate::ops;
use crate::policy::Direction;
use crate::store::{Event, EventFilter, Outcome, Role, Warning};

const PATH: &str = "/messages";
const FILTERS: [&str; 6] = [
    "search",
    "outcome",
    "direction",
    "warning",
    "since",
    "until",
];

/// How a browser's date and time control writes its value.
pub(super) const MINUTE: &str = "%Y-%m-%dT%H:%M";

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let time = |text: &str| NaiveDateTime::parse_from_str(text, MINUTE).map(|time| time.and_utc());
    let filter = EventFilter {
        outcome: form.parsed("outcome", str::parse)?,
        direction: form.parsed("direction", str::parse)?,
        warning: form.parsed("warning", str::parse)?,
        since: form.parsed("since", time)?,
        until: form.parsed("until", time)?,
        ..EventFilter::default()
    };
    let mut page = form.page();
    // An address that was pasted from a log has its angle brackets still.
    let unbracket = |search: String| search.trim_matches(['<', '>']).to_owned();
    page.search = page.search.map(unbracket);
    let events = context.store().events(&filter, &page).await?;
    let mut rows = Vec::new();
    for stored in &events.items {
        let button = allow_button(&context, &stored.event).await?;
        rows.push(row(&stored.event, button));
    }

    let stamp = |time: Option<DateTime<Utc>>| {
        time.map(|time| time.to_rfc3339_opts(SecondsFormat::Secs, true))
            .unwrap_or_default()
    };
    let (since, until) = (stamp(filter.since), stamp(filter.until));
    let exact = [
        ("search", page.search.as_deref().unwrap_or_default()),
        ("since", &since),
        ("until", &until),
    ];
    let kept = ["outcome", "direction", "warning"];
    let export = form.link("/api/v1/events.csv", &kept, &exact);
    let content = html! {
        (filters(form, &export))
        @if !rows.is_empty() {
            (table(&["Time (UTC)", "Outcome", "From and to", "Why", ""], rows))
        } @else if FILTERS.iter().any(|name| form.optional(name).is_some()) {
            (empty("No mail matches", html! {
                "Mail that the mail server refused by itself never reaches Postseal: look in its log, or "
                a href=(PATH) { "clear the filters" } "."
            }))
        } @else {
            (no_mail())
        }
        (pager(form, PATH, &FILTERS, events.next))
    };
    let lead = "What became of each recipient's mail. Subjects and bodies are never kept.";
    context.page("Messages", lead, content)
}

/// Puts the From address of a refused message on the allow-list.
pub(super) async fn allow(context: PageContext) -> Result<Response> {
    let from = context.form.required("from", Address::parse)?;
    let recipient = context.form.required("recipient", Address::parse)?;
    let back = local_path(context.form.text("back"));
    let added =
        ops::allow::add_from_trace(context.gateway(), &context.actor(), &from, &recipient).await?;
    let Some(report) = added else {
        let done = format!("The allow-list already has an entry for {from}.");
        return context.done(back, done);
    };
    let done =
        format!("{from} may now send encrypted mail. Mail that was refused must be sent again.");
    context.done(back, super::allow::describe(done, &report))
}

pub(super) fn no_mail() -> Markup {
    empty(
        "No mail yet",
        html! {
            "Mail shows up here within seconds of passing through. Run " code { "postseal check" }
            " to test the connection to the mail server, or " a href="/explain" { "try a message" } " without sending it."
        },
    )
}

fn filters(form: &Form, export: &str) -> Markup {
    let outcomes = [("", "any")]
        .into_iter()
        .chain(Outcome::ALL.map(|it| (it.as_str(), it.as_str())));
    let warnings = [("", "with or without")]
        .into_iter()
        .chain(Warning::ALL.map(|it| (it.as_str(), it.as_str())));
    html! {
        form.filters action=(PATH) role="search" {
            label.grow {
                span { "Search" }
                input type="search" name="search" value=(form.text("search")) placeholder="Address, queue id or Message-ID";
            }
            (select(form, "outcome", "Outcome", outcomes))
            (select(form, "direction", "Direction", [("", "both"), ("outbound", "outbound"), ("inbound", "inbound")]))
            (select(form, "warning", "Warning", warnings))
            @for (name, label) in [("since", "From (UTC)"), ("until", "Until")] {
                label { span { (label) } input type="datetime-local" name=(name) value=(form.text(name)); }
            }
            .submit { button.primary { "Search" } a.button href=(export) { "CSV" } }
        }
    }
}

fn row(event: &Event, action: Markup) -> Vec<Markup> {
    let author = event.from.as_deref().unwrap_or(&event.sender);
    let direction = event.direction.as_str();
    let to = &*event.recipient;
    let question = [("from", author), ("to", to), ("direction", direction)];
    let explain = link("/explain", &question);
    let why = html! {
        details.why {
            summary.sentence { (Text(&event.reason)) }
            (definitions([
                ("Warning", event.warning.map(Warning::meaning)),
                ("Reply", Some(&*event.reply)),
                ("Format", event.format.as_deref()),
                ("Signed", Some(if event.signed { "yes" } else { "no" })),
                ("Envelope sender", Some(if event.sender.is_empty() { "<>" } else { &event.sender })),
                ("Queue id", event.queue_id.as_deref()),
                ("Message-ID", event.message_id.as_deref()),
                ("Came by", Some(event.protocol)),
            ]))
            p.links {
                @if let Some(id) = event.message_id.as_ref().or(event.queue_id.as_ref()) {
                    a href=(link(PATH, &[("search", id)])) { "All its recipients" }
                }
                a href=(explain) { "What would happen now?" }
            }
        }
    };
    vec![
        timestamp(event.time),
        html! { (outcome(event.outcome)) small { (direction) } },
        parties(author, &event.recipient),
        why,
        action,
    ]
}

pub(super) fn parties(from: &str, to: &str) -> Markup {
    html! {
        .parties {
            @if from.is_empty() { span.dim { "bounce" } } @else { bdi { (Text(from)) } }
            div { span.dim { "to " } bdi { (Text(to)) } }
        }
    }
}

async fn allow_button(context: &PageContext, event: &Event) -> Result<Markup> {
    let is_unlisted = event.direction == Direction::Inbound && was_unlisted(event);
    let may_allow = is_unlisted && context.may(Role::Operator);
    let from = event.from.as_deref().filter(|_| may_allow);
    let recipient = Address::parse(&event.recipient);
    let (Some(Ok(from)), Ok(recipient)) = (from.map(Address::parse), recipient) else {
        return Ok(html! {});
    };
    let is_listed = context.gateway().is_listed(&from, &recipient).await;
    if is_listed.map_err(Problem::unavailable)? {
        return Ok(
            html! { a.quiet href=(link("/allow-list", &[("search", from.domain())])) { "On the allow-list" } },
        );
    }
    let after = [("after", context.form.text("after"))];
    let back = context.form.link(PATH, &FILTERS, &after);
    let hidden = [
        ("from", from.as_str()),
        ("recipient", recipient.as_str()),
        ("back", &back),
    ];
    let button =
        html! { button.small { "Allow sender" span.unseen { " " (Text(from.as_str())) } } };
    Ok(post(context, "/messages/allow", &hidden, button))
}
