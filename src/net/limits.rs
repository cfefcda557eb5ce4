//! The `[limits]` table.

use serde::Deserialize;

use super::Error;
use crate::setting::{Size, Span};

/// The gateway may hold a message three times over: as it came, decoded, and decrypted.
pub(super) const COPIES: usize = 3;

/// Bounds on what senders and next hops can take from the process. All listeners share them.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    pub message_size: Size,
    pub recipients: usize,
    /// Of a command. Lines of a message may have any length.
    pub line_length: Size,
    pub connections: usize,
    /// For each listener.
    pub next_hop_connections: usize,
    pub memory: Size,
    pub memory_wait: Span,
    pub idle_timeout: Span,
    pub milter_idle_timeout: Span,
    pub data_timeout: Span,
    pub connect_timeout: Span,
    pub next_hop_timeout: Span,
    pub shutdown_timeout: Span,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            // A 100 MB message still fits once it is encrypted and in base64.
            message_size: Size(150_000_000),
            // Postfix's smtpd_recipient_limit.
            recipients: 1000,
            // Twice Postfix's line_length_limit.
            line_length: Size(4096),
            connections: 2000,
            // Half of the 100 processes that a Postfix service may have.
            next_hop_connections: 50,
            memory: Size(1_000_000_000),
            // Well within the 100 s that Postfix gives a before-queue filter.
            memory_wait: Span::seconds(30),
            // RFC 5321 section 4.5.3.2.7.
            idle_timeout: Span::seconds(300),
            // A milter hears nothing while a slow client uploads to the mail server.
            milter_idle_timeout: Span::seconds(7200),
            data_timeout: Span::seconds(600),
            // Short enough to try another hop before the mail server gives up.
            connect_timeout: Span::seconds(10),
            next_hop_timeout: Span::seconds(300),
            // systemd kills after 90 s.
            shutdown_timeout: Span::seconds(60),
        }
    }
}

impl Limits {
    /// Far more than any machine serves, and far less than a semaphore can count.
    const MAX_COUNT: usize = 1_000_000;

    /// Refuses limits under which no mail could pass.
    pub fn check(&self) -> Result<(), Error> {
        let refuse = |text: String| Err(Error::Setting(text));
        for (name, value, least) in [
            ("recipients", self.recipients, 1),
            ("connections", self.connections, 1),
            ("next_hop_connections", self.next_hop_connections, 1),
            // RFC 5321 section 4.5.3.1.4.
            ("line_length", self.line_length.0, 512),
        ] {
            if !(least..=Self::MAX_COUNT).contains(&value) {
                let most = Self::MAX_COUNT;
                return refuse(format!("limits.{name} must be from {least} to {most}"));
            }
        }
        for (name, span) in [
            ("idle_timeout", self.idle_timeout),
            ("milter_idle_timeout", self.milter_idle_timeout),
            ("data_timeout", self.data_timeout),
            ("connect_timeout", self.connect_timeout),
            ("next_hop_timeout", self.next_hop_timeout),
        ] {
            if span.0.is_zero() {
                return refuse(format!("limits.{name} must be more than zero"));
            }
        }
        if self.message_size.0 == 0 {
            return refuse("limits.message_size must be more than zero".into());
        }
        let factor = COPIES + 1;
        if self.memory.0 / factor < self.message_size.0 {
            return refuse(format!(
                "limits.memory ({}) must be at least {factor} times limits.message_size ({}); \
                 raise the one or lower the other",
                self.memory, self.message_size
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_that_would_stop_all_mail_are_named() {
        Limits::default().check().unwrap();
        for (text, expected) in [
            ("recipients = 0", "limits.recipients must be from 1"),
            ("line_length = 80", "limits.line_length must be from 512"),
            ("data_timeout = '0s'", "limits.data_timeout must be more"),
            ("memory = '500MB'", "(500MB) must be at least 4 times"),
        ] {
            let limits: Limits = toml::from_str(text).unwrap();
            let error = limits.check().unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
