//! One SMTP or LMTP conversation (RFC 5321, RFC 2033).

use bytes::Buf;
use tokio::time::Instant;

use super::message::SmtpTransaction;
use super::{Proxy, write_line};
use crate::net::{BufferedStream, Client, ConnectionError, Incoming, OverBudget, ServerMode};
use crate::smtp::command::{self, Command};
use crate::smtp::{Envelope, Forwarded, Recipient, Reply, Sender, data};

/// Postfix's smtpd_hard_error_limit.
const MAX_ERRORS: usize = 20;

pub(super) struct Session<'a, 's> {
    proxy: &'a Proxy,
    client: &'a mut Client<'s>,
    commands: command::Decoder,
    secure: bool,
    greeted: bool,
    /// For the next message.
    forwarded: Forwarded,
    message: Option<SmtpTransaction<'a>>,
    /// Pipelined RCPT commands, which go to the next hop together.
    unanswered: Vec<Recipient>,
    /// Lines that were no command, since the last message.
    errors: usize,
}

impl<'a, 's> Session<'a, 's> {
    pub fn new(proxy: &'a Proxy, client: &'a mut Client<'s>) -> Self {
        Self {
            proxy,
            commands: command::Decoder::new(client.server.limits.line_length.0),
            client,
            secure: false,
            greeted: false,
            forwarded: Forwarded::default(),
            message: None,
            unanswered: Vec::new(),
            errors: 0,
        }
    }

    pub async fn run(mut self) -> Result<(), ConnectionError> {
        if self.tls_mode() == Some(ServerMode::Implicit) {
            self.start_tls().await?;
        }
        let protocol = if self.proxy.lmtp { "LMTP" } else { "ESMTP" };
        self.say(format_args!(
            "220 {} {protocol} Postseal",
            self.proxy.hostname
        ));
        loop {
            let command = self.next_command().await?;
            if !matches!(command, Ok(Command::Rcpt(_))) {
                self.answer_recipients().await;
            }
            match command {
                Ok(Command::Quit) => break,
                Ok(command) => self.handle_command(command).await?,
                Err(refusal) => {
                    self.errors += usize::from(matches!(refusal.code, 500 | 502));
                    self.say(refusal);
                }
            }
            if self.errors >= MAX_ERRORS {
                return Err(ConnectionError::Protocol("too many errors".into()));
            }
            if self.client.stream.output.len() >= BufferedStream::CHUNK {
                self.client.stream.flush().await?;
            }
        }
        self.say("221 2.0.0 bye");
        Ok(())
    }

    /// The time-out is for the whole line, so that dripping it gains nothing.
    async fn next_command(&mut self) -> Result<Result<Command, Reply>, ConnectionError> {
        let mut deadline = None;
        loop {
            let (used, command) = self.commands.decode(&self.client.stream.input);
            self.client.stream.input.advance(used);
            if let Some(command) = command {
                return Ok(command);
            }
            self.answer_recipients().await;
            let time_limit = self.client.server.limits.idle_timeout.0;
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + time_limit);
            self.client
                .read_more(deadline, self.message.is_some())
                .await?;
        }
    }

    async fn handle_command(&mut self, command: Command) -> Result<(), ConnectionError> {
        let lmtp = self.proxy.lmtp;
        match command {
            Command::Helo | Command::Ehlo if lmtp => self.say("500 5.5.1 this is LMTP; say LHLO"),
            Command::Lhlo if !lmtp => self.say("500 5.5.1 this is SMTP; say EHLO"),
            Command::Helo | Command::Ehlo | Command::Lhlo => self.greet(command != Command::Helo),
            Command::StartTls if self.proxy.tls.is_none() => {
                self.say("502 5.5.1 TLS is not set up")
            }
            Command::StartTls if self.secure => self.say("503 5.5.1 TLS is already in use"),
            Command::StartTls => {
                self.say("220 2.0.0 ready for TLS");
                self.start_tls().await?;
            }
            Command::Xforward(_) | Command::Mail(_) if self.message.is_some() => {
                self.say("503 5.5.1 a message is under way; finish it or say RSET");
            }
            Command::Xforward(attributes) => match self.forwarded.update(&attributes) {
                Ok(()) => self.say("250 2.0.0 ok"),
                Err(refusal) => self.say(refusal),
            },
            Command::Mail(sender) => self.mail(sender),
            Command::Rcpt(recipient) => self.rcpt(recipient).await,
            Command::Data => self.data().await?,
            Command::Rset => {
                self.reset();
                self.say("250 2.0.0 ok");
            }
            Command::Noop | Command::Quit => self.say("250 2.0.0 ok"),
            Command::Vrfy => self.say("252 2.0.0 cannot verify; try RCPT"),
            Command::Http => {
                return Err(ConnectionError::Protocol(
                    "this is a mail port, not HTTP".into(),
                ));
            }
        }
        Ok(())
    }

    fn greet(&mut self, extended: bool) {
        self.reset();
        self.greeted = true;
        let hostname = &self.proxy.hostname;
        if !extended {
            return self.say(format_args!("250 {hostname}"));
        }
        self.say(format_args!("250-{hostname}"));
        self.say("250-PIPELINING\r\n250-8BITMIME\r\n250-SMTPUTF8");
        let size = self.client.server.limits.message_size.0;
        self.say(format_args!("250-SIZE {size}"));
        // To offer DSN is to take on a duty that we can only pass along (RFC 3461 section 5.2).
        if !self.proxy.next_hop.lacks_dsn() {
            self.say("250-DSN");
        }
        if self.proxy.tls.is_some() && !self.secure {
            self.say("250-STARTTLS");
        }
        self.say(format_args!("250-XFORWARD {}", Forwarded::NAMES.join(" ")));
        self.say("250 ENHANCEDSTATUSCODES");
    }

    async fn start_tls(&mut self) -> Result<(), ConnectionError> {
        if let Some(tls) = &self.proxy.tls {
            Box::pin(self.client.start_tls(tls.current())).await?;
            self.reset();
            (self.secure, self.greeted) = (true, false);
        }
        Ok(())
    }

    fn mail(&mut self, sender: Sender) {
        let limits = &self.client.server.limits;
        if !self.greeted {
            let hello = if self.proxy.lmtp { "LHLO" } else { "EHLO" };
            self.say(format_args!("503 5.5.1 say {hello} first"));
        } else if !self.secure && self.tls_mode() == Some(ServerMode::Required) {
            self.say("530 5.7.0 say STARTTLS first");
        } else if sender.size > Some(limits.message_size.0) {
            let (queue_id, size) = (self.forwarded.queue_id(), sender.size);
            tracing::info!(queue_id, size, "refused at MAIL: over limits.message_size");
            self.say(Reply::from(OverBudget::TooLarge(limits.message_size)));
        } else {
            let envelope = Envelope::new(sender, std::mem::take(&mut self.forwarded));
            self.message = Some(SmtpTransaction::new(self.proxy, envelope));
            self.say("250 2.1.0 ok");
        }
    }

    async fn rcpt(&mut self, recipient: Recipient) {
        let limits = &self.client.server.limits;
        let accepted = |message: &Option<SmtpTransaction>| {
            message.as_ref().map_or(0, SmtpTransaction::recipient_count)
        };
        if accepted(&self.message) + self.unanswered.len() >= limits.recipients {
            self.answer_recipients().await;
        }
        if self.message.is_none() {
            self.say("503 5.5.1 say MAIL first");
        } else if accepted(&self.message) >= limits.recipients {
            self.say(Reply::too_many_recipients(limits));
        } else {
            self.unanswered.push(recipient);
        }
    }

    async fn answer_recipients(&mut self) {
        if let Some(message) = &mut self.message
            && !self.unanswered.is_empty()
        {
            for reply in message
                .add_recipients(std::mem::take(&mut self.unanswered))
                .await
            {
                self.say(reply);
            }
        }
    }

    async fn data(&mut self) -> Result<(), ConnectionError> {
        let Some(message) = self
            .message
            .take_if(|message| message.recipient_count() > 0)
        else {
            self.say("503 5.5.1 no valid recipients");
            return Ok(());
        };
        self.say("354 end with <CR><LF>.<CR><LF>");
        let mut incoming = self.client.server.receive(message.announced_size());
        self.receive(&mut incoming).await?;
        self.client.stream.shrink();
        match incoming.finish() {
            Ok((text, _claim)) => message.deliver(text, self.client).await?,
            Err(refusal) => message.refuse(refusal.into(), &mut self.client.stream.output),
        }
        self.errors = 0;
        // The client may have sent more, but must not wait for that to hear of this message.
        self.client.stream.flush().await
    }

    /// Reads up to the final dot. A message that breaks off is never passed on.
    async fn receive(&mut self, incoming: &mut Incoming<'_>) -> Result<(), ConnectionError> {
        let limits = &self.client.server.limits;
        let deadline = Instant::now() + limits.data_timeout.0;
        let mut decoder = data::Decoder::default();
        loop {
            let input = &mut self.client.stream.input;
            incoming.make_room(input.len()).await;
            let decoded = decoder.decode(input, |text| incoming.push(text));
            input.advance(decoded.used);
            if decoded.ended {
                return Ok(());
            }
            let deadline = deadline.min(Instant::now() + limits.idle_timeout.0);
            self.client.read_more(deadline, true).await?;
        }
    }

    fn reset(&mut self) {
        self.message = None;
        self.forwarded = Forwarded::default();
    }

    fn tls_mode(&self) -> Option<ServerMode> {
        self.proxy.tls.as_ref().map(|tls| tls.settings.mode)
    }

    fn say(&mut self, line: impl std::fmt::Display) {
        write_line(line, &mut self.client.stream.output);
    }
}
