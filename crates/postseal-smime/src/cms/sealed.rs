//! An encrypted message whose ciphertext is made on demand.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::{Content, Error, Result};
use crate::crypto::{self, CipherParameters, Legacy, Secret};

/// An encrypted message, ready to be written out.
///
/// It holds the content key and shares the plaintext, so it costs little memory however large the
/// content is. The key is wiped when the last clone and reader are dropped.
#[derive(Clone)]
pub struct Sealed {
    preamble: Bytes,
    len: usize,
    pending: Arc<PendingCiphertext>,
}

/// The inputs for all that follows the preamble. They are immutable, so a second reader never
/// reuses the nonce for different plaintext.
pub(super) struct PendingCiphertext {
    pub parameters: CipherParameters,
    pub key: Secret,
    pub legacy: Legacy,
    pub plaintext: Vec<Bytes>,
    pub aad: Vec<u8>,
    pub before_tag: Vec<u8>,
    pub after_tag: Vec<u8>,
}

impl PendingCiphertext {
    pub fn trailer_len(&self) -> usize {
        self.before_tag.len() + self.parameters.tag_len() + self.after_tag.len()
    }
}

impl Sealed {
    /// The size of every chunk but the last: 864 lines of base64, which fit the processor's cache.
    pub(crate) const CHUNK: usize = 864 * 57;

    pub(super) fn new(preamble: Vec<u8>, more: usize, pending: PendingCiphertext) -> Self {
        Self {
            len: preamble.len() + more,
            preamble: preamble.into(),
            pending: Arc::new(pending),
        }
    }

    /// The length of the DER.
    #[expect(clippy::len_without_is_empty, reason = "it is never empty")]
    pub fn len(&self) -> usize {
        self.len
    }

    /// All the DER before the ciphertext, the recipient entries included.
    pub(crate) fn preamble(&self) -> &Bytes {
        &self.preamble
    }

    /// Reads the DER from its start. Every reader gives the same bytes.
    pub fn reader(&self) -> SealedReader {
        SealedReader {
            sealed: self.clone(),
            stage: Stage::Start,
            piece: 0,
            offset: 0,
            buffer: Vec::new(),
            taken: 0,
        }
    }

    /// The DER in one buffer.
    pub fn to_vec(&self) -> Result<Vec<u8>> {
        let mut reader = self.reader();
        reader.fill(self.len)?;
        Ok(reader.buffer)
    }

    /// This message as the content of a further layer.
    pub fn to_content(&self) -> Result<Content> {
        Content::from_ber(self.to_vec()?)
    }
}

impl fmt::Debug for Sealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sealed({} bytes)", self.len)
    }
}

/// Reads a [`Sealed`] message in chunks.
pub struct SealedReader {
    sealed: Sealed,
    stage: Stage,
    /// The next plaintext to encrypt.
    piece: usize,
    offset: usize,
    buffer: Vec<u8>,
    /// How much of the buffer the caller has had.
    taken: usize,
}

enum Stage {
    Start,
    Content(crypto::Encryptor),
    Done,
    Failed,
}

impl SealedReader {
    /// The next bytes, some tens of kilobytes of them; `None` after the last.
    pub fn next_chunk(&mut self) -> Result<Option<&[u8]>> {
        if self.buffer.len() - self.taken < Sealed::CHUNK {
            self.buffer.drain(..self.taken);
            self.taken = 0;
            self.fill(Sealed::CHUNK)?;
        }
        let start = self.taken;
        self.taken = self.buffer.len().min(start + Sealed::CHUNK);
        Ok(Some(&self.buffer[start..self.taken]).filter(|chunk| !chunk.is_empty()))
    }

    /// Produces DER until the buffer holds `wanted` bytes, or all that is left.
    fn fill(&mut self, wanted: usize) -> Result<()> {
        // Room for a cipher to finish its block.
        const SLACK: usize = 64;
        let pending = &*self.sealed.pending;
        while self.buffer.len() < wanted {
            // An early return leaves `Failed`, so that an error cannot pass for the end.
            self.stage = match std::mem::replace(&mut self.stage, Stage::Failed) {
                Stage::Start => {
                    self.buffer
                        .reserve_exact(wanted.min(self.sealed.len) + SLACK);
                    self.buffer.extend_from_slice(&self.sealed.preamble);
                    Stage::Content(pending.parameters.encryptor(
                        &pending.key,
                        &pending.aad,
                        pending.legacy,
                    )?)
                }
                Stage::Content(mut cipher) => match pending.plaintext.get(self.piece) {
                    Some(piece) => {
                        let room = (wanted - self.buffer.len()).max(SLACK / 2);
                        let end = piece.len().min(self.offset + room);
                        cipher.update(&piece[self.offset..end], &mut self.buffer)?;
                        self.offset = end;
                        if end == piece.len() {
                            (self.piece, self.offset) = (self.piece + 1, 0);
                        }
                        Stage::Content(cipher)
                    }
                    None => {
                        let tag = cipher.finish(&mut self.buffer)?;
                        for part in [&pending.before_tag, &tag, &pending.after_tag] {
                            self.buffer.extend_from_slice(part);
                        }
                        Stage::Done
                    }
                },
                Stage::Done => {
                    self.stage = Stage::Done;
                    break;
                }
                Stage::Failed => return Err(Error::usage("the reader has failed before")),
            };
        }
        Ok(())
    }
}

impl fmt::Debug for SealedReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SealedReader").field(&self.sealed).finish()
    }
}
