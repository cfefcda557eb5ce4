//! Mail on its way in: admit it, open it, check its signature, and say what was found.

mod admission;
mod dkim;
mod opening;
mod results;
mod signature;
mod survey;
mod view;

use bytes::Bytes;

pub(super) use dkim::Dkim;

use super::rehearse::Facts;
use super::{Decision, Job, Refusal, Ruling};
use crate::mail::{Address, Authors, Message};
use crate::policy::{Tolerance, Unlisted};
use crate::store::Outcome;
use admission::{Admission, Applicant};
use opening::{Opener, Opening};
use survey::Survey;
use view::{Form, Views};

/// A stranger decides what a message costs to look into: it may inflate a hundredfold, or hold
/// dozens of signatures. Above this size that could hold up other mail on the same thread.
const COSTLY: usize = 16 * 1024;

/// What is done with one recipient's mail.
enum Fate {
    Deliver {
        outcome: Outcome,
        form: Form,
        reason: String,
    },
    Discard(String),
    Refuse(Refusal),
}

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
            false => Ok(Fate::Deliver {
                outcome: Outcome::Clear,
                form: Form::Plain,
                reason: "not encrypted".into(),
            }),
            true => match applicant.admit(recipient).await {
                Ok(admission) => {
                    facts.unlisted = matches!(admission, Admission::Unlisted(_));
                    fate(job, admission, &mut opener, recipient).await
                }
                Err(refusal) => Err(refusal),
            },
        };
        let decision = match fate.unwrap_or_else(Fate::Refuse) {
            Fate::Deliver {
                outcome,
                form,
                reason,
            } => {
                views
                    .deliver(index, form, &opener, Decision::new(outcome, reason))
                    .await?
            }
            Fate::Discard(reason) => Decision::new(Outcome::Discarded, reason),
            Fate::Refuse(refusal) => Decision::refused(&refusal),
        };
        decisions.push(Decision { facts, ..decision });
    }
    Ok(views.finish(decisions))
}

/// The fate of encrypted mail.
async fn fate(
    job: Job<'_>,
    admission: Admission,
    opener: &mut Opener<'_>,
    recipient: &Address,
) -> Result<Fate, Refusal> {
    let policy = &job.policy.inbound;
    let deliver = |outcome, form, reason| Fate::Deliver {
        outcome,
        form,
        reason,
    };
    let (listed, standing) = match admission {
        Admission::Bounce(form) => {
            return Ok(deliver(
                Outcome::Admitted,
                form,
                "a bounce of our own encrypted mail".into(),
            ));
        }
        Admission::Unlisted(why) if !policy.admit_decryptable => {
            return Ok(unlisted(policy.unlisted, why));
        }
        Admission::Unlisted(why) => (false, why),
        Admission::Listed(why) => (true, why),
    };

    let opening = opener.open(recipient).await?;
    let Opening {
        plaintext,
        obstacle,
        malleable,
    } = &opening;
    let form = plaintext.map_or(Form::Encrypted, Form::Decrypted);
    let outcome = if plaintext.is_some() {
        Outcome::Decrypted
    } else {
        Outcome::Admitted
    };

    // The sender sees our reply. Without a tag, whether a ciphertext opens tells of its padding
    // and its plaintext, so either every altered one is refused alike or none is refused at all.
    if *malleable && policy.unsigned_cbc == Tolerance::Reject && !opener.is_signed_inside(&opening)
    {
        let cause = obstacle
            .as_deref()
            .unwrap_or("it is CBC with no valid signature inside");
        return Err(Refusal::Unopened(format!("{standing}; {cause}")));
    }
    let Some(obstacle) = obstacle else {
        let waiver = if listed {
            ""
        } else {
            ", but it can be decrypted and scanned"
        };
        return Ok(deliver(outcome, form, format!("{standing}{waiver}")));
    };
    let reason = format!("{standing}; {obstacle}");
    let fate = match (listed, policy.undecryptable) {
        (true, Tolerance::Accept) => deliver(outcome, form, reason),
        (true, Tolerance::Reject) => Fate::Refuse(Refusal::Unopened(reason)),
        (false, _) => unlisted(policy.unlisted, reason),
    };
    // A discard tells as much as a refusal: its 250 is not in the next hop's words.
    let must_not_tell = *malleable && policy.unsigned_cbc == Tolerance::Accept;
    let held = |reason: &dyn std::fmt::Display| {
        let reason =
            format!("{reason}; held, since any other reply to CBC would tell of its padding");
        deliver(Outcome::Quarantined, Form::Held, reason)
    };
    Ok(match fate {
        Fate::Refuse(refusal) if must_not_tell => held(&refusal),
        Fate::Discard(reason) if must_not_tell => held(&reason),
        fate => fate,
    })
}

fn unlisted(action: Unlisted, reason: String) -> Fate {
    match action {
        Unlisted::Reject => Fate::Refuse(Refusal::Unlisted(reason)),
        Unlisted::Discard => Fate::Discard(reason),
        Unlisted::Quarantine => Fate::Deliver {
            outcome: Outcome::Quarantined,
            form: Form::Held,
            reason,
        },
        Unlisted::Tag => Fate::Deliver {
            outcome: Outcome::Tagged,
            form: Form::Tagged,
            reason,
        },
    }
}

/// The sender or author whom the policy holds to encryption, if there is one.
fn must_encrypt(job: Job<'_>, authors: &Authors) -> Option<crate::policy::MustEncrypt> {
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
