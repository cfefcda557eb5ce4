//! Keys, and the algorithms that [`cms`](crate::cms) can be asked to use.
//!
//! A cipher, digest, KDF or wrap parses from, and displays as, its command-line name.
//! Operations that can involve a weak algorithm or a short key take a [`Legacy`] and refuse unless
//! it allows them. The primitives themselves are not public.
//!
//! ```
//! use postseal_smime::crypto::Cipher;
//!
//! assert!("aes-256-gcm".parse::<Cipher>()?.is_aead());
//! # Ok::<(), postseal_smime::crypto::Error>(())
//! ```

// Throughout, an "identifier" is the DER of a whole `AlgorithmIdentifier`.

#[macro_use]
mod catalogue;

mod agreement;
mod cipher;
mod content;
mod digest;
mod evp;
mod kdf;
mod key;
mod key_type;
mod legacy;
mod password;
mod signature;
mod transport;
mod wrap;
mod x448;

use std::fmt::Display;

use crate::asn1::{Arcs, Oid};
pub use cipher::Cipher;
pub(crate) use cipher::CipherParameters;
pub(crate) use content::Encryptor;
pub use digest::Digest;
pub(crate) use digest::{hmac, sha256};
pub use kdf::Kdf;
pub(crate) use kdf::pbkdf2;
pub use key::{PrivateKey, PublicKey};
pub use key_type::KeyType;
pub(crate) use password::Password;
pub use password::Pkcs12Protection;
pub use signature::SignatureScheme;
pub(crate) use transport::RsaPadding;
pub use wrap::KeyWrap;
pub(crate) use wrap::{password_unwrap, password_wrap};

// The names of release 0.1.0.
#[doc(hidden)]
pub use self::KeyWrap as Wrap;

/// Key material, wiped when dropped.
pub type Secret = zeroize::Zeroizing<Vec<u8>>;

/// Whether weak algorithms and short keys may be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Legacy {
    /// Fail with [`Error::Legacy`].
    #[default]
    Refuse,
    /// Use them, as old archives need.
    Allow,
}

impl Legacy {
    /// Fails, naming the algorithm, if it is `weak` and weak ones are refused.
    pub(crate) fn permit(self, weak: bool, name: impl Display) -> Result<(), Error> {
        if weak && self == Self::Refuse {
            return Err(Error::Legacy {
                algorithm: name.to_string(),
            });
        }
        Ok(())
    }
}

impl From<bool> for Legacy {
    fn from(allow: bool) -> Self {
        if allow { Self::Allow } else { Self::Refuse }
    }
}

/// Why a cryptographic operation failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A weak algorithm or short key was met under [`Legacy::Refuse`].
    #[error("{algorithm} is a legacy algorithm; pass --legacy or set legacy = true to allow it")]
    #[non_exhaustive]
    Legacy {
        /// Its name.
        algorithm: String,
    },
    /// An algorithm or parameter that is not implemented.
    #[error("{0} is not supported")]
    Unsupported(String),
    /// A key or parameters that cannot be parsed.
    #[error("malformed {0}")]
    Malformed(&'static str),
    /// The key is of a type that cannot do this.
    #[error("this {key} key cannot be used for {purpose}")]
    #[non_exhaustive]
    WrongKeyType {
        /// The key's type.
        key: KeyType,
        /// What was asked of it.
        purpose: &'static str,
    },
    /// A tag, padding or key check failed. Which one is deliberately not told.
    #[error("decryption failed: the key is wrong or the data was changed")]
    Decryption,
    /// A signature is not the key's over this data.
    #[error("the signature does not verify")]
    Signature,
    /// The other side's public value is off the curve or gives an all-zero secret.
    #[error("key agreement failed: the other side's public key is not valid")]
    Agreement,
    /// A name that no algorithm of this kind has.
    #[error("unknown name `{name}`; choose one of {known}")]
    #[non_exhaustive]
    UnknownName {
        /// The name given.
        name: String,
        /// The names that exist.
        known: String,
    },
    /// The underlying library refused an operation.
    #[error("{0} failed")]
    Failed(&'static str),
}

impl Error {
    pub(crate) fn unsupported(what: &str, oid: &Arcs) -> Self {
        Self::Unsupported(format!("{what} {}", Oid::new(oid)))
    }
}

/// Bytes from the system's random generator. Nothing wipes them: see [`random_secret`].
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fill_random(&mut bytes);
    bytes
}

fn fill_random(out: &mut [u8]) {
    aws_lc_rs::rand::fill(out).expect("aws-lc aborts rather than return without randomness");
}

pub(crate) fn random_secret(len: usize) -> Secret {
    let mut secret = zeroed(len);
    fill_random(&mut secret);
    secret
}

/// Compares in constant time.
pub(crate) fn equal(a: &[u8], b: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(a, b).is_ok()
}

/// RFC 8418 section 2: a point of small order makes the secret all zeros, known to everyone.
fn nonzero(secret: Option<Secret>) -> Result<Secret, Error> {
    secret
        .filter(|secret| !equal(secret, &vec![0; secret.len()]))
        .ok_or(Error::Agreement)
}

fn zeroed(len: usize) -> Secret {
    Secret::new(vec![0; len])
}

#[cfg(test)]
mod tests;
