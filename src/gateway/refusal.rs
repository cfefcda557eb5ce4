//! Why mail is not passed on. This is where errors become SMTP replies.

use std::error::Error;
use std::sync::Arc;

use crate::mail::{self, Address};
use crate::policy::MustEncrypt;
use crate::smtp::Reply;
use crate::{directory, smime, store};

/// `Display` is the cause for the administrator; [`reply`](Self::reply) is what the sender is told.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{rule} requires encryption, but {why}")]
    NoCertificate {
        recipient: Address,
        rule: String,
        why: String,
    },
    #[error("{rule} requires a signature, but {why}")]
    NoSignature { rule: String, why: Unsigned },
    #[error("{0}")]
    Unlisted(String),
    #[error("{0} must encrypt, and this message is not encrypted")]
    MustEncrypt(MustEncrypt),
    #[error("{0}")]
    Undecryptable(String),
    #[error(transparent)]
    Malformed(#[from] mail::Error),
    /// An internal or temporary error. It always defers, so that a fault is never taken for "no certificate".
    #[error("{0}")]
    Failure(Arc<dyn Error + Send + Sync>),
}

/// Why outbound mail cannot be signed.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Unsigned {
    #[error("it is protected already")]
    Protected,
    #[error("From does not hold exactly one address")]
    NoAuthor,
    #[error("the From address is not in a local domain")]
    NotLocal,
    #[error("the From address is not the envelope sender")]
    NotTheSender,
    #[error("the gateway holds no valid signing key for the sender")]
    NoKey,
}

impl Refusal {
    pub fn failure(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::Failure(cause.into().into())
    }

    pub fn reply(&self) -> Reply {
        let forbidden = |text: std::fmt::Arguments| Reply::new(550, "5.7.1", text);
        match self {
            Self::NoCertificate { recipient, why, .. } => forbidden(format_args!(
                "Mail to <{recipient}> must be encrypted, but {why}"
            )),
            Self::NoSignature { why, .. } => {
                forbidden(format_args!("This mail must be signed, but {why}"))
            }
            Self::Unlisted(_) => forbidden(format_args!(
                "Encrypted mail is accepted only from approved senders, because it cannot be \
                 scanned. Send it unencrypted, or ask the recipient to have you put on the allow-list"
            )),
            Self::MustEncrypt(MustEncrypt::UnknownAuthor) => forbidden(format_args!(
                "Mail whose From field is malformed is accepted only when it is encrypted. \
                 Correct that field and send it again"
            )),
            Self::MustEncrypt(sender) => forbidden(format_args!(
                "Mail from <{sender}> is accepted only when it is encrypted. Encrypt it and send it again"
            )),
            // One text for every cause, since the cause may tell of keys or padding.
            Self::Undecryptable(_) => forbidden(format_args!(
                "This encrypted message cannot be accepted. Sign it, encrypt it with S/MIME to the \
                 recipient's current certificate, and send it again"
            )),
            Self::Malformed(cause) => Reply::new(552, "5.3.4", cause),
            Self::Failure(_) => Self::deferral(),
        }
    }

    pub fn deferral() -> Reply {
        let words = "The S/MIME gateway cannot handle this now; try again later";
        Reply::new(451, "4.3.0", words)
    }
}

macro_rules! failures {
    ($($error:ty),*) => {$(
        impl From<$error> for Refusal {
            fn from(error: $error) -> Self {
                Self::Failure(Arc::new(error))
            }
        }
    )*};
}

failures!(
    crate::net::Error,
    store::Error,
    directory::Error,
    crate::keys::Error,
    smime::Error
);
