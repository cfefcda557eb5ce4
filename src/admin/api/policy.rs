//! `/api/v1/policy`.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{FromRequest, Path, Request};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Paging;
use crate::admin::AppState;
use crate::admin::access::Caller;
use crate::admin::problem::{Fault, Problem, Result};
use crate::net::run_blocking;
use crate::ops;
use crate::policy::Policy;
use crate::setting::ConfigError;
use crate::store::{Page, Paged, PolicyVersion};

/// A policy file inside JSON.
#[derive(Deserialize, ToSchema)]
struct PolicyText {
    #[schema(example = "[[outbound]]\nto = [\"@bank.example\"]\nencrypt = \"required\"\n")]
    text: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Validation {
    /// The protection that it would remove, archives that have no certificate, and what is legal
    /// but probably not meant.
    warnings: Vec<Fault>,
}

#[derive(Serialize, ToSchema)]
struct Applied {
    /// The version now in force.
    version: i64,
    /// The protection that it removed, archives that have no certificate, and what is legal
    /// but probably not meant.
    warnings: Vec<Fault>,
}

#[derive(Serialize, ToSchema)]
struct RolledBack {
    #[serde(flatten)]
    policy: PolicyVersion,
    /// The protection that it removed, archives that have no certificate, and what is legal
    /// but probably not meant.
    warnings: Vec<Fault>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Rollback {
    /// The version to go back to. By default, the one before that in force.
    version: Option<i64>,
}

/// The policy in force
///
/// Version 0 is the empty policy of a new installation.
#[utoipa::path(get, path = "/api/v1/policy", tag = "policy", responses(
    (status = 200, description = "The policy", body = PolicyVersion, headers(("ETag" = String, description = "The version, for If-Match"))),
))]
pub(super) async fn read_policy(app: AppState) -> Result<Response> {
    let saved = ops::policy::in_force(app.store()).await?;
    Ok(tagged(saved.version, saved))
}

/// Replace the policy
///
/// The answer is 412 if someone else has changed it since it was read.
#[utoipa::path(put, path = "/api/v1/policy", tag = "policy",
    params(("If-Match" = String, Header, description = "The ETag that was read, or * to replace any version", example = "*")),
    request_body(content((PolicyText = "application/json"), (String = "application/toml"))),
    responses((status = 200, description = "It is in force", body = Applied)),
)]
pub(super) async fn replace_policy(
    app: AppState,
    caller: Extension<Caller>,
    headers: HeaderMap,
    policy: Policy,
) -> Result<Response> {
    if !headers.contains_key(header::IF_MATCH) {
        let advice =
            "send If-Match with the ETag of the policy that you read, or * to replace any version";
        return Err(Problem::new(StatusCode::PRECONDITION_REQUIRED, advice));
    }
    let expected = expected(&headers)?;
    let report = ops::policy::apply(&app.gateway, &caller.actor, &policy, expected).await?;
    let (version, warnings) = (report.value, faults(report.warnings));
    Ok(tagged(version, Applied { version, warnings }))
}

/// Check a policy without applying it
///
/// A faulty one is answered with 422, and the line is in `errors`.
#[utoipa::path(post, path = "/api/v1/policy/validate", tag = "policy",
    request_body(content((PolicyText = "application/json"), (String = "application/toml"))),
    responses((status = 200, description = "It is valid", body = Validation)),
)]
pub(super) async fn validate_policy(app: AppState, policy: Policy) -> Result<Json<Validation>> {
    let report = ops::policy::validate(&app.gateway, &Arc::new(policy)).await?;
    let warnings = faults(report.warnings);
    Ok(Json(Validation { warnings }))
}

/// The versions of the policy, newest first
#[utoipa::path(get, path = "/api/v1/policy/history", tag = "policy", params(Paging),
    responses((status = 200, description = "One page", body = Paged<PolicyVersion>)),
)]
pub(super) async fn list_policy_versions(
    app: AppState,
    page: Page,
) -> Result<Json<Paged<PolicyVersion>>> {
    Ok(Json(app.store().policy_history(&page).await?))
}

/// One version of the policy
#[utoipa::path(get, path = "/api/v1/policy/history/{version}", tag = "policy", params(("version" = i64, Path)),
    responses((status = 200, description = "That version", body = PolicyVersion)),
)]
pub(super) async fn read_policy_version(
    app: AppState,
    Path(version): Path<i64>,
) -> Result<Json<PolicyVersion>> {
    Ok(Json(ops::policy::version(app.store(), version).await?))
}

/// Put an earlier version in force, as a new version
#[utoipa::path(post, path = "/api/v1/policy/rollback", tag = "policy",
    params(("If-Match" = Option<String>, Header, nullable = false, description = "The ETag that was read")),
    request_body = Option<Rollback>,
    responses((status = 200, description = "The policy now in force", body = RolledBack)),
)]
pub(super) async fn roll_back_policy(
    app: AppState,
    caller: Extension<Caller>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response> {
    // Whatever the body's media type: a version that was sent must never go unread.
    let to = match body.trim_ascii() {
        [] => None,
        json => super::field("the body", serde_json::from_slice::<Option<Rollback>>(json))?
            .and_then(|to| to.version),
    };
    let (gateway, expected) = (Some(&*app.gateway), expected(&headers)?);
    let report = ops::policy::roll_back(app.store(), gateway, &caller.actor, to, expected).await?;
    let (policy, warnings) = (report.value, faults(report.warnings));
    Ok(tagged(policy.version, RolledBack { policy, warnings }))
}

/// Other media types are refused, since `curl -d` drops line ends: a file that starts with a
/// comment would arrive as a valid policy with no rules.
impl<S: Send + Sync> FromRequest<S> for Policy {
    type Rejection = Response;

    async fn from_request(request: Request, state: &S) -> std::result::Result<Self, Response> {
        let field = request.headers().get(header::CONTENT_TYPE);
        let media_type = field.and_then(|value| value.to_str().ok()?.split(';').next());
        let media_type = media_type.unwrap_or_default();
        let file = match media_type.trim().to_ascii_lowercase().as_str() {
            "application/json" => {
                let json = Json::<PolicyText>::from_request(request, state).await;
                json.map_err(IntoResponse::into_response)?.0.text.into()
            }
            "application/toml" | "text/plain" => {
                let file = Bytes::from_request(request, state).await;
                let file = file.map_err(IntoResponse::into_response)?;
                if file.is_empty() {
                    let advice = "the body is empty; for a policy with no rules, send a comment";
                    return Err(Problem::invalid(advice).into_response());
                }
                file
            }
            _ => {
                let advice =
                    "send the file as application/toml, or {\"text\": ...} as application/json";
                let problem = Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, advice);
                return Err(problem.into_response());
            }
        };
        let policy = run_blocking(move || Policy::read(&file)).await;
        policy.map_err(|cause| Problem::from(cause).into_response())
    }
}

/// The version that If-Match names. A proxy that compresses may have made the tag weak.
fn expected(headers: &HeaderMap) -> Result<Option<i64>> {
    let tag = headers
        .get(header::IF_MATCH)
        .map(|value| value.to_str().unwrap_or_default().trim());
    let Some(tag) = tag.filter(|tag| *tag != "*") else {
        return Ok(None);
    };
    let version = tag.trim_start_matches("W/").trim_matches('"').parse();
    let advice = "If-Match must be one ETag of the policy, such as \"3\", or *";
    version
        .map(Some)
        .map_err(|_| Problem::new(StatusCode::PRECONDITION_FAILED, advice))
}

fn tagged(version: i64, body: impl Serialize) -> Response {
    ([(header::ETAG, format!("\"{version}\""))], Json(body)).into_response()
}

fn faults(warnings: Vec<ConfigError>) -> Vec<Fault> {
    warnings.into_iter().map(Fault::from).collect()
}
