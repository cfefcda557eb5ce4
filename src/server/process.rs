//! Signals and core dumps.

use rustix::process::{Resource, Rlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// A token that SIGTERM or SIGINT cancels. A second signal ends the process at once, which loses
/// nothing: the mail server still has whatever was not yet acknowledged.
pub(crate) fn stop_on_signal() -> std::io::Result<CancellationToken> {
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
pub(crate) fn forbid_core_dumps() {
    let (current, maximum) = (Some(0), Some(0));
    let no_core = setrlimit(Resource::Core, Rlimit { current, maximum });
    #[cfg(target_os = "linux")]
    let no_core = no_core.and(rustix::process::set_dumpable_behavior(
        rustix::process::DumpableBehavior::NotDumpable,
    ));
    if let Err(error) = no_core {
        tracing::warn!("cannot turn core dumps off: {error}");
    }
}
