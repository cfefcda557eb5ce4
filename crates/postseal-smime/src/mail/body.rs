//! A body on its way out: shared pieces, or base64 that is made while it is sent.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::{Error, Result, encoding};

/// Base64 gathers until there is this much, so that it takes few writes and still fits the cache.
const PIECE: usize = 256 * 1024;

/// Binary data of a known length that can be produced any number of times.
pub(crate) trait Source: Send + Sync {
    fn size(&self) -> usize;
    fn open(&self) -> Box<dyn Chunks>;
}

pub(crate) trait Chunks: Send {
    /// Every chunk but the last fills whole lines of base64: its length is a multiple of 57.
    fn next(&mut self) -> Result<Option<&[u8]>>;
}

/// The body of an [`Outgoing`](super::Outgoing) message. Cloning it copies no content.
#[derive(Clone)]
pub struct Body(Kind);

#[derive(Clone)]
enum Kind {
    Stored(Arc<[Bytes]>),
    Base64(Arc<dyn Source>),
}

impl Body {
    /// The source in lines of base64, never held whole.
    pub(crate) fn base64(source: impl Source + 'static) -> Self {
        Self(Kind::Base64(Arc::new(source)))
    }

    /// The exact size in bytes.
    pub fn len(&self) -> u64 {
        match &self.0 {
            Kind::Stored(pieces) => pieces.iter().map(|piece| piece.len() as u64).sum(),
            Kind::Base64(source) => encoding::base64_size(source.size()) as u64,
        }
    }

    /// Whether there is no body.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether this is that very buffer, so that a milter need not replace it.
    pub fn is_same(&self, original: &Bytes) -> bool {
        match &self.0 {
            Kind::Stored(pieces) => match &pieces[..] {
                [] => original.is_empty(),
                [piece] => std::ptr::eq(&piece[..], &original[..]),
                _ => false,
            },
            Kind::Base64(_) => false,
        }
    }

    /// Whether every chunk is whole lines of base64, so that none needs dot-stuffing.
    pub fn is_base64(&self) -> bool {
        matches!(self.0, Kind::Base64(_))
    }

    /// Starts reading from the beginning. Every reader gives the same bytes.
    pub fn reader(&self) -> BodyReader {
        BodyReader(match &self.0 {
            Kind::Stored(pieces) => State::Stored {
                pieces: pieces.clone(),
                next: 0,
            },
            Kind::Base64(source) => State::Base64 {
                chunks: source.open(),
                lines: Vec::with_capacity(self.len().min(PIECE as u64 * 9 / 8) as usize),
                left: self.len(),
            },
        })
    }
}

impl From<Bytes> for Body {
    fn from(bytes: Bytes) -> Self {
        Self::from_iter([bytes])
    }
}

impl FromIterator<Bytes> for Body {
    fn from_iter<I: IntoIterator<Item = Bytes>>(pieces: I) -> Self {
        let pieces = pieces.into_iter().filter(|piece| !piece.is_empty());
        Self(Kind::Stored(pieces.collect()))
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Body({} bytes)", self.len())
    }
}

/// Reads a [`Body`] piece by piece.
pub struct BodyReader(State);

enum State {
    Stored {
        pieces: Arc<[Bytes]>,
        next: usize,
    },
    Base64 {
        chunks: Box<dyn Chunks>,
        lines: Vec<u8>,
        left: u64,
    },
}

impl BodyReader {
    /// The next piece, which is never empty. Generated pieces have a few hundred kilobytes;
    /// stored ones come whole, and may end in the middle of a line.
    pub fn next_chunk(&mut self) -> Result<Option<&[u8]>> {
        match &mut self.0 {
            State::Stored { pieces, next } => {
                let piece = pieces.get(*next);
                *next += usize::from(piece.is_some());
                Ok(piece.map(|piece| &piece[..]))
            }
            State::Base64 {
                chunks,
                lines,
                left,
            } => {
                // A body that is cut short must never pass for a whole one.
                let wrong = || Error::Body("it is not as long as it was announced".to_owned());
                let mut end = 0;
                while end < PIECE
                    && let Some(chunk) = chunks.next()?
                {
                    let start = end;
                    end += encoding::base64_size(chunk.len());
                    lines.resize(end.max(lines.len()), 0);
                    encoding::write_base64(chunk, &mut lines[start..end]);
                }
                *left = left.checked_sub(end as u64).ok_or_else(wrong)?;
                match end {
                    0 if *left > 0 => Err(wrong()),
                    0 => Ok(None),
                    _ => Ok(Some(&lines[..end])),
                }
            }
        }
    }
}
