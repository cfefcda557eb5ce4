//! The SMTP wire format, and the client that hands mail to the next hop.
//!
//! [`command`], [`data`] and [`response`] handle bytes and never a socket.

pub(crate) mod command;
pub(crate) mod data;
mod envelope;
mod next_hop;
mod path;
mod reply;
pub(crate) mod response;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use envelope::{Envelope, Forwarded, Recipient, Sender};
pub(crate) use next_hop::{
    Commit, Credentials, DsnRouting, Job, MessageCopy, NextHop, NextHopSettings, Progress, Stage,
    TransactionId,
};
pub(crate) use reply::Reply;
