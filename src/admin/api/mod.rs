//! The routes under `/api/v1`, the role that each needs, and the OpenAPI document made from them.

mod allow;
mod certificates;
mod explain;
mod export;
mod history;
mod keys;
mod policy;
mod tokens;
mod trust;

use std::sync::{Arc, LazyLock};

use axum::extract::{DefaultBodyLimit, FromRequestParts, Query, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::{from_fn_with_state, map_request};
use axum::routing::any;
use axum::{Extension, Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::openapi::path::{Operation, ParameterIn, Paths};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, RefOr, ResponseBuilder};
use utoipa::{IntoParams, OpenApi, ToSchema};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};
use utoipa_axum::routes;

use super::access::{self, Caller};
use super::problem::{self, Problem, Result};
use super::{App, UPLOAD_LIMIT, health};
use crate::store::Page;
use crate::store::Role::{self, Admin, Operator, Viewer};

type Route = UtoipaMethodRouter<Arc<App>>;

fn table() -> Vec<(Role, Route)> {
    vec![
        (Viewer, routes!(policy::read_policy)),
        (Admin, routes!(policy::replace_policy)),
        (Viewer, routes!(policy::validate_policy)),
        (Viewer, routes!(policy::list_policy_versions)),
        (Viewer, routes!(policy::read_policy_version)),
        (Admin, routes!(policy::roll_back_policy)),
        (Viewer, routes!(allow::list_allowed)),
        (Operator, routes!(allow::allow_sender)),
        (Operator, routes!(allow::disallow_sender)),
        (Operator, upload(routes!(allow::import_allow_list))),
        (Viewer, routes!(certificates::list_certificates)),
        (Operator, upload(routes!(certificates::import_certificates))),
        (Viewer, routes!(certificates::show_certificate)),
        (Operator, routes!(certificates::remove_certificate)),
        (Operator, routes!(certificates::approve_certificate)),
        (Viewer, routes!(trust::list_trust)),
        (Admin, upload(routes!(trust::add_trust))),
        (Admin, routes!(trust::remove_trust)),
        (Viewer, routes!(keys::list_keys)),
        (Admin, upload(routes!(keys::import_keys))),
        (Admin, routes!(keys::remove_key)),
        (Viewer, upload(routes!(explain::explain))),
        (Viewer, routes!(history::list_events)),
        (Viewer, routes!(history::export_events)),
        (Viewer, routes!(history::list_audit)),
        (Viewer, routes!(history::export_audit)),
        (Admin, routes!(tokens::list_tokens)),
        (Admin, routes!(tokens::create_token)),
        (Admin, routes!(tokens::revoke_token)),
        (Viewer, routes!(read_openapi)),
    ]
}

fn guarded() -> OpenApiRouter<Arc<App>> {
    let routes = table().into_iter().map(|(role, route)| guard(role, route));
    routes.fold(OpenApiRouter::default(), OpenApiRouter::routes)
}

fn open() -> OpenApiRouter<Arc<App>> {
    OpenApiRouter::default()
        .routes(routes!(health::alive))
        .routes(routes!(health::ready))
        .routes(routes!(health::metrics))
}

pub(super) fn routes(app: Arc<App>) -> Router {
    Router::from(guarded())
        // Without a token, an unknown route gives 401 too, so routes cannot be enumerated.
        .route("/api/{*rest}", any(StatusCode::NOT_FOUND))
        .layer(from_fn_with_state(app.clone(), access::authenticate))
        .reset_fallback()
        .merge(open())
        .with_state(app)
}

/// Makes a route demand a role, and says so in its description. A parameter that is not described
/// is refused: a misspelt filter would otherwise select more than was meant.
fn guard(role: Role, (schemas, mut paths, route): Route) -> Route {
    let mut known = Vec::new();
    for operation in operations(&mut paths) {
        operation.security = Some(vec![SecurityRequirement::new("token", [role.as_str()])]);
        let parameters = operation.parameters.iter().flatten();
        known.extend(parameters.filter_map(|parameter| match parameter {
            RefOr::T(parameter) if parameter.parameter_in == ParameterIn::Query => {
                Some(parameter.name.clone())
            }
            _ => None,
        }));
    }
    let known: Arc<[String]> = known.into();
    let check = move |Extension(caller): Extension<Caller>, request: Request| {
        let checked = caller
            .require(role)
            .and_then(|()| check_query(&request, &known));
        async move { checked.map(|()| request) }
    };
    (schemas, paths, route.route_layer(map_request(check)))
}

fn check_query(request: &Request, known: &[String]) -> Result<()> {
    let mut pairs =
        url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    let Some((name, _)) = pairs.find(|(name, _)| !known.iter().any(|known| known == name)) else {
        return Ok(());
    };
    let known = if known.is_empty() {
        "none".into()
    } else {
        known.join(", ")
    };
    let detail = format!("unknown parameter \"{name}\"; this route takes {known}");
    Err(Problem::new(StatusCode::BAD_REQUEST, detail))
}

fn upload((schemas, paths, route): Route) -> Route {
    let limit = DefaultBodyLimit::max(UPLOAD_LIMIT);
    (schemas, paths, route.route_layer(limit))
}

fn operations(paths: &mut Paths) -> impl Iterator<Item = &mut Operation> {
    let items = paths.paths.values_mut();
    let methods = items.flat_map(|it| [&mut it.get, &mut it.put, &mut it.post, &mut it.delete]);
    methods.flatten()
}

/// This document
#[utoipa::path(get, path = "/api/v1/openapi.json", tag = "api", responses(
    (status = 200, description = "OpenAPI 3.1", body = Object, content_type = "application/json"),
))]
async fn read_openapi() -> Json<&'static openapi::OpenApi> {
    static DOCUMENT: LazyLock<openapi::OpenApi> = LazyLock::new(document);
    Json(&DOCUMENT)
}

fn document() -> openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(
        info(
            title = "Postseal",
            description = "The admin API of the Postseal S/MIME gateway."
        ),
        components(schemas(Problem))
    )]
    struct Frame;

    let all = OpenApiRouter::with_openapi(Frame::openapi())
        .merge(guarded())
        .merge(open());
    let mut document = all.into_openapi();
    let mut token = Http::new(HttpAuthScheme::Bearer);
    token.description =
        Some("From `postseal token create`. Each route names the least role that it needs.".into());
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(token));
    for operation in operations(&mut document.paths) {
        for (statuses, description) in [
            ("4XX", "The request is refused"),
            ("5XX", "Postseal or its database failed"),
        ] {
            let content = Content::new(Some(Ref::from_schema_name("Problem")));
            let response = ResponseBuilder::new()
                .description(description)
                .content(problem::MEDIA_TYPE, content);
            let responses = &mut operation.responses.responses;
            responses.insert(statuses.into(), response.into());
        }
    }
    document
}

/// The bytes of a file.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
struct File(#[expect(dead_code, reason = "the type only describes a body")] Vec<u8>);

/// A list that is never long enough for pages.
#[derive(Serialize, ToSchema)]
struct Items<T> {
    items: Vec<T>,
}

/// The query parameters of a list. A handler takes them as a [`Page`].
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// Text that an item must contain, in either case.
    search: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<u32>,
    /// The `next` of the page before.
    after: Option<i64>,
}

impl<S: Send + Sync> FromRequestParts<S> for Page {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let refuse = |detail: String| Problem::new(StatusCode::BAD_REQUEST, detail);
        let query = Query::<Paging>::try_from_uri(&parts.uri);
        let Query(paging) = query.map_err(|cause| refuse(cause.body_text()))?;
        match paging.limit.unwrap_or(Page::default().limit) {
            limit @ 1..=1000 => Ok(Page {
                limit,
                after: paging.after,
                search: paging.search,
            }),
            _ => Err(refuse("`limit` must be from 1 to 1000".into())),
        }
    }
}

/// Parses one field of a request, and names it if that fails.
fn field<T, E: std::fmt::Display>(name: &str, parsed: std::result::Result<T, E>) -> Result<T> {
    parsed.map_err(|cause| Problem::invalid(format_args!("{name}: {cause}")))
}

/// Like [`field`], for one that may be left out.
fn optional<T, E: std::fmt::Display>(
    name: &str,
    text: &Option<String>,
    parse: fn(&str) -> std::result::Result<T, E>,
) -> Result<Option<T>> {
    field(name, text.as_deref().map(parse).transpose())
}

/// Reads an `expires` field as the command line reads `--expires`. `Some(None)` is never.
fn expiry(text: Option<&str>) -> Result<Option<Option<chrono::DateTime<chrono::Utc>>>> {
    let parse = |text| crate::policy::parse_expiry_term(text, chrono::Utc::now());
    field("expires", text.map(parse).transpose())
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    /// The document is keyed by name, so one type would silently stand in for the other.
    #[test]
    fn no_two_types_share_a_schema_name() {
        let mut seen = HashMap::new();
        for (name, schema) in table().into_iter().flat_map(|(_, route)| route.0) {
            let schema = serde_json::to_value(schema).unwrap();
            let first = seen.entry(name.clone()).or_insert(schema.clone());
            assert_eq!(*first, schema, "{name}");
        }
    }
}
