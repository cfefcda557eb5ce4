//! How far one recipient's keys got, in the terms that the policy asks about. It is kept with the
//! event, so it holds nothing of the text.

use serde::{Deserialize, Serialize};

use crate::store::Warning;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::gateway) struct DecryptionResult {
    pub status: DecryptionStatus,
    /// The ciphertext could have been changed unnoticed.
    pub is_malleable: bool,
    /// A signature inside shows that nobody altered the ciphertext. One outside the envelope does
    /// not: whoever altered it could sign it too.
    pub is_signed: bool,
    /// There is more encryption inside.
    pub has_nested_encryption: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::gateway) enum DecryptionStatus {
    #[default]
    NotAnEnvelope,
    /// The policy let no key be tried.
    Untried,
    NoKey,
    /// A key is named, but the envelope is of a kind that we do not open.
    Unsupported,
    /// Whoever asks for an explanation may not learn whether it opens.
    Withheld,
    Notice(NoticeReason),
    Decrypted,
}

/// Why a key was tried and the result is not shown as mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub(in crate::gateway) enum NoticeReason {
    #[error("not decrypted: the key is wrong, or the message was changed")]
    Damaged,
    #[error("not decrypted: its content key came before with another ciphertext")]
    KeyReused,
    #[error("nothing shows that it is unchanged, and some of it is not text")]
    Garbled,
    #[error("its header is past the limits")]
    Oversized,
    #[error("the same envelope came before with other addresses for the answer")]
    Replayed,
}

impl DecryptionResult {
    pub fn of(status: DecryptionStatus) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub fn can_be_scanned(self) -> bool {
        use DecryptionStatus::{Decrypted, Notice};
        matches!(self.status, Decrypted | Notice(NoticeReason::Replayed))
            && !self.has_nested_encryption
    }
}

impl NoticeReason {
    pub fn warning(self) -> Option<Warning> {
        match self {
            Self::Damaged | Self::KeyReused | Self::Garbled => Some(Warning::Altered),
            Self::Replayed => Some(Warning::Resent),
            Self::Oversized => None,
        }
    }
}
