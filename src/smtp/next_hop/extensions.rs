//! What a next hop offers, and the commands that fit it.

use super::{DsnRouting, MessageCopy};
use crate::mail::{Body, Field};
use crate::smtp::response::Response;
use crate::smtp::{Envelope, Recipient, Reply, Sender};

#[derive(Debug, Default)]
pub(super) struct Extensions {
    pub pipelining: bool,
    pub eight_bit: bool,
    pub utf8: bool,
    pub dsn: bool,
    pub verp: bool,
    /// The limit, which is 0 if there is none.
    pub size: Option<u64>,
    /// The attributes that it takes.
    pub xforward: Vec<String>,
}

/// What MAIL must say about one copy. The sender's words were about another message.
#[derive(Default)]
pub(super) struct MailParameters {
    pub size: u64,
    eight_bit_header: bool,
    eight_bit_body: bool,
    /// An address or a header field is UTF-8 beyond ASCII.
    has_utf8: bool,
    returns_header_only: bool,
    dsn_routing: Option<DsnRouting>,
}

impl MailParameters {
    /// For trying recipients, before there is a copy.
    pub fn of_envelope(envelope: &Envelope) -> Self {
        let is_utf8 = |recipient: &Recipient| !recipient.path().is_ascii();
        Self {
            has_utf8: !envelope.sender.path.is_ascii() || envelope.recipients.iter().any(is_utf8),
            ..Self::default()
        }
    }

    pub fn of(envelope: &Envelope, copy: &MessageCopy) -> Self {
        let message = &copy.message;
        let fields = message.header.fields();
        let is_utf8 =
            |field: &Field| !field.raw().is_ascii() && str::from_utf8(field.raw()).is_ok();
        Self {
            has_utf8: envelope.sender.detects_utf8
                && (Self::of_envelope(envelope).has_utf8 || fields.iter().any(is_utf8)),
            size: message.len(),
            eight_bit_header: fields.iter().any(|field| !field.raw().is_ascii()),
            eight_bit_body: is_eight_bit(&message.body),
            returns_header_only: copy.returns_header_only,
            dsn_routing: copy.dsn_routing.clone(),
        }
    }
}

fn is_eight_bit(body: &Body) -> bool {
    if body.is_base64() {
        return false;
    }
    let mut reader = body.reader();
    // An error will come again, and be reported, when the body is sent.
    while let Ok(Some(piece)) = reader.next_chunk() {
        if !piece.is_ascii() {
            return true;
        }
    }
    false
}

impl Extensions {
    pub fn read(ehlo: &Response) -> Self {
        let mut offered = Self::default();
        for line in ehlo.lines().skip(1) {
            let line = line.to_ascii_uppercase();
            let mut words = line.split_ascii_whitespace();
            match words.next().unwrap_or_default() {
                "PIPELINING" => offered.pipelining = true,
                "8BITMIME" => offered.eight_bit = true,
                "SMTPUTF8" => offered.utf8 = true,
                "DSN" => offered.dsn = true,
                "VERP" => offered.verp = true,
                "SIZE" => offered.size = words.next().and_then(|n| n.parse().ok()).or(Some(0)),
                "XFORWARD" => offered.xforward = words.map(str::to_owned).collect(),
                _ => {}
            }
        }
        offered
    }

    /// The names of those that some mail needs and that are not offered.
    pub fn missing(&self) -> Vec<&'static str> {
        let wanted = [
            ("8BITMIME", self.eight_bit),
            ("SMTPUTF8", self.utf8),
            ("DSN", self.dsn),
        ];
        let missing = wanted.into_iter().filter(|(_, offered)| !offered);
        missing.map(|(name, _)| name).collect()
    }

    pub fn check_size(&self, size: u64) -> Result<(), Reply> {
        let Some(limit) = self.size.filter(|limit| (1..size).contains(limit)) else {
            return Ok(());
        };
        let words = format_args!(
            "the message has {size} bytes as it leaves, and the next hop takes {limit}"
        );
        Err(Reply::new(552, "5.3.4", words))
    }

    /// Whether we must give each recipient their own return path, and so their own transaction.
    pub fn expands_verp(&self, sender: &Sender, content: &MailParameters) -> bool {
        sender.verp.is_some() && !self.verp && self.diverted(sender, content).is_none()
    }

    /// The MAIL command without SIZE, or why this copy cannot pass. Mail that is 8-bit without
    /// saying so is relayed as it came. `first` is the transaction's first recipient.
    pub fn mail(
        &self,
        sender: &Sender,
        content: &MailParameters,
        first: Option<&Recipient>,
    ) -> Result<String, Reply> {
        self.check_size(content.size)?;
        if sender.eight_bit && content.eight_bit_body && !self.eight_bit {
            let words = "the message is 8-bit, and the next hop lacks 8BITMIME";
            return Err(Reply::new(554, "5.6.3", words));
        }
        let diverted = self.diverted(sender, content);
        let first = first.filter(|_| self.expands_verp(sender, content));
        let verp_path = first.and_then(|recipient| sender.verp_path(recipient));
        let path = diverted.or(verp_path.as_deref()).unwrap_or(&sender.path);
        self.check_utf8(sender, content.eight_bit_header || !path.is_ascii())?;

        let mut command = format!("MAIL FROM:<{path}>");
        // Ciphertext may keep a sender's 8BITMIME, which permits 8-bit text and promises none.
        if self.eight_bit && (sender.eight_bit || content.eight_bit_body) {
            command.push_str(" BODY=8BITMIME");
        }
        if self.utf8 && (sender.utf8 || sender.detects_utf8 && content.has_utf8) {
            command.push_str(" SMTPUTF8");
        }
        match sender
            .verp
            .as_deref()
            .filter(|_| self.verp && diverted.is_none())
        {
            Some("") => command.push_str(" XVERP"),
            Some(delimiters) => command.extend([" XVERP=", delimiters]),
            None => {}
        }
        if self.dsn {
            if let Some(ret) = content.returns_header_only.then_some("HDRS").or(sender.ret) {
                command.extend([" RET=", ret]);
            }
            if let Some(id) = &sender.envelope_id {
                command.extend([" ENVID=", id]);
            }
        }
        Ok(command)
    }

    /// The RCPT command, or why this recipient cannot pass.
    pub fn rcpt(
        &self,
        sender: &Sender,
        recipient: &Recipient,
        content: &MailParameters,
    ) -> Result<String, Reply> {
        self.check_utf8(sender, !recipient.path().is_ascii())?;
        let diverted = self.diverted(sender, content);
        let quiet = diverted.and_then(|_| recipient.without_success_report());
        let dsn = match self.dsn {
            true => quiet.as_ref().unwrap_or(&recipient.dsn),
            false => "",
        };
        Ok(["RCPT TO:<", recipient.path(), ">", dsn].concat())
    }

    /// The address that takes the sender's place, if one does. A server without DSN cannot be
    /// asked to keep the body out of a bounce, so there it always does. `<>` gets no reports.
    fn diverted<'a>(&self, sender: &Sender, content: &'a MailParameters) -> Option<&'a str> {
        let dsn_routing = content.dsn_routing.as_ref()?;
        let stays = sender.path.is_empty() || dsn_routing.sender_may_have_them && self.dsn;
        (!stays).then(|| dsn_routing.local_sender.key())
    }

    fn check_utf8(&self, sender: &Sender, needed: bool) -> Result<(), Reply> {
        if needed && sender.utf8 && !self.utf8 {
            let words = "an address or header field is not ASCII, and the next hop lacks SMTPUTF8";
            return Err(Reply::new(553, "5.6.7", words));
        }
        Ok(())
    }
}
