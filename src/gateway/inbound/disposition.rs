//! What the policy does with one recipient's encrypted mail, given how far their keys got.

use super::allow_list::Admission;
use super::copies::{Form, GroupKey, Restriction};
use super::decryption::{Decryption, Decryptor, KeyMatch, NoticeReason};
use crate::gateway::{Decision, MessageContext, Refusal};
use crate::mail::Address;
use crate::policy::{Inbound, Tolerance, Unlisted};
use crate::store::Outcome;

pub(super) struct Disposition {
    pub decision: Decision,
    /// `None` if the mail is refused or discarded.
    pub copy: Option<GroupKey>,
}

/// What a recipient's keys made of the mail, in the terms that the policy asks about.
struct Finding {
    outcome: Outcome,
    form: Form,
    /// Why a scanner still cannot read all of it, if it cannot.
    obstacle: Option<String>,
    /// A key is named, and the ciphertext could have been changed unnoticed.
    is_malleable: bool,
    is_signed: bool,
}

impl Disposition {
    pub fn deliver(outcome: Outcome, form: Form, reason: impl Into<String>) -> Self {
        Self {
            decision: Decision::new(outcome, reason),
            copy: Some(form.into()),
        }
    }

    pub fn refuse(refusal: &Refusal) -> Self {
        Self {
            decision: Decision::refused(refusal),
            copy: None,
        }
    }

    pub async fn of_encrypted(
        context: MessageContext<'_>,
        admission: Admission,
        decryptor: &mut Decryptor<'_>,
        recipient: &Address,
    ) -> Result<Self, Refusal> {
        let policy = &context.policy.inbound;
        let (listed, standing) = match admission {
            Admission::Bounce(form) => {
                let reason = "a bounce of our own encrypted mail";
                return Ok(Self::deliver(Outcome::Admitted, form, reason));
            }
            Admission::Unlisted(why) if !policy.admit_decryptable => {
                let refusal = Refusal::Unlisted(why);
                return Ok(Self::keep_out(policy.unlisted, Form::Encrypted, refusal));
            }
            Admission::Unlisted(why) => (false, why),
            Admission::Listed(why) => (true, why),
        };

        let key_match = decryptor.open(recipient).await?;
        let Some(finding) = Finding::of(&key_match, decryptor) else {
            let reason = format!(
                "{standing}; a key fits, but whether CBC opens is told only once it has come as \
                 mail, or by `postseal explain` on the gateway"
            );
            return Ok(Self::deliver(Outcome::Admitted, Form::Encrypted, reason));
        };
        let needs_signature = finding.is_malleable && policy.unsigned_cbc == Tolerance::Reject;
        // The choice of words depends on nothing that a key revealed.
        let refusal = match listed || needs_signature {
            true => Refusal::Unopened,
            false => Refusal::Unlisted,
        };
        let mut disposition = Self::after_opening(policy, (listed, &standing), &finding, refusal);
        if let KeyMatch::Tried(decryption) = key_match {
            disposition.decision.uniform_refusal = Some(refusal(String::new()).reply());
            if let Some((reason_for_notice, _)) = decryptor.decryption(decryption).notice() {
                disposition.decision.warning = reason_for_notice.warning();
                if reason_for_notice == NoticeReason::Resent {
                    disposition.decision.reason += &format!("; {reason_for_notice}");
                }
            }
            if let Some(copy) = &mut disposition.copy {
                copy.decryption = Some(decryption);
                copy.is_apart = finding.is_malleable && !listed;
            }
        }
        Ok(disposition)
    }

    fn after_opening(
        policy: &Inbound,
        (listed, standing): (bool, &str),
        finding: &Finding,
        refusal: fn(String) -> Refusal,
    ) -> Self {
        if finding.is_malleable && policy.unsigned_cbc == Tolerance::Reject && !finding.is_signed {
            let cause = finding.obstacle.as_deref();
            let cause = cause.unwrap_or("it is CBC with no valid signature inside");
            return Self::refuse(&refusal(format!("{standing}; {cause}")));
        }
        let Some(obstacle) = &finding.obstacle else {
            let waiver = match listed {
                true => "",
                false => ", but it can be decrypted and scanned",
            };
            return Self::deliver(finding.outcome, finding.form, [standing, waiver].concat());
        };
        let mut reason = format!("{standing}; {obstacle}");
        let mut action = match (listed, policy.undecryptable) {
            (true, Tolerance::Accept) => {
                return Self::deliver(finding.outcome, finding.form, reason);
            }
            (true, Tolerance::Reject) => Unlisted::Reject,
            (false, _) => policy.unlisted,
        };
        // Where unsigned CBC is accepted, to refuse only some of it would be a padding oracle.
        if finding.is_malleable
            && policy.unsigned_cbc == Tolerance::Accept
            && matches!(action, Unlisted::Reject | Unlisted::Discard)
        {
            action = Unlisted::Quarantine;
            reason += "; held, since any other reply to CBC would tell of its padding";
        }
        // What is held stays as it came, unless the recipient could then never read it.
        let is_explained = finding.form == Form::Explained
            && (action == Unlisted::Tag || finding.outcome == Outcome::Decrypted);
        let form = match is_explained {
            true => Form::Explained,
            false => Form::Encrypted,
        };
        Self::keep_out(action, form, refusal(reason))
    }

    fn keep_out(action: Unlisted, form: Form, refusal: Refusal) -> Self {
        let (outcome, restriction) = match action {
            Unlisted::Reject => return Self::refuse(&refusal),
            Unlisted::Discard => (Outcome::Discarded, None),
            Unlisted::Quarantine => (Outcome::Quarantined, Some(Restriction::Held)),
            Unlisted::Tag => (Outcome::Tagged, Some(Restriction::Tagged)),
        };
        Self {
            decision: Decision::new(outcome, refusal.to_string()),
            copy: restriction.is_some().then(|| GroupKey {
                restriction,
                ..form.into()
            }),
        }
    }
}

impl Finding {
    /// `None` if it may not be told.
    fn of(key_match: &KeyMatch, decryptor: &Decryptor<'_>) -> Option<Self> {
        let closed = |obstacle: String| Self {
            outcome: Outcome::Admitted,
            form: Form::Encrypted,
            obstacle: Some(obstacle),
            is_malleable: decryptor.is_malleable(),
            is_signed: false,
        };
        let decryption = match key_match {
            KeyMatch::Withheld => return None,
            KeyMatch::NoKey(why) => {
                return Some(Self {
                    is_malleable: false,
                    ..closed((*why).into())
                });
            }
            KeyMatch::Unsupported(why) => return Some(closed(why.clone())),
            KeyMatch::Tried(index) => decryptor.decryption(*index),
        };
        Some(match decryption {
            Decryption::Explained(reason_for_notice, plaintext) => Self {
                outcome: match plaintext {
                    Some(_) => Outcome::Decrypted,
                    None => Outcome::Admitted,
                },
                form: Form::Explained,
                ..closed(reason_for_notice.to_string())
            },
            Decryption::Opened(plaintext) => Self {
                outcome: Outcome::Decrypted,
                form: match plaintext.resent {
                    Some(_) => Form::Explained,
                    None => Form::Decrypted,
                },
                obstacle: (plaintext.hides_more).then(|| "there is more encryption inside".into()),
                is_malleable: decryptor.is_malleable(),
                is_signed: plaintext.is_signed,
            },
        })
    }
}
