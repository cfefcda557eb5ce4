//! Signing in with a token or a link.

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use chrono::{TimeDelta, Utc};
use maud::html;
use url::Url;

use super::cookies::{self, Cookie};
use super::form::{Form, link, local_path};
use super::{Console, ConsoleState, layout};
use crate::admin::access::Client;
use crate::admin::problem::{Problem, Result};
use crate::store::{self, Actor, Login, Role, Store};

pub(super) const LINK_PATH: &str = "/sign-in/link";

/// Time enough to find the browser, and short enough for a link left in a terminal.
const LINK_LIFETIME: TimeDelta = TimeDelta::minutes(15);

/// A link to the console at `base` that signs `actor` in, once and within a quarter of an hour.
pub(crate) async fn sign_in_link(
    store: &Store,
    base: &Url,
    actor: &Actor,
    role: Role,
) -> store::Result<Url> {
    let now = Utc::now();
    let until = now + LINK_LIFETIME;
    // The node at which the link is opened gives the login its own lifetime.
    let login = Login {
        name: actor.name().to_owned(),
        role,
        expires: until,
        token: None,
        saml: None,
    };
    let code = store.offer_login(&login, until, now).await?;
    let mut url = base.clone();
    url.set_path(LINK_PATH);
    url.query_pairs_mut().append_pair("code", code.expose());
    Ok(url)
}

pub(super) async fn show(State(console): ConsoleState, request: Request) -> Response {
    let headers = request.headers().clone();
    let form = Form::read(request).await.unwrap_or_default();
    page(&console, &headers, &form, None)
}

pub(super) async fn with_token(
    State(console): ConsoleState,
    Extension(client): Extension<Client>,
    request: Request,
) -> Response {
    attempt(&console, request, async |headers, form| {
        cookies::check_csrf(headers, &console.jar.browser(headers), form.text("csrf"))?;
        let (limiter, secret) = (&console.limiter, form.text("token"));
        let token = limiter.sign_in(console.store(), client, secret).await?;
        let expires = console.login_expiry(Utc::now());
        Ok(Login {
            name: token.to_string(),
            role: token.role,
            expires,
            token: Some(token.id),
            saml: None,
        })
    })
    .await
}

pub(super) async fn with_link(
    State(console): ConsoleState,
    Extension(client): Extension<Client>,
    request: Request,
) -> Response {
    let headers = request.headers().clone();
    let response = attempt(&console, request, async |_, form| {
        let is_link = |login: &Login| login.saml.is_none();
        let advice = "the link has been used or has expired; `postseal token link` makes another";
        let login = console.take_offer(client, form.text("code"), is_link, advice);
        let mut login = login.await?;
        login.expires = console.login_expiry(Utc::now());
        Ok(login)
    })
    .await;
    // A second click on the link finds its user signed in by the first.
    if response.status() == StatusCode::FORBIDDEN
        && let Ok(Some(_)) = console.login(&headers).await
    {
        return Redirect::to("/").into_response();
    }
    response
}

pub(super) fn signed_out() -> Response {
    Redirect::to("/sign-in?signed-out=yes").into_response()
}

/// Signs in whomever `identify` finds, or shows the sign-in page with the reason why not.
pub(super) async fn attempt(
    console: &Console,
    request: Request,
    identify: impl AsyncFnOnce(&HeaderMap, &Form) -> Result<Login>,
) -> Response {
    let headers = request.headers().clone();
    let form = match Form::read(request).await {
        Ok(form) => form,
        Err(problem) => return layout::signed_out_problem(&problem),
    };
    let next = form.text("next");
    let started = match identify(&headers, &form).await {
        Ok(login) => console.start_login(&headers, &login, next).await,
        Err(problem) => Err(problem),
    };
    started.unwrap_or_else(|problem| page(console, &headers, &form, Some(&problem)))
}

impl Console {
    async fn start_login(
        &self,
        headers: &HeaderMap,
        login: &Login,
        next: &str,
    ) -> Result<Response> {
        // Nobody could sign out of the login whose cookie is about to be replaced.
        if let Some(former) = self.jar.read(headers, Cookie::Login) {
            self.store().end_login(former.expose()).await?;
        }
        let secret = self.store().start_login(login, Utc::now()).await?;
        let target = local_path(next);
        Ok(self.jar.redirect(target, Cookie::Login, secret.expose()))
    }

    /// Uses up a code, within the limit on failed sign-ins.
    pub(super) async fn take_offer(
        &self,
        client: Client,
        code: &str,
        is_acceptable: impl FnOnce(&Login) -> bool,
        advice: &str,
    ) -> Result<Login> {
        self.limiter.check(client)?;
        let offer = self.store().take_offer(code, Utc::now()).await;
        let offer = offer.map_err(Problem::withheld)?;
        offer.filter(is_acceptable).ok_or_else(|| {
            self.limiter.fail(client);
            Problem::new(StatusCode::FORBIDDEN, advice)
        })
    }
}

fn page(
    console: &Console,
    headers: &HeaderMap,
    form: &Form,
    problem: Option<&Problem>,
) -> Response {
    let browser = console.jar.browser(headers);
    let has_saml = console.wants_saml && cfg!(feature = "saml");
    let content = html! {
        @if let Some(problem) = problem {
            (layout::fault(problem))
        } @else if form.optional("signed-out").is_some() {
            .note.good role="status" { p { "You are signed out." } }
        }
        @if has_saml {
            // By the public name, since the identity provider sends the browser back to that one.
            a.button.primary href={ (console.url) (link("/saml/start", &[("next", form.text("next"))])) } {
                "Continue with single sign-on"
            }
            p.or { "or" }
        } @else if console.wants_saml {
            .note.warn {
                p { "Single sign-on is configured, but this build of Postseal has no SAML. Use a token." }
            }
        }
        form method="post" action="/sign-in" {
            input type="hidden" name="csrf" value=(cookies::csrf_token(&browser));
            input type="hidden" name="next" value=(form.text("next"));
            label {
                span { "Token" }
                input type="password" name="token" placeholder="postseal_…" autocomplete="current-password"
                    required autofocus[!has_saml];
            }
            button.primary[!has_saml] { "Sign in with a token" }
        }
        p.dim { "No token? On the server, " code { "postseal token link" } " prints a link that signs you in." }
    };
    // 401 would have to name an HTTP authentication scheme.
    let status = match problem.map_or(StatusCode::OK, Problem::status) {
        StatusCode::UNAUTHORIZED => StatusCode::FORBIDDEN,
        other => other,
    };
    let page = layout::signed_out_page(status, "Sign in", content);
    console.jar.write(page, Cookie::Browser, browser.expose())
}
