//! The milter: the mail server keeps the message and is told how to change it.

mod delivery;
mod edits;
mod extra_copies;
mod message;
pub(crate) mod packet;
mod session;

use std::sync::Arc;
use std::time::Duration;

use crate::gateway::Gateway;
use crate::net::{Client, ConnectionError, Networks, Protocol};
use crate::policy::Direction;
use crate::smtp::{NextHop, Reply};
use packet::Action;

pub(crate) struct Milter {
    /// `None` decides for each message, by its login and its client.
    pub direction: Option<Direction>,
    pub internal_networks: Networks,
    /// It changes nothing, and leaves what it lets in to a content filter.
    pub refuse_only: bool,
    pub reply_timeout: Duration,
    pub gateway: Arc<Gateway>,
    /// For the copies that cannot take the message's place.
    pub next_hop: Option<Arc<NextHop>>,
}

impl Protocol for Milter {
    /// For each message, Postfix's cleanup allocates and fills two buffers of four segments. With
    /// loopback's segments they are too large for its heap, and are mapped anew each time.
    const MAX_SEGMENT_SIZE: Option<u32> = Some(16_000);

    async fn serve(&self, client: &mut Client<'_>) -> Result<(), ConnectionError> {
        session::Session::new(self, client).run().await
    }

    /// A mail server may be set to let mail through when a milter just hangs up.
    fn write_error(&self, cause: &ConnectionError, output: &mut Vec<u8>) {
        Action::Refuse(&Reply::from(cause)).write(output);
    }
}
