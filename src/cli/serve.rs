//! `postseal serve`.

use std::sync::Arc;

use rustix::process::{Resource, Rlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::listener::{self, Doors};
use super::{Context, Error, Result, log};
use crate::admin::{self, Admin};
use crate::gateway::Gateway;
use crate::store::EventSettings;

pub(super) async fn run(context: &Context) -> Result {
    let config = context.config()?;
    if config.listeners.is_empty() && config.admin.is_none() {
        let advice = "there is nothing to serve; add a [[listener]] table";
        return Err(Error::about(context.path()?.display(), advice));
    }
    log::start(config.log);
    forbid_core_dumps();
    let stop = stop_on_signal()?;
    let server = Server::bind(context).await?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
    server.run(stop).await;
    tracing::info!("stopped");
    Ok(())
}

/// A gateway whose sockets are open.
pub(super) struct Server {
    pub doors: Doors,
    pub admin: Option<Admin>,
    gateway: Arc<Gateway>,
    events: EventSettings,
}

impl Server {
    pub async fn bind(context: &Context) -> Result<Self> {
        let (config, gateway) = (context.config()?, context.gateway().await?.clone());
        let admin = match &config.admin {
            Some(settings) => Some(admin::bind(settings, gateway.clone()).await?),
            None => None,
        };
        gateway.store().start_serving().await;
        let doors = listener::bind(
            &config.listeners,
            &config.limits,
            &config.hostname,
            gateway.clone(),
        )
        .await?;
        Ok(Self {
            doors,
            admin,
            gateway,
            events: config.events.clone(),
        })
    }

    /// Serves until `stop`, then finishes the messages in flight.
    pub async fn run(self, stop: CancellationToken) {
        let Self {
            doors,
            admin,
            gateway,
            events,
        } = self;
        // The background work outlasts the doors, so that their last events are written.
        let drained = CancellationToken::new();
        let mut background = tokio::task::JoinSet::new();
        let (store, directory) = (gateway.store().clone(), gateway.directory().clone());
        let (for_store, for_directory) = (drained.clone(), drained.clone());
        background.spawn(async move { store.follow(&events, for_store).await });
        background.spawn(async move { directory.maintain(for_directory).await });
        if let Some(admin) = admin {
            background.spawn(admin.serve(stop.clone()));
        }

        doors.serve(stop.clone()).await;
        stop.cancelled().await;
        drained.cancel();
        while background.join_next().await.is_some() {}
    }
}

/// A token that SIGTERM or SIGINT cancels. A second signal ends the process at once, which loses
/// nothing: the mail server still has whatever was not yet acknowledged.
pub(super) fn stop_on_signal() -> Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let stop = CancellationToken::new();
    let token = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
                _ = hangup.recv() => {
                    tracing::info!("SIGHUP ignored: policy and certificates reload by themselves, and the configuration on a restart");
                    continue;
                }
            }
            if stop.is_cancelled() {
                std::process::exit(1);
            }
            tracing::info!("stopping once the messages in flight are done");
            stop.cancel();
        }
    });
    Ok(token)
}

/// A core dump would put mail and keys on a disk.
fn forbid_core_dumps() {
    let no_core = setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum: Some(0),
        },
    );
    #[cfg(target_os = "linux")]
    let no_core = no_core.and(rustix::process::set_dumpable_behavior(
        rustix::process::DumpableBehavior::NotDumpable,
    ));
    if let Err(error) = no_core {
        tracing::warn!("cannot turn core dumps off: {error}");
    }
}
