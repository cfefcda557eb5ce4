//! Mail on its way in: admit it, decrypt it, verify its signature, and say what was found.

mod allow_list;
mod authentication_results;
mod content_keys;
mod copies;
mod decryption;
mod decryption_result;
mod disposition;
mod dkim;
mod group_key;
mod labels;
mod notice;
mod reports;
mod scan;
mod signature;
mod unwrapped;

use bytes::Bytes;

pub(super) use content_keys::ContentKeys;
pub(super) use decryption_result::DecryptionResult;
pub(super) use dkim::Dkim;

use super::bounce_token::BounceMatch;
use super::{Decision, DecisionInputs, MessageContext, Purpose, Refusal, UncheckedPlan, author};
use crate::mail::{Address, Authors, Message};
use crate::policy::MustEncrypt;
use crate::store::Outcome;
use allow_list::{AllowListCheck, Evidence};
use copies::Copies;
use decryption::Decryptor;
use decryption_result::DecryptionStatus;
use disposition::Disposition;
use group_key::Form;
use scan::ScanResult;

/// A stranger decides what a message costs to look into: it may inflate a hundredfold, or hold
/// dozens of signatures. Above this size that could hold up other mail on the same thread.
const SLOW_TO_SCAN: usize = 16 * 1024;

pub(super) async fn plan(
    context: MessageContext<'_>,
    mut message: Message,
    raw: Bytes,
) -> Result<UncheckedPlan, Refusal> {
    // Taken before the forged results go: a trusted host may share our name.
    let header = message.header.clone();
    authentication_results::remove_forged(&mut message.header, &context.gateway.settings.hostname);

    let is_bounce = context.sender.is_none() && header.content_type().is("multipart/report");
    let authors = Authors::of(&message.header, &[]);
    let must_encrypt = must_encrypt(context, &authors, is_bounce);
    let scan = ScanResult::of(context, &message, is_bounce, must_encrypt.is_some()).await;
    if let Some(sender) = must_encrypt.filter(|_| !scan.is_only_ciphertext) {
        return Err(Refusal::MustEncrypt(sender));
    }

    let encryption = scan.found.map(|kind| kind.to_string());
    let (author, evidence) = (author(&header), Evidence::Message { header, raw });
    let mut allow_list = AllowListCheck::new(context, author, evidence);
    let mut decryptor = Decryptor::new(context, scan.outer);
    let mut copies = Copies::new(context, message);
    let mut decisions = Vec::with_capacity(context.recipients.len());
    for (index, recipient) in context.recipients.iter().enumerate() {
        let mut inputs = DecisionInputs {
            encrypted: encryption.is_some(),
            partly_clear: encryption.is_some() && !scan.is_only_ciphertext,
            is_bounce,
            returned: scan.returned,
            ..DecisionInputs::default()
        };
        let disposition = match &encryption {
            None => Ok(Disposition::deliver(
                Outcome::Clear,
                Form::Plain,
                "not encrypted",
            )),
            Some(kind) => {
                let decryptor = Some(&mut decryptor);
                decide_recipient(
                    context,
                    recipient,
                    kind,
                    &mut allow_list,
                    decryptor,
                    &mut inputs,
                )
                .await
            }
        };
        let Disposition { mut decision, copy } =
            disposition.unwrap_or_else(|refusal| Disposition::refuse(&refusal));
        if let Some(key) = copy {
            decision = copies.add(index, key, &decryptor, decision).await?;
        }
        decisions.push(Decision { inputs, ..decision });
    }
    Ok(copies.finish(decisions))
}

/// What a message that came earlier would get under this policy.
pub(super) async fn dry_run(
    context: MessageContext<'_>,
    recipient: &Address,
    inputs: &DecisionInputs,
) -> Outcome {
    let authors = &inputs.matched.authors;
    let has_clear_text = !inputs.encrypted || inputs.partly_clear;
    if has_clear_text && must_encrypt(context, authors, inputs.is_bounce).is_some() {
        return Outcome::Refused;
    } else if !inputs.encrypted {
        return Outcome::Clear;
    }
    let (author, evidence) = (authors.stated.first(), Evidence::Recorded(!inputs.unlisted));
    let allow_list = &mut AllowListCheck::new(context, author.cloned(), evidence);
    let inputs = &mut inputs.clone();
    let disposition = decide_recipient(context, recipient, "", allow_list, None, inputs).await;
    let disposition = disposition.unwrap_or_else(|refusal| Disposition::refuse(&refusal));
    disposition.decision.outcome
}

fn must_encrypt(
    context: MessageContext<'_>,
    authors: &Authors,
    is_bounce: bool,
) -> Option<MustEncrypt> {
    let sender = context.policy.inbound.must_encrypt(authors, context.sender);
    sender.filter(|_| !is_bounce)
}

/// Decides one recipient's mail, which has this `kind` of encryption, and notes in `inputs` what
/// the decision rested on. A dry run has no `decryptor`, and goes by those notes.
async fn decide_recipient(
    context: MessageContext<'_>,
    recipient: &Address,
    kind: &str,
    allow_list: &mut AllowListCheck<'_>,
    decryptor: Option<&mut Decryptor<'_>>,
    inputs: &mut DecisionInputs,
) -> Result<Disposition, Refusal> {
    let bounce = |form| {
        let reason = "a bounce of our own encrypted mail";
        Ok(Disposition::deliver(Outcome::Admitted, form, reason))
    };
    if inputs.returned == Some(BounceMatch::Verified) {
        return bounce(Form::Encrypted);
    }
    let (policy, admission) = (&context.policy.inbound, allow_list.admit(recipient).await?);
    let (is_allowed, mut reason) = (admission.is_granted(), format!("{kind}; {admission}"));
    if !is_allowed && inputs.returned.is_some() {
        return bounce(Form::BounceWithoutBody);
    }
    inputs.unlisted = !is_allowed;
    if let Some(decryptor) = &decryptor {
        inputs.decryption = decryptor.untried();
    }
    if !is_allowed && !policy.admit_decryptable {
        return Ok(Disposition::unlisted(policy, reason));
    }

    let mut tried = None;
    let result = match decryptor.filter(|_| context.purpose != Purpose::Screening) {
        _ if !policy.decrypt => DecryptionResult::of(DecryptionStatus::Untried),
        None => assume_decryption(context, recipient, inputs.decryption).await?,
        Some(decryptor) => {
            let trial = decryptor.decrypt_for(recipient).await?;
            reason.extend(trial.cause.map(|it| format!("; not decrypted: {it}")));
            (inputs.decryption, tried) = (trial.result, trial.decryption_index);
            trial.result
        }
    };
    let mut disposition = Disposition::after_decryption(policy, is_allowed, &reason, result);
    if let (Some(copy), Some(_)) = (&mut disposition.copy, tried) {
        copy.decryption_index = tried;
        copy.is_unlisted_cbc = result.is_malleable && !is_allowed;
    }
    Ok(disposition)
}

/// A dry run, like screening, assumes that untried mail decrypts and is signed, if the recipient has any key.
async fn assume_decryption(
    context: MessageContext<'_>,
    recipient: &Address,
    mut result: DecryptionResult,
) -> Result<DecryptionResult, Refusal> {
    if result.status == DecryptionStatus::Untried {
        if context
            .gateway
            .keyring
            .decryption(recipient)
            .await?
            .is_empty()
        {
            return Ok(DecryptionResult::of(DecryptionStatus::NoKey));
        }
        (result.status, result.is_signed) = (DecryptionStatus::Decrypted, true);
    }
    Ok(result)
}
