//! What MAIL, RCPT and XFORWARD say about a message. Values are kept as they were written, for
//! the next hop, and none can hold a line end.

use std::borrow::Cow;

use super::{Reply, path};
use crate::mail::Address;

pub(crate) struct Envelope {
    pub sender: Sender,
    pub forwarded: Forwarded,
    /// Those that were accepted, in order.
    pub recipients: Vec<Recipient>,
}

impl Envelope {
    pub fn new(sender: Sender, forwarded: Forwarded) -> Self {
        Self {
            sender,
            forwarded,
            recipients: Vec::new(),
        }
    }

    pub fn addresses(&self) -> Vec<Address> {
        self.recipients.iter().map(Recipient::address).collect()
    }
}

/// The arguments of MAIL.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Sender {
    /// Without the angle brackets.
    pub(super) path: String,
    pub size: Option<usize>,
    pub(super) eight_bit: bool,
    pub(super) utf8: bool,
    /// Nobody could say SMTPUTF8, so it is said for mail that has such addresses or fields.
    pub detects_utf8: bool,
    /// The delimiters of XVERP, if it was given (Postfix's VERP_README). Empty for the default ones.
    pub(super) verp: Option<String>,
    pub(super) ret: Option<&'static str>,
    pub(super) envelope_id: Option<String>,
}

impl Sender {
    /// Parses what follows `MAIL FROM:`.
    pub fn parse(text: &str) -> Result<Self, Reply> {
        let (path, parameters) = split_path(text)
            .ok_or_else(|| Reply::new(501, "5.1.7", "the sender's address is malformed"))?;
        let mut sender = Self {
            path: path.into_owned(),
            ..Self::default()
        };
        for parameter in parameters.split_ascii_whitespace() {
            sender.set(parameter)?;
        }
        Ok(sender)
    }

    pub fn set(&mut self, parameter: &str) -> Result<(), Reply> {
        let (name, value) = split_parameter(parameter)?;
        let is = |word: &str| value.eq_ignore_ascii_case(word);
        let is_delimiter = |byte: u8| b"!#$%&'*+-/=?^_`{|}~.".contains(&byte);
        match name.as_str() {
            "SIZE" if !value.is_empty() && value.bytes().all(|b| b.is_ascii_digit()) => {
                self.size = Some(value.parse().unwrap_or(usize::MAX));
            }
            "BODY" if is("7BIT") || is("8BITMIME") => self.eight_bit = is("8BITMIME"),
            "SMTPUTF8" if value.is_empty() => self.utf8 = true,
            "RET" if is("FULL") => self.ret = Some("FULL"),
            "RET" if is("HDRS") => self.ret = Some("HDRS"),
            "ENVID" if !value.is_empty() => self.envelope_id = Some(value.to_owned()),
            "XVERP" if value.is_empty() || value.len() == 2 && value.bytes().all(is_delimiter) => {
                self.verp = Some(value.to_owned()).filter(|_| !self.path.is_empty());
            }
            // A before-queue filter is given this. Passing it on would vouch for it (RFC 4954).
            "AUTH" => {}
            "SIZE" | "BODY" | "SMTPUTF8" | "RET" | "ENVID" | "XVERP" => {
                return Err(bad_value(&name));
            }
            _ => return Err(unsupported(&name)),
        }
        Ok(())
    }

    /// `None` for the null sender.
    pub fn address(&self) -> Option<Address> {
        (!self.path.is_empty()).then(|| Address::from_envelope(&self.path))
    }

    pub fn envelope_id(&self) -> Option<&str> {
        self.envelope_id.as_deref()
    }

    /// The return path that XVERP gives one recipient: `list+ann=a.example@example.com`.
    pub(super) fn verp_path(&self, recipient: &Recipient) -> Option<String> {
        let delimiters = self.verp.as_deref()?;
        let (first, second) = delimiters.split_at_checked(1).unwrap_or(("+", "="));
        let (list, origin) = self.path.rsplit_once('@').unwrap_or((&self.path, ""));
        let member = match recipient.path().rsplit_once('@') {
            Some((local, domain)) => [local, second, domain].concat(),
            None => recipient.path().to_owned(),
        };
        let mut local = format!("{list}{first}{member}");
        if local.contains(['"', '[']) {
            // Only a quote that is escaped is part of the address.
            let parts = local.split("\\\"").map(|part| part.replace('"', ""));
            local = format!("\"{}\"", parts.collect::<Vec<_>>().join("\\\""));
        }
        let at = if origin.is_empty() { "" } else { "@" };
        Some(format!("{local}{at}{origin}"))
    }
}

/// The arguments of RCPT.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Recipient {
    /// NOTIFY and ORCPT (RFC 3461), each with a space before it.
    pub(super) dsn: String,
    /// Its text is the path, without the angle brackets or a source route.
    address: Address,
}

impl Recipient {
    /// Parses what follows `RCPT TO:`.
    pub fn parse(text: &str) -> Result<Self, Reply> {
        let (path, parameters) = split_path(text)
            .filter(|(path, _)| !path.is_empty() && !path.starts_with('@'))
            .ok_or_else(|| Reply::new(501, "5.1.3", "the recipient's address is malformed"))?;
        let mut recipient = Self {
            address: Address::from_envelope(&path),
            dsn: String::new(),
        };
        for parameter in parameters.split_ascii_whitespace() {
            recipient.set(parameter)?;
        }
        Ok(recipient)
    }

    pub fn set(&mut self, parameter: &str) -> Result<(), Reply> {
        let (name, value) = split_parameter(parameter)?;
        match name.as_str() {
            "NOTIFY" | "ORCPT" if value.is_empty() => return Err(bad_value(&name)),
            "NOTIFY" | "ORCPT" => self.dsn.extend([" ", parameter]),
            _ => return Err(unsupported(&name)),
        }
        Ok(())
    }

    pub fn address(&self) -> Address {
        self.address.clone()
    }

    /// The parameters with no wish for a success report, each with a space before it. `None` if
    /// they hold no such wish.
    pub fn without_success_report(&self) -> Option<String> {
        let mut changed = false;
        let parameters = self.dsn.split_ascii_whitespace().map(|parameter| {
            let upper = parameter.to_ascii_uppercase();
            match upper.strip_prefix("NOTIFY=") {
                Some(wishes) if wishes.contains("SUCCESS") => {
                    changed = true;
                    let delay = if wishes.contains("DELAY") {
                        ",DELAY"
                    } else {
                        ""
                    };
                    format!(" NOTIFY=FAILURE{delay}")
                }
                _ => format!(" {parameter}"),
            }
        });
        let parameters = parameters.collect();
        changed.then_some(parameters)
    }

    pub(super) fn path(&self) -> &str {
        self.address.as_str()
    }
}

/// What the mail server says about its own client, for logs (Postfix's XFORWARD_README).
#[derive(Clone, Debug, Default)]
pub(crate) struct Forwarded {
    /// In xtext, in the order of [`Self::NAMES`].
    values: [Option<String>; 7],
}

impl Forwarded {
    pub const NAMES: [&str; 7] = ["NAME", "ADDR", "PORT", "PROTO", "HELO", "IDENT", "SOURCE"];
    const MAX_VALUE: usize = 255;
    const MAX_COMMAND: usize = 510;

    /// Takes the attributes of one XFORWARD command: all of them, or none.
    pub fn update(&mut self, attributes: &str) -> Result<(), Reply> {
        let syntax = || Reply::new(501, "5.5.4", "syntax: XFORWARD attribute=value...");
        if attributes.is_empty() {
            return Err(syntax());
        }
        let mut updated = self.clone();
        for attribute in attributes.split_ascii_whitespace() {
            let (name, value) = split_parameter(attribute)?;
            if !attribute.contains('=') || value.len() > Self::MAX_VALUE {
                return Err(syntax());
            }
            *updated.slot(&name).ok_or_else(syntax)? = Some(value.to_owned());
        }
        *self = updated;
        Ok(())
    }

    /// Sets one attribute from plain text, unless that is empty or too long to forward.
    pub fn set(&mut self, name: &str, text: &str) {
        let mut xtext = String::with_capacity(text.len());
        for byte in text.bytes() {
            if byte.is_ascii_graphic() && !b"+=".contains(&byte) {
                xtext.push(byte.into());
            } else {
                xtext.push_str(&format!("+{byte:02X}"));
            }
        }
        if let Some(slot) = self.slot(name) {
            *slot = (1..=Self::MAX_VALUE)
                .contains(&xtext.len())
                .then_some(xtext);
        }
    }

    pub fn queue_id(&self) -> Option<&str> {
        let (_, id) = self.attributes().find(|(name, _)| *name == "IDENT")?;
        (!id.is_empty() && !id.eq_ignore_ascii_case("[UNAVAILABLE]")).then_some(id)
    }

    /// The commands that pass on those attributes which a server takes.
    pub(super) fn commands(&self, taken: &[String]) -> Vec<String> {
        let mut commands: Vec<String> = Vec::new();
        for (name, value) in self.attributes() {
            if !taken.iter().any(|taken| taken == name) {
                continue;
            }
            let attribute = format!(" {name}={value}");
            match commands.last_mut() {
                Some(last) if last.len() + attribute.len() <= Self::MAX_COMMAND => {
                    last.push_str(&attribute);
                }
                _ => commands.push(format!("XFORWARD{attribute}")),
            }
        }
        commands
    }

    fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = Self::NAMES.into_iter().zip(&self.values);
        pairs.filter_map(|(name, value)| Some((name, value.as_deref()?)))
    }

    fn slot(&mut self, name: &str) -> Option<&mut Option<String>> {
        let index = Self::NAMES.iter().position(|known| *known == name)?;
        self.values.get_mut(index)
    }
}

/// The address in MAIL or RCPT, and the parameters after it.
fn split_path(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let (argument, parameters) = path::split(text)?;
    Some((path::address(argument)?, parameters))
}

/// The name in upper case, and the value.
fn split_parameter(parameter: &str) -> Result<(String, &str), Reply> {
    let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
    let name = name.to_ascii_uppercase();
    if value.contains(|c: char| c.is_control() || c == ' ') {
        return Err(bad_value(&name));
    }
    Ok((name, value))
}

fn bad_value(name: &str) -> Reply {
    Reply::new(501, "5.5.4", format_args!("bad value for {name}"))
}

fn unsupported(name: &str) -> Reply {
    let words = format_args!("the parameter {name} is not supported");
    Reply::new(555, "5.5.4", words)
}
