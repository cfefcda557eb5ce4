//! `/api/v1/allow-list`.

use axum::body::Bytes;
use axum::extract::Query;
use axum::http::StatusCode;
use axum::{Extension, Json};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{File, Paging, aside, expiry, field};
use crate::admin::AppState;
use crate::admin::access::Caller;
use crate::admin::problem::{Problem, Result};
use crate::mail::Address;
use crate::policy::{AllowDefaults, AllowEntry, Proof, parse_sender, read_allow_list};
use crate::store::{Page, Paged};

/// A sender who may send us encrypted mail.
#[derive(Serialize, ToSchema)]
pub(super) struct Allowed {
    /// `name@partner.example`, `@partner.example`, or `.partner.example` with its subdomains.
    sender: String,
    /// The one local recipient whom the entry is for, or null for everyone.
    recipient: Option<String>,
    proof: Proof,
    note: Option<String>,
    expires: Option<DateTime<Utc>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Allow {
    #[schema(example = "@partner.example")]
    sender: String,
    recipient: Option<String>,
    #[serde(default)]
    proof: Proof,
    note: Option<String>,
    /// A time, a day, or a span such as `90d`.
    expires: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Which {
    #[param(example = "@partner.example")]
    sender: String,
    /// Leave it out for the entry that is for everyone.
    recipient: Option<String>,
}

/// What an entry gets where its line does not say.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Defaults {
    recipient: Option<String>,
    #[param(inline)]
    proof: Option<Proof>,
    note: Option<String>,
    /// A time, a day, or a span such as `90d`.
    expires: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct AllowListImport {
    entries: usize,
    /// What was passed over or assumed.
    remarks: Vec<String>,
}

/// The allow-list, by sender
#[utoipa::path(get, path = "/api/v1/allow-list", tag = "allow-list", params(Paging),
    responses((status = 200, description = "One page", body = Paged<Allowed>)),
)]
pub(super) async fn list_allowed(app: AppState, page: Page) -> Result<Json<Paged<Allowed>>> {
    Ok(Json(
        app.store().allow_list(&page).await?.map(Allowed::from),
    ))
}

/// Add an entry, or replace the one for the same sender and recipient
#[utoipa::path(post, path = "/api/v1/allow-list", tag = "allow-list", request_body = Allow,
    responses((status = 201, description = "The entry", body = Allowed)),
)]
pub(super) async fn allow_sender(
    app: AppState,
    caller: Extension<Caller>,
    Json(allow): Json<Allow>,
) -> Result<(StatusCode, Json<Allowed>)> {
    let entry = AllowEntry {
        sender: field("sender", parse_sender(&allow.sender))?,
        recipient: recipient(allow.recipient.as_deref())?,
        proof: allow.proof,
        note: allow.note,
        expires: expiry(allow.expires.as_deref())?,
    };
    app.store()
        .allow(&caller.actor, std::slice::from_ref(&entry))
        .await?;
    Ok((StatusCode::CREATED, Json(entry.into())))
}

/// Remove an entry
#[utoipa::path(delete, path = "/api/v1/allow-list", tag = "allow-list", params(Which),
    responses((status = 204, description = "It is removed")),
)]
pub(super) async fn disallow_sender(
    app: AppState,
    caller: Extension<Caller>,
    which: Query<Which>,
) -> Result<StatusCode> {
    let sender = field("sender", parse_sender(&which.sender))?;
    let recipient = recipient(which.recipient.as_deref())?;
    if app
        .store()
        .disallow(&caller.actor, &sender, recipient.as_ref())
        .await?
    {
        return Ok(StatusCode::NO_CONTENT);
    }
    let whom = recipient.as_ref().map_or("everyone", Address::as_str);
    Err(Problem::not_found(format_args!(
        "the allow-list has no entry {sender} for {whom}"
    )))
}

/// Add the entries of a plain list or a CSV file
///
/// If any line is bad, nothing is added, and `errors` names the lines.
#[utoipa::path(post, path = "/api/v1/allow-list/import", tag = "allow-list", params(Defaults),
    request_body(content = File, content_type = "application/octet-stream"),
    responses((status = 200, description = "All are added", body = AllowListImport)),
)]
pub(super) async fn import_allow_list(
    app: AppState,
    caller: Extension<Caller>,
    Query(defaults): Query<Defaults>,
    file: Bytes,
) -> Result<Json<AllowListImport>> {
    let defaults = AllowDefaults {
        recipient: recipient(defaults.recipient.as_deref())?,
        proof: defaults.proof.unwrap_or_default(),
        note: defaults.note,
        expires: expiry(defaults.expires.as_deref())?,
    };
    let import = aside(move || read_allow_list(&file, &defaults, Utc::now())).await??;
    app.store().allow(&caller.actor, &import.entries).await?;
    Ok(Json(AllowListImport {
        entries: import.entries.len(),
        remarks: import.remarks,
    }))
}

fn recipient(text: Option<&str>) -> Result<Option<Address>> {
    field("recipient", text.map(Address::parse).transpose())
}

impl From<AllowEntry> for Allowed {
    fn from(entry: AllowEntry) -> Self {
        Self {
            sender: entry.sender.to_string(),
            recipient: entry.recipient.map(|address| address.key().to_owned()),
            proof: entry.proof,
            note: entry.note,
            expires: entry.expires,
        }
    }
}
