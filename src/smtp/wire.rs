//! A connection with its buffers. Nothing is written until a flush, so that what belongs together
//! leaves in one system call.

use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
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

/// Why a conversation stopped short.
#[derive(Debug, thiserror::Error)]
pub(crate) enum End {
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
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {
    fn acknowledge(&self) {}
}

impl Stream for TcpStream {
    #[cfg(target_os = "linux")]
    fn acknowledge(&self) {
        _ = self.set_quickack(true);
    }
}

impl Stream for server::TlsStream<Box<dyn Stream>> {
    fn acknowledge(&self) {
        self.get_ref().0.acknowledge();
    }
}

impl Stream for client::TlsStream<TcpStream> {}
impl Stream for UnixStream {}
impl Stream for tokio::io::Empty {}

pub(crate) struct Wire {
    pub(super) stream: Box<dyn Stream>,
    /// Received and not yet used.
    pub input: BytesMut,
    /// To be sent by the next flush.
    pub output: Vec<u8>,
    /// How long the peer may leave a write waiting.
    patience: Duration,
    read_size: usize,
    /// The last thing done was a read.
    unanswered: bool,
    moved: usize,
}

impl Wire {
    /// The most that should gather in `output`.
    pub const CHUNK: usize = 64 * 1024;

    pub(super) fn new(stream: Box<dyn Stream>, patience: Duration) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            output: Vec::new(),
            patience,
            read_size: SMALL_BUFFER,
            unanswered: false,
            moved: 0,
        }
    }

    /// Adds at least one byte to `input`. Safe to cancel.
    pub async fn fill(&mut self, deadline: Instant) -> Result<(), End> {
        self.take_turns().await;
        if self.input.capacity() - self.input.len() < self.read_size * 3 / 4 {
            self.input.reserve(self.read_size);
        }
        let room = self.input.capacity() - self.input.len();
        // With no answer to carry the ACK it is delayed, and a peer that uses Nagle's algorithm
        // waits 40 ms for it before it sends the rest.
        if self.unanswered {
            self.stream.acknowledge();
        }
        if Instant::now() >= deadline {
            return Err(End::Timeout);
        }
        let read = timeout_at(deadline, self.stream.read_buf(&mut self.input));
        let count = match read.await.map_err(|_| End::Timeout)? {
            Ok(0) => return Err(End::Closed),
            // SMTP marks its own ends, so a TLS peer need not say goodbye.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(End::Closed),
            result => result?,
        };
        if count == room {
            self.read_size = LARGE_BUFFER;
        }
        self.unanswered = true;
        self.moved += count;
        Ok(())
    }

    pub async fn flush(&mut self) -> Result<(), End> {
        self.flush_with(&[]).await
    }

    /// Adds to the output, and sends that if there is much.
    pub async fn send(&mut self, bytes: &[u8]) -> Result<(), End> {
        if self.output.len() + bytes.len() >= Self::CHUNK / 2 {
            return self.flush_with(bytes).await;
        }
        self.output.extend_from_slice(bytes);
        Ok(())
    }

    /// Sends `output` and then `more`, which is not copied.
    async fn flush_with(&mut self, more: &[u8]) -> Result<(), End> {
        let mut both = Buf::chain(self.output.as_slice(), more);
        if !both.has_remaining() {
            return Ok(());
        }
        self.unanswered = false;
        self.moved += both.remaining();
        let write = async {
            // A gathering write takes a longer way through the kernel.
            match more {
                [] => self.stream.write_all(&self.output).await?,
                _ => self.stream.write_all_buf(&mut both).await?,
            }
            self.stream.flush().await
        };
        let written = timeout(self.patience, write).await;
        self.output.clear();
        written.map_err(|_| End::Timeout)??;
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
    pub(super) async fn accept_tls(&mut self, acceptor: TlsAcceptor) -> Result<(), End> {
        self.flush().await?;
        // What came in clear must not pass for protected (RFC 3207 section 6).
        self.input.clear();
        let plain = std::mem::replace(&mut self.stream, Box::new(tokio::io::empty()));
        let handshake = timeout(self.patience, acceptor.accept(plain)).await;
        let secured = handshake.map_err(|_| End::Timeout)?;
        let failed = |error| End::Protocol(format!("the TLS handshake failed: {error}"));
        self.stream = Box::new(secured.map_err(failed)?);
        Ok(())
    }

    /// Sends what is left and closes, without waiting long for a peer that has stopped reading.
    pub(super) async fn close(mut self) {
        self.patience = Duration::from_secs(1);
        if self.flush().await.is_ok() {
            _ = timeout(self.patience, self.stream.shutdown()).await;
        }
    }

    async fn take_turns(&mut self) {
        if self.moved >= TURN {
            self.moved = 0;
            tokio::task::yield_now().await;
        }
    }
}
