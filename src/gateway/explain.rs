//! What would happen to a message, and why, without sending or storing anything.

use bytes::Bytes;
use chrono::Utc;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Gateway, Purpose, Refusal, Transaction};
use crate::directory::Considered;
use crate::mail::{Address, Field, Message};
use crate::policy::Direction;
use crate::smime::{Format, MessageBuilder};
use crate::store::Outcome;

#[derive(Clone, Debug, Default)]
pub(crate) struct Question {
    /// If `None`: inbound from outside to `local_domains`, otherwise outbound.
    pub direction: Option<Direction>,
    /// The envelope sender; `None` for `<>`.
    pub from: Option<Address>,
    pub to: Vec<Address>,
    /// Recipients who are not in the made-up message's To field.
    pub bcc: Vec<Address>,
    /// The made-up message's subject.
    pub subject: Option<String>,
    /// If `None`, one is made up: clear if outbound, encrypted if inbound.
    pub message: Option<Bytes>,
    /// The asker has the master key, so it is no risk to tell them whether CBC opens.
    pub may_read_keys: bool,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Explanation {
    #[schema(value_type = String, example = "outbound")]
    pub direction: Direction,
    /// Absent while no policy has been applied.
    pub policy_version: Option<i64>,
    /// How many copies would be passed on.
    pub copies: usize,
    pub recipients: Vec<Answer>,
}

/// What would become of one recipient's mail.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Answer {
    pub address: String,
    pub outcome: Outcome,
    pub reason: String,
    pub format: Option<String>,
    pub signed: bool,
    /// Which copy they would get, counted from 1.
    pub copy: Option<usize>,
    /// What the sender would be told, if the mail were refused or deferred.
    pub reply: Option<String>,
    /// Every certificate that was found, and why it was or was not chosen.
    pub certificates: Vec<Considered>,
}

impl Gateway {
    pub async fn explain(&self, question: Question) -> Explanation {
        let recipients = [&question.to[..], &question.bcc].concat();
        let from_outside = !question
            .from
            .as_ref()
            .is_some_and(|from| self.is_local(from));
        let direction = question.direction.unwrap_or(
            match from_outside && recipients.iter().any(|to| self.is_local(to)) {
                true => Direction::Inbound,
                false => Direction::Outbound,
            },
        );
        let message = match (&question.message, direction) {
            (Some(message), _) => message.clone(),
            (None, Direction::Outbound) => made_up(&question, "text/plain"),
            (None, Direction::Inbound) => {
                match self.encrypted_to_us(&question, &recipients).await {
                    Ok(Some(message)) => message,
                    // The gateway will meet the same failure, and say so.
                    Ok(None) | Err(_) => made_up(
                        &question,
                        "application/pkcs7-mime; smime-type=enveloped-data",
                    ),
                }
            }
        };

        let transaction = Transaction {
            direction,
            protocol: "explain",
            sender: question.from,
            queue_id: None,
            login: None,
            supplied: super::Supplied::Nothing,
        };
        let may_read_keys = question.may_read_keys;
        let purpose = Purpose::Explanation { may_read_keys };
        let plan = self
            .decide(&transaction, &recipients, message, purpose)
            .await;
        let answers =
            plan.decisions
                .iter()
                .zip(&recipients)
                .enumerate()
                .map(|(index, (decision, to))| {
                    let copy = plan
                        .copies
                        .iter()
                        .position(|copy| copy.recipients.contains(&index));
                    Answer {
                        address: to.to_string(),
                        outcome: decision.outcome,
                        reason: decision.reason.clone(),
                        format: decision.format.clone(),
                        signed: decision.signed,
                        copy: copy.map(|copy| copy + 1),
                        reply: decision.refusal.as_ref().map(ToString::to_string),
                        certificates: decision
                            .lookup
                            .iter()
                            .flat_map(|found| found.considered.clone())
                            .collect(),
                    }
                });
        Explanation {
            direction,
            recipients: answers.collect(),
            copies: plan.copies.len(),
            policy_version: self.policy().await.ok().and_then(|current| current.version),
        }
    }

    /// A made-up message that the recipients' keys open, if we hold any.
    async fn encrypted_to_us(
        &self,
        question: &Question,
        to: &[Address],
    ) -> Result<Option<Bytes>, Refusal> {
        let mut certificates = Vec::new();
        for recipient in to {
            let keys = self.keyring.decryption(recipient).await?;
            let usable = keys.iter().map(|key| {
                key.certificate
                    .for_encryption(Utc::now(), self.settings.legacy)
            });
            certificates.extend(usable.flatten().take(1));
        }
        if certificates.is_empty() {
            return Ok(None);
        }
        let draft = MessageBuilder::new(&Message::parse(made_up(question, "text/plain"))?);
        Ok(Some(
            draft
                .encrypt(Format::AEAD, &certificates)?
                .message
                .to_vec()?
                .into(),
        ))
    }
}

fn made_up(question: &Question, content_type: &str) -> Bytes {
    let to: Vec<&str> = question.to.iter().map(Address::as_str).collect();
    let fields = [
        Field::new(
            "From",
            question
                .from
                .as_ref()
                .map_or("MAILER-DAEMON", Address::as_str),
        ),
        Field::new("To", &to.join(", ")),
        Field::unstructured("Subject", question.subject.as_deref().unwrap_or("Example")),
        Field::new("Content-Type", content_type),
    ];
    let lines = fields.iter().flat_map(|field| field.raw().iter());
    lines.chain(b"\r\nAn example.\r\n").copied().collect()
}
