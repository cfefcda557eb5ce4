//! One message, gathered from the mail server's events and put to the gateway.

use std::pin::pin;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::Milter;
use super::job::Job;
use super::packet::{Action, Strings, Terms};
use crate::gateway::Transaction;
use crate::net::{End, Incoming, Server, Wire};
use crate::policy::Direction;
use crate::smtp::{Envelope, Forwarded, Recipient, Reply, Sender};

/// Sendmail waits 10 s for a packet by default, Postfix 300 s.
const PROGRESS: Duration = Duration::from_secs(5);

pub(super) struct Message<'a> {
    job: Job<'a>,
    server: &'a Server,
    text: Incoming<'a>,
    has_body: bool,
    /// By when the text must be complete, once it has begun.
    deadline: Option<Instant>,
    /// What the whole message will be answered, if that is already certain.
    doom: Option<Reply>,
}

impl<'a> Message<'a> {
    pub fn new(
        milter: &'a Milter,
        server: &'a Server,
        terms: Terms,
        direction: Direction,
        login: Option<String>,
        forwarded: Forwarded,
    ) -> Self {
        let transaction = Transaction {
            direction,
            door: "milter",
            sender: None,
            queue_id: None,
            login,
        };
        Self {
            job: Job {
                milter,
                terms,
                transaction,
                envelope: Envelope::new(Sender::default(), forwarded),
                sender_path: Vec::new(),
                recipient_paths: Vec::new(),
                fields: 0,
            },
            server,
            text: server.receive(None),
            has_body: false,
            deadline: None,
            doom: None,
        }
    }

    pub fn set_sender(&mut self, path: &[u8], parameters: Strings) {
        // Only an extra copy would use the path, so a stray byte in it need not stop the mail.
        match Sender::parse(&String::from_utf8_lossy(path)) {
            Ok(mut sender) => {
                each_parameter(parameters, |parameter| sender.set(parameter));
                self.text = self.server.receive(sender.size);
                self.job.transaction.sender = sender.address();
                self.job.envelope.sender = sender;
                self.job.sender_path = path.to_vec();
            }
            Err(refusal) => self.doom(refusal),
        }
    }

    pub fn identify(&mut self, queue_id: Option<String>) {
        if let Some(id) = queue_id {
            self.job.envelope.forwarded.set("IDENT", &id);
            self.job.transaction.queue_id = Some(id);
        }
    }

    pub fn doom(&mut self, refusal: Reply) {
        self.doom.get_or_insert(refusal);
    }

    /// Unless the mail server can take a refusal now, it is kept for the end of the message.
    pub async fn admit(
        &mut self,
        path: &[u8],
        parameters: Strings<'_>,
        may_refuse: bool,
    ) -> Result<(), Reply> {
        let (job, limits) = (&mut self.job, &self.server.limits);
        let recipient = if job.recipient_paths.len() < limits.recipients {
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
                self.doom(refusal);
                return Ok(());
            }
        };
        if may_refuse {
            let (gateway, address) = (&job.milter.gateway, recipient.address());
            if let Some(refusal) = &self.doom {
                gateway.record_refusal(&job.transaction, &address, refusal);
                return Err(refusal.clone());
            }
            gateway.check_recipient(&job.transaction, &address).await?;
        }
        each_parameter(parameters, |parameter| recipient.set(parameter));
        job.envelope.recipients.push(recipient);
        job.recipient_paths.push(path.to_vec());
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
        self.text
            .push(if self.job.keeps_space() { b":" } else { b": " });
        for line in value.split(|byte| *byte == b'\n') {
            self.text.push(line.strip_suffix(b"\r").unwrap_or(line));
            self.text.push(b"\r\n");
        }
        self.job.fields += 1;
    }

    pub async fn add_body(&mut self, chunk: &[u8]) {
        self.make_room(chunk.len() + 2).await;
        if !std::mem::replace(&mut self.has_body, true) {
            self.text.push(b"\r\n");
        }
        self.text.push(chunk);
    }

    /// Gives the mail server its edits and the final answer.
    pub async fn conclude(self, wire: &mut Wire) -> Result<(), End> {
        let (job, gateway) = (&self.job, &self.job.milter.gateway);
        let addresses = job.envelope.addresses();
        let nobody = || Reply::new(451, "4.5.0", "the mail server named no recipient");
        let doom = self.doom.or_else(|| addresses.is_empty().then(nobody));
        let (text, _claim) = match doom.map_or_else(|| Ok(self.text.finish()?), Err) {
            Ok(finished) => finished,
            Err(refusal) => {
                for address in &addresses {
                    gateway.record_refusal(&job.transaction, address, &refusal);
                }
                Action::Refuse(&refusal).write(&mut wire.output);
                return Ok(());
            }
        };

        let plan = with_progress(wire, gateway.plan(&job.transaction, &addresses, text)).await;
        let (mut replies, kept) = with_progress(wire, job.send_extra_copies(&plan)).await;
        let answered = job.answer(wire, &plan, kept, &replies).await;
        let fate = match &answered {
            Ok(reply) => reply.clone(),
            Err(end) => Reply::new(451, "4.4.2", format_args!("the mail server is gone: {end}")),
        };
        for index in kept.iter().flat_map(|parcel| &parcel.recipients) {
            replies[*index] = fate.clone();
        }
        gateway.record(&job.transaction, &plan, &replies);
        answered.map(drop)
    }

    async fn make_room(&mut self, bytes: usize) {
        let patience = self.server.limits.data_timeout.0;
        self.deadline
            .get_or_insert_with(|| Instant::now() + patience);
        self.text.make_room(bytes).await;
    }
}

/// Keeps the mail server waiting for as long as `work` takes.
async fn with_progress<T>(wire: &mut Wire, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    loop {
        if let Ok(result) = timeout(PROGRESS, &mut work).await {
            return result;
        }
        Action::Progress.write(&mut wire.output);
        // If the mail server is gone, the final answer will fail too, and be recorded as failed.
        _ = wire.flush().await;
    }
}

/// The mail server has accepted them all; those that we do not know are none of our business.
fn each_parameter(parameters: Strings, mut set: impl FnMut(&str) -> Result<(), Reply>) {
    for parameter in parameters.flat_map(str::from_utf8) {
        _ = set(parameter);
    }
}
