//! `/api/v1/tokens`.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::{Extension, Json};
use chrono::Utc;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Paging, expiry};
use crate::admin::AppState;
use crate::admin::access::Caller;
use crate::admin::problem::Result;
use crate::store::{Page, Paged, Role, Token};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TokenRequest {
    role: Role,
    /// What the token is for. The audit log shows it.
    #[serde(default)]
    #[schema(max_length = 100)]
    name: String,
    /// A time, a day, or a span such as `90d`. By default the token does not expire.
    expires: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct CreatedToken {
    #[serde(flatten)]
    details: Token,
    /// What to send as the bearer token. It is shown this once.
    secret: String,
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
    let expires = expiry(request.expires.as_deref())?;
    let new = app.store().create_token(
        &caller.actor,
        &request.name,
        request.role,
        expires,
        Utc::now(),
    );
    let new = new.await?;
    let created = CreatedToken {
        details: new.token,
        secret: new.secret.expose().to_owned(),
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
    app.store()
        .revoke_token(&caller.actor, &id, Utc::now())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
