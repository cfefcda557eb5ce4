//! The SMTP and LMTP listener: takes a message in, and answers once the next hop has.

mod message;
mod session;

use std::sync::Arc;
use std::time::Duration;

use crate::gateway::Gateway;
use crate::net::{Client, ConnectionError, Protocol, Reloading, ServerTls};
use crate::policy::Direction;
use crate::smtp::{NextHop, Reply};

pub(crate) struct Proxy {
    pub lmtp: bool,
    pub direction: Direction,
    pub hostname: String,
    pub reply_timeout: Duration,
    pub tls: Option<Reloading<ServerTls>>,
    pub gateway: Arc<Gateway>,
    pub next_hop: Arc<NextHop>,
}

impl Protocol for Proxy {
    async fn serve(&self, client: &mut Client<'_>) -> Result<(), ConnectionError> {
        session::Session::new(self, client).run().await
    }

    fn write_error(&self, cause: &ConnectionError, output: &mut Vec<u8>) {
        write_line(Reply::from(cause), output);
    }
}

fn write_line(line: impl std::fmt::Display, output: &mut Vec<u8>) {
    use std::io::Write;
    // Writing to memory cannot fail.
    _ = write!(output, "{line}\r\n");
}
