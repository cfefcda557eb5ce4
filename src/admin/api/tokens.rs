//! `/api/v1/tokens`.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Paging, expiry};
use crate::admin::AppState;
use crate::admin::access::Caller;
use crate::admin::problem::Result;
use crate::ops;
use crate::store::{Page, Paged, Role, Token};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TokenRequest {
    role: Role,
    /// What the token is for. The audit log shows it.
    #[serde(default)]
    #[schema(max_length = 100)]
    name: String,
    /// A time, a day, a span such as `90d`, or `never`, which is the default.
    expires: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct CreatedToken {
    #[serde(flatten)]
    details: Token,
    /// What to send as the bearer token. It is shown this once.
    secret: String,
    warnings: Vec<String>,
}

/// The tokens, newest first, without their secrets
#[utoipa::path(get, path = "/api/v1/tokens", tag = "tokens", params(Paging),
    responses((status = 200, description = "One page", body = Paged<Token>)),
)]
pub(super) async fn list_tokens(app: AppState, page: Page) -> Result<Json<Paged<Token>>> {
    Ok(Json(app.store().tokens(&page).await?))
}

/// Make a token
#[utoipa::path(post, path = "/api/v1/tokens", tag = "tokens", request_body = TokenRequest,
    responses((status = 201, description = "The token, with its secret", body = CreatedToken)),
)]
pub(super) async fn create_token(
    app: AppState,
    caller: Extension<Caller>,
    request: Json<TokenRequest>,
) -> Result<(StatusCode, Json<CreatedToken>)> {
    let (actor, expires) = (&caller.actor, expiry(request.expires.as_deref())?.flatten());
    let new = ops::tokens::create(app.store(), actor, &request.name, request.role, expires).await?;
    let created = CreatedToken {
        details: new.value.token,
        secret: new.value.secret.expose().to_owned(),
        warnings: new.warnings,
    };
    Ok((StatusCode::CREATED, Json(created)))
}

/// Revoke a token, at once and on every node
#[utoipa::path(delete, path = "/api/v1/tokens/{id}", tag = "tokens", params(("id" = String, Path)),
    responses((status = 204, description = "It is revoked")),
)]
pub(super) async fn revoke_token(
    app: AppState,
    caller: Extension<Caller>,
    id: Path<String>,
) -> Result<StatusCode> {
    let _ = ops::tokens::revoke(app.store(), &caller.actor, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
