//! `[[listener]]` tables, and the doors that they open.

use std::path::Path;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use super::{Error, Result};
use crate::gateway::Gateway;
use crate::mail::Direction;
use crate::milter::Milter;
use crate::proxy::Proxy;
use crate::setting::one_or_more;
use crate::smtp::{
    ClientTls, Credentials, Door, Endpoint, Files, Limits, Mode, Networks, NextHop, Reloading,
    Route, Server, ServerMode, ServerTls, Socket,
};

/// Opens every listener. None takes a connection before [`Doors::serve`].
pub(super) async fn bind(
    listeners: &[Listener],
    limits: &Limits,
    hostname: &str,
    gateway: Arc<Gateway>,
) -> Result<Doors> {
    let mut doors = Doors {
        server: Arc::new(Server::new(limits)?),
        stop: CancellationToken::new(),
        addresses: Vec::new(),
        services: Vec::new(),
        next_hops: Vec::new(),
    };
    for listener in listeners {
        let about = |error: Error| {
            Error::about(format_args!("listener {}", listener.bind), error.message())
        };
        check_settings(listener, listeners).map_err(about)?;
        let next_hop = listener.next_hop(limits, hostname)?.map(Arc::new);
        doors.next_hops.extend(next_hop.clone());
        let (gateway, direction) = (gateway.clone(), listener.direction.fixed());
        match (listener.protocol, direction, next_hop) {
            (Protocol::Smtp | Protocol::Lmtp, Some(direction), Some(next_hop)) => {
                let proxy = Proxy {
                    lmtp: listener.protocol == Protocol::Lmtp,
                    direction,
                    hostname: hostname.to_owned(),
                    tls: listener.tls()?,
                    gateway,
                    next_hop,
                };
                doors.open(listener, proxy).await?;
            }
            (_, direction, next_hop) => {
                let milter = Milter {
                    direction,
                    internal_networks: listener.internal_networks.clone().unwrap_or_default(),
                    gateway,
                    next_hop,
                };
                doors.open(listener, milter).await?;
            }
        }
    }
    Ok(doors)
}

/// Finds what would keep one of `all` the listeners from starting, short of binding it.
pub(super) fn check_settings(listener: &Listener, all: &[Listener]) -> Result {
    listener.validate()?;
    listener.refuse_loop(all)?;
    listener.tls()?;
    listener.next_hop(&Limits::default(), "").map(drop)
}

/// Greets a listener's next hops.
pub(super) async fn check(listener: &Listener, hostname: &str) -> Result<String> {
    check_settings(listener, &[])?;
    match listener.next_hop(&Limits::default(), hostname)? {
        Some(next_hop) => Ok(next_hop.check().await?),
        None => Ok("no next_hop: mail whose recipients need different copies is deferred".into()),
    }
}

/// The open listeners.
pub(super) struct Doors {
    server: Arc<Server>,
    stop: CancellationToken,
    addresses: Vec<String>,
    services: Vec<BoxFuture<'static, ()>>,
    next_hops: Vec<Arc<NextHop>>,
}

impl Doors {
    /// In the order of the listeners, with the ports that the system chose.
    pub fn addresses(&self) -> Vec<String> {
        self.addresses.clone()
    }

    /// Serves until `stop`, and returns when the messages in flight are done.
    pub async fn serve(self, stop: CancellationToken) {
        let services = join_all(self.services.into_iter().map(tokio::spawn));
        let done = CancellationToken::new();
        let pools = self.next_hops.iter().map(|hop| hop.maintain(done.clone()));
        let serving = async {
            stop.cancelled().await;
            self.stop.cancel();
            services.await;
            done.cancel();
        };
        tokio::join!(serving, join_all(pools));
    }

    async fn open(&mut self, listener: &Listener, door: impl Door) -> Result {
        let mode = listener.socket_mode.unwrap_or_default();
        let socket = Socket::bind(&listener.bind, mode, listener.socket_group.as_deref()).await?;
        let address = socket.endpoint().to_string();
        let (protocol, direction) = (listener.protocol.name(), listener.direction.name());
        tracing::info!(%protocol, %direction, %address, "listening");
        self.addresses.push(address);
        let clients = listener.clients.clone().unwrap_or_default();
        let service = (self.server.clone()).serve(socket, clients, door, self.stop.clone());
        self.services.push(service.boxed());
        Ok(())
    }
}

/// One `[[listener]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Listener {
    pub protocol: Protocol,
    pub direction: Way,
    pub bind: Endpoint,
    #[serde(default, deserialize_with = "one_or_more")]
    next_hop: Vec<Endpoint>,
    next_hop_tls: Option<ClientTls>,
    next_hop_auth: Option<Credentials>,
    clients: Option<Networks>,
    internal_networks: Option<Networks>,
    socket_mode: Option<Mode>,
    socket_group: Option<String>,
    tls: Option<ServerTls>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Protocol {
    Smtp,
    Lmtp,
    Milter,
}

/// A listener's `direction`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Way {
    Outbound,
    Inbound,
    Auto,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Smtp => "smtp",
            Self::Lmtp => "lmtp",
            Self::Milter => "milter",
        }
    }
}

impl Way {
    pub fn name(self) -> &'static str {
        self.fixed().map_or("auto", Direction::as_str)
    }

    fn fixed(self) -> Option<Direction> {
        match self {
            Self::Outbound => Some(Direction::Outbound),
            Self::Inbound => Some(Direction::Inbound),
            Self::Auto => None,
        }
    }
}

impl Listener {
    /// Makes relative paths start from `base`.
    pub fn resolve(&mut self, base: &Path) {
        let endpoints = self.next_hop.iter_mut().chain([&mut self.bind]);
        endpoints.for_each(|endpoint| endpoint.resolve(base));
        self.tls.iter_mut().for_each(|tls| tls.resolve(base));
        self.next_hop_tls
            .iter_mut()
            .for_each(|tls| tls.resolve(base));
    }

    /// Refuses settings that contradict each other, or that would be silently without effect.
    fn validate(&self) -> Result {
        let is_milter = self.protocol == Protocol::Milter;
        let is_unix = matches!(self.bind, Endpoint::Unix(_));
        let client_tls = self.tls.as_ref().filter(|tls| tls.client_ca.is_some());
        let faults = [
            (
                !is_milter && self.next_hop.is_empty(),
                "it needs a next_hop to pass mail to",
            ),
            (
                !is_milter && self.direction == Way::Auto,
                "only a milter can have direction = \"auto\"; give each direction its own listener",
            ),
            (
                self.internal_networks.is_some() && self.direction != Way::Auto,
                "internal_networks needs direction = \"auto\"; `clients` says who may connect",
            ),
            (
                is_milter && self.tls.is_some(),
                "the milter protocol has no TLS; remove `tls`",
            ),
            (
                self.next_hop.is_empty()
                    && (self.next_hop_tls.is_some() || self.next_hop_auth.is_some()),
                "next_hop_tls and next_hop_auth need a next_hop",
            ),
            (
                is_unix && self.clients.is_some(),
                "`clients` does not apply to a Unix socket; use socket_mode and socket_group",
            ),
            (
                !is_unix && (self.socket_mode.is_some() || self.socket_group.is_some()),
                "socket_mode and socket_group apply only to a Unix socket",
            ),
            (
                client_tls.is_some_and(|tls| tls.mode == ServerMode::Optional),
                "with tls.mode = \"optional\" clients could avoid client_ca; use \"required\"",
            ),
            (
                client_tls.is_none() && self.clients.as_ref().is_some_and(Networks::is_everyone),
                "`clients` admits everyone, which would be an open relay; list your mail servers",
            ),
        ];
        match faults.into_iter().find(|(found, _)| *found) {
            Some((_, fault)) => Err(Error::new(fault)),
            None => Ok(()),
        }
    }

    fn refuse_loop(&self, all: &[Self]) -> Result {
        let is_back_here = |other: &&Self| {
            let same_way = other.direction == self.direction || other.protocol != Protocol::Smtp;
            same_way && self.next_hop.contains(&other.bind)
        };
        match all.iter().find(is_back_here) {
            Some(other) => Err(Error::new(format_args!(
                "next_hop {} is Postseal's own listener; name the mail server's port",
                other.bind
            ))),
            None => Ok(()),
        }
    }

    fn tls(&self) -> Result<Option<Reloading<ServerTls>>> {
        Ok(self.tls.as_ref().map(Reloading::new).transpose()?)
    }

    fn next_hop(&self, limits: &Limits, hostname: &str) -> Result<Option<NextHop>> {
        if self.next_hop.is_empty() {
            return Ok(None);
        }
        let route = Route {
            servers: self.next_hop.clone(),
            tls: self.next_hop_tls.clone(),
            credentials: self.next_hop_auth.clone(),
        };
        Ok(Some(NextHop::new(route, limits, hostname)?))
    }
}
