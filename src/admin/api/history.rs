//! `/api/v1/events` and `/api/v1/audit`: what happened to mail, and who changed what.

use axum::Json;
use axum::extract::Query;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Paging, export};
use crate::admin::AppState;
use crate::admin::problem::Result;
use crate::store::{AuditEntry, EventFilter, Page, Paged, StoredEvent};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Search {
    /// Text that a row must contain, in either case.
    search: Option<String>,
}

/// What became of each recipient of each message, newest first
#[utoipa::path(get, path = "/api/v1/events", tag = "events", params(EventFilter, Paging),
    responses((status = 200, description = "One page", body = Paged<StoredEvent>)),
)]
pub(super) async fn list_events(
    app: AppState,
    filter: Query<EventFilter>,
    page: Page,
) -> Result<Json<Paged<StoredEvent>>> {
    Ok(Json(app.store().events(&filter, &page).await?))
}

/// All matching events, for a spreadsheet
#[utoipa::path(get, path = "/api/v1/events.csv", tag = "events", params(EventFilter, Search),
    responses((status = 200, description = "UTF-8 with a byte-order mark", body = String, content_type = "text/csv")),
)]
pub(super) async fn export_events(
    app: AppState,
    Query(filter): Query<EventFilter>,
    Query(Search { search }): Query<Search>,
) -> Result<Response> {
    const COLUMNS: &[&str] = &[
        "time",
        "direction",
        "door",
        "queue_id",
        "message_id",
        "sender",
        "from",
        "recipient",
        "outcome",
        "format",
        "signed",
        "reason",
        "reply",
        "warning",
    ];
    export::csv("events", COLUMNS, search, move |page| {
        let (store, filter) = (app.store().clone(), filter.clone());
        async move { store.events(&filter, &page).await }
    })
    .await
}

/// Who changed what, newest first
#[utoipa::path(get, path = "/api/v1/audit", tag = "audit", params(Paging),
    responses((status = 200, description = "One page", body = Paged<AuditEntry>)),
)]
pub(super) async fn list_audit(app: AppState, page: Page) -> Result<Json<Paged<AuditEntry>>> {
    Ok(Json(app.store().audit(&page).await?))
}

/// All matching audit entries, for a spreadsheet
#[utoipa::path(get, path = "/api/v1/audit.csv", tag = "audit", params(Search),
    responses((status = 200, description = "UTF-8 with a byte-order mark", body = String, content_type = "text/csv")),
)]
pub(super) async fn export_audit(
    app: AppState,
    Query(Search { search }): Query<Search>,
) -> Result<Response> {
    const COLUMNS: &[&str] = &["time", "actor", "via", "topic", "action", "detail"];
    export::csv("audit", COLUMNS, search, move |page| {
        let store = app.store().clone();
        async move { store.audit(&page).await }
    })
    .await
}
