//! The SMTP wire format, the next-hop client, and what the two mail doors share.
//!
//! [`command`], [`data`] and [`response`] handle bytes and never a socket.

mod budget;
pub(crate) mod command;
pub(crate) mod data;
mod endpoint;
mod envelope;
mod limits;
mod next_hop;
mod reply;
pub(crate) mod response;
mod server;
mod socket;
mod spares;
#[cfg(test)]
pub(crate) mod tests;
mod tls;
mod wire;

use std::io;
use std::path::PathBuf;

pub(crate) use budget::Incoming;
pub(crate) use endpoint::{Endpoint, Networks};
pub(crate) use envelope::{Envelope, Forwarded, Recipient, Sender};
pub(crate) use limits::Limits;
pub(crate) use next_hop::{Commit, Credentials, Delivery, NextHop, Reports, Route, Ticket};
pub(crate) use reply::Reply;
pub(crate) use server::{Client, Door, Server};
pub(crate) use socket::{Mode, Socket};
pub(crate) use tls::{ClientTls, Files, Reloading, ServerMode, ServerTls};
pub(crate) use wire::{End, Wire};

/// Why a listener cannot be set up.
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
