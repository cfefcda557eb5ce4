//! What a monitor may ask without credentials.

use axum::http::header;
use axum::response::IntoResponse;

use super::AppState;
use super::problem::{Problem, Result};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "health", responses((status = 200, description = "It is", body = String)))]
pub(super) async fn alive() -> &'static str {
    "ok\n"
}

/// Whether mail can be handled
///
/// The answer is 503 while the database is unavailable, or only a standby answers.
#[utoipa::path(get, path = "/readyz", tag = "health", responses((status = 200, description = "It can", body = String)))]
pub(super) async fn ready(app: AppState) -> Result<&'static str> {
    app.store().current().await.map_err(Problem::withheld)?;
    Ok("ready\n")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "health", responses(
    (status = 200, description = "This node's metrics", body = String, content_type = "application/openmetrics-text"),
))]
pub(super) async fn metrics(app: AppState) -> Result<impl IntoResponse> {
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &app.metrics)
        .map_err(Problem::internal)?;
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], text))
}
