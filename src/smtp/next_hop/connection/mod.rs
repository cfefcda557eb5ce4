//! Transactions on one connection to a next hop.

use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Buf;
use tokio::time::Instant;

use super::extensions::{Extensions, MailParameters};
use super::{Commit, CopyTransaction, TransactionId};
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

/// How far a copy got, with a reply for each of its recipients.
pub(super) enum Start {
    /// The next hop waits for the text, which goes to those with a positive reply.
    Ready(Vec<Reply>),
    Refused(Vec<Reply>),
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

    pub async fn try_recipients(
        &mut self,
        transaction: &TransactionId,
        envelope: &Envelope,
        recipients: &[Recipient],
    ) -> Result<Vec<Reply>, ConnectionError> {
        let mail = match self
            .extensions
            .mail(&envelope.sender, &MailParameters::default())
        {
            Ok(mail) => mail,
            Err(refusal) => return Ok(vec![refusal; recipients.len()]),
        };
        let rcpts = self.rcpts(envelope, recipients.iter(), &MailParameters::default());
        let (opening, mut accepted) = match self.resume(transaction) {
            Some(open) => (Vec::new(), open.rcpts),
            None => (self.opening(envelope, mail.clone()), Vec::new()),
        };
        let (replies, _) = self.send_envelope(opening, &rcpts, false).await?;
        for (rcpt, reply) in rcpts.into_iter().zip(&replies) {
            accepted.extend(rcpt.ok().filter(|_| reply.is_positive()));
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
        Ok(replies)
    }

    /// Takes a copy as far as the reply to DATA.
    pub async fn start(
        &mut self,
        transaction: &TransactionId,
        sending: &CopyTransaction<'_>,
        must_fit: &[MailParameters],
    ) -> Result<Start, ConnectionError> {
        let mail = |content| self.extensions.mail(sending.sender(), content);
        let refusal = must_fit.iter().find_map(|content| mail(content).err());
        let mut mail = match refusal.map_or_else(|| mail(sending.content), Err) {
            Ok(mail) => mail,
            Err(refusal) => return Ok(Start::Refused(sending.for_all(&refusal))),
        };
        let rcpts = self.rcpts(sending.envelope, sending.recipients(), sending.content);
        let fits = |open: &OpenTransaction| {
            open.mail == mail
                && open
                    .rcpts
                    .iter()
                    .map(Ok)
                    .eq(rcpts.iter().map(Result::as_ref))
        };
        let (mut replies, data) = if self.resume(transaction).as_ref().is_some_and(fits) {
            let (_, data) = self.send_envelope(Vec::new(), &[], true).await?;
            (sending.for_all(&Reply::new(250, "2.1.5", "ok")), data)
        } else {
            if self.extensions.size.is_some() {
                mail.push_str(&format!(" SIZE={}", sending.content.size));
            }
            let opening = self.opening(sending.envelope, mail);
            self.send_envelope(opening, &rcpts, true).await?
        };

        let refusal = Reply::worst(&replies).filter(|reply| !reply.is_positive());
        let refusal = refusal
            .filter(|_| sending.commit == Commit::Together)
            .cloned();
        let data_refusal = match data {
            Some(data) if data.code == 354 => None,
            Some(data) if data.code >= 400 => {
                self.state = State::NeedsRset;
                self.errors += 1;
                Some(relayable_reply(&data)?)
            }
            _ => {
                return Err(ConnectionError::Protocol(
                    "it did not answer DATA with 354".into(),
                ));
            }
        };
        let mut accepted = replies.iter_mut().filter(|reply| reply.is_positive());
        Ok(match refusal.or(data_refusal) {
            Some(refusal) => {
                accepted.for_each(|reply| reply.clone_from(&refusal));
                Start::Refused(replies)
            }
            None if accepted.next().is_none() => Start::Refused(replies),
            None if self.stream.input.is_empty() => Start::Ready(replies),
            None => return Err(ConnectionError::Protocol("it answered out of turn".into())),
        })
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
        let reply = relayable_reply(&self.response().await?)?;
        self.stream.shrink();
        self.state = State::Ready;
        self.errors = if reply.is_positive() {
            0
        } else {
            self.errors + 1
        };
        Ok(reply)
    }

    pub async fn command(&mut self, command: &str) -> Result<Response, ConnectionError> {
        self.queue(command);
        self.response().await
    }

    /// Sends what is queued, and reads one reply.
    pub async fn response(&mut self) -> Result<Response, ConnectionError> {
        self.stream.flush().await?;
        let deadline = Instant::now() + self.time_limit;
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

    fn rcpts<'a>(
        &self,
        envelope: &Envelope,
        recipients: impl Iterator<Item = &'a Recipient>,
        content: &MailParameters,
    ) -> Vec<Result<String, Reply>> {
        let rcpt = |recipient| self.extensions.rcpt(&envelope.sender, recipient, content);
        recipients.map(rcpt).collect()
    }

    /// Sends the `opening` commands, those `rcpts` that are commands, and perhaps DATA, in as few
    /// round trips as the server allows. Returns a reply for each of `rcpts`, and that to DATA.
    async fn send_envelope(
        &mut self,
        opening: Vec<String>,
        rcpts: &[Result<String, Reply>],
        data: bool,
    ) -> Result<(Vec<Reply>, Option<Response>), ConnectionError> {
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
        self.errors += replies.iter().filter(|reply| !reply.is_positive()).count();
        Ok((replies, responses.next()))
    }

    fn queue(&mut self, command: &str) {
        self.stream.output.extend_from_slice(command.as_bytes());
        self.stream.output.extend_from_slice(b"\r\n");
    }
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
