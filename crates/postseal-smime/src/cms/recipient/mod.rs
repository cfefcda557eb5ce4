//! Key management: how a content key reaches each recipient.

mod agreement;
mod content_key;
mod entry;
mod kem;
mod password;
mod unlock;
mod write;

use std::fmt;

pub(super) use entry::{Entry, KeyManagement, RecipientInfos};
pub(super) use write::RecipientSet;

use crate::crypto::{Kdf, KeyWrap, PrivateKey, RsaPadding};
use crate::pki::{Certificate, EncryptionCertificate};

/// Someone who is to open a message, and how the content key gets to them.
///
/// A certificate's key decides the kind of entry, and options for other kinds are ignored:
///
/// | Key | Entry | Default |
/// |---|---|---|
/// | RSA | ktri | OAEP with SHA-256 |
/// | X25519, X448 | kari (RFC 8418) | HKDF with SHA-256, SHA-512 |
/// | P-256, P-384, P-521 | kari (RFC 5753) | X9.63 with the matching SHA-2 |
/// | ML-KEM | kemri (RFC 9629) | HKDF with SHA-256 |
/// | KEA | kari (RFC 2876) | needs [`Encryptor::originator`](super::Encryptor::originator) |
#[derive(Clone, Debug)]
pub struct Recipient<'a> {
    target: Target<'a>,
    options: Options,
}

#[derive(Clone)]
enum Target<'a> {
    Certificate(&'a EncryptionCertificate),
    Password(&'a str),
    Secret { id: &'a [u8], key: &'a [u8] },
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Options {
    padding: Padding,
    kdf: Option<Kdf>,
    wrap: Option<KeyWrap>,
    ukm: bool,
    by_key_id: bool,
    iterations: Option<u32>,
}

impl<'a> Recipient<'a> {
    /// The holder of a certificate's private key.
    pub fn certificate(certificate: &'a EncryptionCertificate) -> Self {
        Self::new(Target::Certificate(certificate))
    }

    /// Whoever knows a password (pwri, RFC 3211).
    pub fn password(password: &'a str) -> Self {
        Self::new(Target::Password(password))
    }

    /// Whoever holds a key-encryption key that was shared before, known to them as `id` (kekri).
    pub fn secret(id: &'a [u8], key: &'a [u8]) -> Self {
        Self::new(Target::Secret { id, key })
    }

    fn new(target: Target<'a>) -> Self {
        let options = Options::default();
        Self { target, options }
    }

    /// The padding for an RSA key.
    #[must_use]
    pub fn padding(mut self, padding: Padding) -> Self {
        self.options.padding = padding;
        self
    }

    /// The key derivation for key agreement or ML-KEM.
    #[must_use]
    pub fn kdf(mut self, kdf: Kdf) -> Self {
        self.options.kdf = Some(kdf);
        self
    }

    /// The key wrap. By default it is as long as the content key, or as a shared secret key.
    #[must_use]
    pub fn wrap(mut self, wrap: KeyWrap) -> Self {
        self.options.wrap = Some(wrap);
        self
    }

    /// Whether to add random user keying material. Fresh ephemeral keys make it needless.
    #[must_use]
    pub fn ukm(mut self, ukm: bool) -> Self {
        self.options.ukm = ukm;
        self
    }

    /// Whether to name the certificate by its key identifier, not by issuer and serial number.
    #[must_use]
    pub fn by_key_id(mut self, by_key_id: bool) -> Self {
        self.options.by_key_id = by_key_id;
        self
    }

    /// The PBKDF2 iterations for a password: 600,000 by default, 5,000,000 at most.
    #[must_use]
    pub fn iterations(mut self, iterations: u32) -> Self {
        self.options.iterations = Some(iterations);
        self
    }
}

impl<'a> From<&'a EncryptionCertificate> for Recipient<'a> {
    fn from(certificate: &'a EncryptionCertificate) -> Self {
        Self::certificate(certificate)
    }
}

impl fmt::Debug for Target<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Certificate(it) => write!(f, "{}", it.certificate()),
            Self::Password(_) => f.write_str("Password"),
            Self::Secret { .. } => f.write_str("Secret"),
        }
    }
}

/// How RSA encrypts a content key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Padding {
    /// PKCS #1 v1.5, which every reader knows.
    Pkcs1,
    /// OAEP with SHA-256.
    #[default]
    Oaep,
}

impl From<Padding> for RsaPadding {
    fn from(padding: Padding) -> Self {
        match padding {
            Padding::Pkcs1 => Self::Pkcs1,
            Padding::Oaep => Self::OAEP_SHA256,
        }
    }
}

/// How key-agreement recipients are spread over entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyAgreementMode {
    /// Each has its own entry, with its own ephemeral key. The default for elliptic curves.
    Unique,
    /// Those on one curve share an entry and its ephemeral key. The default for KEA, where
    /// RFC 2876 calls it the shared originator UKM.
    Shared,
}

/// What opens a message.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Credential<'a> {
    /// A private key. With its certificate, only entries that name it are tried.
    ///
    /// Without, every entry for that kind of key is. A wrong RSA key then passes CBC's padding
    /// check once in 256 entries, and gives noise: a certain failure would tell the sender
    /// whether the RSA padding was valid (Bleichenbacher's attack; RFC 3218).
    Key(&'a PrivateKey, Option<&'a Certificate>),
    /// A password.
    Password(&'a str),
    /// A symmetric key: the content key of an EncryptedData, or else a key-encryption key.
    Secret(&'a [u8]),
}

impl fmt::Debug for Credential<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key, _) => write!(f, "Key({})", key.key_type()),
            Self::Password(_) => f.write_str("Password"),
            Self::Secret(_) => f.write_str("Secret"),
        }
    }
}
