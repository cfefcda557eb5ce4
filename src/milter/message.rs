//! One message, gathered from the mail server's events and put to the gateway.

use tokio::time::Instant;

use super::Milter;
use super::delivery::Delivery;
use super::extra_copies::{carry_out, with_progress};
use super::packet::{Action, Negotiation, Strings};
use crate::gateway::{Supplied, Transaction};
use crate::net::{Client, ConnectionError, Incoming, Server};
use crate::policy::Direction;
use crate::smtp::{Envelope, Forwarded, Recipient, Reply, Sender};

pub(super) struct MilterTransaction<'a> {
    delivery: Delivery<'a>,
    server: &'a Server,
    text: Incoming<'a>,
    has_body: bool,
    /// By when the text must be complete, once it has begun.
    deadline: Option<Instant>,
    /// What the whole message will be answered, if that is already certain.
    early_refusal: Option<Reply>,
}

impl<'a> MilterTransaction<'a> {
    pub fn new(
        milter: &'a Milter,
        server: &'a Server,
        negotiated: Negotiation,
        direction: Direction,
        login: Option<String>,
        forwarded: Forwarded,
    ) -> Self {
        let transaction = Transaction {
            direction,
            protocol: "milter",
            sender: None,
            queue_id: None,
            login,
            supplied: Supplied::MessageIdAndDate(chrono::Utc::now()),
        };
        Self {
            delivery: Delivery {
                milter,
                negotiated,
                transaction,
                envelope: Envelope::new(Sender::default(), forwarded),
                sender_path: Vec::new(),
                recipient_paths: Vec::new(),
                field_count: 0,
            },
            server,
            text: server.receive(None),
            has_body: false,
            deadline: None,
            early_refusal: None,
        }
    }

    pub fn set_sender(&mut self, path: &[u8], parameters: Strings) {
        // Only an extra copy would use the path, so a stray byte in it need not stop the mail.
        match Sender::parse(&String::from_utf8_lossy(path)) {
            Ok(mut sender) => {
                each_parameter(parameters, |parameter| sender.set(parameter));
                self.text = self.server.receive(sender.size);
                self.delivery.transaction.sender = sender.address();
                // Postfix would misread a name in a path that it is given back.
                self.delivery.sender_path = match (sender.address(), str::from_utf8(path)) {
                    (Some(address), Ok(_)) => format!("<{}>", address.as_str()).into_bytes(),
                    _ => path.to_vec(),
                };
                self.delivery.envelope.sender = sender;
            }
            Err(refusal) => self.refuse_at_end(refusal),
        }
    }

    /// The `sendmail` command has no MAIL parameters, so Postfix finds out what the mail needs.
    pub fn comes_from_command_line(&mut self) {
        self.delivery.envelope.sender.detects_utf8 = true;
        self.delivery.transaction.supplied = Supplied::MessageId;
    }

    pub fn set_queue_id(&mut self, queue_id: Option<String>) {
        if let Some(id) = queue_id {
            self.delivery.envelope.forwarded.set("IDENT", &id);
            self.delivery.transaction.queue_id = Some(id);
        }
    }

    pub fn refuse_at_end(&mut self, refusal: Reply) {
        self.early_refusal.get_or_insert(refusal);
    }

    /// Unless the mail server can take a refusal now, it is kept for the end of the message.
    pub async fn add_recipient(
        &mut self,
        path: &[u8],
        parameters: Strings<'_>,
        may_refuse: bool,
    ) -> Result<(), Reply> {
        let (delivery, limits) = (&mut self.delivery, &self.server.limits);
        let recipient = if delivery.recipient_paths.len() < limits.recipients {
            Recipient::parse(str::from_utf8(path).unwrap_or_default())
        } else if may_refuse {
            Err(Reply::too_many_recipients(limits))
        } else {
            // Trying again with the same recipients would not help.
            Err(Reply::new(550, "5.5.3", "too many recipients"))
        };
        let mut recipient = match recipient {
            Ok(recipient) => recipient,
            Err(refusal) if may_refuse => return Err(refusal),
            Err(refusal) => {
                self.refuse_at_end(refusal);
                return Ok(());
            }
        };
        if may_refuse {
            let (gateway, address) = (&delivery.milter.gateway, recipient.address());
            if let Some(refusal) = &self.early_refusal {
                gateway.record_refusal(&delivery.transaction, &address, refusal);
                return Err(refusal.clone());
            }
            gateway
                .check_recipient(&delivery.transaction, &address)
                .await?;
        }
        each_parameter(parameters, |parameter| recipient.set(parameter));
        delivery.envelope.recipients.push(recipient);
        delivery.recipient_paths.push(path.to_vec());
        Ok(())
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn has_body(&self) -> bool {
        self.has_body
    }

    /// The value comes folded with bare LF.
    pub async fn add_field(&mut self, name: &[u8], value: &[u8]) {
        self.make_room(name.len() + 2 * value.len() + 4).await;
        self.text.push(name);
        self.text.push(if self.delivery.keeps_space() {
            b":"
        } else {
            b": "
        });
        for line in value.split(|byte| *byte == b'\n') {
            self.text.push(line.strip_suffix(b"\r").unwrap_or(line));
            self.text.push(b"\r\n");
        }
        self.delivery.field_count += 1;
    }

    pub async fn add_body(&mut self, chunk: &[u8]) {
        self.make_room(chunk.len() + 2).await;
        if !std::mem::replace(&mut self.has_body, true) {
            self.text.push(b"\r\n");
        }
        self.text.push(chunk);
    }

    /// Gives the mail server its edits and the final answer.
    pub async fn end_of_message(self, client: &mut Client<'_>) -> Result<(), ConnectionError> {
        let (delivery, gateway) = (&self.delivery, &self.delivery.milter.gateway);
        let deadline = client.deadline(Some(Instant::now() + delivery.milter.reply_timeout));
        let stream = &mut client.stream;
        let addresses = delivery.envelope.addresses();
        let nobody = || Reply::new(451, "4.5.0", "the mail server named no recipient");
        let early_refusal = self
            .early_refusal
            .or_else(|| addresses.is_empty().then(nobody));
        let (text, _claim) = match early_refusal.map_or_else(|| Ok(self.text.finish()?), Err) {
            Ok(finished) => finished,
            Err(refusal) => {
                for address in &addresses {
                    gateway.record_refusal(&delivery.transaction, address, &refusal);
                }
                Action::Refuse(&refusal).write(&mut stream.output);
                return Ok(());
            }
        };

        if delivery.milter.refuse_only {
            let screening = gateway.screen(&delivery.transaction, &addresses, text);
            let plan = with_progress(stream, screening).await;
            let Some(refusal) = plan.refusal() else {
                Action::Continue.write(&mut stream.output);
                return Ok(());
            };
            Action::Refuse(refusal).write(&mut stream.output);
            let refused = plan.failure(refusal);
            gateway.record(&delivery.transaction, &plan, &refused.state().replies);
            return Ok(());
        }
        let planning = gateway.plan(&delivery.transaction, &addresses, text);
        let plan = with_progress(stream, planning).await;
        carry_out(delivery, &plan, stream, deadline).await
    }

    async fn make_room(&mut self, bytes: usize) {
        let time_limit = self.server.limits.data_timeout.0;
        self.deadline
            .get_or_insert_with(|| Instant::now() + time_limit);
        self.text.make_room(bytes).await;
    }
}

/// The mail server has accepted them all; those that we do not know are none of our business.
fn each_parameter(parameters: Strings, mut set: impl FnMut(&str) -> Result<(), Reply>) {
    for parameter in parameters.flat_map(str::from_utf8) {
        _ = set(parameter);
    }
}
