//! The way into every page: the login, the role and the CSRF token are checked here, and nothing
//! else makes a [`Visit`].

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use chrono::Utc;

use super::cookies::{self, Cookie};
use super::form::{Form, link};
use super::visit::Visit;
use super::{Console, Route, layout};
use crate::admin::access::Caller;
use crate::admin::problem::Result;
use crate::store::Role;

/// A page.
pub(super) fn view<F>(role: Role, show: impl Fn(Visit) -> F + Copy + Send + Sync + 'static) -> Route
where
    F: Future<Output = Result<Response>> + Send + 'static,
{
    get(move |State(console), request: Request| serve(console, request, role, show))
}

/// A form's target. If `act` finds fault with what was filled in, `show` has the form again.
pub(super) fn action<A, S>(
    role: Role,
    act: impl Fn(Visit) -> A + Copy + Send + Sync + 'static,
    show: impl Fn(Visit) -> S + Copy + Send + Sync + 'static,
) -> Route
where
    A: Future<Output = Result<Response>> + Send + 'static,
    S: Future<Output = Result<Response>> + Send + 'static,
{
    let attempt = move |visit: Visit| async move {
        match act(visit.clone()).await {
            Err(problem) if problem.status() == StatusCode::UNPROCESSABLE_ENTITY => {
                show(Visit {
                    problem: Some(Arc::new(problem)),
                    ..visit
                })
                .await
            }
            other => other,
        }
    };
    post(move |State(console), request: Request| serve(console, request, role, attempt))
}

async fn serve<F>(
    console: Arc<Console>,
    request: Request,
    role: Role,
    handle: impl FnOnce(Visit) -> F,
) -> Response
where
    F: Future<Output = Result<Response>>,
{
    let now = Utc::now();
    let (cookie, login) = match console.login(request.headers()).await {
        Ok(Some(found)) => found,
        Ok(None) => return to_sign_in(&request),
        Err(problem) => return layout::outside_problem(&problem),
    };
    let sealed = console.jar.read(request.headers(), Cookie::Notice);
    let mut visit = Visit {
        notice: sealed.and_then(|sealed| cookies::open_notice(&cookie, sealed.expose())),
        path: request.uri().path().to_owned(),
        form: Form::default(),
        problem: None,
        console,
        login,
        cookie,
        now,
    };
    let result = match visit.admit(request, role).await {
        Ok(()) => handle(visit.clone()).await,
        Err(problem) => Err(problem),
    };
    result.unwrap_or_else(|problem| layout::problem(&visit, &problem))
}

fn to_sign_in(request: &Request) -> Response {
    let wanted = request
        .uri()
        .path_and_query()
        .map_or("/", |wanted| wanted.as_str());
    let next = if request.method() == Method::GET && wanted != "/" {
        wanted
    } else {
        ""
    };
    Redirect::to(&link("/sign-in", &[("next", next)])).into_response()
}

impl Visit {
    /// The body is read only once the role is known to suffice.
    async fn admit(&mut self, request: Request, role: Role) -> Result<()> {
        Caller {
            actor: self.actor(),
            role: self.login.role,
        }
        .require(role)?;
        let (is_safe, headers) = (request.method().is_safe(), request.headers().clone());
        self.form = Form::read(request).await?;
        if is_safe {
            return Ok(());
        }
        cookies::check_csrf(&headers, &self.cookie, self.form.text("csrf"))
    }
}
