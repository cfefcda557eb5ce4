//! The audit log.

use axum::response::Response;
use maud::html;

use super::context::PageContext;
use super::widgets::{Text, badge, empty, listing, search, timestamp};
use crate::admin::problem::Result;

const PATH: &str = "/audit";

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let rows = context.store().audit(&form.page()).await?.map(|entry| {
        vec![
            timestamp(entry.time),
            html! { (Text(&entry.actor)) small.whole { (entry.via) } },
            html! { span.whole { (badge("plain", &entry.topic)) " " (entry.action) } },
            html! { (Text(&entry.detail)) },
        ]
    });
    let export =
        html! { a.button href=(form.link("/api/v1/audit.csv", &["search"], &[])) { "CSV" } };
    let none = empty(
        "Nothing has been changed yet",
        html! { "Every change is noted here, and kept for good." },
    );
    let content = html! {
        (search(form, PATH, "Person, topic or detail", export))
        (listing(form, PATH, &["Time (UTC)", "Who", "What", "Detail"], rows, none))
    };
    let lead = "Who changed what: here, through the API or on the command line.";
    context.page("Audit log", lead, content)
}
