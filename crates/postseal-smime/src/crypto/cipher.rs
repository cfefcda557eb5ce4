//! Content ciphers and the ASN.1 of their parameters.

use std::ops::RangeInclusive;

use super::{Error, Secret, fill_random, legacy, random_secret};
use crate::asn1::{Algorithm, Arcs, Element, Reader, der};

/// A content-encryption algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cipher {
    /// AES-128-GCM (RFC 5084).
    Aes128Gcm,
    /// AES-192-GCM.
    Aes192Gcm,
    /// AES-256-GCM.
    Aes256Gcm,
    /// AES-128-CCM (RFC 5084).
    Aes128Ccm,
    /// AES-192-CCM.
    Aes192Ccm,
    /// AES-256-CCM.
    Aes256Ccm,
    /// AES-128-CBC (RFC 3565).
    Aes128Cbc,
    /// AES-192-CBC.
    Aes192Cbc,
    /// AES-256-CBC.
    Aes256Cbc,
    /// ChaCha20-Poly1305 (RFC 8103).
    ChaCha20Poly1305,
    /// DES-CBC (legacy).
    Des,
    /// Three-key Triple-DES in CBC mode (legacy).
    TripleDes,
    /// RC2-CBC (legacy).
    Rc2 {
        /// The effective key size.
        bits: u16,
    },
    /// SKIPJACK-CBC (RFC 2876, legacy).
    Skipjack,
}

catalogue!(Cipher {
    Self::Aes128Gcm => "aes-128-gcm" [2, 16, 840, 1, 101, 3, 4, 1, 6],
    Self::Aes192Gcm => "aes-192-gcm" [2, 16, 840, 1, 101, 3, 4, 1, 26],
    Self::Aes256Gcm => "aes-256-gcm" [2, 16, 840, 1, 101, 3, 4, 1, 46],
    Self::Aes128Ccm => "aes-128-ccm" [2, 16, 840, 1, 101, 3, 4, 1, 7],
    Self::Aes192Ccm => "aes-192-ccm" [2, 16, 840, 1, 101, 3, 4, 1, 27],
    Self::Aes256Ccm => "aes-256-ccm" [2, 16, 840, 1, 101, 3, 4, 1, 47],
    Self::Aes128Cbc => "aes-128-cbc" [2, 16, 840, 1, 101, 3, 4, 1, 2],
    Self::Aes192Cbc => "aes-192-cbc" [2, 16, 840, 1, 101, 3, 4, 1, 22],
    Self::Aes256Cbc => "aes-256-cbc" [2, 16, 840, 1, 101, 3, 4, 1, 42],
    Self::ChaCha20Poly1305 => "chacha20-poly1305" [1, 2, 840, 113549, 1, 9, 16, 3, 18],
    Self::Des => "des-cbc" [1, 3, 14, 3, 2, 7],
    Self::TripleDes => "des-ede3-cbc" [1, 2, 840, 113549, 3, 7],
    Self::Rc2 { bits: 128 } => "rc2-128-cbc" [1, 2, 840, 113549, 3, 2],
    Self::Rc2 { bits: 64 } => "rc2-64-cbc" [1, 2, 840, 113549, 3, 2],
    Self::Rc2 { bits: 40 } => "rc2-40-cbc" [1, 2, 840, 113549, 3, 2],
    Self::Skipjack => "skipjack-cbc" [2, 16, 840, 1, 101, 2, 1, 1, 4],
});

impl Cipher {
    /// RC2's identifier does not tell its key size, and gives 128 bits.
    pub(crate) fn from_oid(oid: &Arcs) -> Result<Self, Error> {
        Self::listed(oid).ok_or_else(|| Error::unsupported("cipher", oid))
    }

    /// The length of a key in bytes.
    pub fn key_len(self) -> usize {
        match self {
            Self::Aes128Gcm | Self::Aes128Ccm | Self::Aes128Cbc => 16,
            Self::Aes192Gcm | Self::Aes192Ccm | Self::Aes192Cbc | Self::TripleDes => 24,
            Self::Aes256Gcm | Self::Aes256Ccm | Self::Aes256Cbc | Self::ChaCha20Poly1305 => 32,
            Self::Des => 8,
            Self::Rc2 { bits } => usize::from(bits).div_ceil(8),
            Self::Skipjack => 10,
        }
    }

    /// Whether a key may have this length. Only RC2 takes more than one.
    pub(crate) fn accepts_key_len(self, len: usize) -> bool {
        self.key_lens().contains(&len)
    }

    /// Whether the cipher authenticates what it encrypts.
    pub fn is_aead(self) -> bool {
        self.block_len() == 1
    }

    /// Whether the cipher is too weak for new mail.
    pub fn is_legacy(self) -> bool {
        self.block_len() == 8
    }

    /// The multiple to which content is padded.
    pub(crate) fn block_len(self) -> usize {
        match self {
            Self::Aes128Cbc | Self::Aes192Cbc | Self::Aes256Cbc => 16,
            Self::Des | Self::TripleDes | Self::Rc2 { .. } | Self::Skipjack => 8,
            _ => 1,
        }
    }

    /// A fresh content key.
    pub(crate) fn generate_key(self) -> Secret {
        let mut key = random_secret(self.key_len());
        if matches!(self, Self::Des | Self::TripleDes) {
            legacy::set_parity(&mut key);
        }
        key
    }

    pub(super) fn key_lens(self) -> RangeInclusive<usize> {
        match self {
            Self::Rc2 { .. } => 1..=128,
            _ => self.key_len()..=self.key_len(),
        }
    }

    pub(super) fn is_ccm(self) -> bool {
        matches!(self, Self::Aes128Ccm | Self::Aes192Ccm | Self::Aes256Ccm)
    }

    fn is_gcm(self) -> bool {
        matches!(self, Self::Aes128Gcm | Self::Aes192Gcm | Self::Aes256Gcm)
    }

    fn iv_lens(self) -> RangeInclusive<usize> {
        match self {
            // GCM takes any length; 12 and 16 are seen.
            _ if self.is_gcm() => 1..=128,
            _ if self.is_ccm() => 7..=13,
            Self::ChaCha20Poly1305 => 12..=12,
            _ => self.block_len()..=self.block_len(),
        }
    }

    /// RFC 5084 section 3.
    pub(super) fn accepts_tag_len(self, len: usize) -> bool {
        match self {
            _ if self.is_gcm() => (12..=16).contains(&len),
            _ if self.is_ccm() => (4..=16).contains(&len) && len.is_multiple_of(2),
            Self::ChaCha20Poly1305 => len == 16,
            _ => len == 0,
        }
    }
}

/// The tag length of GCM and CCM parameters that state none (RFC 5084).
const DEFAULT_TAG_LEN: usize = 12;

/// A cipher with its IV or nonce and its tag length: a `contentEncryptionAlgorithm`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CipherParameters {
    cipher: Cipher,
    iv: Vec<u8>,
    tag_len: usize,
}

impl CipherParameters {
    /// A fresh IV, or a 12-byte nonce with a 16-byte tag.
    pub fn generate(cipher: Cipher, content_len: u64) -> Self {
        let mut iv = match cipher.block_len() {
            // CCM counts the content in what the nonce leaves of 15 bytes.
            1 if cipher.is_ccm() && content_len >= 1 << 24 => vec![0; 11],
            1 => vec![0; 12],
            block => vec![0; block],
        };
        fill_random(&mut iv);
        Self::with_full_tag(cipher, iv)
    }

    /// Parameters with a given IV or nonce, which must never be used twice with one key.
    pub fn new(cipher: Cipher, iv: &[u8]) -> Result<Self, Error> {
        Self::with_full_tag(cipher, iv.to_vec()).checked()
    }

    /// Reads an `AlgorithmIdentifier`.
    pub fn from_identifier(der: &[u8]) -> Result<Self, Error> {
        let algorithm = Algorithm::parse(der)?;
        let cipher = Cipher::from_oid(&algorithm.oid)?;
        let read = algorithm
            .parameters
            .and_then(|parameters| Self::read(cipher, parameters));
        read.ok_or(Error::Malformed("cipher parameters"))?.checked()
    }

    /// Writes the `AlgorithmIdentifier`.
    pub fn identifier(&self) -> Vec<u8> {
        let iv = der::octets(&self.iv);
        let parameters = match self.cipher {
            Cipher::Rc2 { bits } => {
                der::sequence(&[&der::uint(legacy::rc2_version(bits).into()), &iv])
            }
            Cipher::Skipjack => der::sequence(&[&iv]),
            cipher if cipher.is_gcm() || cipher.is_ccm() => match self.tag_len {
                DEFAULT_TAG_LEN => der::sequence(&[&iv]),
                len => der::sequence(&[&iv, &der::uint(len as u64)]),
            },
            _ => iv,
        };
        der::algorithm(self.cipher.oid(), &parameters)
    }

    /// The cipher.
    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    /// The IV or nonce.
    pub fn iv(&self) -> &[u8] {
        &self.iv
    }

    /// The stated length of the tag; 0 for CBC.
    pub fn tag_len(&self) -> usize {
        self.tag_len
    }

    /// The length of the ciphertext, with padding and without the tag.
    pub fn ciphertext_len(&self, plaintext_len: u64) -> u64 {
        match self.cipher.block_len() as u64 {
            1 => plaintext_len,
            block => (plaintext_len / block + 1) * block,
        }
    }

    fn with_full_tag(cipher: Cipher, iv: Vec<u8>) -> Self {
        let tag_len = if cipher.is_aead() { 16 } else { 0 };
        Self {
            cipher,
            iv,
            tag_len,
        }
    }

    fn read(mut cipher: Cipher, parameters: Element) -> Option<Self> {
        // Some writers give a bare IV where a SEQUENCE is due.
        let mut fields = parameters.sequence().unwrap_or(Reader::new(parameters.raw));
        if let Cipher::Rc2 { bits } = &mut cipher {
            *bits = match fields.take(der::INTEGER) {
                Some(version) => legacy::rc2_bits(version)?,
                // RFC 2268 section 6.
                None => 32,
            };
        }
        let mut read = Self::with_full_tag(cipher, fields.any()?.octets()?.into_owned());
        if cipher.is_gcm() || cipher.is_ccm() {
            read.tag_len = fields.any().map_or(Some(DEFAULT_TAG_LEN), Element::uint)?;
        }
        fields.is_empty().then_some(read)
    }

    fn checked(self) -> Result<Self, Error> {
        let sound = self.cipher.iv_lens().contains(&self.iv.len())
            && self.cipher.accepts_tag_len(self.tag_len);
        sound
            .then_some(self)
            .ok_or(Error::Malformed("cipher parameters (IV or tag length)"))
    }
}
