//! HTTP to addresses that a stranger wrote into a certificate.

use std::net::{IpAddr, SocketAddr};
use std::sync::OnceLock;

use bytes::Bytes;
use hickory_resolver::TokioResolver;
use ipnet::IpNet;
use reqwest::header::{CONTENT_TYPE, LOCATION};
use reqwest::{Client, Response, StatusCode, redirect};
use rustls::ClientConfig;
use tokio::sync::OnceCell;
use url::{Host, Url};

use super::{Settings, guard};
use crate::net::{Dns, client_config};
use crate::setting::{Size, Span};

/// Enough for a move to HTTPS and then to a content network.
const MAX_REDIRECTS: usize = 3;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Error {
    #[error(
        "{0} is not a public address; to allow it, list its network as `allow_networks` under \
         [directory.revocation]"
    )]
    Private(IpAddr),
    #[error("it leads to something other than an HTTP address")]
    NotHttp,
    #[error("it redirects more than {MAX_REDIRECTS} times")]
    Redirects,
    #[error("the answer is larger than {0}")]
    TooLarge(Size),
    #[error("no complete answer within {0}")]
    Timeout(Span),
    #[error("the server answers {0}")]
    Status(StatusCode),
    #[error("{0}")]
    Network(String),
}

impl Error {
    /// The innermost cause is the one that says what happened.
    fn network(error: impl std::error::Error + 'static) -> Self {
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |&e| e.source());
        Self::Network(causes.last().map(ToString::to_string).unwrap_or_default())
    }
}

pub(super) struct Fetcher {
    allowed: Vec<IpNet>,
    timeout: Span,
    dns: Dns,
    resolver: OnceCell<TokioResolver>,
    tls: OnceLock<ClientConfig>,
}

impl Fetcher {
    pub fn new(settings: &Settings, dns: Dns) -> Self {
        Self {
            allowed: settings.allow_networks.clone(),
            timeout: settings.timeout,
            dns,
            resolver: OnceCell::new(),
            tls: OnceLock::new(),
        }
    }

    /// GETs at most `limit` bytes, or POSTs an OCSP request for them.
    pub async fn fetch(
        &self,
        url: &Url,
        ocsp: Option<Vec<u8>>,
        limit: usize,
    ) -> Result<Bytes, Error> {
        let fetching = async { read(self.follow(url.clone(), ocsp).await?, limit).await };
        let result = tokio::time::timeout(self.timeout.0, fetching).await;
        result.map_err(|_| Error::Timeout(self.timeout))?
    }

    async fn follow(&self, mut url: Url, ocsp: Option<Vec<u8>>) -> Result<Response, Error> {
        for _ in 0..=MAX_REDIRECTS {
            let client = self.client_for(&url).await?;
            let request = match ocsp.clone() {
                Some(body) => {
                    let request = client.post(url.clone()).body(body);
                    request.header(CONTENT_TYPE, "application/ocsp-request")
                }
                None => client.get(url.clone()),
            };
            let response = request.send().await.map_err(Error::network)?;
            let location = response.headers().get(LOCATION);
            match (response.status(), location.and_then(|l| l.to_str().ok())) {
                (StatusCode::OK, _) => return Ok(response),
                (status, Some(location)) if status.is_redirection() => {
                    url = url.join(location).map_err(|_| Error::NotHttp)?;
                }
                (status, _) => return Err(Error::Status(status)),
            }
        }
        Err(Error::Redirects)
    }

    /// A client that can reach only addresses that the guard has seen, so that a second DNS answer
    /// cannot lead elsewhere.
    async fn client_for(&self, url: &Url) -> Result<Client, Error> {
        let host = url
            .host()
            .filter(|_| matches!(url.scheme(), "http" | "https"));
        let addresses = match host.ok_or(Error::NotHttp)? {
            Host::Ipv4(ip) => vec![ip.into()],
            Host::Ipv6(ip) => vec![ip.into()],
            Host::Domain(name) => self.resolve(name).await?,
        };
        let private = |ip: &&IpAddr| !guard::permits(&self.allowed, **ip);
        if let Some(&ip) = addresses.iter().find(private) {
            return Err(Error::Private(ip));
        }
        let addresses: Vec<_> = addresses.iter().map(|&ip| SocketAddr::new(ip, 0)).collect();
        let tls = match self.tls.get() {
            Some(tls) => tls.clone(),
            None => {
                let tls = client_config(None).map_err(Error::network)?;
                self.tls.get_or_init(|| tls).clone()
            }
        };
        Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .resolve_to_addrs(url.host_str().unwrap_or_default(), &addresses)
            .tls_backend_preconfigured(tls)
            .user_agent("Postseal")
            .build()
            .map_err(Error::network)
    }

    async fn resolve(&self, name: &str) -> Result<Vec<IpAddr>, Error> {
        let resolver = self.resolver.get_or_try_init(|| async {
            let builder = self.dns.builder().map_err(Error::network)?;
            builder.build().map_err(Error::network)
        });
        // The final dot keeps the name out of the local search domains.
        let absolute = format!("{}.", name.trim_end_matches('.'));
        match resolver.await?.lookup_ip(absolute).await {
            Ok(found) => Ok(found.iter().collect()),
            Err(error) if error.is_no_records_found() => {
                Err(Error::Network(format!("{name} has no address in DNS")))
            }
            Err(error) => Err(Error::Network(format!("cannot resolve {name}: {error}"))),
        }
    }
}

async fn read(mut response: Response, limit: usize) -> Result<Bytes, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(Error::network)? {
        if body.len() + chunk.len() > limit {
            return Err(Error::TooLarge(Size(limit)));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body.into())
}
