//! What an event keeps so that its decision can be made again. None of it is the message's text.

use serde::{Deserialize, Serialize};

use super::bounce_token::BounceMatch;
use super::inbound::DecryptionResult;
use crate::policy::MatchInputs;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct DecisionInputs {
    #[serde(flatten)]
    pub matched: MatchInputs,
    /// It arrived encrypted.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub encrypted: bool,
    /// It arrived encrypted, but not as a whole.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub partly_clear: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_bounce: bool,
    /// The allow-list did not admit it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unlisted: bool,
    /// It is a bounce of our own encrypted mail.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub returned: Option<BounceMatch>,
    #[serde(skip_serializing_if = "DecryptionResult::is_default")]
    pub decryption: DecryptionResult,
}

impl DecisionInputs {
    pub fn from_json(json: &str) -> Self {
        serde_json::from_str(json).unwrap_or_default()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}
