//! Tokens for the API and the console.

use axum::response::Response;
use maud::{Markup, html};

use super::context::{PageContext, notice};
use super::widgets::{
    Text, badge, confirm, drawer, empty, expiry, input, listing, search, select, timestamp,
};
use crate::admin::problem::Result;
use crate::ops;
use crate::store::Token;

const PATH: &str = "/tokens";

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let form = &context.form;
    let tokens = context.store().tokens(&form.page()).await?;
    let rows = tokens.map(|token| row(&context, &token));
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
            (drawer(&context, "/tokens/create", "Create a token", "Create", html! {
                (input(form, "name", "Name", "What it is for"))
                (select(form, "role", "Role", roles))
                (input(form, "expires", "Expires", "Never, 2030-01-31 or 90d"))
            }))
        }
        (search(form, PATH, "Name, id or role", html! {}))
        (listing(form, PATH, &["Token", "Role", "Created (UTC)", "Last used", "Expires", ""], rows, none))
    };
    let lead = "For the API and for signing in here. Revoking one ends its logins at once.";
    context.page("Tokens", lead, content)
}

/// Answers with a page rather than a redirect, so that the secret is never kept, not even in a cookie.
pub(super) async fn create(context: PageContext) -> Result<Response> {
    let (form, actor) = (&context.form, context.actor());
    let (role, expires) = (form.required("role", str::parse)?, form.expiry()?.flatten());
    let new = ops::tokens::create(context.store(), &actor, form.text("name"), role, expires);
    let new = new.await?.value;
    let content = html! {
        section.card {
            h2.sentence { (Text(&new.token.to_string())) ", role " (role) }
            code.secret { (new.secret.expose()) }
        }
        p { a.button href=(PATH) { "Back to the tokens" } }
    };
    context.page("New token", "Copy it now. It is not shown again.", content)
}

pub(super) async fn revoke(context: PageContext) -> Result<Response> {
    let report =
        ops::tokens::revoke(context.store(), &context.actor(), context.form.text("id")).await?;
    let done = format!("Revoked {}.", report.value);
    context.done(PATH, notice(done, &report.warnings))
}

fn row(context: &PageContext, token: &Token) -> Vec<Markup> {
    let is_mine = context.login.token.as_ref() == Some(&token.id);
    vec![
        html! {
            strong { @if token.name.is_empty() { "Unnamed" } @else { (Text(&token.name)) } }
            small { (token.id) @if is_mine { ", which you signed in with" } }
        },
        html! { (token.role) },
        html! { (timestamp(token.created)) small { (Text(&token.creator)) } },
        token
            .used
            .map_or_else(|| html! { span.dim { "Never" } }, timestamp),
        token.revoked.map_or_else(
            || expiry(token.expires, context.now),
            |_| badge("bad", "revoked"),
        ),
        html! {
            @if token.is_valid(context.now) {
                (confirm(context, "/tokens/revoke", &[("id", &token.id)], "Revoke", &token.to_string()))
            }
        },
    ]
}
