//! The groups in which outcomes are counted and coloured.

use crate::store::Outcome;

/// The outcomes, folded into four.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Series {
    Encrypted,
    Clear,
    Refused,
    Deferred,
}

impl Series {
    pub const ALL: [Self; 4] = [Self::Encrypted, Self::Clear, Self::Refused, Self::Deferred];

    pub fn of(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Encrypted | Outcome::Decrypted | Outcome::Admitted | Outcome::Tagged => {
                Self::Encrypted
            }
            Outcome::Clear => Self::Clear,
            Outcome::Refused | Outcome::Discarded | Outcome::Quarantined => Self::Refused,
            Outcome::Deferred => Self::Deferred,
        }
    }

    pub fn name(self) -> &'static str {
        ["Encrypted", "Clear", "Refused", "Deferred"][self as usize]
    }

    pub fn tone(self) -> &'static str {
        ["good", "plain", "bad", "warn"][self as usize]
    }
}
