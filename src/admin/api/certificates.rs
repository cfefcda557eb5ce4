//! `/api/v1/certificates`.

use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::{Extension, Json};
use chrono::{TimeDelta, Utc};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{File, Items, Paging, aside, field};
use crate::admin::AppState;
use crate::admin::access::Caller;
use crate::admin::problem::{Problem, Result};
use crate::directory::{Considered, Filter, Import, ImportOutcome, Listed, Selector};
use crate::mail::Pattern;
use crate::pki::{self, Found};
use crate::store::{Page, Paged};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Only {
    /// Only those that wait for approval.
    pending: Option<bool>,
    /// Only those that expire within this many days, or have expired; the soonest first.
    #[param(maximum = 65535)]
    expiring: Option<u16>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Owner {
    /// An address, `@domain`, or `.domain` with its subdomains. By default, every address in the
    /// certificate.
    owner: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct Named {
    /// A SHA-256 fingerprint, or its first eight or more digits. An address or `@domain` names all
    /// of that owner's.
    pub fingerprint: String,
}

/// Recipients' certificates, once for each of their owners
#[utoipa::path(get, path = "/api/v1/certificates", tag = "certificates", params(Only, Paging),
    responses((status = 200, description = "One page", body = Paged<Listed>)),
)]
pub(super) async fn list_certificates(
    app: AppState,
    only: Query<Only>,
    page: Page,
) -> Result<Json<Paged<Listed>>> {
    let filter = Filter {
        pending: only.pending.unwrap_or(false),
        expires_before: only
            .expiring
            .map(|days| Utc::now() + TimeDelta::days(days.into())),
    };
    Ok(Json(app.gateway.directory().list(&page, filter).await?))
}

/// Import the certificates in a PEM, DER or PKCS #7 file
///
/// An import is the administrator's word: it needs no chain.
#[utoipa::path(post, path = "/api/v1/certificates", tag = "certificates", params(Owner),
    request_body(content = File, content_type = "application/octet-stream"),
    responses((status = 200, description = "What became of each certificate", body = Import)),
)]
pub(super) async fn import_certificates(
    app: AppState,
    caller: Extension<Caller>,
    owner: Query<Owner>,
    file: Bytes,
) -> Result<Json<Import>> {
    let (owner, found) = (owner.pattern()?, read(file).await?);
    let import = app
        .gateway
        .directory()
        .import(&caller.actor, &found, owner.as_ref(), Utc::now())
        .await?;
    if let Some(first) = import.certificates.first()
        && import
            .certificates
            .iter()
            .all(|one| one.outcome == ImportOutcome::Skipped)
    {
        let (subject, note) = (
            &first.certificate.subject,
            first.note.as_deref().unwrap_or_default(),
        );
        return Err(Problem::invalid(format_args!(
            "nothing was imported: \"{subject}\" {note}"
        )));
    }
    Ok(Json(import))
}

/// A certificate's source, chain and status, and whether mail would be encrypted to it
///
/// For an address, every source is asked.
#[utoipa::path(get, path = "/api/v1/certificates/{fingerprint}", tag = "certificates", params(Named, Owner),
    responses((status = 200, description = "One item for each owner", body = Items<Considered>)),
)]
pub(super) async fn show_certificate(
    app: AppState,
    named: Path<Named>,
    owner: Query<Owner>,
) -> Result<Json<Items<Considered>>> {
    let selector = Selector::parse(&named.fingerprint, owner.pattern()?)?;
    Ok(Json(Items {
        items: app.gateway.directory().show(&selector, Utc::now()).await?,
    }))
}

/// Remove a certificate
#[utoipa::path(delete, path = "/api/v1/certificates/{fingerprint}", tag = "certificates", params(Named, Owner),
    responses((status = 200, description = "What was removed", body = Items<Listed>)),
)]
pub(super) async fn remove_certificate(
    app: AppState,
    caller: Extension<Caller>,
    named: Path<Named>,
    owner: Query<Owner>,
) -> Result<Json<Items<Listed>>> {
    let selector = Selector::parse(&named.fingerprint, owner.pattern()?)?;
    Ok(Json(Items {
        items: app
            .gateway
            .directory()
            .remove(&caller.actor, &selector)
            .await?,
    }))
}

/// Accept a certificate that came with an untrusted signature
#[utoipa::path(post, path = "/api/v1/certificates/{fingerprint}/approve", tag = "certificates", params(Named, Owner),
    responses((status = 200, description = "It is in use", body = Listed)),
)]
pub(super) async fn approve_certificate(
    app: AppState,
    caller: Extension<Caller>,
    named: Path<Named>,
    owner: Query<Owner>,
) -> Result<Json<Listed>> {
    let selector = Selector::parse(&named.fingerprint, owner.pattern()?)?;
    Ok(Json(
        app.gateway
            .directory()
            .approve(&caller.actor, &selector, Utc::now())
            .await?,
    ))
}

/// The certificates in a file, of which there is at least one.
pub(super) async fn read(file: Bytes) -> Result<Found> {
    let found = aside(move || pki::read_certificates(&file)).await?;
    if !found.certificates.is_empty() {
        return Ok(found);
    }
    let cause = found
        .skipped
        .first()
        .map_or("send PEM, DER or PKCS #7".into(), ToString::to_string);
    Err(Problem::invalid(format_args!(
        "no certificate was found: {cause}"
    )))
}

impl Owner {
    fn pattern(&self) -> Result<Option<Pattern>> {
        field(
            "owner",
            self.owner
                .as_deref()
                .map(crate::policy::parse_sender)
                .transpose(),
        )
    }
}
