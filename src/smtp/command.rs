//! Reads a client's commands.

use super::{Recipient, Reply, Sender};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Command {
    Helo,
    Ehlo,
    Lhlo,
    StartTls,
    /// The attributes, for [`super::Forwarded::update`].
    Xforward(String),
    Mail(Sender),
    Rcpt(Recipient),
    Data,
    Rset,
    Noop,
    Vrfy,
    Quit,
    /// A web page can make a browser post SMTP commands to a loopback port.
    Http,
}

/// Cuts commands from a stream, in bounded memory however long a line is.
pub(crate) struct Decoder {
    line_length: usize,
    /// The start of the current line was too long and is gone.
    overlong: bool,
}

impl Decoder {
    pub fn new(line_length: usize) -> Self {
        Self {
            line_length,
            overlong: false,
        }
    }

    /// The bytes used, and if they end a line, its command or the reply that refuses it.
    pub fn decode(&mut self, input: &[u8]) -> (usize, Option<Result<Command, Reply>>) {
        let Some(end) = memchr::memchr(b'\n', input) else {
            self.overlong |= input.len() >= self.line_length;
            return (if self.overlong { input.len() } else { 0 }, None);
        };
        let command = if std::mem::take(&mut self.overlong) || end >= self.line_length {
            let words = format_args!("the line exceeds {} bytes", self.line_length);
            Err(Reply::new(500, "5.5.2", words))
        } else {
            Command::parse(&input[..end])
        };
        (end + 1, Some(command))
    }
}

impl Command {
    fn parse(line: &[u8]) -> Result<Self, Reply> {
        let line = str::from_utf8(line.trim_ascii())
            .ok()
            .filter(|line| !line.contains(|c: char| c.is_ascii_control() && c != '\t'))
            .ok_or_else(|| Reply::new(500, "5.5.2", "the command is not printable UTF-8"))?;
        let (verb, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        let rest = rest.trim_ascii_start();
        let syntax = |form: &str| Reply::new(501, "5.5.4", format_args!("syntax: {form}"));
        let after = |keyword: &str| {
            let (start, after) = rest.split_at_checked(keyword.len())?;
            start.eq_ignore_ascii_case(keyword).then_some(after)
        };
        let verb = verb.to_ascii_uppercase();
        Ok(match verb.as_str() {
            "HELO" | "EHLO" | "LHLO" if rest.is_empty() => {
                return Err(syntax(&format!("{verb} hostname")));
            }
            "DATA" | "RSET" | "STARTTLS" if !rest.is_empty() => return Err(syntax(&verb)),
            "HELO" => Self::Helo,
            "EHLO" => Self::Ehlo,
            "LHLO" => Self::Lhlo,
            "STARTTLS" => Self::StartTls,
            "XFORWARD" => Self::Xforward(rest.to_owned()),
            "MAIL" => {
                let text = after("FROM:").ok_or_else(|| syntax("MAIL FROM:<address>"))?;
                Self::Mail(Sender::parse(text)?)
            }
            "RCPT" => {
                let text = after("TO:").ok_or_else(|| syntax("RCPT TO:<address>"))?;
                Self::Rcpt(Recipient::parse(text)?)
            }
            "DATA" => Self::Data,
            "RSET" => Self::Rset,
            "NOOP" => Self::Noop,
            "VRFY" => Self::Vrfy,
            "QUIT" => Self::Quit,
            "GET" | "POST" | "PUT" | "HEAD" | "OPTIONS" | "CONNECT" => Self::Http,
            _ => return Err(Reply::new(502, "5.5.1", "the command is not supported")),
        })
    }
}
