//! Accepts connections for a protocol, keeps them within the limits, and ends them at shutdown.

use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, debug, error, error_span, warn};

use super::budget::Budget;
use super::{BufferedStream, ConnectionError, Error, Incoming, Limits, Networks, Socket};
use crate::primitives::random;

/// How long to leave the listener alone after a failure, such as running out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A protocol by which mail comes in.
pub(crate) trait Protocol: Send + Sync + 'static {
    /// The largest TCP segment that clients are invited to send, if not the system's own.
    const MAX_SEGMENT_SIZE: Option<u32> = None;

    /// Serves one connection to its end.
    fn serve(
        &self,
        client: &mut Client<'_>,
    ) -> impl Future<Output = Result<(), ConnectionError>> + Send;

    /// Tells the client why its connection cannot go on.
    fn write_error(&self, cause: &ConnectionError, output: &mut Vec<u8>);
}

/// One accepted connection.
pub(crate) struct Client<'a> {
    pub stream: BufferedStream,
    pub server: &'a Server,
    stop: CancellationToken,
}

impl Client<'_> {
    /// Sends the answers so far and waits for more input. A shutdown ends the wait unless a
    /// message is `in_flight`.
    pub async fn read_more(
        &mut self,
        deadline: Instant,
        in_flight: bool,
    ) -> Result<(), ConnectionError> {
        self.stream.flush().await?;
        if in_flight {
            return self.stream.fill(deadline).await;
        }
        tokio::select! {
            biased;
            () = self.stop.cancelled() => Err(ConnectionError::Stopping),
            result = self.stream.fill(deadline) => result,
        }
    }

    /// Completes when a message must be answered: at its `end`, if it has one, or while a
    /// shutdown still leaves time to record how far it got.
    pub fn deadline(&self, end: Option<Instant>) -> impl Future<Output = ()> + Send + use<> {
        let (stop, grace) = (self.stop.clone(), self.server.limits.shutdown_timeout.0);
        async move {
            let stopping = async {
                stop.cancelled().await;
                sleep(grace * 3 / 4).await;
            };
            match end {
                Some(end) => _ = timeout_at(end, stopping).await,
                None => stopping.await,
            }
        }
    }

    pub async fn start_tls(&mut self, acceptor: TlsAcceptor) -> Result<(), ConnectionError> {
        let handshake = self
            .stop
            .run_until_cancelled(self.stream.accept_tls(acceptor));
        handshake.await.unwrap_or(Err(ConnectionError::Stopping))
    }
}

/// What all listeners share.
pub(crate) struct Server {
    pub limits: Limits,
    budget: Budget,
    connections: Arc<Semaphore>,
}

impl Server {
    pub fn new(limits: &Limits) -> Result<Self, Error> {
        limits.check()?;
        raise_descriptor_limit(limits);
        Ok(Self {
            limits: limits.clone(),
            budget: Budget::new(limits),
            connections: Arc::new(Semaphore::new(limits.connections)),
        })
    }

    /// Starts to take in a message, whose sender may have `announced` its size.
    pub fn receive(&self, announced: Option<usize>) -> Incoming<'_> {
        self.budget.receive(announced)
    }

    /// Serves `socket` until `stop`, and then until the messages in flight are done.
    pub async fn serve<P: Protocol>(
        self: Arc<Self>,
        socket: Socket,
        clients: Networks,
        protocol: P,
        stop: CancellationToken,
    ) {
        if let Some(size) = P::MAX_SEGMENT_SIZE {
            socket.limit_segments(size);
        }
        let protocol = Arc::new(protocol);
        let mut sessions = JoinSet::new();
        while let Some(accepted) = stop.run_until_cancelled(socket.accept()).await {
            while sessions.try_join_next().is_some() {}
            let (stream, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    warn!(listener = %socket.endpoint(), "cannot accept a connection: {error}");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let mut stream = BufferedStream::new(stream, self.limits.idle_timeout.0);
            let permit = match peer.is_some_and(|peer| !clients.contains(peer.ip())) {
                true => Err(ConnectionError::NotAllowed),
                false => (self.connections.clone().try_acquire_owned())
                    .or(Err(ConnectionError::TooManyConnections)),
            };
            let (server, protocol, stop) = (self.clone(), protocol.clone(), stop.child_token());
            let span = error_span!("client", connection = %hex::encode(random::<4>()));
            let session = async move {
                match permit {
                    Ok(_permit) => {
                        stream = server
                            .handle_connection(&*protocol, stream, peer, stop)
                            .await
                    }
                    Err(cause) => {
                        warn!(client = peer_name(peer), "connection refused: {cause}");
                        protocol.write_error(&cause, &mut stream.output);
                    }
                }
                stream.close().await;
            };
            sessions.spawn(session.instrument(span));
        }
        drop(socket);
        let finished = async { while sessions.join_next().await.is_some() {} };
        let time_limit = self.limits.shutdown_timeout;
        if timeout(time_limit.0, finished).await.is_err() {
            let count = sessions.len();
            warn!("closing {count} connections still busy after {time_limit}; senders will retry");
            sessions.shutdown().await;
        }
    }

    async fn handle_connection(
        &self,
        protocol: &impl Protocol,
        stream: BufferedStream,
        peer: Option<SocketAddr>,
        stop: CancellationToken,
    ) -> BufferedStream {
        let mut client = Client {
            stream,
            server: self,
            stop,
        };
        let conversation = AssertUnwindSafe(protocol.serve(&mut client));
        let ending = conversation.catch_unwind().await;
        let mut stream = client.stream;
        let Err(cause) = ending.unwrap_or(Err(ConnectionError::Panic)) else {
            return stream;
        };
        match &cause {
            ConnectionError::Closed => return stream,
            ConnectionError::Io(error) => {
                debug!(client = peer_name(peer), "connection lost: {error}");
                return stream;
            }
            ConnectionError::Protocol(_) => {
                warn!(client = peer_name(peer), "connection closed: {cause}")
            }
            ConnectionError::Panic => {
                error!(client = peer_name(peer), "connection closed after a panic");
                stream.output.clear();
            }
            _ => {}
        }
        protocol.write_error(&cause, &mut stream.output);
        stream
    }
}

fn peer_name(peer: Option<SocketAddr>) -> String {
    peer.map_or_else(|| "unix".into(), |peer| peer.to_string())
}

/// The usual soft limit of 1,024 open files is below the default number of connections.
fn raise_descriptor_limit(limits: &Limits) {
    /// For next hops, the database and the directory's sources.
    const OTHERS: u64 = 512;
    let wanted = limits.connections as u64 + OTHERS;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if current.is_none_or(|current| current >= wanted) {
        return;
    }
    let current = Some(maximum.unwrap_or(wanted).min(wanted));
    if setrlimit(Resource::Nofile, Rlimit { current, maximum }).is_err() || current < Some(wanted) {
        warn!("limits.connections needs {wanted} open files; raise the limit or lower the setting");
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;

    use super::*;
    use crate::net::Mode;

    /// Answers one byte, and panics if it is `!`.
    struct Fragile;

    impl Protocol for Fragile {
        async fn serve(&self, client: &mut Client<'_>) -> Result<(), ConnectionError> {
            let deadline = Instant::now() + Duration::from_secs(60);
            client.read_more(deadline, false).await?;
            client.stream.output.extend_from_slice(b"250 ok");
            assert_ne!(client.stream.input[0], b'!');
            Ok(())
        }

        fn write_error(&self, cause: &ConnectionError, output: &mut Vec<u8>) {
            output.extend_from_slice(cause.to_string().as_bytes());
        }
    }

    #[tokio::test]
    async fn a_panic_defers_one_connection_and_frees_its_place() {
        let limits = Limits {
            connections: 1,
            ..Limits::default()
        };
        let endpoint = "127.0.0.1:0".parse().unwrap();
        let socket = Socket::bind(&endpoint, Mode::default(), None).await;
        let socket = socket.unwrap();
        let address = socket.endpoint().to_string();
        let server = Arc::new(Server::new(&limits).unwrap());
        let stop = CancellationToken::new();
        tokio::spawn(server.serve(socket, Networks::default(), Fragile, stop));
        for (byte, expected) in [(b'!', "a panic"), (b'.', "250 ok")] {
            let mut stream = TcpStream::connect(&address).await.unwrap();
            stream.write_u8(byte).await.unwrap();
            let mut answer = String::new();
            stream.read_to_string(&mut answer).await.unwrap();
            assert_eq!(answer, expected);
        }
    }
}
