//! The policy editor. Nothing is applied that has not been shown as a diff first.

mod diff;
pub(super) mod history;
mod preview;

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use maud::{Markup, html};

use super::context::{PageContext, notice};
use super::widgets::{Text, csrf, switch};
use crate::admin::problem::Result;
use crate::net::run_blocking;
use crate::ops::{self, policy::in_force};
use crate::policy::Policy;
use crate::primitives::sha256;
use crate::setting::ConfigError;
use crate::store::{self, PolicyVersion, Role};
use crate::text::decode_lossy;

const PATH: &str = "/policy";

/// Line numbers beyond the text's end, for what will be typed. Without a script none can be added.
const SPARE_LINES: usize = 200;

const EXAMPLE: &str = r#"[[outbound]]
to = ["@bank.example"]
encrypt = "required"

[inbound]
unlisted = "reject""#;

/// The keys that most policies need.
const REFERENCE: [(&str, &[(&str, &str)]); 2] = [
    (
        "[[outbound]]",
        &[
            (
                "to, from",
                "name@a.example, @a.example, or .a.example with subdomains",
            ),
            ("subject_tag", "a tag such as [secure]"),
            ("encrypt", "required, opportunistic, never"),
            ("format", "auto, aead, compatible"),
        ],
    ),
    (
        "[inbound]",
        &[
            ("unlisted", "reject, discard, quarantine, tag"),
            ("admit_replies", "a span such as 90d"),
            ("require_encryption", "senders, as in to"),
        ],
    ),
];

pub(super) async fn show(context: PageContext) -> Result<Response> {
    let current = in_force(context.store()).await?;
    let diagnostics =
        Diagnostics::on(&context, &parse(&current.text, Policy::in_force).await).await?;
    editor(&context, &current, &current.text, &diagnostics, html! {})
}

/// Reviews the text, or applies it if it is the very text that was reviewed against this version.
pub(super) async fn submit(context: PageContext) -> Result<Response> {
    let (form, mut current) = (&context.form, in_force(context.store()).await?);
    let text = decode_lossy(form.raw("text").unwrap_or_default().as_bytes());
    let parsed = parse(&text, Policy::parse).await;
    let Ok(policy) = &parsed else {
        let diagnostics = Diagnostics::on(&context, &parsed).await?;
        let mut response = editor(&context, &current, &text, &diagnostics, html! {})?;
        *response.status_mut() = StatusCode::UNPROCESSABLE_ENTITY;
        return Ok(response);
    };
    if form.text("apply") == review_digest(&current, &text) {
        let (actor, expected) = (context.actor(), Some(current.version));
        match ops::policy::apply(context.gateway(), &actor, policy, expected).await {
            Ok(report) => {
                let done = format!("Version {} is in force.", report.value);
                return context.done(PATH, notice(done, &report.warnings));
            }
            Err(ops::Error::Store(store::Error::Stale { .. })) => {
                current = in_force(context.store()).await?
            }
            Err(error) => return Err(error.into()),
        }
    }

    let diagnostics = Diagnostics::on(&context, &parsed).await?;
    let review = html! {
        @if form.text("base") != current.version.to_string() {
            .note.warn role="alert" { p {
                (Text(&current.actor)) " applied version " (current.version)
                " while you were editing. Check below that your text does not undo their change."
            } }
        } @else if form.optional("apply").is_some() {
            .note.warn role="alert" {
                p {
                    "The text has changed since you reviewed it, so it was not applied. Here is the new review."
                }
            }
        }
        (diagnostics.notes())
        @if text == current.text {
            .note.good role="status" { p { "This is the policy in force: there is nothing to apply." } }
        } @else {
            (diff::card("What changes", &current.text, &text))
            (preview::card(&context, policy).await?)
            p.submit {
                button.primary form="editor" name="apply" value=(review_digest(&current, &text)) {
                    "Apply as version " (current.version + 1)
                }
                a.button href=(PATH) { "Discard" }
            }
        }
    };
    editor(&context, &current, &text, &diagnostics, review)
}

type Parsed = std::result::Result<Arc<Policy>, ConfigError>;

/// A policy's one error, or else its warnings.
struct Diagnostics {
    tone: &'static str,
    all: Vec<ConfigError>,
}

impl Diagnostics {
    async fn on(context: &PageContext, parsed: &Parsed) -> Result<Self> {
        let (tone, all) = match parsed {
            Ok(policy) => {
                let report = ops::policy::validate(context.gateway(), policy).await?;
                ("warn", report.warnings)
            }
            Err(error) => ("bad", vec![error.clone()]),
        };
        Ok(Self { tone, all })
    }

    fn notes(&self) -> Markup {
        html! {
            @for diagnostic in &self.all {
                div class={ "note " (self.tone) } role="alert" {
                    p.sentence { (Text(&diagnostic.to_string())) }
                }
            }
        }
    }

    fn at(&self, line: usize) -> Option<&ConfigError> {
        self.all.iter().find(|it| it.line == Some(line))
    }
}

fn editor(
    context: &PageContext,
    current: &PolicyVersion,
    text: &str,
    diagnostics: &Diagnostics,
    review: Markup,
) -> Result<Response> {
    let lines = text.lines().count();
    let may_edit = context.may(Role::Admin);
    // The browser lands on the review if there is one, and else on the faulty line.
    let first_line = diagnostics.all.first().and_then(|first| first.line);
    let landing = first_line.filter(|_| review.0.is_empty());
    let content = html! {
        (tabs(PATH))
        .workbench {
            form #editor method="post" action={ (PATH) "#review" } {
                (csrf(context))
                input type="hidden" name="base" value=(current.version);
                @if review.0.is_empty() { (diagnostics.notes()) }
                .editor {
                    .gutter aria-hidden="true" {
                        @for line in 1..=lines + SPARE_LINES {
                            @if let Some(diagnostic) = diagnostics.at(line) {
                                span class=(diagnostics.tone) id=[(landing == Some(line)).then_some("review")] {
                                    (line) em { (Text(&diagnostic.message)) }
                                }
                            } @else {
                                span { (line) }
                            }
                        }
                    }
                    // A browser drops the first line feed, so the text must not supply it.
                    textarea name="text" rows=((lines + 3).max(16)) wrap="off" spellcheck="false" autocapitalize="off"
                        aria-label="Policy" placeholder=(EXAMPLE) readonly[!may_edit] { "\n" (text) }
                }
                @if may_edit { p.submit { button.primary[review.0.is_empty()] { "Review changes" } } }
            }
            (reference())
        }
        @if !review.0.is_empty() { #review { (review) } }
    };
    context.page("Policy", &describe(current), content)
}

fn reference() -> Markup {
    html! {
        aside.card {
            h2 { "How it works" }
            p {
                "For each recipient, the first rule that matches decides. With no rule, mail is encrypted "
                "where a certificate is known, and signed where the sender has a key here."
            }
            @for (table, keys) in REFERENCE {
                h3 { code { (table) } }
                dl { @for (key, values) in keys { dt { code { (key) } } dd { (values) } } }
            }
        }
    }
}

fn tabs(current: &str) -> Markup {
    let tabs = [(PATH, "In force"), (history::PATH, "History")];
    let links = tabs.map(|(path, name)| (path.to_owned(), name, path == current));
    switch("tabs", "Policy", links)
}

fn describe(saved: &PolicyVersion) -> String {
    match saved.version {
        0 => "No policy has been applied yet, so the defaults hold.".into(),
        version => format!(
            "Version {version}, applied by {} on {} UTC.",
            saved.actor,
            saved.created.format("%Y-%m-%d at %H:%M")
        ),
    }
}

fn review_digest(current: &PolicyVersion, text: &str) -> String {
    let digest = hex::encode(sha256(text.as_bytes()));
    format!("{}-{digest}", current.version)
}

async fn parse(text: &str, read: fn(&str) -> std::result::Result<Policy, ConfigError>) -> Parsed {
    let text = text.to_owned();
    run_blocking(move || read(&text).map(Arc::new)).await
}
