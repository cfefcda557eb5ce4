//! Encrypting and decrypting content.

use subtle::{ConstantTimeEq, ConstantTimeGreater};

use super::evp::{Direction, Stream, in_place};
use super::{Cipher, CipherParameters, Error, Legacy, Secret, legacy};

const FAILED: Error = Error::Failed("encryption");

impl CipherParameters {
    /// Starts encrypting. The same inputs give the same bytes, so a stream can be produced again.
    pub fn encryptor(&self, key: &[u8], aad: &[u8], legacy: Legacy) -> Result<Encryptor, Error> {
        let cipher = self.cipher();
        legacy.permit(cipher.is_legacy(), cipher)?;
        if !cipher.accepts_key_len(key.len()) {
            return Err(Error::Unsupported(format!(
                "{cipher} with a key of {} bytes",
                key.len()
            )));
        }
        let engine = if cipher.is_legacy() || cipher.is_ccm() {
            Engine::Whole {
                key: Secret::new(key.to_vec()),
                aad: aad.to_vec(),
                content: Secret::default(),
            }
        } else {
            Engine::Stream(Stream::encrypting(cipher, key, self.iv(), aad).ok_or(FAILED)?)
        };
        Ok(Encryptor {
            parameters: self.clone(),
            engine,
            len: 0,
        })
    }

    /// Encrypts in one piece, giving the ciphertext and the tag (empty for CBC).
    pub fn encrypt(
        &self,
        key: &[u8],
        aad: &[u8],
        plaintext: &[u8],
        legacy: Legacy,
    ) -> Result<(Vec<u8>, Vec<u8>), Error> {
        let mut encryptor = self.encryptor(key, aad, legacy)?;
        let mut out = Vec::with_capacity(plaintext.len() + 32);
        encryptor.update(plaintext, &mut out)?;
        let tag = encryptor.finish(&mut out)?;
        Ok((out, tag))
    }

    /// Decrypts in place. If the tag or the padding is wrong, the buffer is wiped.
    ///
    /// `tag` is empty for CBC. It may be longer than the parameters state, as in RFC 8551's own
    /// example, but never shorter.
    pub fn decrypt(
        &self,
        key: &[u8],
        aad: &[u8],
        ciphertext: Vec<u8>,
        tag: &[u8],
        legacy: Legacy,
    ) -> Result<Vec<u8>, Error> {
        let cipher = self.cipher();
        legacy.permit(cipher.is_legacy(), cipher)?;
        if tag.len() < self.tag_len() || !cipher.accepts_tag_len(tag.len()) {
            return Err(Error::Decryption);
        }
        let mut content = Secret::new(ciphertext);
        if cipher.is_aead() {
            let direction = Direction::Decrypt { tag };
            in_place(cipher, direction, key, self.iv(), aad, &mut content)
                .ok_or(Error::Decryption)?;
        } else {
            decrypt_blocks(cipher, key, self.iv(), &mut content)?;
            let len = unpadded_len(&content, cipher.block_len()).ok_or(Error::Decryption)?;
            content.truncate(len);
        }
        Ok(std::mem::take(&mut *content))
    }
}

/// An encryption in progress.
///
/// GCM, AES-CBC and ChaCha20-Poly1305 stream. CCM and the legacy ciphers give all their output at
/// [`finish`](Self::finish).
pub(crate) struct Encryptor {
    parameters: CipherParameters,
    engine: Engine,
    len: u64,
}

enum Engine {
    Stream(Stream),
    Whole {
        key: Secret,
        aad: Vec<u8>,
        content: Secret,
    },
}

impl Encryptor {
    /// Takes the next piece and appends ciphertext to `out`.
    pub fn update(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        self.len += input.len() as u64;
        match &mut self.engine {
            Engine::Stream(stream) => stream.update(input, out).ok_or(FAILED)?,
            Engine::Whole { content, .. } => content.extend_from_slice(input),
        }
        Ok(())
    }

    /// Appends the rest of the ciphertext and gives the tag (empty for CBC).
    pub fn finish(mut self, out: &mut Vec<u8>) -> Result<Vec<u8>, Error> {
        // RFC 5652 section 6.3.
        let padding = (self.parameters.ciphertext_len(self.len) - self.len) as u8;
        self.update(&[padding; 16][..padding.into()], out)?;
        let Self {
            parameters, engine, ..
        } = self;
        match engine {
            Engine::Stream(stream) => stream.finish(parameters.tag_len()).ok_or(FAILED),
            Engine::Whole {
                key,
                aad,
                mut content,
            } => {
                let (cipher, iv, tag_len) =
                    (parameters.cipher(), parameters.iv(), parameters.tag_len());
                let tag = if cipher.is_aead() {
                    let direction = Direction::Encrypt { tag_len };
                    in_place(cipher, direction, &key, iv, &aad, &mut content).ok_or(FAILED)?
                } else {
                    encrypt_blocks(cipher, &key, iv, &mut content)?;
                    Vec::new()
                };
                out.extend_from_slice(&content);
                Ok(tag)
            }
        }
    }
}

/// CBC over whole blocks, without padding.
pub(super) fn encrypt_blocks(
    cipher: Cipher,
    key: &[u8],
    iv: &[u8],
    data: &mut [u8],
) -> Result<(), Error> {
    blocks(cipher, Direction::Encrypt { tag_len: 0 }, key, iv, data).ok_or(FAILED)
}

pub(super) fn decrypt_blocks(
    cipher: Cipher,
    key: &[u8],
    iv: &[u8],
    data: &mut [u8],
) -> Result<(), Error> {
    blocks(cipher, Direction::Decrypt { tag: &[] }, key, iv, data).ok_or(Error::Decryption)
}

fn blocks(
    cipher: Cipher,
    direction: Direction,
    key: &[u8],
    iv: &[u8],
    data: &mut [u8],
) -> Option<()> {
    if cipher.is_aead()
        || !cipher.accepts_key_len(key.len())
        || !data.len().is_multiple_of(cipher.block_len())
    {
        None
    } else if cipher.is_legacy() {
        legacy::cbc(
            cipher,
            matches!(direction, Direction::Encrypt { .. }),
            key,
            iv,
            data,
        )
    } else {
        in_place(cipher, direction, key, iv, &[], data).map(drop)
    }
}

/// Looks at the whole last block, in constant time, so that timing is no padding oracle (Vaudenay).
fn unpadded_len(content: &[u8], block_len: usize) -> Option<usize> {
    let last = content.rchunks_exact(block_len).next()?;
    let padding = *last.last()?;
    let mut sound = padding.ct_gt(&0) & !padding.ct_gt(&(block_len as u8));
    for (from_end, byte) in (1u8..).zip(last.iter().rev()) {
        sound &= from_end.ct_gt(&padding) | byte.ct_eq(&padding);
    }
    bool::from(sound).then(|| content.len() - usize::from(padding))
}
