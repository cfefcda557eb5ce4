//! Which copy takes the message's place, and the edits that put it there.

use std::cmp::Reverse;

use super::Milter;
use super::edits::{self, Edit};
use super::packet::{Action, MAX_CHUNK, Negotiation, body_prefix, may, option};
use crate::gateway::{Plan, Transaction};
use crate::mail::{Body, Field};
use crate::net::{BufferedStream, ConnectionError};
use crate::policy::Direction;
use crate::smtp::{Envelope, MessageCopy, Reply};

/// All that is known of a message but its text.
pub(super) struct Delivery<'a> {
    pub milter: &'a Milter,
    pub negotiated: Negotiation,
    pub transaction: Transaction,
    pub envelope: Envelope,
    pub sender_path: Vec<u8>,
    /// Exactly as the mail server gave them, since it looks for the same bytes.
    pub recipient_paths: Vec<Vec<u8>>,
    pub field_count: usize,
}

impl Delivery<'_> {
    /// The copy that is to take the message's place, and the extra ones. Those are sent before any
    /// edit, so that a failure leaves the message to be tried again.
    pub fn divide<'p>(
        &self,
        plan: &'p Plan,
    ) -> Result<(Option<&'p MessageCopy>, Vec<&'p MessageCopy>), Reply> {
        if let Some(refusal) = plan.refusal() {
            return Err(refusal.clone());
        }
        // Edits are counted in the mail server's fields, so ours must be the same ones.
        if plan
            .original()
            .map(|original| original.header.fields().len())
            != Some(self.field_count)
        {
            return Err(Reply::new(
                550,
                "5.6.0",
                "the message's header is malformed",
            ));
        }
        if self.negotiated.actions & may::CHANGE_SENDER == 0
            && plan.copies.iter().any(|copy| copy.dsn_routing.is_some())
        {
            tracing::error!(
                queue_id = self.transaction.queue_id,
                "deferred: to keep reports on decrypted mail inside, the mail server must let this \
                 milter change the sender (Postfix: milter_protocol = 6)"
            );
            return Err(Reply::new(
                451,
                "4.3.5",
                "the mail filter may not change the sender",
            ));
        }
        let mut copies: Vec<_> = plan.copies.iter().collect();
        copies.sort_by_key(|copy| Reverse(self.priority(plan, copy)));
        if copies.len() > 1 && self.milter.next_hop.is_none() {
            tracing::warn!(
                queue_id = self.transaction.queue_id,
                "deferred: the recipients need {} different copies, and a milter can give only \
                 one; set next_hop on this listener to an SMTP port that skips this milter",
                copies.len()
            );
            let words = "the recipients need different copies, and the filter has no next_hop";
            return Err(Reply::new(451, "4.3.5", words));
        }
        Ok(((!copies.is_empty()).then(|| copies.remove(0)), copies))
    }

    /// What the `kept` copy will take of Postfix's `message_size_limit`, which bounds the queue
    /// file. That also holds the envelope and the fields that were replaced.
    pub fn queue_file_size(&self, plan: &Plan, kept: &MessageCopy) -> u64 {
        let fields = plan.original().map_or(&[][..], |old| old.header.fields());
        let header: usize = fields.iter().map(|field| field.raw().len()).sum();
        let paths = self.recipient_paths.iter();
        let envelope: usize = paths.map(|path| 3 * path.len() + 64).sum();
        kept.message.len() + (header + envelope + 4096) as u64
    }

    /// How much a copy deserves to stay in place. Only there is quarantine certain. And the mail
    /// server may add recipients that a milter never sees, or fail to find one that is to be
    /// removed: what those get had better be ciphertext.
    fn priority(&self, plan: &Plan, copy: &MessageCopy) -> impl Ord + use<> {
        let is_encrypted = match self.transaction.direction {
            Direction::Outbound => {
                let label = copy.message.header.content_type();
                matches!(
                    label.parameter("smime-type"),
                    Some("enveloped-data" | "authEnveloped-data")
                )
            }
            Direction::Inbound => plan.keeps_body(copy),
        };
        (copy.hold.is_some(), is_encrypted, copy.recipients.len())
    }

    /// Gives the mail server the edits and the `verdict`. Returns what it was told in the end.
    pub async fn answer(
        &self,
        stream: &mut BufferedStream,
        plan: &Plan,
        kept: Option<&MessageCopy>,
        verdict: Reply,
    ) -> Result<Reply, ConnectionError> {
        stream.check_open()?;
        let mut failure = Some(verdict).filter(|reply| !reply.is_positive());
        if let (None, Some(copy)) = (&failure, kept) {
            self.edit_envelope(&mut stream.output, copy);
            self.edit_header(&mut stream.output, plan, copy);
            if !plan.keeps_body(copy) {
                failure = replace_body(stream, &copy.message.body).await?.err();
            }
        }
        match (&failure, kept) {
            (Some(refusal), _) => Action::Refuse(refusal),
            (None, Some(_)) => Action::Continue,
            (None, None) => Action::Discard,
        }
        .write(&mut stream.output);
        stream.flush().await?;
        Ok(failure.unwrap_or_else(|| Reply::new(250, "2.0.0", "left with the mail server")))
    }

    fn edit_envelope(&self, output: &mut Vec<u8>, copy: &MessageCopy) {
        let mut stays = vec![false; self.recipient_paths.len()];
        for index in &copy.recipients {
            stays[*index] = true;
        }
        for index in (0..stays.len()).filter(|index| !stays[*index]) {
            let written = &self.recipient_paths[index][..];
            let plain = format!("<{}>", self.envelope.recipients[index].address().as_str());
            let mut paths = vec![written, plain.as_bytes()];
            // Postfix took off the outer brackets, and a source route, before it read the address.
            // It does neither when it looks for the one to remove.
            if let [b'<', inner @ .., b'>'] = written
                && inner.contains(&b'<')
            {
                paths.push(inner);
            }
            paths.dedup();
            for path in paths {
                Action::RemoveRecipient(path).write(output);
            }
        }
        if copy.returns_header_only
            && self.transaction.sender.is_some()
            && self.negotiated.actions & may::CHANGE_SENDER != 0
        {
            let dsn_routing = copy.dsn_routing.as_ref();
            let path = match dsn_routing.filter(|dsn_routing| !dsn_routing.sender_may_have_them) {
                // NOTIFY stays. To change it, a recipient must be removed and added again, and
                // Postfix then drops the members of an alias as duplicates.
                Some(dsn_routing) => format!("<{}>", dsn_routing.local_sender.key()).into_bytes(),
                None => self.sender_path.clone(),
            };
            let parameters = match self.envelope.sender.envelope_id() {
                Some(id) => format!("RET=HDRS ENVID={id}"),
                None => "RET=HDRS".to_owned(),
            };
            Action::ChangeSender(&path, &parameters).write(output);
        }
        if let Some(reason) = &copy.hold {
            Action::Quarantine(reason).write(output);
        }
    }

    fn edit_header(&self, output: &mut Vec<u8>, plan: &Plan, copy: &MessageCopy) {
        let old = plan.original().map_or(&[][..], |old| old.header.fields());
        for edit in edits::between(old, copy.message.header.fields()) {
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

    pub fn keeps_space(&self) -> bool {
        self.negotiated.options & option::LEADING_SPACE != 0
    }
}

/// The packets must follow one another: Postfix ends the replacement at any other, even progress.
/// The inner error is the refusal that makes the mail server drop a body that broke off.
async fn replace_body(
    stream: &mut BufferedStream,
    body: &Body,
) -> Result<Result<(), Reply>, ConnectionError> {
    if body.is_empty() {
        stream.output.extend(body_prefix(b""));
    }
    let mut reader = body.reader();
    loop {
        let piece = match reader.next_chunk() {
            Ok(Some(piece)) => piece,
            Ok(None) => return Ok(Ok(())),
            Err(error) => return Ok(Err(Reply::new(451, "4.3.0", error))),
        };
        for burst in piece.chunks(BufferedStream::BURST) {
            let chunks = burst.chunks(MAX_CHUNK);
            let packets: Vec<_> = chunks.map(|chunk| (body_prefix(chunk), chunk)).collect();
            let pieces = packets
                .iter()
                .flat_map(|(prefix, chunk)| [&prefix[..], chunk]);
            stream.send(&pieces.collect::<Vec<_>>()).await?;
        }
    }
}
