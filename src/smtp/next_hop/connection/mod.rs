//! Transactions on one connection to a next hop.

use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Buf;
use tokio::time::Instant;

use super::TransactionId;
use super::extensions::{Extensions, MailParameters};
use crate::mail::Outgoing;
use crate::net::{BufferedStream, ConnectionError};
use crate::smtp::data::Encoder;
use crate::smtp::response::Response;
use crate::smtp::{Envelope, Recipient, Reply};

/// Commands in one write. Their replies must fit the socket's buffers (RFC 2920 section 3.1).
const WINDOW: usize = 100;
/// Postfix slows a client down after ten errors with no delivery in between.
const MAX_ERRORS: usize = 8;

pub(super) struct Connection {
    stream: BufferedStream,
    time_limit: Duration,
    pub extensions: Extensions,
    /// Which of the listener's next hops this is.
    pub server: usize,
    pub opened: Instant,
    state: State,
    /// Refusals and resets since the last delivery.
    errors: usize,
}

enum State {
    Ready,
    /// RSET must come first.
    NeedsRset,
    /// Recipients have been tried for a message that is yet to come.
    Open(OpenTransaction),
    /// In the middle of something. Only closing gets it out, and that abandons the message.
    Busy,
}

/// The commands that the next hop has accepted.
struct OpenTransaction {
    owner: Weak<()>,
    mail: String,
    rcpts: Vec<String>,
}

/// The next hop's answers to an envelope.
pub(super) struct Answers {
    /// One for each recipient. `None` for those who did not fit into the transaction.
    pub replies: Vec<Option<Reply>>,
    /// MAIL got a 4xx, which the next one would get too. That is how rate limits show.
    pub is_throttled: bool,
    /// It said 354, and waits for the text.
    pub wants_text: bool,
}

impl Connection {
    pub fn new(stream: BufferedStream, server: usize, time_limit: Duration) -> Self {
        Self {
            stream,
            time_limit,
            extensions: Extensions::default(),
            server,
            opened: Instant::now(),
            state: State::Ready,
            errors: 0,
        }
    }

    pub fn is_reusable(&self) -> bool {
        let in_step = self.stream.input.is_empty() && !matches!(self.state, State::Busy);
        in_step && self.errors <= MAX_ERRORS
    }

    pub fn belongs_to(&self, transaction: &TransactionId) -> bool {
        matches!(&self.state, State::Open(open) if open.owner.as_ptr() == Arc::as_ptr(&transaction.0))
    }

    /// Whether a message that is still on its way would like to use the open transaction.
    pub fn is_awaited(&self) -> bool {
        matches!(&self.state, State::Open(open) if open.owner.strong_count() > 0)
    }

    /// Adds recipients to the message's open transaction, unless that `is_full`, or opens one.
    pub async fn try_recipients(
        &mut self,
        transaction: &TransactionId,
        envelope: &Envelope,
        recipients: &[&Recipient],
        is_full: bool,
    ) -> Result<Answers, ConnectionError> {
        let content = MailParameters::of_envelope(envelope);
        let mail = match self.extensions.mail(&envelope.sender, &content, None) {
            Ok(mail) => mail,
            Err(refusal) => return Ok(Answers::all(refusal, recipients.len())),
        };
        let rcpts = self.rcpts(envelope, recipients, &content);
        let (opening, mut accepted) = match self.resume(transaction).filter(|_| !is_full) {
            Some(open) => (Vec::new(), open.rcpts),
            None => (self.opening(envelope, mail.clone()), Vec::new()),
        };
        let answers = self.send_envelope(opening, &rcpts, accepted.len(), false);
        let answers = answers.await?;
        for (rcpt, reply) in rcpts.into_iter().zip(&answers.replies) {
            let is_accepted = reply.as_ref().is_some_and(Reply::is_positive);
            accepted.extend(rcpt.ok().filter(|_| is_accepted));
        }
        self.state = if accepted.is_empty() {
            State::NeedsRset
        } else {
            State::Open(OpenTransaction {
                owner: Arc::downgrade(&transaction.0),
                mail,
                rcpts: accepted,
            })
        };
        Ok(answers)
    }

    /// Takes a copy for some of its `recipients` as far as the reply to DATA.
    pub async fn start(
        &mut self,
        transaction: &TransactionId,
        envelope: &Envelope,
        content: &MailParameters,
        recipients: &[&Recipient],
    ) -> Result<Answers, ConnectionError> {
        let (sender, count) = (&envelope.sender, recipients.len());
        let recipients = match self.extensions.expands_verp(sender, content) {
            true => &recipients[..count.min(1)],
            false => recipients,
        };
        let mut mail = match (self.extensions).mail(sender, content, recipients.first().copied()) {
            Ok(mail) => mail,
            Err(refusal) => return Ok(Answers::all(refusal, count)),
        };
        let rcpts = self.rcpts(envelope, recipients, content);
        let fits = |open: &OpenTransaction| {
            let accepted = open.rcpts.iter().map(Ok);
            open.mail == mail && accepted.eq(rcpts.iter().map(Result::as_ref))
        };
        let mut answers = if self.resume(transaction).as_ref().is_some_and(fits) {
            self.state = State::Busy;
            let data = self.command("DATA").await?;
            let mut answers = Answers::all(Reply::new(250, "2.1.5", "ok"), rcpts.len());
            self.read_data_reply(&data, &mut answers)?;
            answers
        } else {
            if self.extensions.size.is_some() {
                mail.push_str(&format!(" SIZE={}", content.size));
            }
            let opening = self.opening(envelope, mail);
            self.send_envelope(opening, &rcpts, 0, true).await?
        };
        answers.replies.resize(count, None);
        if answers.wants_text && !self.stream.input.is_empty() {
            return Err(ConnectionError::Protocol("it answered out of turn".into()));
        }
        Ok(answers)
    }

    /// Sends the text and returns the next hop's last word. On any error before the end the final
    /// dot is not sent, and the connection is not used again.
    pub async fn finish(&mut self, message: &Outgoing) -> Result<Reply, ConnectionError> {
        let unreadable =
            |error| ConnectionError::Protocol(format!("the copy was abandoned: {error}"));
        let mut encoder = Encoder::default();
        encoder.encode(&message.head(), &mut self.stream.output);
        let mut body = message.body.reader();
        while let Some(piece) = body.next_chunk().map_err(unreadable)? {
            for chunk in piece.chunks(BufferedStream::BURST) {
                let unchanged = if message.body.is_base64() || encoder.is_plain(chunk) {
                    encoder.pass(chunk);
                    chunk
                } else {
                    encoder.encode(chunk, &mut self.stream.output);
                    &[]
                };
                self.stream.send(&[unchanged]).await?;
            }
        }
        encoder.finish(&mut self.stream.output);
        let reply = relayable_reply(
            &self
                .response_within(final_reply_wait(self.time_limit))
                .await?,
        )?;
        self.stream.shrink();
        // Postfix keeps the transaction open when its end-of-data restrictions refuse.
        (self.state, self.errors) = match reply.is_positive() {
            true => (State::Ready, 0),
            false => (State::NeedsRset, self.errors + 1),
        };
        Ok(reply)
    }

    pub async fn command(&mut self, command: &str) -> Result<Response, ConnectionError> {
        self.queue(command);
        self.response().await
    }

    /// Sends what is queued, and reads one reply.
    pub async fn response(&mut self) -> Result<Response, ConnectionError> {
        self.response_within(self.time_limit).await
    }

    async fn response_within(&mut self, time_limit: Duration) -> Result<Response, ConnectionError> {
        self.stream.flush().await?;
        let deadline = Instant::now() + time_limit;
        loop {
            match Response::parse(&self.stream.input) {
                Err(error) => return Err(ConnectionError::Protocol(error.to_string())),
                Ok(None) => self.stream.fill(deadline).await?,
                Ok(Some((response, _))) if response.code == 421 => {
                    return Err(ConnectionError::Protocol(format!(
                        "it said {}",
                        response.to_reply()
                    )));
                }
                Ok(Some((response, used))) => {
                    self.stream.input.advance(used);
                    return Ok(response);
                }
            }
        }
    }

    pub fn stream(&mut self) -> &mut BufferedStream {
        &mut self.stream
    }

    /// Says goodbye. QUIT also abandons an open transaction.
    pub async fn quit(mut self) {
        self.time_limit = Duration::from_secs(1);
        if !matches!(self.state, State::Busy) {
            _ = self.command("QUIT").await;
        }
        self.stream.close().await;
    }

    /// Takes the open transaction if it is this message's.
    fn resume(&mut self, transaction: &TransactionId) -> Option<OpenTransaction> {
        if !self.belongs_to(transaction) {
            return None;
        }
        match std::mem::replace(&mut self.state, State::NeedsRset) {
            State::Open(open) => Some(open),
            _ => None,
        }
    }

    /// The commands that start a transaction, of which `mail` is the last.
    fn opening(&mut self, envelope: &Envelope, mail: String) -> Vec<String> {
        let mut commands = envelope.forwarded.commands(&self.extensions.xforward);
        if !matches!(self.state, State::Ready) {
            self.errors += 1;
            commands.insert(0, "RSET".into());
        }
        commands.push(mail);
        commands
    }

    fn rcpts(
        &self,
        envelope: &Envelope,
        recipients: &[&Recipient],
        content: &MailParameters,
    ) -> Vec<Result<String, Reply>> {
        let rcpt =
            |recipient: &&Recipient| self.extensions.rcpt(&envelope.sender, recipient, content);
        recipients.iter().map(rcpt).collect()
    }

    /// Sends the `opening` commands, those `rcpts` that are commands, and perhaps DATA, in as few
    /// round trips as the server allows. The transaction has `accepted` recipients already.
    async fn send_envelope(
        &mut self,
        opening: Vec<String>,
        rcpts: &[Result<String, Reply>],
        accepted: usize,
        data: bool,
    ) -> Result<Answers, ConnectionError> {
        self.state = State::Busy;
        let commands = opening.iter().chain(rcpts.iter().flatten());
        let commands = commands.map(String::as_str).chain(data.then_some("DATA"));
        let commands: Vec<_> = commands.collect();
        let window = if self.extensions.pipelining {
            WINDOW
        } else {
            1
        };
        let mut responses = Vec::with_capacity(commands.len());
        for group in commands.chunks(window) {
            group.iter().for_each(|command| self.queue(command));
            for _ in group {
                responses.push(self.response().await?);
            }
        }

        let mut responses = responses.into_iter();
        let mut mail_refusal = None;
        for (command, response) in opening.iter().zip(&mut responses) {
            // XFORWARD serves only logs, so its refusal stops nothing.
            if response.code / 100 == 2 || command.starts_with("XFORWARD") {
                continue;
            }
            if command == "RSET" {
                return Err(ConnectionError::Protocol("it refused RSET".into()));
            }
            // That is about this connection's state, and must not bounce the message.
            if response.code == 503 {
                return Err(ConnectionError::Protocol(format!(
                    "it said {}",
                    response.to_reply()
                )));
            }
            mail_refusal = Some(relayable_reply(&response)?);
        }
        let mut replies = Vec::with_capacity(rcpts.len());
        for rcpt in rcpts {
            let reply = match rcpt {
                Ok(_) => relayable_reply(&responses.next().ok_or(ConnectionError::Closed)?)?,
                Err(refusal) => refusal.clone(),
            };
            replies.push(mail_refusal.clone().unwrap_or(reply));
        }
        // A transaction that has taken nobody cannot be full.
        let has_any = accepted > 0 || replies.iter().any(Reply::is_positive);
        let fitted = |reply: Reply| (!has_any || !reply.may_be_recipient_limit()).then_some(reply);
        let mut answers = Answers {
            replies: replies.into_iter().map(fitted).collect(),
            is_throttled: mail_refusal.is_some_and(|reply| !reply.is_permanent()),
            wants_text: false,
        };
        self.errors += answers.refusals().count();
        if let Some(data) = responses.next() {
            self.read_data_reply(&data, &mut answers)?;
        }
        Ok(answers)
    }

    fn read_data_reply(
        &mut self,
        data: &Response,
        answers: &mut Answers,
    ) -> Result<(), ConnectionError> {
        let mut accepted = (answers.replies.iter_mut().flatten()).filter(|it| it.is_positive());
        match data.code {
            354 => answers.wants_text = accepted.next().is_some(),
            400.. => {
                self.state = State::NeedsRset;
                self.errors += 1;
                let refusal = relayable_reply(data)?;
                accepted.for_each(|reply| reply.clone_from(&refusal));
            }
            _ => {
                return Err(ConnectionError::Protocol(
                    "it did not answer DATA with 354".into(),
                ));
            }
        }
        Ok(())
    }

    fn queue(&mut self, command: &str) {
        self.stream.output.extend_from_slice(command.as_bytes());
        self.stream.output.extend_from_slice(b"\r\n");
    }
}

impl Answers {
    fn all(reply: Reply, count: usize) -> Self {
        Self {
            replies: vec![Some(reply); count],
            is_throttled: false,
            wants_text: false,
        }
    }

    pub fn refusals(&self) -> impl Iterator<Item = &Reply> {
        (self.replies.iter().flatten()).filter(|reply| !reply.is_positive())
    }
}

/// Giving up after the final dot makes a duplicate, so RFC 5321 section 4.5.3.2.6 waits ten minutes
/// there, and five for a command.
pub(super) fn final_reply_wait(time_limit: Duration) -> Duration {
    2 * time_limit
}

/// The next hop's answer about the mail, fit to be passed to the sender.
fn relayable_reply(response: &Response) -> Result<Reply, ConnectionError> {
    let reply = response.to_reply();
    match reply.code {
        // A demand for TLS or a login is about our settings, and must not bounce the message.
        300..400 | 530 => Err(ConnectionError::Protocol(format!("it said {reply}"))),
        _ => Ok(reply),
    }
}

#[cfg(test)]
mod tests;
