//! Listeners, TLS, buffers, limits and DNS: what every protocol stands on.

mod blocking;
mod budget;
mod buffer_pool;
mod dns;
mod endpoint;
mod limits;
mod server;
mod socket;
mod stream;
mod tls;

use std::io;
use std::path::PathBuf;

pub(crate) use blocking::{run_blocking, run_blocking_if};
pub(crate) use budget::{Incoming, OverBudget};
pub(crate) use dns::Dns;
pub(crate) use endpoint::{Endpoint, Networks};
pub(crate) use limits::Limits;
pub(crate) use server::{Client, Protocol, Server};
pub(crate) use socket::{Mode, Socket};
pub(crate) use stream::{BufferedStream, ConnectionError, Stream};
pub(crate) use tls::{
    ClientMode, ClientTls, Files, Reloading, ServerMode, ServerTls, client_config,
};

/// Why a listener or a client cannot be set up.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Setting(String),
    #[error("cannot listen on {endpoint}: {cause}")]
    Bind {
        endpoint: Endpoint,
        cause: io::Error,
    },
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error("next hop {endpoint}: {cause}")]
    NextHop { endpoint: Endpoint, cause: String },
}
