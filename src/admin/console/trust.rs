//! The roots behind certificates that were found rather than uploaded.

use axum::response::Response;
use maud::html;

use super::certificates::{FILE_KINDS, fingerprint, other_parts, tabs};
use super::context::{PageContext, notice};
use super::widgets::{Text, confirm, count, drawer, empty, expiry, files, table};
use crate::admin::problem::Result;
use crate::admin::upload;
use crate::ops;
use crate::store::Role;

const PATH: &str = "/certificates/trust";

pub(super) async fn list(context: PageContext) -> Result<Response> {
    let entries = ops::trust::list(context.directory()).await?;
    let rows = entries.iter().map(|entry| {
        let certificate = &entry.certificate;
        let hidden = [("fingerprint", &*certificate.fingerprint)];
        vec![
            html! {
                strong { (Text(&certificate.subject)) }
                small { (entry.role) ", " (certificate.key_type) }
            },
            fingerprint(&certificate.fingerprint),
            expiry(Some(certificate.not_after), context.now),
            html! {
                @if context.may(Role::Admin) {
                    (confirm(&context, "/certificates/trust/remove", &hidden, "Remove", &certificate.subject))
                }
            },
        ]
    });
    let content = html! {
        (tabs(PATH))
        @if context.may(Role::Admin) {
            .drawers {
                (drawer(&context, "/certificates/trust/add", "Trust a root", "Trust", files("Files", FILE_KINDS)))
            }
        }
        @if entries.is_empty() {
            (empty("No root is trusted", html! {
                "Until one is, the certificates in signed mail wait for your approval."
            }))
        } @else {
            (table(&["Authority", "Fingerprint (SHA-256)", "Expires", ""], rows))
        }
    };
    let lead = "A certificate that Postseal finds by itself is used only if its \
         chain ends at one of these roots.";
    context.page("Certificates", lead, content)
}

pub(super) async fn add(context: PageContext) -> Result<Response> {
    let found = upload::certificates(context.form.uploads()?.to_vec(), ops::trust::read).await?;
    let report = ops::trust::add(context.directory(), &context.actor(), &found).await?;
    let added = count(report.value.added.len(), "authority", "authorities");
    let mut lines = notice(format!("Added {added}."), &report.warnings);
    for entry in &report.value.known {
        lines += &format!("\nKnown already: {}", entry.certificate.subject);
    }
    lines += &other_parts(&report.value.crls, &report.value.skipped);
    context.done(PATH, lines)
}

pub(super) async fn remove(context: PageContext) -> Result<Response> {
    let fingerprint = context.form.text("fingerprint");
    let report = ops::trust::remove(context.directory(), &context.actor(), fingerprint).await?;
    let done = format!("Removed {}.", report.value.entry.certificate.subject);
    context.done(PATH, notice(done, &report.warnings))
}
