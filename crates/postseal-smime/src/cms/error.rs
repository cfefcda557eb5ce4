//! What can go wrong with a message.

use std::fmt::Display;

use crate::asn1;
use crate::crypto;

/// The result of a CMS operation.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a message could not be read or written. The text never holds content or keys.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input breaks the syntax.
    #[error("malformed CMS: {0}")]
    Malformed(String),
    /// The input is well formed, but uses something that this library lacks.
    #[error("{0} is not supported")]
    Unsupported(String),
    /// Reading on would take more work or memory than a message may ask for.
    #[error("the message exceeds a limit: {0}")]
    Limit(String),
    /// What the caller asked for cannot be written.
    #[error("{0}")]
    Usage(String),
    /// No recipient entry is for the credential.
    #[error("the message is not addressed to this key, certificate or password")]
    NotARecipient,
    /// A wrong key, key block, padding, tag or MAC. They are one error, so that the answer to a
    /// forged message is no padding oracle (Vaudenay; Bleichenbacher; RFC 3218).
    #[error("cannot open the message: the key or password is wrong, or the message was changed")]
    Decryption,
    /// The content or the signed attributes are not what was signed.
    #[error("the signature does not verify: the message was changed after it was signed")]
    BadSignature,
    /// The content of a DigestedData is not what was digested.
    #[error("the digest does not match: the content was changed")]
    BadDigest,
    /// The certificate of a signer or originator is not at hand.
    #[error("the message lacks the certificate with {0}")]
    NoCertificate(String),
    /// The content travels apart from this layer.
    #[error("the content is detached, and was not supplied")]
    NoContent,
    /// An algorithm or key was refused, such as a legacy one.
    #[error(transparent)]
    Crypto(crypto::Error),
}

impl Error {
    pub(super) fn malformed(what: impl Display) -> Self {
        Self::Malformed(what.to_string())
    }

    pub(super) fn usage(what: impl Display) -> Self {
        Self::Usage(what.to_string())
    }

    pub(super) fn too_many(what: &str, limit: usize) -> Self {
        Self::Limit(format!("more than {limit} {what}"))
    }
}

impl From<crypto::Error> for Error {
    fn from(error: crypto::Error) -> Self {
        match error {
            crypto::Error::Decryption => Self::Decryption,
            crypto::Error::Signature => Self::BadSignature,
            other => Self::Crypto(other),
        }
    }
}

impl From<asn1::Error> for Error {
    fn from(error: asn1::Error) -> Self {
        use asn1::Error::{TooDeep, TooLarge, TooMany};
        match error {
            TooDeep(_) | TooMany(..) | TooLarge(_) => Self::Limit(error.to_string()),
            _ => Self::malformed(error),
        }
    }
}
