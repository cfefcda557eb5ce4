//! Mail on its way in: admit it, open it, check its signature, and say what was found.

mod allow_list;
mod authentication_results;
mod content_keys;
mod copies;
mod decryption;
mod disposition;
mod dkim;
mod notice;
mod reports;
mod scan;
mod signature;
mod unwrapped;

use bytes::Bytes;

pub(super) use content_keys::ContentKeys;
pub(super) use dkim::Dkim;

use super::dry_run::DecisionInputs;
use super::{Decision, MessageContext, Refusal, UncheckedPlan};
use crate::mail::{Authors, Message};
use crate::policy::{MustEncrypt, Unlisted};
use crate::store::Outcome;
use allow_list::{Admission, AllowListCheck};
use copies::{Copies, Form};
use decryption::Decryptor;
use disposition::Disposition;
use scan::ScanResult;

/// A stranger decides what a message costs to look into: it may inflate a hundredfold, or hold
/// dozens of signatures. Above this size that could hold up other mail on the same thread.
const SLOW_TO_SCAN: usize = 16 * 1024;

pub(super) async fn plan(
    context: MessageContext<'_>,
    mut message: Message,
    raw: Bytes,
) -> Result<UncheckedPlan, Refusal> {
    // Read before the forged results go: a trusted host may share our name.
    let original_header = message.header.clone();
    authentication_results::remove_forged(&mut message.header, &context.gateway.settings.hostname);

    let authors = Authors::of(&message.header, &[]);
    let obligation = must_encrypt(context, &authors).filter(|_| !is_bounce(context, &message));
    let scan = ScanResult::of(context, &message, obligation.is_some()).await;
    if let Some(sender) = obligation.filter(|_| !scan.is_only_ciphertext) {
        return Err(Refusal::MustEncrypt(sender));
    }

    let encrypted = scan.found.is_some();
    let mut allow_list = AllowListCheck::new(context, original_header, raw, &scan);
    let mut decryptor = Decryptor::new(context, scan.outer);
    let mut copies = Copies::new(context, message);
    let mut decisions = Vec::with_capacity(context.recipients.len());
    for (index, recipient) in context.recipients.iter().enumerate() {
        let mut facts = DecisionInputs {
            encrypted,
            ..DecisionInputs::default()
        };
        let disposition = match encrypted {
            false => Ok(Disposition::deliver(
                Outcome::Clear,
                Form::Plain,
                "not encrypted",
            )),
            true => match allow_list.admit(recipient).await {
                Ok(admission) => {
                    facts.unlisted = matches!(admission, Admission::Unlisted(_));
                    Disposition::of_encrypted(context, admission, &mut decryptor, recipient).await
                }
                Err(refusal) => Err(refusal),
            },
        };
        let Disposition { mut decision, copy } =
            disposition.unwrap_or_else(|refusal| Disposition::refuse(&refusal));
        if let Some(key) = copy {
            decision = copies.deliver(index, key, &decryptor, decision).await?;
        }
        decisions.push(Decision { facts, ..decision });
    }
    Ok(copies.finish(decisions))
}

/// The sender or author whom the policy holds to encryption, if there is one.
fn must_encrypt(context: MessageContext<'_>, authors: &Authors) -> Option<MustEncrypt> {
    context.policy.inbound.must_encrypt(authors, context.sender)
}

fn is_bounce(context: MessageContext<'_>, message: &Message) -> bool {
    context.sender.is_none() && message.header.content_type().is("multipart/report")
}

/// In a word, what a message with these facts would get.
pub(super) fn dry_run(context: MessageContext<'_>, facts: &DecisionInputs) -> &'static str {
    let outcome = match (
        facts.encrypted,
        facts.unlisted,
        context.policy.inbound.unlisted,
    ) {
        (false, ..)
            if context.sender.is_some()
                && must_encrypt(context, &facts.marks.authors).is_some() =>
        {
            Outcome::Refused
        }
        (false, ..) => Outcome::Clear,
        (true, false, _) => Outcome::Admitted,
        (true, true, Unlisted::Reject) => Outcome::Refused,
        (true, true, Unlisted::Discard) => Outcome::Discarded,
        (true, true, Unlisted::Quarantine) => Outcome::Quarantined,
        (true, true, Unlisted::Tag) => Outcome::Tagged,
    };
    outcome.as_str()
}
