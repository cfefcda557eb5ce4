//! The frame around every page.

use std::sync::LazyLock;

use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, html};

use super::context::PageContext;
use super::cookies::Cookie;
use super::widgets::{Text, post};
use crate::admin::problem::{Problem, Result};
use crate::primitives::sha256;
use crate::store::Role;

pub(super) const STYLE: &str = include_str!("console.css");

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; \
                      form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// Each section's path, name, least role, and icon on a grid of 20.
const SECTIONS: [(&str, &str, Role, &str); 8] = [
    (
        "/",
        "Overview",
        Role::Viewer,
        "M3 17h14M5 14V9m5 5V4m5 10V7",
    ),
    (
        "/messages",
        "Messages",
        Role::Viewer,
        "M3 5h14v10H3zM3 6l7 5 7-5",
    ),
    (
        "/explain",
        "Explain",
        Role::Viewer,
        "M9 3a6 6 0 1 0 0 12A6 6 0 0 0 9 3zm4.5 10.5L17 17",
    ),
    (
        "/policy",
        "Policy",
        Role::Viewer,
        "M3 6h8m4 0h2M3 14h2m4 0h8M13 4v4M7 12v4",
    ),
    (
        "/allow-list",
        "Allow-list",
        Role::Viewer,
        "M3 6l2 2 3-4M3 14l2 2 3-4m4-6h5m-5 8h5",
    ),
    (
        "/certificates",
        "Certificates",
        Role::Viewer,
        "M10 3a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM7 11l-1 6 4-2 4 2-1-6",
    ),
    (
        "/audit",
        "Audit log",
        Role::Viewer,
        "M10 3a7 7 0 1 0 0 14 7 7 0 0 0 0-14zm0 3.5V10l2.5 2",
    ),
    (
        "/tokens",
        "Tokens",
        Role::Admin,
        "M7 10a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zm2.5 1L16 4m-2.5 3L16 9",
    ),
];

impl PageContext {
    pub fn page(&self, title: &str, lead: &str, content: Markup) -> Result<Response> {
        let problem = self.problem.as_deref();
        let status = problem.map_or(StatusCode::OK, Problem::status);
        Ok(frame(self, status, title, lead, content))
    }
}

fn frame(
    context: &PageContext,
    status: StatusCode,
    title: &str,
    lead: &str,
    content: Markup,
) -> Response {
    let segments: Vec<_> = context.path.split('/').take(2).collect();
    let section = segments.join("/");
    let body = html! {
        a.skip href="#content" { "Skip to content" }
        header.side {
            a.brand href="/" { (brand()) }
            nav aria-label="Sections" {
                @for (path, name, _, icon) in SECTIONS.iter().filter(|(_, _, role, _)| context.may(*role)) {
                    a href=(path) aria-current=[(*path == section).then_some("page")] {
                        svg viewBox="0 0 20 20" aria-hidden="true" { path d=(icon) {} }
                        (name)
                    }
                }
            }
            .account {
                p { strong { (Text(&context.login.name)) } span { (context.login.role) } }
                (post(context, "/sign-out", &[], html! { button.small { "Sign out" } }))
            }
        }
        main #content {
            h1 { (Text(title)) }
            @if !lead.is_empty() { p.lead { (Text(lead)) } }
            @if let Some(notice) = &context.notice {
                .note.good role="status" { @for line in notice.lines() { p { (Text(line)) } } }
            }
            @if let Some(problem) = &context.problem { (fault(problem)) }
            (content)
        }
    };
    let response = document(status, title, "inside", body);
    match context.notice {
        Some(_) => context.console.jar.write(response, Cookie::Notice, ""),
        None => response,
    }
}

pub(super) fn problem(context: &PageContext, problem: &Problem) -> Response {
    let content = html! { (fault(problem)) p { a href="/" { "Go to the overview" } } };
    frame(context, problem.status(), problem.title, "", content)
}

/// A page for someone who is not signed in.
pub(super) fn signed_out_page(status: StatusCode, title: &str, content: Markup) -> Response {
    let body = html! { main.card { p.brand { (brand()) } h1 { (title) } (content) } };
    document(status, title, "outside", body)
}

pub(super) fn signed_out_problem(problem: &Problem) -> Response {
    let content = html! { (fault(problem)) a.button href="/sign-in" { "Back to sign-in" } };
    signed_out_page(problem.status(), "That did not work", content)
}

pub(super) fn fault(problem: &Problem) -> Markup {
    html! {
        .note.bad role="alert" {
            @if let [_, _, ..] = problem.errors[..] {
                p { "Nothing was changed. These lines need mending:" }
                ul {
                    @for fault in &problem.errors {
                        li { @if let Some(line) = fault.line { "Line " (line) ": " } (Text(&fault.message)) }
                    }
                }
            } @else {
                p.sentence { (Text(&problem.detail)) }
            }
        }
    }
}

fn brand() -> Markup {
    html! { img src="/icon.svg" alt="" width="28" height="28"; "Postseal" }
}

fn document(status: StatusCode, title: &str, class: &str, body: Markup) -> Response {
    static VERSION: LazyLock<String> =
        LazyLock::new(|| hex::encode(&sha256(STYLE.as_bytes())[..6]));
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (Text(title)) " · Postseal" }
                link rel="stylesheet" href={ "/console.css?" (*VERSION) };
                link rel="icon" href="/icon.svg";
            }
            body class=(class) { (body) }
        }
    };
    let policy = [(header::CONTENT_SECURITY_POLICY, POLICY)];
    (status, policy, Html(markup.0)).into_response()
}
