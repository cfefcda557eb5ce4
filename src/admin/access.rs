//! Who is asking, and whether they may.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;

use super::problem::{Problem, Result};
use super::{App, AppState};
use crate::store::{Actor, Login, Role};

/// The address that a request came from. Every request has it as an extension.
#[derive(Clone, Copy, Debug)]
pub(super) struct Client(pub IpAddr);

/// Someone who has shown a token or a login. Every request to the API has it as an extension.
#[derive(Clone, Debug)]
pub(super) struct Caller {
    pub actor: Actor,
    pub role: Role,
}

impl Caller {
    pub fn require(&self, role: Role) -> Result<()> {
        if self.role >= role {
            return Ok(());
        }
        let detail = format!("this needs the role {role}, and yours is {}", self.role);
        Err(Problem::new(StatusCode::FORBIDDEN, detail))
    }
}

impl From<&Login> for Caller {
    fn from(login: &Login) -> Self {
        let (actor, role) = (login.actor(), login.role);
        Self { actor, role }
    }
}

/// Lets a request through only with a token or a console login.
pub(super) async fn authenticate(app: AppState, request: Request, next: Next) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    let caller = caller(&app, &parts).await?.ok_or_else(|| {
        let advice = "send `Authorization: Bearer TOKEN`; `postseal token create` makes one";
        Problem::new(StatusCode::UNAUTHORIZED, advice)
    })?;
    parts.extensions.insert(caller);
    Ok(next.run(Request::from_parts(parts, body)).await)
}

async fn caller(app: &App, parts: &Parts) -> Result<Option<Caller>> {
    // A proxy in front may have credentials of its own in this field.
    let bearer = parts.headers.get(AUTHORIZATION).and_then(|value| {
        let (scheme, secret) = value.to_str().ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then_some(secret)
    });
    let (Some(secret), Some(client)) = (bearer, parts.extensions.get()) else {
        return app.console.caller(parts).await;
    };
    let token = app.limiter.sign_in(app.store(), *client, secret).await?;
    Ok(Some(Caller {
        actor: Actor::api(&token.to_string()),
        role: token.role,
    }))
}
