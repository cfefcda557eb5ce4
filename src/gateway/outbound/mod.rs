//! Mail on its way out: a plan for each recipient, then the fewest copies that serve them all.

mod bounce;
mod copies;
mod parts;
mod recipient;

use futures_util::future::join_all;

pub(super) use recipient::archives;

use super::refusal::Unsigned;
use super::{
    Decision, DecisionInputs, DryRunResult, MessageContext, Refusal, SLOW_TO_COPY, UncheckedPlan,
    author,
};
use crate::mail::{Address, MediaTypes, Message};
use crate::net::run_blocking_if;
use crate::policy::subject;
use crate::smime::{self, Protection};
use copies::CopyBatch;
use recipient::{OutboundMessage, RecipientPlan};

/// How many recipients are looked up at a time. The directory may have to ask a server for each.
const CONCURRENT_LOOKUPS: usize = 16;

pub(super) async fn plan(
    context: MessageContext<'_>,
    mut message: Message,
) -> Result<UncheckedPlan, Refusal> {
    message.header.retain(|field| !field.is_blind());
    let protection = if smime::claims_protection(&message.header) {
        let whole = message.clone();
        run_blocking_if(whole.body.len() > SLOW_TO_COPY, move || {
            smime::protection(&whole)
        })
        .await
    } else {
        Protection::None
    };
    let rules = &context.policy.outbound;
    let types = if rules.reads_parts() {
        let whole = message.clone();
        run_blocking_if(whole.body.len() > SLOW_TO_COPY, move || {
            parts::media_types(&whole)
        })
        .await
    } else {
        MediaTypes::default()
    };
    let local_domains = &context.gateway.settings.local_domains;
    let matched = rules.matched(context.sender, &message.header, &types, local_domains);

    let redacted_dsn = context
        .sender
        .is_none()
        .then(|| bounce::without_content(&message))
        .flatten();
    let outbound = OutboundMessage {
        key: match protection {
            Protection::None => {
                recipient::signing_key(context, author(&message.header).as_ref()).await
            }
            _ => Ok(Err(Unsigned::Protected)),
        },
        is_bounce: redacted_dsn.is_some(),
        redacted_dsn,
        matched: &matched,
        protection,
    };

    let mut plans = Vec::with_capacity(context.recipients.len());
    for batch in context.recipients.chunks(CONCURRENT_LOOKUPS) {
        let choices = batch
            .iter()
            .map(|to| recipient::choose(context, &outbound, to));
        plans.extend(join_all(choices).await);
    }
    let inputs = DecisionInputs {
        matched: matched.clone(),
        encrypted: protection == Protection::Encrypted,
        ..DecisionInputs::default()
    };
    let decisions = plans.iter().map(|plan| Decision {
        inputs: inputs.clone(),
        ..plan.decision.clone()
    });
    let decisions = decisions.collect();

    if plans.iter().any(RecipientPlan::removes_subject_tag) {
        subject::remove(&mut message.header, &matched.tags());
    }

    let batch = CopyBatch::new(context, message, outbound, plans);
    let copies = run_blocking_if(batch.is_slow(), || batch.make()).await?;
    let copies = copies
        .into_iter()
        .map(|copy| copies::add_bounce_token(context, copy))
        .collect();
    Ok(UncheckedPlan {
        decisions,
        copies,
        harvested: None,
    })
}

/// The part of [`plan`] that can be applied before the message arrives.
pub(super) async fn check_recipient(
    context: MessageContext<'_>,
    sender: &Address,
    recipient: &Address,
) -> Result<(), Refusal> {
    let is_local = context.gateway.is_local(recipient);
    let Some(rule) = context.policy.outbound.demand(sender, recipient, is_local) else {
        return Ok(());
    };
    let lookup = context
        .gateway
        .directory
        .lookup(recipient, context.now)
        .await?;
    match lookup.usable.is_empty() {
        true => Err(recipient::no_certificate(rule, recipient, &lookup)),
        false => Ok(()),
    }
}

/// What a message that came earlier would get under this policy.
pub(super) async fn dry_run(
    context: MessageContext<'_>,
    recipient: &Address,
    inputs: &DecisionInputs,
) -> DryRunResult {
    let outbound = OutboundMessage {
        matched: &inputs.matched,
        protection: if inputs.encrypted {
            Protection::Encrypted
        } else {
            Protection::None
        },
        key: recipient::signing_key(context, inputs.matched.authors.stated.first()).await,
        is_bounce: context.sender.is_none(),
        redacted_dsn: None,
    };
    let RecipientPlan {
        decision, layers, ..
    } = recipient::choose(context, &outbound, recipient).await;
    DryRunResult {
        outcome: decision.outcome,
        format: decision.format,
        signed: decision.signed,
        hides_subject: layers.is_some_and(|layers| layers.hide_header),
    }
}
