//! `/api/v1/trust`.

use axum::body::Bytes;
use axum::extract::Path;
use axum::{Extension, Json};

use super::{File, Paging};
use crate::admin::access::Caller;
use crate::admin::problem::Result;
use crate::admin::{AppState, upload};
use crate::ops;
use crate::ops::trust::{TrustEntry, TrustRemoval, TrustReport};
use crate::store::{Page, Paged};

/// The trusted roots, then the known intermediates
#[utoipa::path(get, path = "/api/v1/trust", tag = "trust", params(Paging),
    responses((status = 200, description = "One page", body = Paged<TrustEntry>)),
)]
pub(super) async fn list_trust(app: AppState, page: Page) -> Result<Json<Paged<TrustEntry>>> {
    let entries = ops::trust::list(app.directory()).await?;
    Ok(Json(page.of(entries, |entry| {
        let certificate = &entry.certificate;
        format!("{} {}", certificate.subject, certificate.fingerprint)
    })))
}

/// Trust the roots in a PEM, DER or PKCS #7 file, and keep its CRLs
#[utoipa::path(post, path = "/api/v1/trust", tag = "trust",
    request_body(content = File, content_type = "application/octet-stream"),
    responses((status = 200, description = "What became of each certificate", body = TrustReport)),
)]
pub(super) async fn add_trust(
    app: AppState,
    caller: Extension<Caller>,
    file: Bytes,
) -> Result<Json<TrustReport>> {
    let found = upload::certificates(vec![file.into()], ops::trust::read).await?;
    let report = ops::trust::add(app.directory(), &caller.actor, &found).await?;
    Ok(Json(report.value))
}

/// Stop trusting a root
#[utoipa::path(delete, path = "/api/v1/trust/{fingerprint}", tag = "trust",
    params(("fingerprint" = String, Path, description = "SHA-256, or its first eight or more digits")),
    responses((status = 200, description = "What was removed", body = TrustRemoval)),
)]
pub(super) async fn remove_trust(
    app: AppState,
    caller: Extension<Caller>,
    fingerprint: Path<String>,
) -> Result<Json<TrustRemoval>> {
    let report = ops::trust::remove(app.directory(), &caller.actor, &fingerprint).await?;
    Ok(Json(report.value))
}
