//! The configuration, and the running gateway that it describes.

pub(crate) mod config;
mod error;
pub(crate) mod listener;
pub(crate) mod log;
pub(crate) mod process;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::admin::{self, Admin};
use crate::gateway::Gateway;
use crate::store::EventSettings;
use config::Config;
use error::{Error, Result};
use listener::Listeners;

/// A gateway whose sockets are open.
pub(crate) struct Daemon {
    pub open_listeners: Listeners,
    pub admin: Option<Admin>,
    gateway: Arc<Gateway>,
    events: EventSettings,
}

impl Daemon {
    pub async fn bind(config: &Config, gateway: Arc<Gateway>) -> Result<Self> {
        let admin = match &config.admin {
            Some(settings) => {
                Some(admin::bind(settings, &config.local_domains, gateway.clone()).await?)
            }
            None => None,
        };
        gateway.store().start_serving().await;
        let (listeners, limits, hostname) = (&config.listeners, &config.limits, &config.hostname);
        let open_listeners = listener::bind(listeners, limits, hostname, gateway.clone()).await?;
        Ok(Self {
            open_listeners,
            admin,
            gateway,
            events: config.events.clone(),
        })
    }

    /// Serves until `stop`, then finishes the messages in flight.
    pub async fn run(self, stop: CancellationToken) {
        let (gateway, events) = (self.gateway, self.events);
        // The background work outlasts the listeners, so that their last events are written.
        let drained = CancellationToken::new();
        let mut background = tokio::task::JoinSet::new();
        let (store, directory) = (gateway.store().clone(), gateway.directory().clone());
        let (for_store, for_directory) = (drained.clone(), drained.clone());
        background.spawn(async move { store.follow(&events, for_store).await });
        background.spawn(async move { directory.maintain(for_directory).await });
        if let Some(admin) = self.admin {
            background.spawn(admin.serve(stop.clone()));
        }

        self.open_listeners.serve(stop.clone()).await;
        stop.cancelled().await;
        drained.cancel();
        while background.join_next().await.is_some() {}
    }
}
