//! What the policy does with one recipient's encrypted mail. Mail and dry runs both come here.

use super::decryption_result::{DecryptionResult, DecryptionStatus, NoticeReason};
use super::group_key::{Form, GroupKey, Restriction};
use crate::gateway::{Decision, Refusal};
use crate::policy::{Inbound, InboundAction, Tolerance};
use crate::store::Outcome;

pub(super) struct Disposition {
    pub decision: Decision,
    /// `None` if the mail is refused or discarded.
    pub copy: Option<GroupKey>,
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

    /// For mail that is not on the allow-list, while `admit_decryptable` is off.
    pub fn unlisted(policy: &Inbound, reason: String) -> Self {
        Self::restrict(policy.unlisted, Form::Encrypted, Refusal::Unlisted(reason))
    }

    /// `reason` says why the allow-list did or did not admit the mail.
    pub fn after_decryption(
        policy: &Inbound,
        is_allowed: bool,
        reason: &str,
        result: DecryptionResult,
    ) -> Self {
        let needs_signature = result.is_malleable && policy.unsigned_cbc == Tolerance::Reject;
        // The reply must not depend on the result of decryption, or it is a padding oracle.
        let refusal = match is_allowed || needs_signature {
            true => Refusal::Undecryptable,
            false => Refusal::Unlisted,
        };
        let status = result.status;
        let (outcome, form) = (status.outcome(), status.form());
        let mut reason = match status.remark() {
            Some(remark) => format!("{reason}; {remark}"),
            None => reason.to_owned(),
        };
        let action = match (is_allowed, policy.undecryptable) {
            _ if status == DecryptionStatus::Withheld || result.can_be_scanned() => None,
            (true, Tolerance::Accept) => None,
            (true, Tolerance::Reject) => Some(InboundAction::Reject),
            (false, _) => Some(policy.unlisted),
        };
        if result.has_nested_encryption {
            reason += "; there is more encryption inside";
        }
        let mut disposition = match action {
            _ if needs_signature && !result.is_signed => {
                if result.can_be_scanned() {
                    reason += "; it is CBC with no valid signature inside";
                }
                Self::refuse(&refusal(reason))
            }
            None if is_allowed || !result.can_be_scanned() => Self::deliver(outcome, form, reason),
            None => Self::deliver(
                outcome,
                form,
                reason + "; admitted, since it can be decrypted and scanned",
            ),
            Some(mut action) => {
                // Where unsigned CBC is accepted, to refuse only some of it would be a padding oracle.
                let may_not_refuse = result.is_malleable && !needs_signature;
                if may_not_refuse
                    && matches!(action, InboundAction::Reject | InboundAction::Discard)
                {
                    action = InboundAction::Quarantine;
                    reason += "; held, since any other reply to CBC would tell of its padding";
                }
                // What is held stays as it came, unless the recipient could then never read it.
                let form = match form {
                    Form::Notice
                        if action == InboundAction::Tag || outcome == Outcome::Decrypted =>
                    {
                        form
                    }
                    _ => Form::Encrypted,
                };
                Self::restrict(action, form, refusal(reason))
            }
        };
        if let DecryptionStatus::Notice(notice) = status {
            disposition.decision.warning = notice.warning();
        }
        if matches!(
            status,
            DecryptionStatus::Decrypted | DecryptionStatus::Notice(_)
        ) {
            disposition.decision.uniform_refusal = Some(refusal(String::new()).reply());
        }
        disposition
    }

    fn restrict(action: InboundAction, form: Form, refusal: Refusal) -> Self {
        let (outcome, restriction) = match action {
            InboundAction::Reject => return Self::refuse(&refusal),
            InboundAction::Discard => (Outcome::Discarded, None),
            InboundAction::Quarantine => (Outcome::Quarantined, Some(Restriction::Held)),
            InboundAction::Tag => (Outcome::Tagged, Some(Restriction::Tagged)),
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

impl DecryptionStatus {
    fn outcome(self) -> Outcome {
        match self {
            Self::Notice(NoticeReason::Damaged | NoticeReason::KeyReused) => Outcome::Admitted,
            Self::Decrypted | Self::Notice(_) => Outcome::Decrypted,
            _ => Outcome::Admitted,
        }
    }

    fn form(self) -> Form {
        match self {
            Self::Decrypted => Form::Decrypted,
            Self::Notice(_) => Form::Notice,
            _ => Form::Encrypted,
        }
    }

    /// Why the mail does not simply arrive decrypted.
    fn remark(self) -> Option<String> {
        let remark = match self {
            Self::Decrypted | Self::Unsupported => return None,
            Self::Notice(reason) => return Some(reason.to_string()),
            Self::Untried => "the policy says not to decrypt",
            Self::NotAnEnvelope => {
                "not decrypted, as the message as a whole is not an S/MIME envelope"
            }
            Self::NoKey => "we hold no key of the recipient's that it was encrypted to",
            Self::Withheld => {
                "a key fits, but whether CBC opens is told only once it has come as mail, or by \
                 `postseal explain` on the gateway"
            }
        };
        Some(remark.into())
    }
}
