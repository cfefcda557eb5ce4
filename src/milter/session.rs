//! One connection from the mail server: its terms, its client, and the messages as they come.

use std::net::SocketAddr;

use tokio::time::Instant;

use super::Milter;
use super::message::MilterTransaction;
use super::packet::{self, Action, Event, Malformed, Negotiation, Strings, may, option};
use crate::net::{Client, ConnectionError};
use crate::policy::Direction;
use crate::smtp::{Forwarded, Reply};

const VERSION: u32 = 6;
const NEEDED: u32 = may::ADD_FIELD
    | may::CHANGE_FIELD
    | may::REPLACE_BODY
    | may::REMOVE_RECIPIENT
    | may::QUARANTINE;
const USEFUL: u32 = may::CHANGE_SENDER | may::CHOOSE_MACROS;
/// With these, only RCPT and the end of the message cost a round trip.
const OPTIONS: u32 = option::SKIP_END_OF_HEADER
    | option::SKIP_UNKNOWN
    | option::SKIP_DATA
    | option::SILENT_CONNECT
    | option::SILENT_HELO
    | option::SILENT_MAIL
    | option::SILENT_FIELD
    | option::SILENT_BODY
    | option::LEADING_SPACE;
/// For MAIL, RCPT and the end. Asked for by name, since a server whose own list lacked the login
/// would make its users' mail look inbound.
const MACROS: [(u32, &str); 3] = [(2, "i {auth_authen}"), (3, "i {rcpt_mailer}"), (5, "i")];

pub(super) struct Session<'a, 's> {
    milter: &'a Milter,
    client: &'a mut Client<'s>,
    negotiated: Option<Negotiation>,
    origin: Origin,
    macros: Macros,
    message: Option<MilterTransaction<'a>>,
}

/// The mail server's own client.
#[derive(Default)]
struct Origin {
    address: Option<SocketAddr>,
    forwarded: Forwarded,
}

/// What the mail server has said about the present message.
#[derive(Default)]
struct Macros {
    queue_id: Option<String>,
    login: Option<String>,
    /// `{rcpt_mailer}` was sent, so an SMTP client can hear a refusal.
    resolved: bool,
}

impl<'a, 's: 'a> Session<'a, 's> {
    pub fn new(milter: &'a Milter, client: &'a mut Client<'s>) -> Self {
        Self {
            milter,
            client,
            negotiated: None,
            origin: Origin::default(),
            macros: Macros::default(),
            message: None,
        }
    }

    pub async fn run(mut self) -> Result<(), ConnectionError> {
        let broken = |error: Malformed| ConnectionError::Protocol(error.to_string());
        let limits = &self.client.server.limits;
        let mut deadline = None;
        loop {
            let Some(length) = packet::frame(&self.client.stream.input).map_err(broken)? else {
                let time_limit = match self.negotiated {
                    Some(_) => limits.milter_idle_timeout,
                    None => limits.idle_timeout,
                };
                let idle = *deadline.get_or_insert_with(|| Instant::now() + time_limit.0);
                let content = self.message.as_ref().and_then(MilterTransaction::deadline);
                let in_flight = self.message.is_some();
                self.client
                    .read_more(content.unwrap_or(idle), in_flight)
                    .await?;
                continue;
            };
            deadline = None;
            let packet = self.client.stream.input.split_to(length);
            match (Event::parse(&packet).map_err(broken)?, self.negotiated) {
                (Event::Quit, _) => return Ok(()),
                (Event::Negotiate(offer), _) => self.negotiate(offer),
                (event, Some(negotiated)) => self.handle(event, negotiated).await?,
                (_, None) => return Err(out_of_turn()),
            }
        }
    }

    fn negotiate(&mut self, offer: Negotiation) {
        let negotiated = Negotiation {
            version: offer.version.min(VERSION),
            actions: offer.actions & (NEEDED | USEFUL),
            options: offer.options & OPTIONS,
        };
        if negotiated.actions & NEEDED != NEEDED {
            tracing::error!(
                "all mail is deferred: the mail server must let this milter change the header and \
                 the body, remove recipients and quarantine (Postfix: milter_protocol = 6)"
            );
        }
        let macros = match negotiated.actions & may::CHOOSE_MACROS {
            0 => &[][..],
            _ => &MACROS,
        };
        self.send(Action::Negotiate(negotiated, macros));
        self.negotiated = Some(negotiated);
        self.forget_client();
    }

    async fn handle(
        &mut self,
        event: Event<'_>,
        negotiated: Negotiation,
    ) -> Result<(), ConnectionError> {
        let no_reply_flag = match event {
            Event::Connect(name, address) => {
                self.forget_client();
                self.origin = Origin::new(name, address);
                option::SILENT_CONNECT
            }
            Event::Helo(name) => {
                let forwarded = &mut self.origin.forwarded;
                forwarded.set("HELO", &String::from_utf8_lossy(name));
                option::SILENT_HELO
            }
            Event::Mail(path, parameters) => {
                self.mail(path, parameters, negotiated);
                option::SILENT_MAIL
            }
            Event::Rcpt(path, parameters) => {
                // Without an SMTP client to hear it, a refusal would leave mail stuck in the queue.
                let may_refuse = self.macros.resolved && !self.origin.is_command_line();
                let path = self.origin.path(path);
                let message = self.message.as_mut().ok_or_else(out_of_turn)?;
                message.set_queue_id(self.macros.queue_id.take());
                if let Err(refusal) = message.add_recipient(&path, parameters, may_refuse).await {
                    self.send(Action::Refuse(&refusal));
                    return Ok(());
                }
                0
            }
            Event::Field(name, value) => {
                let message = self.message.as_mut().filter(|message| !message.has_body());
                message
                    .ok_or_else(out_of_turn)?
                    .add_field(name, value)
                    .await;
                option::SILENT_FIELD
            }
            Event::Body(chunk) => {
                let message = self.message.as_mut().ok_or_else(out_of_turn)?;
                message.add_body(chunk).await;
                option::SILENT_BODY
            }
            Event::Other => 0,
            event => return self.handle_other(event).await,
        };
        if negotiated.options & no_reply_flag == 0 {
            self.send(Action::Continue);
        }
        Ok(())
    }

    /// The events that are never answered with a plain "continue".
    async fn handle_other(&mut self, event: Event<'_>) -> Result<(), ConnectionError> {
        match event {
            Event::Macros(stage, macros) => self.macros.update(stage, macros),
            Event::EndOfMessage(chunk) => {
                let mut message = self.message.take().ok_or_else(out_of_turn)?;
                message.set_queue_id(std::mem::take(&mut self.macros).queue_id);
                message.add_body(chunk).await;
                message.end_of_message(self.client).await?;
                self.client.stream.shrink();
            }
            Event::Disconnect => self.forget_client(),
            _ => self.forget_message(),
        }
        Ok(())
    }

    fn mail(&mut self, path: &[u8], parameters: Strings, negotiated: Negotiation) {
        let login = self.macros.login.take();
        let is_ours = login.is_some()
            || self.origin.is_command_line()
            || (self.origin.address)
                .is_some_and(|a| self.milter.internal_networks.contains(a.ip()));
        let direction = self.milter.direction.unwrap_or(match is_ours {
            true => Direction::Outbound,
            false => Direction::Inbound,
        });
        let (server, forwarded) = (self.client.server, self.origin.forwarded.clone());
        let mut message =
            MilterTransaction::new(self.milter, server, negotiated, direction, login, forwarded);
        message.set_sender(&self.origin.path(path), parameters);
        if self.origin.is_command_line() {
            message.comes_from_command_line();
        }
        if negotiated.actions & NEEDED != NEEDED {
            message.refuse_at_end(Reply::new(
                451,
                "4.3.5",
                "the mail filter may not edit mail",
            ));
        }
        self.message = Some(message);
    }

    fn forget_message(&mut self) {
        self.message = None;
        self.macros = Macros::default();
        self.client.stream.shrink();
    }

    fn forget_client(&mut self) {
        self.forget_message();
        self.origin = Origin::default();
    }

    fn send(&mut self, action: Action) {
        action.write(&mut self.client.stream.output);
    }
}

impl Origin {
    fn new(name: &[u8], address: Option<SocketAddr>) -> Self {
        let mut forwarded = Forwarded::default();
        // An address in brackets stands in for an unknown name.
        if !name.starts_with(b"[") {
            forwarded.set("NAME", &String::from_utf8_lossy(name));
        }
        if let Some(address) = address {
            let prefix = if address.is_ipv6() { "IPV6:" } else { "" };
            forwarded.set("ADDR", &format!("{prefix}{}", address.ip()));
        }
        Self { address, forwarded }
    }

    /// An address as SMTP writes it. For mail that came another way, Postfix gives it bare: with
    /// no angle brackets and no quotes, and the null sender as nothing at all.
    fn path(&self, given: &[u8]) -> Vec<u8> {
        if !given.is_empty() && (!self.is_command_line() || given.starts_with(b"<")) {
            return given.to_vec();
        }
        let at = memchr::memrchr(b'@', given).unwrap_or(given.len());
        let (local, domain) = given.split_at(at);
        let is_quoted = matches!(local, [b'"', .., b'"']);
        if is_quoted || !local.iter().any(|byte| b" ()<>[]:;@,\\\"".contains(byte)) {
            return [b"<", given, b">"].concat();
        }
        let mut path = b"<\"".to_vec();
        for byte in local {
            path.extend(b"\\\"".contains(byte).then_some(b'\\'));
            path.push(*byte);
        }
        [&path[..], b"\"", domain, b">"].concat()
    }

    /// Postfix presents its sendmail command as a loopback client on port 0.
    fn is_command_line(&self) -> bool {
        (self.address).is_some_and(|address| address.ip().is_loopback() && address.port() == 0)
    }
}

impl Macros {
    fn update(&mut self, stage: u8, mut macros: Strings) {
        if stage == b'M' {
            *self = Self::default();
        }
        while let (Some(name), Some(value)) = (macros.next(), macros.next()) {
            let text = || (!value.is_empty()).then(|| String::from_utf8_lossy(value).into_owned());
            match name {
                b"i" | b"{i}" => self.queue_id = text(),
                b"{auth_authen}" if stage == b'M' => self.login = text(),
                b"{rcpt_mailer}" => self.resolved = true,
                _ => {}
            }
        }
    }
}

fn out_of_turn() -> ConnectionError {
    ConnectionError::Protocol("a milter packet came out of turn".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sendmail_commands_bare_addresses_become_paths() {
        let origin = Origin::new(b"localhost", "127.0.0.1:0".parse().ok());
        for (given, path) in [
            ("", "<>"),
            ("root", "<root>"),
            ("a@b", "<a@b>"),
            ("<a@b>", "<a@b>"),
            ("two words@b", r#"<"two words"@b>"#),
            (r#""two words"@b"#, r#"<"two words"@b>"#),
            (r#"a,"@c@b"#, r#"<"a,\"@c"@b>"#),
        ] {
            assert_eq!(origin.path(given.as_bytes()), path.as_bytes());
        }
        assert_eq!(Origin::default().path(b""), b"<>");
    }
}
