//! The browser's way to the identity provider and back.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use chrono::{TimeDelta, Utc};
use maud::html;
use tokio::sync::Mutex;

use super::context::PageContext;
use super::cookies::Cookie;
use super::form::{Form, link, local_path};
use super::{Console, ConsoleState, layout, sign_in};
use crate::admin::access::Client;
use crate::admin::problem::{Problem, Result};
use crate::admin::saml::{self, CONSUMER_PATH, Genuine, LOGOUT_PATH, METADATA_PATH, Provider};
use crate::net::run_blocking;
use crate::store::Login;

const FINISH_PATH: &str = "/saml/finish";

/// How long a browser may take to follow one redirect.
const HANDOVER: TimeDelta = TimeDelta::minutes(1);

/// SAML Bindings section 3.4.3.
const MAX_RELAY_STATE: usize = 80;

/// What a visitor who is not signed in is answered.
type Answer = std::result::Result<Response, Failure>;
type Saml = Extension<Arc<Provider>>;

struct Failure(Problem);

pub(super) fn routes(console: &Console) -> Router<Arc<Console>> {
    let Some(provider) = &console.saml else {
        return Router::new();
    };
    Router::new()
        .route(METADATA_PATH, get(metadata))
        .route("/saml/start", get(start))
        .route(CONSUMER_PATH, post(consume))
        .route(FINISH_PATH, get(finish))
        .route(LOGOUT_PATH, get(logout))
        .route_layer(Extension(provider.clone()))
}

async fn metadata(provider: Saml) -> Response {
    let media_type = [(header::CONTENT_TYPE, "application/samlmetadata+xml")];
    (media_type, provider.metadata()).into_response()
}

async fn start(State(console): ConsoleState, provider: Saml, request: Request) -> Answer {
    let browser = console.jar.browser(request.headers());
    let form = Form::read(request).await?;
    let next = Some(local_path(form.text("next"))).filter(|next| next.len() <= MAX_RELAY_STATE);
    let url = provider.sign_in_url(browser.expose(), next.unwrap_or("/"))?;
    let jar = &console.jar;
    Ok(jar.redirect(url.as_str(), Cookie::Browser, browser.expose()))
}

/// The response comes in a POST from another site, which carries none of our cookies. So the login
/// is only offered here, and [`finish`] gives it to the browser that asked for it.
async fn consume(
    State(console): ConsoleState,
    Extension(provider): Saml,
    Extension(client): Extension<Client>,
    request: Request,
) -> Answer {
    // Anybody can post here, and mail needs the processors too. The check comes after the wait, so
    // that responses which are posted together count against each other.
    static TURN: Mutex<()> = Mutex::const_new(());

    console.limiter.check(client)?;
    let form = Form::read(request).await?;
    let turn = TURN.lock().await;
    console.limiter.check(client)?;
    let now = Utc::now();
    let encoded = form.text("SAMLResponse").to_owned();
    let latest = console.login_expiry(now);
    let limiter = console.limiter.clone();
    // This runs to its end even if the client hangs up.
    let accept = move || {
        let _turn = turn;
        let accepted = provider.accept(&encoded, latest, now);
        accepted.inspect_err(|_| limiter.fail(client))
    };
    let genuine = run_blocking(accept).await?;
    let login = once(&console, client, genuine).await?;
    let store = console.store();
    let code = store.offer_login(&login, now + HANDOVER, now).await?;
    let next = local_path(form.text("RelayState"));
    let target = link(FINISH_PATH, &[("code", code.expose()), ("next", next)]);
    Ok(Redirect::to(&target).into_response())
}

async fn finish(
    State(console): ConsoleState,
    Extension(client): Extension<Client>,
    request: Request,
) -> Response {
    sign_in::attempt(&console, request, async |headers, form| {
        let browser = console.jar.browser(headers);
        let asked_here = |login: &Login| {
            let session = login.saml.as_ref();
            session.is_some_and(|session| saml::was_asked_by(&session.request, browser.expose()))
        };
        let advice = "this browser did not begin that sign-in, or does not keep cookies; try again";
        console
            .take_offer(client, form.text("code"), asked_here, advice)
            .await
    })
    .await
}

/// A request from the identity provider, or its answer to ours. The answer changes nothing: the
/// login here ended before we asked.
async fn logout(
    State(console): ConsoleState,
    provider: Saml,
    Extension(client): Extension<Client>,
    request: Request,
) -> Answer {
    let query = request.uri().query().unwrap_or_default().to_owned();
    let form = Form::parse(query.as_bytes());
    if form.optional("SAMLRequest").is_none() {
        return Ok(sign_in::signed_out());
    }
    let accepted = provider.accept_logout(&query, Utc::now());
    let genuine = accepted.inspect_err(|_| console.limiter.fail(client))?;
    let logout = once(&console, client, genuine).await?;
    console
        .store()
        .end_saml_logins(|session| logout.covers(session))
        .await?;
    Ok(logout.answer.map_or_else(sign_in::signed_out, |url| {
        Redirect::to(url.as_str()).into_response()
    }))
}

/// A page that goes on to the identity provider, if the login came from there. A redirect would
/// count as part of the form's submission, which may not leave this site.
pub(super) fn single_logout(context: &PageContext) -> Result<Option<Response>> {
    let (Some(provider), Some(session)) = (&context.console.saml, &context.login.saml) else {
        return Ok(None);
    };
    let url = provider
        .sign_out_url(session, context.now)
        .map_err(Problem::internal)?;
    Ok(url.map(|url| {
        let content = html! { a.button href=(url) { "Sign out at the identity provider too" } };
        let page = layout::signed_out_page(StatusCode::OK, "You are signed out", content);
        ([(header::REFRESH, format!("0; url={url}"))], page).into_response()
    }))
}

/// A genuine message's content, unless some node has acted on it before.
async fn once<T>(
    console: &Console,
    client: Client,
    Genuine { content, id, stale }: Genuine<T>,
) -> std::result::Result<T, Failure> {
    if console.store().is_first_use(&id, stale, Utc::now()).await? {
        return Ok(content);
    }
    console.limiter.fail(client);
    Err(saml::Error::Refused("it has been used before".into()).into())
}

impl From<saml::Error> for Failure {
    fn from(error: saml::Error) -> Self {
        tracing::warn!("SAML: {error}");
        Self(Problem::new(StatusCode::FORBIDDEN, error))
    }
}

impl<E: Into<Problem>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        layout::signed_out_problem(&self.0)
    }
}
