//! The guard of every page: the login, the role and the CSRF token are checked here, and nothing
//! else makes a [`PageContext`].

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use chrono::Utc;

use super::context::PageContext;
use super::cookies::{self, Cookie};
use super::form::{Form, link};
use super::{Console, Route, layout};
use crate::admin::access::Caller;
use crate::admin::problem::Result;
use crate::store::Role;

/// A page.
pub(super) fn view<F>(
    role: Role,
    show: impl Fn(PageContext) -> F + Copy + Send + Sync + 'static,
) -> Route
where
    F: Future<Output = Result<Response>> + Send + 'static,
{
    get(move |State(console), request: Request| serve(console, request, role, show))
}

/// A form's target. If `act` finds fault with what was filled in, `show` has the form again.
pub(super) fn action<A, S>(
    role: Role,
    act: impl Fn(PageContext) -> A + Copy + Send + Sync + 'static,
    show: impl Fn(PageContext) -> S + Copy + Send + Sync + 'static,
) -> Route
where
    A: Future<Output = Result<Response>> + Send + 'static,
    S: Future<Output = Result<Response>> + Send + 'static,
{
    let attempt = move |context: PageContext| async move {
        match act(context.clone()).await {
            Err(problem) if problem.status() == StatusCode::UNPROCESSABLE_ENTITY => {
                let problem = Some(Arc::new(problem));
                show(PageContext { problem, ..context }).await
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
    handle: impl FnOnce(PageContext) -> F,
) -> Response
where
    F: Future<Output = Result<Response>>,
{
    let now = Utc::now();
    let (cookie, login) = match console.login(request.headers()).await {
        Ok(Some(found)) => found,
        Ok(None) => return to_sign_in(&request),
        Err(problem) => return layout::signed_out_problem(&problem),
    };
    let signed = console.jar.read(request.headers(), Cookie::Notice);
    let mut context = PageContext {
        notice: signed.and_then(|signed| cookies::verify_notice(&cookie, signed.expose())),
        path: request.uri().path().to_owned(),
        form: Form::default(),
        problem: None,
        console,
        login,
        cookie,
        now,
    };
    let result = match context.authorise(request, role).await {
        Ok(()) => handle(context.clone()).await,
        Err(problem) => Err(problem),
    };
    result.unwrap_or_else(|problem| layout::problem(&context, &problem))
}

fn to_sign_in(request: &Request) -> Response {
    let wanted = request.uri().path_and_query().map(|wanted| wanted.as_str());
    let next = wanted.filter(|wanted| request.method() == Method::GET && *wanted != "/");
    let next = next.unwrap_or_default();
    Redirect::to(&link("/sign-in", &[("next", next)])).into_response()
}

impl PageContext {
    /// The body is read only once the role is known to suffice.
    async fn authorise(&mut self, request: Request, role: Role) -> Result<()> {
        Caller::from(&self.login).require(role)?;
        let (is_safe, headers) = (request.method().is_safe(), request.headers().clone());
        self.form = Form::read(request).await?;
        if is_safe {
            return Ok(());
        }
        cookies::check_csrf(&headers, &self.cookie, self.form.text("csrf"))
    }
}
