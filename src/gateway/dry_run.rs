//! Trying a policy on mail that has already passed, to show what a change would do.

use super::{DecisionInputs, DryRunResult, Gateway, Refusal, inbound, outbound};
use crate::mail::Address;
use crate::policy::{Direction, Policy};
use crate::store::Event;

/// Whether the allow-list did not admit an event's mail.
pub(crate) fn was_unlisted(event: &Event) -> bool {
    DecisionInputs::from_json(&event.facts).unlisted
}

impl Gateway {
    /// Whether the allow-list has a live entry for this mail today, whatever proof that demands.
    pub async fn is_listed(&self, from: &Address, recipient: &Address) -> Result<bool, Refusal> {
        let list = self.allow_list().await?;
        Ok(list.find(from, recipient, chrono::Utc::now()).is_some())
    }

    /// Decides an event's mail again, under the policy in force and under `candidate`, with today's
    /// certificates and allow-list. A tag or header that no rule tested then counts as absent.
    pub async fn dry_run(
        &self,
        candidate: &Policy,
        event: &Event,
    ) -> Result<[DryRunResult; 2], Refusal> {
        let address = |text: &str| (!text.is_empty()).then(|| Address::from_envelope(text));
        let (sender, recipient) = (
            address(&event.sender),
            Address::from_envelope(&event.recipient),
        );
        let mut inputs = DecisionInputs::from_json(&event.facts);
        let author = event.from.as_deref().and_then(address);
        inputs.matched.authors.stated.extend(author);

        let under = async |policy: &Policy| {
            let context = self.context(policy, sender.as_ref(), std::slice::from_ref(&recipient));
            match event.direction {
                Direction::Outbound => outbound::dry_run(context, &recipient, &inputs).await,
                Direction::Inbound => DryRunResult {
                    outcome: inbound::dry_run(context, &recipient, &inputs).await,
                    format: None,
                    signed: false,
                    hides_subject: false,
                },
            }
        };
        Ok([
            under(&self.policy().await?.policy).await,
            under(candidate).await,
        ])
    }
}
