//! Trying a policy on mail that has already passed, to show what a change would do.

use serde::{Deserialize, Serialize};

use super::{Gateway, Refusal, inbound, outbound};
use crate::mail::Address;
use crate::policy::{Direction, Marks, Policy};

/// What an event must keep for its decision to be made again. None of it is the message's text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct DecisionInputs {
    #[serde(flatten)]
    pub marks: Marks,
    /// It arrived encrypted.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub encrypted: bool,
    /// The allow-list did not admit it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unlisted: bool,
}

impl DecisionInputs {
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

/// How one recipient's mail is treated now, and how another policy would treat it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Difference {
    pub before: String,
    pub after: String,
}

/// Whether an event's facts say that the allow-list did not admit the mail.
pub(crate) fn was_unlisted(facts: &str) -> bool {
    serde_json::from_str::<DecisionInputs>(facts).is_ok_and(|facts| facts.unlisted)
}

impl Gateway {
    /// Whether the allow-list has a live entry for this mail today, whatever proof that demands.
    pub async fn is_listed(&self, from: &Address, recipient: &Address) -> Result<bool, String> {
        let list = self
            .allow_list()
            .await
            .map_err(|refusal| refusal.to_string())?;
        Ok(list.find(from, recipient, chrono::Utc::now()).is_some())
    }

    /// Compares `candidate` with the policy in force on a recorded event, with today's
    /// certificates. A tag or header that no rule tested then counts as absent.
    pub async fn rehearse(
        &self,
        candidate: &Policy,
        direction: Direction,
        [sender, from, recipient]: [&str; 3],
        facts: &str,
    ) -> Result<Option<Difference>, String> {
        let address = |text: &str| (!text.is_empty()).then(|| Address::from_envelope(text));
        let (sender, recipient) = (address(sender), [Address::from_envelope(recipient)]);
        let mut facts: DecisionInputs = serde_json::from_str(facts).unwrap_or_default();
        facts.marks.authors.stated.extend(address(from));

        let compare = async {
            let current = self.policy().await?;
            let mut treatments = Vec::new();
            for policy in [&current.policy, candidate] {
                let context = self.context(policy, sender.as_ref(), &recipient);
                treatments.push(match direction {
                    Direction::Outbound => {
                        outbound::dry_run(context, &recipient[0], &facts).await?
                    }
                    Direction::Inbound => inbound::dry_run(context, &facts).to_owned(),
                });
            }
            let (after, before) = (treatments.remove(1), treatments.remove(0));
            Ok((before != after).then_some(Difference { before, after }))
        };
        compare
            .await
            .map_err(|refusal: Refusal| refusal.to_string())
    }
}
