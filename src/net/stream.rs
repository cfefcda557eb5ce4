//! A connection with its buffers. Nothing is written until a flush, so that what belongs together
//! leaves in one system call.

use std::io::{self, IoSlice};
use std::time::Duration;

use bytes::BytesMut;
use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_rustls::{TlsAcceptor, client, server};

/// Enough for a typical message in one read, and cheap for thousands of idle connections.
const SMALL_BUFFER: usize = 16 * 1024;
/// For a connection that keeps filling its buffer.
const LARGE_BUFFER: usize = 128 * 1024;
/// The bytes that a connection may move before others get a turn: a fraction of a millisecond.
const TURN: usize = 256 * 1024;

/// Why a connection ends early.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectionError {
    #[error("the connection was closed")]
    Closed,
    #[error("timed out")]
    Timeout,
    #[error("shutting down")]
    Stopping,
    #[error("{0}")]
    Io(#[from] io::Error),
    /// The peer broke the protocol beyond repair.
    #[error("{0}")]
    Protocol(String),
    #[error("not in the listener's `clients`")]
    NotAllowed,
    #[error("limits.connections is reached")]
    TooManyConnections,
    #[error("a panic")]
    Panic,
}

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {
    fn quick_ack(&self) {}
}

impl Stream for TcpStream {
    #[cfg(target_os = "linux")]
    fn quick_ack(&self) {
        _ = self.set_quickack(true);
    }
}

impl Stream for server::TlsStream<Box<dyn Stream>> {
    fn quick_ack(&self) {
        self.get_ref().0.quick_ack();
    }
}

impl Stream for client::TlsStream<TcpStream> {}
impl Stream for UnixStream {}
impl Stream for tokio::io::Empty {}

pub(crate) struct BufferedStream {
    pub io: Box<dyn Stream>,
    /// Received and not yet used.
    pub input: BytesMut,
    /// To be sent by the next flush.
    pub output: Vec<u8>,
    /// How long the peer may leave a write waiting.
    time_limit: Duration,
    read_size: usize,
    /// The last thing done was a read.
    unanswered: bool,
    moved: usize,
}

impl BufferedStream {
    /// The most that should gather in `output`.
    pub const CHUNK: usize = 64 * 1024;
    /// The most to send at once. Each write wakes the peer, so this holds a body's generated piece.
    pub const BURST: usize = 288 * 1024;

    pub fn new(stream: Box<dyn Stream>, time_limit: Duration) -> Self {
        Self {
            io: stream,
            input: BytesMut::new(),
            output: Vec::new(),
            time_limit,
            read_size: SMALL_BUFFER,
            unanswered: false,
            moved: 0,
        }
    }

    /// Adds at least one byte to `input`. Safe to cancel.
    pub async fn fill(&mut self, deadline: Instant) -> Result<(), ConnectionError> {
        self.take_turns().await;
        if self.input.capacity() - self.input.len() < self.read_size * 3 / 4 {
            self.input.reserve(self.read_size);
        }
        let room = self.input.capacity() - self.input.len();
        // With no answer to carry the ACK it is delayed, and a peer that uses Nagle's algorithm
        // waits 40 ms for it before it sends the rest.
        if self.unanswered {
            self.io.quick_ack();
        }
        if Instant::now() >= deadline {
            return Err(ConnectionError::Timeout);
        }
        let read = timeout_at(deadline, self.io.read_buf(&mut self.input));
        let count = match read.await.map_err(|_| ConnectionError::Timeout)? {
            Ok(0) => return Err(ConnectionError::Closed),
            // SMTP marks its own ends, so a TLS peer need not say goodbye.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                return Err(ConnectionError::Closed);
            }
            result => result?,
        };
        if count == room {
            self.read_size = LARGE_BUFFER;
        }
        self.unanswered = true;
        self.moved += count;
        Ok(())
    }

    /// Returns when the peer has closed the connection. What it sends meanwhile goes to `input`.
    /// Safe to cancel.
    pub async fn closed(&mut self) {
        while self.input.len() < SMALL_BUFFER {
            if !matches!(self.io.read_buf(&mut self.input).await, Ok(1..)) {
                return;
            }
        }
        std::future::pending().await
    }

    /// Fails if the peer is known to have left. A write would not: the first one still succeeds.
    pub fn check_open(&mut self) -> Result<(), ConnectionError> {
        match self.closed().now_or_never() {
            Some(()) => Err(ConnectionError::Closed),
            None => Ok(()),
        }
    }

    /// Sends what is left and tells the peer that nothing more will come.
    pub async fn finish_writing(&mut self) {
        self.time_limit = Duration::from_secs(1);
        if self.flush().await.is_ok() {
            _ = timeout(self.time_limit, self.io.shutdown()).await;
        }
    }

    pub async fn flush(&mut self) -> Result<(), ConnectionError> {
        self.flush_with(&[]).await
    }

    /// Adds to the output, and sends that if there is much.
    pub async fn send(&mut self, pieces: &[&[u8]]) -> Result<(), ConnectionError> {
        let size: usize = pieces.iter().map(|piece| piece.len()).sum();
        if self.output.len() + size >= Self::CHUNK / 2 {
            return self.flush_with(pieces).await;
        }
        pieces.iter().for_each(|piece| self.output.extend(*piece));
        Ok(())
    }

    /// Sends `output` and then `more`, which is not copied.
    async fn flush_with(&mut self, more: &[&[u8]]) -> Result<(), ConnectionError> {
        let size = self.output.len() + more.iter().map(|piece| piece.len()).sum::<usize>();
        if size == 0 {
            return Ok(());
        }
        self.unanswered = false;
        self.moved += size;
        let write = async {
            match more {
                // A gathering write takes a longer way through the kernel.
                [] => self.io.write_all(&self.output).await?,
                _ => gather(&mut self.io, &self.output, more).await?,
            }
            self.io.flush().await
        };
        let written = timeout(self.time_limit, write).await;
        self.output.clear();
        written.map_err(|_| ConnectionError::Timeout)??;
        self.take_turns().await;
        Ok(())
    }

    /// Gives back the buffers that a large message needed.
    pub fn shrink(&mut self) {
        if self.read_size > SMALL_BUFFER {
            self.read_size = SMALL_BUFFER;
            self.input = BytesMut::from(&self.input[..]);
        }
        if self.output.capacity() > 2 * SMALL_BUFFER {
            self.output.shrink_to(SMALL_BUFFER);
        }
        self.moved = 0;
    }

    /// Does the server's part of a TLS handshake.
    pub(super) async fn accept_tls(
        &mut self,
        acceptor: TlsAcceptor,
    ) -> Result<(), ConnectionError> {
        self.flush().await?;
        // What came in clear must not pass for protected (RFC 3207 section 6).
        self.input.clear();
        let plain = std::mem::replace(&mut self.io, Box::new(tokio::io::empty()));
        let handshake = timeout(self.time_limit, acceptor.accept(plain)).await;
        let secured = handshake.map_err(|_| ConnectionError::Timeout)?;
        let failed =
            |error| ConnectionError::Protocol(format!("the TLS handshake failed: {error}"));
        self.io = Box::new(secured.map_err(failed)?);
        Ok(())
    }

    /// Sends what is left and closes, without waiting long for a peer that has stopped reading.
    pub async fn close(mut self) {
        self.finish_writing().await;
    }

    async fn take_turns(&mut self) {
        if self.moved >= TURN {
            self.moved = 0;
            tokio::task::yield_now().await;
        }
    }
}

async fn gather(
    stream: &mut (impl AsyncWrite + Unpin),
    first: &[u8],
    more: &[&[u8]],
) -> io::Result<()> {
    let pieces = [&first].into_iter().chain(more);
    let mut slices: Vec<_> = pieces.map(|piece| IoSlice::new(piece)).collect();
    slices.retain(|slice| !slice.is_empty());
    let mut left = &mut slices[..];
    while !left.is_empty() {
        match stream.write_vectored(left).await? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => IoSlice::advance_slices(&mut left, count),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn pieces_arrive_whole_through_a_socket_that_takes_only_part_of_them() {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let large: Vec<u8> = (0..1_000_000).map(|n| (n % 251) as u8).collect();
        let pieces = [&b"a"[..], b"", &large, b"b", &large[7..], b""];
        let sending = async {
            let mut stream = BufferedStream::new(Box::new(ours), Duration::from_secs(60));
            stream.send(&pieces[..2]).await.unwrap();
            stream.send(&pieces[2..]).await.unwrap();
        };
        let mut received = Vec::new();
        let ((), read) = tokio::join!(sending, theirs.read_to_end(&mut received));
        read.unwrap();
        assert!(received == pieces.concat());
    }
}
