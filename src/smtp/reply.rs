//! SMTP replies: the one form in which a protocol or the gateway says what became of mail.

use std::fmt::{self, Display, Write};

use crate::net::{ConnectionError, Limits, OverBudget};

/// RFC 5321 section 4.5.3.1.5 allows 512 bytes a line, and the mail server adds its own words.
const MAX_TEXT: usize = 400;
/// Postfix passes on 2,048 bytes of a reply, with the codes of all its lines.
const MAX_LONG_TEXT: usize = 1800;
/// The words on one line. A reply of `MAX_TEXT` fits, with the marks of its cut.
const LINE: usize = MAX_TEXT + 20;

/// A reply code, an enhanced status code (RFC 3463) and words in printable ASCII.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Reply {
    pub code: u16,
    /// The status, a space and the words.
    text: String,
}

impl Reply {
    /// `words` may quote a stranger: they are cut short and cannot break the line.
    pub fn new(code: u16, status: &str, words: impl Display) -> Self {
        Self::within(MAX_TEXT, code, status, words)
    }

    /// For words that may take several lines.
    pub fn long(code: u16, status: &str, words: impl Display) -> Self {
        Self::within(MAX_LONG_TEXT, code, status, words)
    }

    fn within(limit: usize, code: u16, status: &str, words: impl Display) -> Self {
        let words = words.to_string();
        let mut text = String::with_capacity(status.len() + 1 + words.len().min(limit));
        for c in status.chars().chain([' ']).chain(words.trim().chars()) {
            if text.len() >= limit {
                text.push_str("...");
                break;
            }
            match c {
                ' '..='~' => text.push(c),
                _ if c.is_control() => text.push(' '),
                // The notation of RFC 6533 section 3.
                _ => _ = write!(text, "\\x{{{:X}}}", u32::from(c)),
            }
        }
        text.truncate(text.trim_end().len());
        Self { code, text }
    }

    /// Temporary, so that the client sends the rest separately (RFC 5321 section 4.5.3.1.10).
    pub fn too_many_recipients(limits: &Limits) -> Self {
        let words = format_args!("too many recipients; the limit is {}", limits.recipients);
        Self::new(452, "4.5.3", words)
    }

    /// The enhanced status code and the words, without the reply code.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// As it is sent, without the last line end.
    pub fn to_wire(&self) -> String {
        let (code, (status, mut words)) = (self.code, self.parts());
        let mut wire = String::new();
        while words.len() > LINE {
            let (line, rest) = words.split_at(words[1..LINE].rfind(' ').map_or(LINE, |at| at + 1));
            wire += &format!("{code}-{status} {line}\r\n");
            words = rest.trim_start();
        }
        wire + format!("{code} {status} {words}").trim_end()
    }

    pub fn is_positive(&self) -> bool {
        self.code / 100 == 2
    }

    pub fn is_permanent(&self) -> bool {
        self.code / 100 == 5
    }

    /// Whether the sender is to try again.
    pub fn is_temporary(&self) -> bool {
        !self.is_positive() && !self.is_permanent()
    }

    /// Whether this answer to RCPT may only mean that the transaction is full. Old servers say 552
    /// (RFC 5321 section 4.5.3.1.10).
    pub fn may_be_recipient_limit(&self) -> bool {
        let status = self.text.get(1..).unwrap_or_default();
        let is_about_mailbox = status.starts_with(".1.") || status.starts_with(".2.");
        matches!(self.code, 452 | 552) && !is_about_mailbox
            || !self.is_positive() && status.starts_with(".5.3 ")
    }

    /// The enhanced status code, and the words.
    pub fn parts(&self) -> (&str, &str) {
        self.text.split_once(' ').unwrap_or((&self.text, ""))
    }

    /// The one reply that stands for several: the first 5xx, else the first 4xx, else the first.
    pub fn worst<'a>(replies: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        replies
            .into_iter()
            .min_by_key(|reply| std::cmp::Reverse(reply.code / 100))
    }
}

impl From<OverBudget> for Reply {
    fn from(refusal: OverBudget) -> Self {
        match refusal {
            OverBudget::TooLarge(limit) => Self::new(
                552,
                "5.3.4",
                format_args!("the message exceeds the limit of {limit}"),
            ),
            OverBudget::Memory => Self::new(452, "4.3.1", "out of memory; try again later"),
        }
    }
}

/// Always temporary: a mistake in a listener's `clients` must not bounce mail.
impl From<&ConnectionError> for Reply {
    fn from(error: &ConnectionError) -> Self {
        let (status, words) = match error {
            ConnectionError::Timeout | ConnectionError::Closed | ConnectionError::Io(_) => {
                ("4.4.2", "timed out")
            }
            ConnectionError::Stopping => ("4.3.2", "shutting down"),
            ConnectionError::Protocol(cause) => ("4.5.0", cause.as_str()),
            ConnectionError::NotAllowed => ("4.7.1", "this client may not connect"),
            ConnectionError::TooManyConnections => {
                ("4.3.2", "too many connections; try again later")
            }
            ConnectionError::Panic => ("4.3.0", "internal error; try again later"),
        };
        Self::new(421, status, words)
    }
}

impl Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.code, self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strangers_words_stay_on_one_ascii_line() {
        let reply = Reply::new(550, "5.7.1", "jörg\r\n250 ok\n");
        assert_eq!(reply.to_string(), "550 5.7.1 j\\x{F6}rg  250 ok");
        let long = Reply::new(550, "5.7.1", "ü".repeat(1000)).to_string();
        assert!(long.len() < 420 && long.ends_with("..."), "{long}");
    }

    #[test]
    fn a_long_reply_is_broken_between_words() {
        let words = "<someone@partner.example> ".repeat(60);
        let wire = Reply::long(550, "5.7.1", &words).to_wire();
        let lines: Vec<_> = wire.split("\r\n").collect();
        let starts: Vec<_> = lines.iter().map(|line| &line[..10]).collect();
        assert_eq!(
            starts,
            ["550-5.7.1 ", "550-5.7.1 ", "550-5.7.1 ", "550 5.7.1 "]
        );
        let joined: Vec<_> = lines.iter().map(|line| &line[10..]).collect();
        assert_eq!(joined.join(" "), words.trim());
    }

    #[test]
    fn only_a_message_that_is_too_large_is_refused_for_good() {
        let too_large = OverBudget::TooLarge(Limits::default().message_size);
        assert_eq!(Reply::from(too_large).code, 552);
        assert_eq!(Reply::from(OverBudget::Memory).code, 452);
        let panic = Reply::from(&ConnectionError::Panic).to_string();
        assert_eq!(panic, "421 4.3.0 internal error; try again later");
    }

    #[test]
    fn the_first_of_the_worst_class_wins() {
        let replies = [250, 451, 550, 554, 452].map(|code| Reply::new(code, "", "x"));
        assert_eq!(Reply::worst(&replies).unwrap().code, 550);
        assert_eq!(Reply::worst(&replies[..2]).unwrap().code, 451);
        assert_eq!(Reply::worst(&[]), None);
    }
}
