//! One message: gathered from the mail server's events, planned, and edited in place.

use std::cmp::Reverse;
use std::pin::pin;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::Milter;
use super::edits::{self, Edit};
use super::packet::{Action, MAX_CHUNK, Strings, Terms, may, option};
use crate::gateway::{Parcel, Plan, Transaction};
use crate::mail::{Body, Direction, Field};
use crate::smtp::{
    Commit, End, Envelope, Forwarded, Incoming, Recipient, Reply, Sender, Server, Ticket, Wire,
};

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

/// All that is known of a message but its text.
struct Job<'a> {
    milter: &'a Milter,
    terms: Terms,
    transaction: Transaction,
    envelope: Envelope,
    /// The paths exactly as the mail server gave them, since it looks for the same bytes.
    sender_path: Vec<u8>,
    recipient_paths: Vec<Vec<u8>>,
    fields: usize,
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
            Err(limits.too_many_recipients())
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
        let (text, _claim) = match doom.map_or_else(|| self.text.finish(), Err) {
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

impl Job<'_> {
    /// Sends every parcel but the one that is to take the message's place, and returns that one.
    /// This comes before any edit, so that a failure leaves the message to be tried again.
    async fn send_extra_copies<'p>(&self, plan: &'p Plan) -> (Vec<Reply>, Option<&'p Parcel>) {
        if let Some(refusal) = plan.refusal() {
            return (plan.all_failed(refusal), None);
        }
        // Edits are counted in the mail server's fields, so ours must be the same ones.
        if plan
            .original()
            .map(|original| original.header.fields().len())
            != Some(self.fields)
        {
            let refusal = Reply::new(550, "5.6.0", "the message's header is malformed");
            return (plan.all_failed(&refusal), None);
        }
        let mut replies = plan.replies();
        let mut parcels: Vec<_> = plan.parcels.iter().collect();
        parcels.sort_by_key(|parcel| Reverse(self.fitness(plan, parcel)));
        let [kept, extra @ ..] = &parcels[..] else {
            return (replies, None);
        };
        if extra.is_empty() {
            return (replies, Some(kept));
        }
        let Some(next_hop) = &self.milter.next_hop else {
            tracing::warn!(
                queue_id = self.transaction.queue_id,
                "deferred: the recipients need {} different copies, and a milter can give only \
                 one; set next_hop on this listener to an SMTP port that skips this milter",
                parcels.len()
            );
            let words = "the recipients need different copies, and the filter has no next_hop";
            return (plan.all_failed(&Reply::new(451, "4.3.5", words)), None);
        };
        let deliveries = extra
            .iter()
            .map(|parcel| plan.delivery(&self.transaction, parcel));
        let (deliveries, ticket) = (deliveries.collect::<Vec<_>>(), Ticket::default());
        next_hop
            .send(
                &ticket,
                &self.envelope,
                &deliveries,
                Commit::Together,
                &mut replies,
            )
            .await;
        (replies, Some(kept))
    }

    /// How much a parcel deserves to stay in place. Only there is quarantine certain. And the mail
    /// server may add recipients that a milter never sees, or fail to find one that is to be
    /// removed: what those get had better be ciphertext.
    fn fitness(&self, plan: &Plan, parcel: &Parcel) -> impl Ord + use<> {
        let is_sealed = match self.transaction.direction {
            Direction::Outbound => parcel.message.body.is_base64(),
            Direction::Inbound => plan.keeps_body(parcel),
        };
        (parcel.hold.is_some(), is_sealed, parcel.recipients.len())
    }

    /// Returns what the recipients of the `kept` parcel were answered.
    async fn answer(
        &self,
        wire: &mut Wire,
        plan: &Plan,
        kept: Option<&Parcel>,
        replies: &[Reply],
    ) -> Result<Reply, End> {
        let mut stays = vec![false; replies.len()];
        for index in kept.iter().flat_map(|parcel| &parcel.recipients) {
            stays[*index] = true;
        }
        let others = replies.iter().zip(&stays).filter(|(_, stays)| !**stays);
        let failure = Reply::worst(others.map(|(reply, _)| reply));
        let mut failure = failure.filter(|reply| !reply.is_positive()).cloned();
        if let (None, Some(parcel)) = (&failure, kept) {
            self.edit_envelope(&mut wire.output, plan, parcel, &stays);
            self.edit_header(&mut wire.output, plan, parcel);
            if !plan.keeps_body(parcel) {
                failure = replace_body(wire, &parcel.message.body).await?.err();
            }
        }
        match (&failure, kept) {
            (Some(refusal), _) => Action::Refuse(refusal),
            (None, Some(_)) => Action::Continue,
            (None, None) => Action::Discard,
        }
        .write(&mut wire.output);
        wire.flush().await?;
        Ok(failure.unwrap_or_else(|| Reply::new(250, "2.0.0", "left with the mail server")))
    }

    fn edit_envelope(&self, output: &mut Vec<u8>, plan: &Plan, parcel: &Parcel, stays: &[bool]) {
        for (path, _) in self
            .recipient_paths
            .iter()
            .zip(stays)
            .filter(|(_, stays)| !**stays)
        {
            Action::RemoveRecipient(path).write(output);
        }
        if plan.delivery(&self.transaction, parcel).confidential
            && self.transaction.sender.is_some()
            && self.terms.actions & may::CHANGE_SENDER != 0
        {
            let parameters = match self.envelope.sender.envelope_id() {
                Some(id) => format!("RET=HDRS ENVID={id}"),
                None => "RET=HDRS".to_owned(),
            };
            Action::ChangeSender(&self.sender_path, &parameters).write(output);
        }
        if let Some(reason) = &parcel.hold {
            Action::Quarantine(reason).write(output);
        }
    }

    fn edit_header(&self, output: &mut Vec<u8>, plan: &Plan, parcel: &Parcel) {
        let old = plan.original().map_or(&[][..], |old| old.header.fields());
        for edit in edits::between(old, parcel.message.header.fields()) {
            let (Edit::Remove(_, field)
            | Edit::Change(_, field)
            | Edit::Prepend(field)
            | Edit::Append(field)) = edit;
            let (name, value) = (field.name(), &self.value_of(field));
            match edit {
                Edit::Remove(count, _) => Action::ChangeField(count, name, b""),
                Edit::Change(count, _) => Action::ChangeField(count, name, value),
                Edit::Prepend(_) => Action::PrependField(name, value),
                Edit::Append(_) => Action::AppendField(name, value),
            }
            .write(output);
        }
    }

    /// A field's value as the mail server wants it: folded with bare LF.
    fn value_of(&self, field: &Field) -> Vec<u8> {
        let value = match field.value() {
            [b' ', rest @ ..] if !self.keeps_space() => rest,
            value => value,
        };
        let lines = value.split(|byte| *byte == b'\n');
        let lines = lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        lines.collect::<Vec<_>>().join(&b'\n')
    }

    fn keeps_space(&self) -> bool {
        self.terms.options & option::LEADING_SPACE != 0
    }
}

/// The packets must follow one another: Postfix ends the replacement at any other, even progress.
/// The inner error is the refusal that makes the mail server drop a body that broke off.
async fn replace_body(wire: &mut Wire, body: &Body) -> Result<Result<(), Reply>, End> {
    if body.is_empty() {
        Action::ReplaceBody(b"").write(&mut wire.output);
    }
    let mut reader = body.reader();
    loop {
        let piece = match reader.next() {
            Ok(Some(piece)) => piece,
            Ok(None) => return Ok(Ok(())),
            Err(error) => return Ok(Err(Reply::new(451, "4.3.0", error))),
        };
        for chunk in piece.chunks(MAX_CHUNK) {
            if wire.output.len() >= Wire::CHUNK {
                wire.flush().await?;
            }
            Action::ReplaceBody(chunk).write(&mut wire.output);
        }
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
