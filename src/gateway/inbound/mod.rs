//! Mail on its way in: admit it, open it, check its signature, and say what was found.

mod admission;
mod content_keys;
mod decryption;
mod dkim;
mod fate;
mod notice;
mod opening;
mod reports;
mod results;
mod signature;
mod survey;
mod view;

use bytes::Bytes;

pub(super) use content_keys::ContentKeys;
pub(super) use dkim::Dkim;

use super::rehearse::Facts;
use super::{Decision, Job, Refusal, Ruling};
use crate::mail::{Authors, Message};
use crate::policy::{MustEncrypt, Unlisted};
use crate::store::Outcome;
use admission::{Admission, Applicant};
use decryption::Opener;
use fate::Fate;
use survey::Survey;
use view::{Form, Views};

/// A stranger decides what a message costs to look into: it may inflate a hundredfold, or hold
/// dozens of signatures. Above this size that could hold up other mail on the same thread.
const COSTLY: usize = 16 * 1024;

pub(super) async fn rule(
    job: Job<'_>,
    mut message: Message,
    raw: Bytes,
) -> Result<Ruling, Refusal> {
    // Read before the forged results go: a trusted host may share our name.
    let applicant_header = message.header.clone();
    results::remove_forged(&mut message.header, &job.gateway.settings.hostname);

    let authors = Authors::of(&message.header, &[]);
    let obliged = must_encrypt(job, &authors).filter(|_| !is_bounce(job, &message));
    let survey = Survey::of(job, &message, obliged.is_some()).await;
    if let Some(sender) = obliged.filter(|_| !survey.is_sealed) {
        return Err(Refusal::MustEncrypt(sender));
    }

    let encrypted = survey.found.is_some();
    let mut applicant = Applicant::new(job, applicant_header, raw, &survey);
    let mut opener = Opener::new(job, survey.outer);
    let mut views = Views::new(job, message);
    let mut decisions = Vec::with_capacity(job.recipients.len());
    for (index, recipient) in job.recipients.iter().enumerate() {
        let mut facts = Facts {
            encrypted,
            ..Facts::default()
        };
        let fate = match encrypted {
            false => Ok(Fate::deliver(Outcome::Clear, Form::Plain, "not encrypted")),
            true => match applicant.admit(recipient).await {
                Ok(admission) => {
                    facts.unlisted = matches!(admission, Admission::Unlisted(_));
                    Fate::of_encrypted(job, admission, &mut opener, recipient).await
                }
                Err(refusal) => Err(refusal),
            },
        };
        let Fate { mut decision, copy } = fate.unwrap_or_else(|refusal| Fate::refuse(&refusal));
        if let Some(variant) = copy {
            decision = views.deliver(index, variant, &opener, decision).await?;
        }
        decisions.push(Decision { facts, ..decision });
    }
    Ok(views.finish(decisions))
}

/// The sender or author whom the policy holds to encryption, if there is one.
fn must_encrypt(job: Job<'_>, authors: &Authors) -> Option<MustEncrypt> {
    job.policy.inbound.must_encrypt(authors, job.sender)
}

fn is_bounce(job: Job<'_>, message: &Message) -> bool {
    job.sender.is_none() && message.header.content_type().is("multipart/report")
}

/// In a word, what a message with these facts would get.
pub(super) fn treatment(job: Job<'_>, facts: &Facts) -> &'static str {
    let outcome = match (facts.encrypted, facts.unlisted, job.policy.inbound.unlisted) {
        (false, ..)
            if job.sender.is_some() && must_encrypt(job, &facts.marks.authors).is_some() =>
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
