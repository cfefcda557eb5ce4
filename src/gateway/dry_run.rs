//! Trying a policy on mail that has already passed, to show what a change would do.

use super::{DecisionInputs, Gateway, Refusal, inbound, outbound};
use crate::mail::Address;
use crate::policy::{Direction, Policy};

/// How one recipient's mail is treated now, and how another policy would treat it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Difference {
    pub before: String,
    pub after: String,
}

/// Whether an event's facts say that the allow-list did not admit the mail.
pub(crate) fn was_unlisted(inputs: &str) -> bool {
    DecisionInputs::from_json(inputs).unlisted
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
    /// certificates and allow-list. A tag or header that no rule tested then counts as absent.
    pub async fn rehearse(
        &self,
        candidate: &Policy,
        direction: Direction,
        [sender, from, recipient]: [&str; 3],
        inputs: &str,
    ) -> Result<Option<Difference>, String> {
        let address = |text: &str| (!text.is_empty()).then(|| Address::from_envelope(text));
        let (sender, recipient) = (address(sender), [Address::from_envelope(recipient)]);
        let mut inputs = DecisionInputs::from_json(inputs);
        inputs.marks.authors.stated.extend(address(from));

        let compare = async {
            let current = self.policy().await?;
            let mut treatments = Vec::new();
            for policy in [&current.policy, candidate] {
                let context = self.context(policy, sender.as_ref(), &recipient);
                treatments.push(match direction {
                    Direction::Outbound => {
                        outbound::dry_run(context, &recipient[0], &inputs).await?
                    }
                    Direction::Inbound => inbound::dry_run(context, &recipient[0], &inputs)
                        .await
                        .to_string(),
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
