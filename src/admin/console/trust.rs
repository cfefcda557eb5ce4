//! The roots behind certificates that were found rather than uploaded.

use axum::response::Response;
use maud::html;

use super::certificates::{FILE_KINDS, fingerprint, notice, read_uploads, tabs};
use super::visit::Visit;
use super::widgets::{Text, confirm, count, drawer, empty, expiry, files, table};
use crate::admin::problem::{Problem, Result};
use crate::store::Role;

const PATH: &str = "/certificates/trust";

pub(super) async fn list(visit: Visit) -> Result<Response> {
    let entries = visit.console.gateway.directory().trust_list().await?;
    let rows = entries.iter().map(|entry| {
        let certificate = &entry.certificate;
        let hidden = [("fingerprint", &*certificate.fingerprint)];
        vec![
            html! {
                strong { (Text(&certificate.subject)) }
                small { (entry.role) ", " (certificate.key_type) }
            },
            fingerprint(&certificate.fingerprint),
            expiry(Some(certificate.not_after), visit.now),
            html! {
                @if visit.may(Role::Admin) {
                    (confirm(&visit, "/certificates/trust/remove", &hidden, "Remove", &certificate.subject))
                }
            },
        ]
    });
    let content = html! {
        (tabs(PATH))
        @if visit.may(Role::Admin) {
            .drawers {
                (drawer(&visit, "/certificates/trust/add", "Trust a root", "Trust", files("Files", FILE_KINDS)))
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
    visit.page(
        "Certificates",
        "A certificate that Postseal finds by itself is used only if its \
         chain ends at one of these roots.",
        content,
    )
}

pub(super) async fn add(visit: Visit) -> Result<Response> {
    let found = read_uploads(&visit.form).await?;
    let report = visit
        .console
        .gateway
        .directory()
        .trust_add(&visit.actor(), &found, visit.now)
        .await?;
    if report.is_empty() {
        return Err(Problem::invalid(report.refusals().join("; ")));
    }
    let mut lines = vec![format!(
        "Added {}.",
        count(report.added.len(), "authority", "authorities")
    )];
    lines.extend(
        report
            .known
            .iter()
            .map(|entry| format!("Known already: {}", entry.certificate.subject)),
    );
    lines.extend(
        report
            .skipped
            .iter()
            .map(|skipped| format!("Left out: {skipped}")),
    );
    lines.extend(report.crls.iter().map(|crl| format!("Revocations: {crl}.")));
    lines.extend(report.warnings);
    visit.done(PATH, lines.join("\n"))
}

pub(super) async fn remove(visit: Visit) -> Result<Response> {
    let removed = visit
        .console
        .gateway
        .directory()
        .trust_remove(&visit.actor(), visit.form.text("fingerprint"), visit.now)
        .await?;
    let done = format!("Removed {}.", removed.entry.certificate.subject);
    visit.done(PATH, notice(done, &removed.warnings))
}
