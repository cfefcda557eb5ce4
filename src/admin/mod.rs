//! The admin port: the API, the console, health checks and metrics.

mod access;
mod api;
mod console;
mod health;
mod limiter;
mod problem;
mod saml;
mod server;
mod upload;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::{HeaderValue, header};
use axum::middleware::{from_fn, map_response};
use axum::response::Response;
use prometheus_client::registry::Registry;
use serde::Deserialize;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use url::Url;

pub(crate) use console::sign_in_link;

use crate::directory::Directory;
use crate::gateway::Gateway;
use crate::mail::Domain;
use crate::net::{Files, Reloading, ServerTls};
use crate::setting::Span;
use crate::store::Store;
use console::Console;
use limiter::Limiter;

/// The largest request body, where a route does not allow more. A policy of 1,000 rules is a
/// tenth of it.
const BODY_LIMIT: usize = 1 << 20;

/// The largest upload: 100,000 allow-list entries with notes, or about 10,000 certificates.
const UPLOAD_LIMIT: usize = 16 << 20;

/// The `[admin]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub bind: SocketAddr,
    /// Where browsers reach the console, if that is not the `bind` address.
    pub url: Option<Url>,
    /// How long a login to the console lasts.
    pub login_lifetime: Span,
    #[serde(deserialize_with = "ServerTls::implicit")]
    pub tls: Option<ServerTls>,
    pub saml: Option<saml::Settings>,
}

/// An open port that does not answer yet.
pub(crate) struct Admin {
    listener: TcpListener,
    tls: Option<Reloading<ServerTls>>,
    /// The scheme, address and port that were opened.
    pub url: String,
    router: Router,
}

/// What every request can reach.
struct App {
    gateway: Arc<Gateway>,
    local_domains: Vec<Domain>,
    limiter: Arc<Limiter>,
    console: Arc<Console>,
    metrics: Registry,
}

type AppState = axum::extract::State<Arc<App>>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("[admin]: cannot listen on {address}: {cause}")]
    Bind {
        address: SocketAddr,
        cause: io::Error,
    },
    #[error("[admin]: write `url` like \"https://postseal.example.com\", with no path")]
    Url,
    #[error("[admin]: {0}")]
    Tls(#[from] crate::net::Error),
    #[error(transparent)]
    Saml(#[from] saml::Error),
}

pub(crate) async fn bind(
    settings: &Settings,
    local_domains: &[Domain],
    gateway: Arc<Gateway>,
) -> Result<Admin, Error> {
    let tls = settings.tls.as_ref().map(Reloading::new).transpose()?;
    let cannot_bind = |cause| Error::Bind {
        address: settings.bind,
        cause,
    };
    let listener = TcpListener::bind(settings.bind)
        .await
        .map_err(cannot_bind)?;
    let address = listener.local_addr().map_err(cannot_bind)?;
    let own_url = settings.own_url(address);
    let url = settings.console_url_at(address)?;
    let secure = url.scheme() == "https";
    if !secure && !address.ip().is_loopback() {
        tracing::warn!(
            "the admin port is open on {address} without TLS: tokens cross the network in clear"
        );
    }

    let mut metrics = Registry::with_prefix("postseal");
    gateway.register(&mut metrics);
    let limiter = Arc::new(Limiter::new(&mut metrics));
    let console = Console::new(gateway.clone(), settings, &url, limiter.clone())?;
    let app = Arc::new(App {
        gateway,
        local_domains: local_domains.to_vec(),
        limiter,
        console: console.clone(),
        metrics,
    });
    let router = api::routes(app)
        .merge(console.router())
        .layer(DefaultBodyLimit::max(BODY_LIMIT))
        .layer(from_fn(problem::from_panic))
        .layer(map_response(problem::from_plain_error))
        .layer(map_response(move |response| protect(response, secure)));
    tracing::info!(protocol = "http", address = own_url, "listening");
    Ok(Admin {
        listener,
        tls,
        url: own_url,
        router,
    })
}

impl Admin {
    /// Answers until `stop`, and then finishes the requests under way.
    pub async fn serve(self, stop: CancellationToken) {
        server::run(self.listener, self.tls, self.router, stop).await;
    }
}

impl Settings {
    /// Tries all that `bind` would, but for the port, which a running server may hold.
    pub fn check(&self) -> Result<(), Error> {
        self.tls.as_ref().map(Files::load).transpose()?;
        let url = self.console_url()?;
        self.saml.iter().try_for_each(|saml| saml.check(&url))?;
        Ok(())
    }

    /// Where a browser finds the console, as far as the settings tell.
    pub fn console_url(&self) -> Result<Url, Error> {
        self.console_url_at(self.bind)
    }

    /// Makes relative paths absolute.
    pub fn resolve(&mut self, base: &Path) {
        if let Some(tls) = &mut self.tls {
            tls.resolve(base);
        }
        if let Some(saml) = &mut self.saml {
            saml.resolve(base);
        }
    }

    fn console_url_at(&self, mut address: SocketAddr) -> Result<Url, Error> {
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let own_url = self.own_url(address);
        origin(self.url.as_ref().map_or(&own_url, Url::as_str))
    }

    pub fn own_url(&self, address: SocketAddr) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{address}")
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            bind: (Ipv4Addr::LOCALHOST, 8025).into(),
            url: None,
            login_lifetime: Span::seconds(12 * 3600),
            tls: None,
            saml: None,
        }
    }
}

impl App {
    fn store(&self) -> &Store {
        self.gateway.store()
    }

    fn directory(&self) -> &Directory {
        self.gateway.directory()
    }
}

/// Links and cookies assume that the console has a host name to itself.
fn origin(url: &str) -> Result<Url, Error> {
    let is_origin = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.as_str() == url.origin().ascii_serialization() + "/"
    };
    Url::parse(url).ok().filter(is_origin).ok_or(Error::Url)
}

/// The strictest value of each protective field, unless the handler has chosen another.
async fn protect(mut response: Response, secure: bool) -> Response {
    let policy = "default-src 'none'; frame-ancestors 'none'";
    let fields = [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let only_tls = secure.then_some((header::STRICT_TRANSPORT_SECURITY, "max-age=31536000"));
    for (name, value) in fields.into_iter().chain(only_tls) {
        let value = HeaderValue::from_static(value);
        response.headers_mut().entry(name).or_insert(value);
    }
    response
}
