//! An SMTP and LMTP client that says exactly what it is told to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::PATIENCE;

pub struct Client<S = TcpStream> {
    pub stream: BufReader<S>,
    lmtp: bool,
}

/// Sends one message on a new connection. See [`Client::send`].
pub fn send(address: &str, from: &str, to: &[&str], message: &[u8]) -> Vec<String> {
    Client::greeted(address).send(from, to, message)
}

impl Client {
    /// Connects, and reads nothing.
    pub fn connect(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::over(stream)
    }

    pub fn greeted(address: &str) -> Self {
        let mut client = Self::connect(address);
        client.greet();
        client
    }
}

impl<S: Read + Write> Client<S> {
    pub fn over(stream: S) -> Self {
        Self {
            stream: BufReader::new(stream),
            lmtp: false,
        }
    }

    /// Reads the banner, says EHLO or else LHLO, and returns the answer.
    pub fn greet(&mut self) -> String {
        let banner = self.reply();
        assert!(banner.starts_with("220"), "{banner}");
        self.lmtp = banner.contains("LMTP");
        let answer = self.command(if self.lmtp {
            "LHLO client.example"
        } else {
            "EHLO client.example"
        });
        assert!(answer.starts_with("250"), "{answer}");
        answer
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// One reply, its lines joined by LF. Empty if the server has hung up.
    pub fn reply(&mut self) -> String {
        let mut lines = Vec::new();
        loop {
            let mut line = String::new();
            let _ = self.stream.read_line(&mut line);
            lines.push(line.trim_end().to_owned());
            if line.as_bytes().get(3) != Some(&b'-') {
                return lines.join("\n");
            }
        }
    }

    pub fn command(&mut self, line: &str) -> String {
        self.write(format!("{line}\r\n"));
        self.reply()
    }

    /// Sends a message, and returns each recipient's last word: at RCPT, or after the data.
    pub fn send(&mut self, from: &str, to: &[&str], message: &[u8]) -> Vec<String> {
        let mail = self.command(&format!("MAIL FROM:<{from}>"));
        if !mail.starts_with('2') {
            return vec![mail; to.len()];
        }
        let mut replies: Vec<_> = to
            .iter()
            .map(|to| self.command(&format!("RCPT TO:<{to}>")))
            .collect();
        if !replies.iter().any(|reply| reply.starts_with('2')) {
            self.command("RSET");
            return replies;
        }
        let mut last = self.command("DATA");
        let started = last.starts_with("354");
        if started {
            self.write(stuffed(message));
        }
        for (index, reply) in replies
            .iter_mut()
            .filter(|reply| reply.starts_with('2'))
            .enumerate()
        {
            if started && (self.lmtp || index == 0) {
                last = self.reply();
            }
            reply.clone_from(&last);
        }
        replies
    }
}

fn stuffed(message: &[u8]) -> Vec<u8> {
    let mut wire = Vec::with_capacity(message.len() + 5);
    for line in message.split_inclusive(|byte| *byte == b'\n') {
        if line.starts_with(b".") && (wire.is_empty() || wire.ends_with(b"\r\n")) {
            wire.push(b'.');
        }
        wire.extend_from_slice(line);
    }
    wire.extend_from_slice(if wire.ends_with(b"\r\n") {
        b".\r\n"
    } else {
        b"\r\n.\r\n"
    });
    wire
}
