//! The web console: pages that the binary renders, with one stylesheet and no script.

mod allow;
mod audit;
mod certificates;
mod chart;
mod context;
mod cookies;
mod explain;
mod form;
mod guard;
mod keys;
mod layout;
mod messages;
mod overview;
mod policy;
mod series;
mod sign_in;
mod sign_out;
#[cfg(feature = "saml")]
mod single_sign_on;
mod tokens;
mod trust;
mod warnings;
mod widgets;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{MethodRouter, get};
use chrono::{DateTime, Utc};
use url::Url;

pub(crate) use sign_in::sign_in_link;

use super::access::Caller;
use super::limiter::Limiter;
use super::problem::{Problem, Result};
use super::{Settings, UPLOAD_LIMIT, saml};
use crate::gateway::Gateway;
use crate::setting::{Secret, Span};
use crate::store::Role::{Admin, Operator, Viewer};
use crate::store::{Login, Store};
use cookies::{Cookie, Jar};
use guard::{action, view};

pub(super) struct Console {
    gateway: Arc<Gateway>,
    limiter: Arc<Limiter>,
    /// Where browsers reach us, without a final slash.
    url: String,
    login_lifetime: Span,
    jar: Jar,
    #[cfg(feature = "saml")]
    saml: Option<Arc<saml::Provider>>,
    wants_saml: bool,
}

type Route = MethodRouter<Arc<Console>>;
type ConsoleState = axum::extract::State<Arc<Console>>;

impl Console {
    pub fn new(
        gateway: Arc<Gateway>,
        settings: &Settings,
        url: &Url,
        limiter: Arc<Limiter>,
    ) -> std::result::Result<Arc<Self>, saml::Error> {
        #[cfg(not(feature = "saml"))]
        if settings.saml.is_some() {
            tracing::warn!("{}", saml::Error::NotBuilt);
        }
        Ok(Arc::new(Self {
            #[cfg(feature = "saml")]
            saml: match &settings.saml {
                Some(saml) => Some(Arc::new(saml::Provider::load(saml, url)?)),
                None => None,
            },
            wants_saml: settings.saml.is_some(),
            jar: Jar {
                secure: url.scheme() == "https",
            },
            login_lifetime: settings.login_lifetime,
            url: url.origin().ascii_serialization(),
            gateway,
            limiter,
        }))
    }

    /// Every page and form, with the least role that it needs.
    pub fn router(self: Arc<Self>) -> Router {
        let upload = |route: Route| route.layer(DefaultBodyLimit::max(UPLOAD_LIMIT));
        let router = Router::new()
            .route("/", view(Viewer, overview::show))
            .route("/messages", view(Viewer, messages::list))
            .route(
                "/messages/allow",
                action(Operator, messages::allow, messages::list),
            )
            .route("/explain", view(Viewer, explain::show))
            .route(
                "/explain",
                upload(action(Viewer, explain::show, explain::ask)),
            )
            .route("/policy", view(Viewer, policy::show))
            .route("/policy", action(Admin, policy::submit, policy::show))
            .route("/policy/history", view(Viewer, policy::history::list))
            .route("/policy/version", view(Viewer, policy::history::show))
            .route(
                "/policy/rollback",
                action(Admin, policy::history::roll_back, policy::history::show),
            )
            .route("/allow-list", view(Viewer, allow::list))
            .route("/allow-list/add", action(Operator, allow::add, allow::list))
            .route(
                "/allow-list/import",
                upload(action(Operator, allow::import, allow::list)),
            )
            .route(
                "/allow-list/remove",
                action(Operator, allow::remove, allow::list),
            )
            .route("/certificates", view(Viewer, certificates::list))
            .route("/certificates/pending", view(Viewer, certificates::pending))
            .route("/certificates/show", view(Viewer, certificates::show))
            .route(
                "/certificates/import",
                upload(action(Operator, certificates::import, certificates::list)),
            )
            .route(
                "/certificates/approve",
                action(Operator, certificates::approve, certificates::pending),
            )
            .route(
                "/certificates/remove",
                action(Operator, certificates::remove, certificates::list),
            )
            .route("/certificates/trust", view(Viewer, trust::list))
            .route(
                "/certificates/trust/add",
                upload(action(Admin, trust::add, trust::list)),
            )
            .route(
                "/certificates/trust/remove",
                action(Admin, trust::remove, trust::list),
            )
            .route("/certificates/keys", view(Viewer, keys::list))
            .route("/audit", view(Viewer, audit::list))
            .route("/tokens", view(Admin, tokens::list))
            .route(
                "/tokens/create",
                action(Admin, tokens::create, tokens::list),
            )
            .route(
                "/tokens/revoke",
                action(Admin, tokens::revoke, tokens::list),
            )
            .route(
                "/sign-out",
                action(Viewer, sign_out::submit, overview::show),
            )
            .route("/sign-in", get(sign_in::show).post(sign_in::with_token))
            // A program that only probes the link must not use it up.
            .route(
                sign_in::LINK_PATH,
                get(sign_in::with_link).head(sign_in::show),
            )
            .route(
                "/console.css",
                asset("text/css; charset=utf-8", layout::STYLE),
            )
            .route(
                "/icon.svg",
                asset("image/svg+xml", include_str!("icon.svg")),
            );
        #[cfg(feature = "saml")]
        let router = router.merge(single_sign_on::routes(&self));
        router
            .fallback(view(Viewer, async |_| {
                Err(Problem::not_found("there is no such page"))
            }))
            .method_not_allowed_fallback(wrong_method)
            .with_state(self)
    }

    /// Who a request to the API is from, if it carries a login.
    pub async fn caller(&self, parts: &Parts) -> Result<Option<Caller>> {
        let Some((secret, login)) = self.login(&parts.headers).await? else {
            return Ok(None);
        };
        if !parts.method.is_safe() {
            let shown = parts.headers.get("x-csrf-token");
            let shown = shown.and_then(|value| value.to_str().ok());
            let advice = "with a login, send a form's `csrf` value as X-CSRF-Token";
            cookies::check_csrf(&parts.headers, &secret, shown.unwrap_or_default())
                .map_err(|_| Problem::new(StatusCode::FORBIDDEN, advice))?;
        }
        Ok(Some(Caller::from(&login)))
    }

    /// A request's login and the cookie that stands for it, if it has a valid one.
    async fn login(&self, headers: &HeaderMap) -> Result<Option<(Secret, Login)>> {
        let Some(cookie) = self.jar.read(headers, Cookie::Login) else {
            return Ok(None);
        };
        let login = self.store().login(cookie.expose(), Utc::now()).await;
        let login = login.map_err(Problem::withheld)?;
        Ok(login.map(|login| (cookie, login)))
    }

    fn store(&self) -> &Store {
        self.gateway.store()
    }

    fn login_expiry(&self, now: DateTime<Utc>) -> DateTime<Utc> {
        now + self.login_lifetime.0
    }
}

/// A form's target stays in the address bar if the form comes back. Opening it leads to its page.
async fn wrong_method(method: Method, uri: Uri) -> Response {
    match uri.path().rsplit_once('/') {
        Some((page, _)) if method == Method::GET => {
            Redirect::to(form::local_path(page)).into_response()
        }
        _ => StatusCode::METHOD_NOT_ALLOWED.into_response(),
    }
}

/// Pages put a digest of the stylesheet in its URL, so that a new release never meets an old one.
fn asset(media_type: &'static str, content: &'static str) -> Route {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CACHE_CONTROL, "public, max-age=604800"),
    ];
    get(async move || (headers, content))
}
