//! Tokens for the API and the console.

use axum::response::Response;
use maud::{Markup, html};

use super::visit::{Visit, notice};
use super::widgets::{
    Text, badge, confirm, drawer, empty, expiry, input, listing, moment, search, select,
};
use crate::admin::problem::Result;
use crate::ops;
use crate::store::Token;

const PATH: &str = "/tokens";

pub(super) async fn list(visit: Visit) -> Result<Response> {
    let form = &visit.form;
    let rows = visit
        .store()
        .tokens(&form.page())
        .await?
        .map(|token| row(&visit, &token));
    let roles = [
        ("viewer", "Viewer: reads"),
        ("operator", "Operator: allow-list, certificates"),
        ("admin", "Admin: everything"),
    ];
    let none = empty(
        "No tokens",
        html! { "A script needs one to use the API. Give each its own, with the least role that will do." },
    );
    let content = html! {
        .drawers {
            (drawer(&visit, "/tokens/create", "Create a token", "Create", html! {
                (input(form, "name", "Name", "What it is for"))
                (select(form, "role", "Role", roles))
                (input(form, "expires", "Expires", "Never, 2030-01-31 or 90d"))
            }))
        }
        (search(form, PATH, "Name, id or role", html! {}))
        (listing(form, PATH, &["Token", "Role", "Created (UTC)", "Last used", "Expires", ""], rows, none))
    };
    visit.page(
        "Tokens",
        "For the API and for signing in here. Revoking one ends its logins at once.",
        content,
    )
}

/// Answers with a page rather than a redirect, so that the secret is never kept, not even in a cookie.
pub(super) async fn create(visit: Visit) -> Result<Response> {
    let (form, actor) = (&visit.form, visit.actor());
    let (role, expires) = (form.required("role", str::parse)?, form.expiry()?.flatten());
    let new = ops::tokens::create(visit.store(), &actor, form.text("name"), role, expires);
    let new = new.await?.value;
    let content = html! {
        section.card {
            h2.sentence { (Text(&new.token.to_string())) ", role " (role) }
            code.secret { (new.secret.expose()) }
        }
        p { a.button href=(PATH) { "Back to the tokens" } }
    };
    visit.page("New token", "Copy it now. It is not shown again.", content)
}

pub(super) async fn revoke(visit: Visit) -> Result<Response> {
    let report = ops::tokens::revoke(visit.store(), &visit.actor(), visit.form.text("id")).await?;
    let done = format!("Revoked {}.", report.value);
    visit.done(PATH, notice(done, &report.warnings))
}

fn row(visit: &Visit, token: &Token) -> Vec<Markup> {
    let is_mine = visit.login.token.as_ref() == Some(&token.id);
    vec![
        html! {
            strong { @if token.name.is_empty() { "Unnamed" } @else { (Text(&token.name)) } }
            small { (token.id) @if is_mine { ", which you signed in with" } }
        },
        html! { (token.role) },
        html! { (moment(token.created)) small { (Text(&token.creator)) } },
        token
            .used
            .map_or_else(|| html! { span.dim { "Never" } }, moment),
        token.revoked.map_or_else(
            || expiry(token.expires, visit.now),
            |_| badge("bad", "revoked"),
        ),
        html! {
            @if token.is_valid(visit.now) {
                (confirm(visit, "/tokens/revoke", &[("id", &token.id)], "Revoke", &token.to_string()))
            }
        },
    ]
}
