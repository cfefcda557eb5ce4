//! `postseal serve`.

use super::{Context, Error, Result};
use crate::server::{Daemon, log, process};

pub(super) async fn run(context: &Context) -> Result {
    let config = context.config()?;
    if config.listeners.is_empty() && config.admin.is_none() {
        let advice = "there is nothing to serve; add a [[listener]] table";
        return Err(Error::about(context.path()?.display(), advice));
    }
    log::start(config.log);
    process::forbid_core_dumps();
    let stop = process::stop_on_signal()?;
    let daemon = Daemon::bind(config, context.gateway().await?.clone()).await?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
    daemon.run(stop).await;
    tracing::info!("stopped");
    Ok(())
}
