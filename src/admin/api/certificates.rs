//! `/api/v1/certificates`.

use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::{Extension, Json};
use chrono::{TimeDelta, Utc};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{File, Items, Paging, optional};
use crate::admin::access::Caller;
use crate::admin::problem::Result;
use crate::admin::{AppState, upload};
use crate::directory::{Approval, Considered, Filter, Import, Listed, Removal, Selector};
use crate::ops;
use crate::policy::Pattern;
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
#[into_params(parameter_in = Query)]
pub(super) struct Terms {
    /// The format of mail to these certificates where no rule sets one: `aead`, `compatible` or
    /// `auto`. By default, each keeps the one that it has.
    format: Option<String>,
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
    let in_days = |days: u16| Utc::now() + TimeDelta::days(days.into());
    let filter = Filter {
        pending: only.pending.unwrap_or(false),
        expires_before: only.expiring.map(in_days),
    };
    Ok(Json(app.directory().list(&page, filter).await?))
}

/// Import the certificates and CRLs in a PEM, DER or PKCS #7 file
///
/// An import is the administrator's word: it needs no chain.
#[utoipa::path(post, path = "/api/v1/certificates", tag = "certificates", params(Owner, Terms),
    request_body(content = File, content_type = "application/octet-stream"),
    responses((status = 200, description = "What became of each certificate", body = Import)),
)]
pub(super) async fn import_certificates(
    app: AppState,
    caller: Extension<Caller>,
    owner: Query<Owner>,
    terms: Query<Terms>,
    file: Bytes,
) -> Result<Json<Import>> {
    let format = optional("format", &terms.format, str::parse)?;
    let (owner, actor) = (owner.pattern()?, &caller.actor);
    let found = upload::certificates(vec![file.into()], ops::certificates::read).await?;
    let import = ops::certificates::import(app.directory(), actor, &found, owner.as_ref(), format);
    Ok(Json(import.await?.value))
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
    let items = app.directory().show(&selector, Utc::now()).await?;
    Ok(Json(Items { items }))
}

/// Remove or reject a certificate
///
/// Mail does not bring it back; an import does.
#[utoipa::path(delete, path = "/api/v1/certificates/{fingerprint}", tag = "certificates", params(Named, Owner),
    responses((status = 200, description = "What was removed", body = Removal)),
)]
pub(super) async fn remove_certificate(
    app: AppState,
    caller: Extension<Caller>,
    named: Path<Named>,
    owner: Query<Owner>,
) -> Result<Json<Removal>> {
    let selector = Selector::parse(&named.fingerprint, owner.pattern()?)?;
    let report = ops::certificates::remove(app.directory(), &caller.actor, &selector).await?;
    Ok(Json(report.value))
}

/// Accept a certificate that came with an untrusted signature
#[utoipa::path(post, path = "/api/v1/certificates/{fingerprint}/approve", tag = "certificates", params(Named, Owner),
    responses((status = 200, description = "What was approved", body = Approval)),
)]
pub(super) async fn approve_certificate(
    app: AppState,
    caller: Extension<Caller>,
    named: Path<Named>,
    owner: Query<Owner>,
) -> Result<Json<Approval>> {
    let selector = Selector::parse(&named.fingerprint, owner.pattern()?)?;
    let report = ops::certificates::approve(app.directory(), &caller.actor, &selector).await?;
    Ok(Json(report.value))
}

impl Owner {
    fn pattern(&self) -> Result<Option<Pattern>> {
        optional("owner", &self.owner, crate::policy::parse_sender)
    }
}
