//! Opens the listeners that the `[[listener]]` tables describe.

mod settings;

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use tokio_util::sync::CancellationToken;

pub(crate) use settings::{Listener, ProtocolName};

use super::{Error, Result};
use crate::gateway::Gateway;
use crate::milter::Milter;
use crate::net::{Limits, Protocol, Server, Socket};
use crate::proxy::Proxy;
use crate::smtp::NextHop;

/// Opens every listener. None takes a connection before [`Listeners::serve`].
pub(crate) async fn bind(
    listeners: &[Listener],
    limits: &Limits,
    hostname: &str,
    gateway: Arc<Gateway>,
) -> Result<Listeners> {
    let mut open_listeners = Listeners {
        server: Arc::new(Server::new(limits)?),
        stop: CancellationToken::new(),
        addresses: Vec::new(),
        services: Vec::new(),
        next_hops: Vec::new(),
    };
    for listener in listeners {
        let about = |cause| Error::Listener {
            bind: listener.bind.clone(),
            cause: Box::new(cause),
        };
        check_settings(listener, listeners).map_err(about)?;
        let next_hop = listener.next_hop(limits, hostname)?.map(Arc::new);
        open_listeners.next_hops.extend(next_hop.clone());
        let (gateway, direction) = (gateway.clone(), listener.direction.fixed());
        match (listener.protocol, direction, next_hop) {
            (ProtocolName::Smtp | ProtocolName::Lmtp, Some(direction), Some(next_hop)) => {
                let proxy = Proxy {
                    lmtp: listener.protocol == ProtocolName::Lmtp,
                    direction,
                    hostname: hostname.to_owned(),
                    reply_timeout: listener.reply_timeout(),
                    tls: listener.tls()?,
                    gateway,
                    next_hop,
                };
                open_listeners.open(listener, proxy).await?;
            }
            (_, direction, next_hop) => {
                let milter = Milter {
                    direction,
                    internal_networks: listener.internal_networks.clone().unwrap_or_default(),
                    refuse_only: listener.refuse_only,
                    reply_timeout: listener.reply_timeout(),
                    gateway,
                    next_hop,
                };
                open_listeners.open(listener, milter).await?;
            }
        }
    }
    Ok(open_listeners)
}

/// Finds what would keep one of `all` the listeners from starting, short of binding it.
pub(crate) fn check_settings(listener: &Listener, all: &[Listener]) -> Result {
    listener.validate()?;
    listener.refuse_loop(all)?;
    listener.tls()?;
    listener.next_hop(&Limits::default(), "").map(drop)
}

/// Greets a listener's next hops.
pub(crate) async fn check(listener: &Listener, hostname: &str) -> Result<String> {
    check_settings(listener, &[])?;
    match listener.next_hop(&Limits::default(), hostname)? {
        Some(next_hop) => Ok(next_hop.check().await?),
        None if listener.refuse_only => Ok("it only refuses, and needs no next_hop".into()),
        None => Ok("no next_hop: mail whose recipients need different copies is deferred".into()),
    }
}

/// The open listeners.
pub(crate) struct Listeners {
    server: Arc<Server>,
    stop: CancellationToken,
    /// In the order of the listeners, with the ports that the system chose.
    pub addresses: Vec<String>,
    services: Vec<BoxFuture<'static, ()>>,
    next_hops: Vec<Arc<NextHop>>,
}

impl Listeners {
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

    async fn open(&mut self, listener: &Listener, handler: impl Protocol) -> Result {
        let mode = listener.socket_mode.unwrap_or_default();
        let socket = Socket::bind(&listener.bind, mode, listener.socket_group.as_deref()).await?;
        let address = socket.endpoint().to_string();
        let (protocol, direction) = (listener.protocol.name(), listener.direction.name());
        tracing::info!(%protocol, %direction, %address, "listening");
        self.addresses.push(address);
        let clients = listener.clients.clone().unwrap_or_default();
        let service = (self.server.clone()).serve(socket, clients, handler, self.stop.clone());
        self.services.push(service.boxed());
        Ok(())
    }
}
