//! `/api/v1/allow-list`.

use axum::body::Bytes;
use axum::extract::Query;
use axum::http::{StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Extension, Json};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{File, Paging, expiry, field, optional};
use crate::admin::AppState;
use crate::admin::access::Caller;
use crate::admin::problem::{Problem, Result};
use crate::mail::Address;
use crate::net::run_blocking;
use crate::ops::{self, Report, allow::EntryKey};
use crate::policy::{
    AllowChange, AllowDefaults, AllowEntry, Proof, Terms, parse_listed, parse_recipient,
    parse_sender, read_allow_list,
};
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

/// An entry to add or change. A term that is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Allow {
    #[schema(example = "@partner.example")]
    sender: String,
    recipient: Option<String>,
    /// Without it, a new entry demands what its sender needs now.
    proof: Option<Proof>,
    /// Null clears it.
    #[serde(default, deserialize_with = "stated")]
    #[schema(value_type = Option<String>)]
    note: Option<Option<String>>,
    /// A time, a day, or a span such as `90d`. Null or `never` clears it.
    #[serde(default, deserialize_with = "stated")]
    #[schema(value_type = Option<String>)]
    expires: Option<Option<String>>,
}

/// What a request did besides adding entries.
#[derive(Serialize, ToSchema)]
struct AllowListEffects {
    /// Terms that were changed, or taken from a wider entry.
    changes: Vec<String>,
    /// Mail that now needs less proof, and entries that have expired.
    warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct AllowedNow {
    #[serde(flatten)]
    entry: Allowed,
    #[serde(flatten)]
    effects: AllowListEffects,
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
    /// An empty one clears it.
    note: Option<String>,
    /// A time, a day, a span such as `90d`, or `never`.
    expires: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct AllowListImport {
    entries: usize,
    /// What was passed over or assumed.
    remarks: Vec<String>,
    #[serde(flatten)]
    effects: AllowListEffects,
}

/// The allow-list, by sender
#[utoipa::path(get, path = "/api/v1/allow-list", tag = "allow-list", params(Paging),
    responses((status = 200, description = "One page", body = Paged<Allowed>)),
)]
pub(super) async fn list_allowed(app: AppState, page: Page) -> Result<Json<Paged<Allowed>>> {
    let entries = app.store().allow_list(&page).await?;
    Ok(Json(entries.map(Allowed::from)))
}

/// Add an entry, or change the one for the same sender and recipient
#[utoipa::path(post, path = "/api/v1/allow-list", tag = "allow-list", request_body = Allow,
    responses((status = 201, description = "The entry", body = AllowedNow)),
)]
pub(super) async fn allow_sender(
    app: AppState,
    caller: Extension<Caller>,
    Json(allow): Json<Allow>,
) -> Result<(StatusCode, Json<AllowedNow>)> {
    let sender = field("sender", parse_sender(&allow.sender))?;
    let defaults = Defaults {
        recipient: allow.recipient,
        proof: allow.proof,
        note: allow.note.map(Option::unwrap_or_default),
        expires: allow.expires.map(|when| when.unwrap_or("never".into())),
    };
    let entries = [defaults.parse()?.entry(sender)];
    let mut report = ops::allow::add(app.store(), &caller.actor, &entries).await?;
    let effects = AllowListEffects::of(&report);
    let updated = report.value.entries.pop();
    let entry = updated.ok_or_else(|| Problem::internal("the entry was not stored"))?;
    let entry = entry.after.into();
    Ok((StatusCode::CREATED, Json(AllowedNow { entry, effects })))
}

/// Remove an entry
#[utoipa::path(delete, path = "/api/v1/allow-list", tag = "allow-list", params(Which),
    responses((status = 204, description = "It is removed",
        headers(("Warning" = Option<String>, description = "Present if mail now needs less proof")))),
)]
pub(super) async fn disallow_sender(
    app: AppState,
    caller: Extension<Caller>,
    which: Query<Which>,
) -> Result<Response> {
    let sender = field("sender", parse_listed(&which.sender))?;
    let recipient = optional("recipient", &which.recipient, Address::parse)?;
    let key = EntryKey { sender, recipient };
    let report = ops::allow::remove(app.store(), &caller.actor, key).await?;
    // A 204 has no body, so the warnings go in the field of RFC 7234 section 5.5.
    let fields = report.warnings.iter().map(|warning| {
        let text = format!("299 postseal \"{}\"", warning.escape_default());
        (header::WARNING, text)
    });
    Ok((StatusCode::NO_CONTENT, AppendHeaders(fields)).into_response())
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
    let defaults = defaults.parse()?;
    let import = run_blocking(move || read_allow_list(&file, &defaults, Utc::now())).await?;
    let report = ops::allow::add(app.store(), &caller.actor, &import.entries).await?;
    Ok(Json(AllowListImport {
        entries: import.entries.len(),
        remarks: import.remarks,
        effects: AllowListEffects::of(&report),
    }))
}

impl Defaults {
    fn parse(self) -> Result<AllowDefaults> {
        Ok(AllowDefaults {
            recipient: optional("recipient", &self.recipient, parse_recipient)?,
            terms: Terms {
                proof: self.proof,
                note: self.note.map(Some),
                expires: expiry(self.expires.as_deref())?,
            },
        })
    }
}

/// Tells a null from a field that is left out.
fn stated<'de, D: Deserializer<'de>>(
    value: D,
) -> std::result::Result<Option<Option<String>>, D::Error> {
    Option::deserialize(value).map(Some)
}

impl AllowListEffects {
    fn of(report: &Report<AllowChange>) -> Self {
        Self {
            changes: report.value.changes().collect(),
            warnings: report.warnings.clone(),
        }
    }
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
