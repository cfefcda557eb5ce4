//! The parts that pages are made of.

use chrono::{DateTime, SecondsFormat, Utc};
use maud::{Markup, Render, html};

use super::context::PageContext;
use super::cookies::csrf_token;
use super::form::Form;
use super::series::Series;
use crate::store::{Outcome, Paged};
use crate::text::printable;

/// Text that a stranger may have written. Beyond the escaping that all text gets, its control
/// characters are spelt out, so that it cannot reverse or hide itself or its neighbours.
pub(super) struct Text<'a>(pub &'a str);

impl Render for Text<'_> {
    fn render_to(&self, page: &mut String) {
        printable(self.0).render_to(page);
    }
}

/// A form that changes something.
pub(super) fn post(
    context: &PageContext,
    target: &str,
    hidden: &[(&str, &str)],
    content: Markup,
) -> Markup {
    html! {
        form method="post" action=(target) {
            (csrf(context))
            @for (name, value) in hidden { input type="hidden" name=(name) value=(value); }
            (content)
        }
    }
}

pub(super) fn csrf(context: &PageContext) -> Markup {
    html! { input type="hidden" name="csrf" value=(csrf_token(&context.cookie)); }
}

/// A button that takes a second click, because what it does is not easily undone.
pub(super) fn confirm(
    context: &PageContext,
    target: &str,
    hidden: &[(&str, &str)],
    verb: &str,
    what: &str,
) -> Markup {
    let button = html! { button.small.danger { (verb) span.unseen { " " (Text(what)) } } };
    html! {
        details.confirm {
            summary.button.small { span.shut { (verb) "…" } span.open { "Keep" } }
            (post(context, target, hidden, button))
        }
    }
}

/// A form that is folded away until it is wanted, or has come back with a fault.
pub(super) fn drawer(
    context: &PageContext,
    target: &str,
    title: &str,
    submit: &str,
    fields: Markup,
) -> Markup {
    html! {
        details.drawer name="drawer" open[context.failed_at(target)] {
            summary { (title) }
            form.fields method="post" action=(target) enctype="multipart/form-data" {
                (csrf(context))
                (fields)
                .submit { button.primary { (submit) } }
            }
        }
    }
}

/// A line of text to fill in. It keeps what was sent.
pub(super) fn input(form: &Form, name: &str, label: &str, example: &str) -> Markup {
    html! {
        label {
            span { (label) }
            input name=(name) value=(form.text(name)) placeholder=(example) autocapitalize="off" spellcheck="false";
        }
    }
}

pub(super) fn select<'a>(
    form: &Form,
    name: &str,
    label: &str,
    choices: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Markup {
    html! {
        label {
            span { (label) }
            select name=(name) {
                @for (value, words) in choices {
                    option value=(value) selected[form.text(name) == value] { (words) }
                }
            }
        }
    }
}

pub(super) fn files(label: &str, hint: &str) -> Markup {
    html! { label.wide { span { (label) } input type="file" name="file" multiple required; small { (hint) } } }
}

/// A search box for the list at `path`, with other controls at its side.
pub(super) fn search(form: &Form, path: &str, hint: &str, beside: Markup) -> Markup {
    html! {
        form.toolbar action=(path) role="search" {
            input type="search" name="search" value=(form.text("search")) placeholder=(hint) aria-label=(hint);
            button { "Search" }
            (beside)
        }
    }
}

/// A table whose rows become cards on a narrow screen. An empty title is a column of buttons.
pub(super) fn table(titles: &[&str], rows: impl IntoIterator<Item = Vec<Markup>>) -> Markup {
    html! {
        table.list {
            thead { tr { @for title in titles {
                th scope="col" { @if title.is_empty() { span.unseen { "Actions" } } @else { (title) } }
            } } }
            tbody { @for row in rows {
                tr { @for (title, cell) in titles.iter().zip(row) {
                    td data-title=(title) { @if !cell.0.is_empty() { div { (cell) } } }
                } }
            } }
        }
    }
}

/// Links to the other pages of a list, which keep the fields that filter it.
pub(super) fn pager(form: &Form, path: &str, filters: &[&str], next: Option<i64>) -> Markup {
    html! {
        @if next.is_some() || form.optional("after").is_some() {
            nav.pager aria-label="Pages" {
                @if form.optional("after").is_some() {
                    a.button href=(form.link(path, filters, &[])) { "First page" }
                }
                @if let Some(next) = next {
                    a.button rel="next" href=(form.link(path, filters, &[("after", &next.to_string())])) { "Next page" }
                }
            }
        }
    }
}

/// One page of a searchable list, or `none` if the list has nothing in it at all.
pub(super) fn listing(
    form: &Form,
    path: &str,
    titles: &[&str],
    rows: Paged<Vec<Markup>>,
    none: Markup,
) -> Markup {
    html! {
        @if !rows.items.is_empty() {
            (table(titles, rows.items))
        } @else if form.optional("search").is_some() {
            (empty("Nothing matches", html! {
                "Try fewer letters, or " a href=(path) { "show everything" } "."
            }))
        } @else {
            (none)
        }
        (pager(form, path, &["search"], rows.next))
    }
}

pub(super) fn empty(title: &str, advice: Markup) -> Markup {
    html! { .empty { p { strong { (title) } } p { (advice) } } }
}

/// Links of which one is the current one, as `tabs` or as `choices`.
pub(super) fn switch<'a>(
    class: &str,
    label: &str,
    links: impl IntoIterator<Item = (String, &'a str, bool)>,
) -> Markup {
    html! {
        nav class=(class) aria-label=(label) {
            @for (target, name, is_current) in links {
                a href=(target) aria-current=[is_current.then_some("true")] { (name) }
            }
        }
    }
}

/// Names with their values. Those without one are left out.
pub(super) fn definitions<'a>(
    pairs: impl IntoIterator<Item = (&'a str, Option<&'a str>)>,
) -> Markup {
    html! {
        dl { @for (name, value) in pairs {
            @if let Some(value) = value.filter(|value| !value.is_empty()) { dt { (name) } dd { (Text(value)) } }
        } }
    }
}

/// `tone` is `good`, `plain`, `warn` or `bad`.
pub(super) fn badge(tone: &str, words: &str) -> Markup {
    html! { span class={ "badge " (tone) } { (words) } }
}

pub(super) fn outcome(outcome: Outcome) -> Markup {
    badge(Series::of(outcome).tone(), outcome.as_str())
}

/// A moment, to the second, in UTC as all times here are.
pub(super) fn timestamp(time: DateTime<Utc>) -> Markup {
    html! {
        time datetime=(time.to_rfc3339_opts(SecondsFormat::Secs, true)) {
            (time.date_naive()) " " span.dim { (time.format("%H:%M:%S").to_string()) }
        }
    }
}

/// The day on which something ends, with a warning if that is within a month or past.
pub(super) fn expiry(time: Option<DateTime<Utc>>, now: DateTime<Utc>) -> Markup {
    let Some(time) = time else {
        return html! { span.dim { "Never" } };
    };
    html! {
        time { (time.date_naive()) } " "
        @match (time - now).num_days() {
            _ if time <= now => (badge("bad", "expired")),
            0 => (badge("warn", "within a day")),
            days @ ..30 => (badge("warn", &format!("in {}", count(days, "day", "days")))),
            _ => {}
        }
    }
}

/// A number with its thousands set apart.
pub(super) fn number(value: i64) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", number(value / 1000), value % 1000),
    }
}

pub(super) fn count(value: impl TryInto<i64>, one: &str, several: &str) -> String {
    let value = value.try_into().unwrap_or(i64::MAX);
    let noun = if value == 1 { one } else { several };
    format!("{} {noun}", number(value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strangers_text_stays_text() {
        assert_eq!(
            Text("<b a=\"1\">&\u{202e}").render().0,
            "&lt;b a=&quot;1&quot;&gt;&amp;\\u{202e}"
        );
    }

    #[test]
    fn numbers_are_grouped() {
        assert_eq!(
            [0, 999, 1000, 1_002_030].map(number),
            ["0", "999", "1,000", "1,002,030"]
        );
    }
}
