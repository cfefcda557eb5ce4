//! The framing of DATA (RFC 5321 section 4.5.2), in both directions and in pieces of any size.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::mail::lines::any_pair;

static DOT_LINE: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"\r\n."));

/// Removes dot-stuffing and finds the end. Only CRLF starts a line, so only CRLF.CRLF is the end.
#[derive(Default)]
pub(crate) struct Decoder {
    within_line: bool,
}

/// How far a [`Decoder`] got.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Decoded {
    /// The bytes used. The rest must be offered again, with more.
    pub used: usize,
    pub ended: bool,
}

impl Decoder {
    pub fn decode(&mut self, input: &[u8], mut output: impl FnMut(&[u8])) -> Decoded {
        let mut rest = input;
        let ended = loop {
            if !self.within_line {
                match rest {
                    [b'.', b'\r', b'\n', after @ ..] => {
                        rest = after;
                        break true;
                    }
                    [] | [b'.'] | [b'.', b'\r'] => break false,
                    [b'.', after @ ..] => rest = after,
                    _ => {}
                }
            }
            let dot = DOT_LINE.find(rest);
            let (text, after) = rest.split_at(match dot {
                Some(line_end) => line_end + 2,
                None => rest.len() - usize::from(rest.ends_with(b"\r")),
            });
            output(text);
            self.within_line = !text.ends_with(b"\r\n");
            rest = after;
            if dot.is_none() {
                break false;
            }
        };
        let used = input.len() - rest.len();
        Decoded { used, ended }
    }
}

/// Adds dot-stuffing, so that not even a receiver that takes a bare CR or LF for a line end can
/// see an end before the real one. A bare LF becomes CRLF. A bare CR stays, but a lone dot after
/// it is doubled.
pub(crate) struct Encoder {
    /// The last two bytes of input.
    tail: [u8; 2],
}

impl Default for Encoder {
    fn default() -> Self {
        Self { tail: *b"\r\n" }
    }
}

impl Encoder {
    pub fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        if self.tail[1] == b'\n' && input.starts_with(b".") {
            output.push(b'.');
        }
        let mut copied = 0;
        let mut insert = |at: usize, byte: u8| {
            output.extend_from_slice(&input[copied..at]);
            output.push(byte);
            copied = at;
        };
        for at in memchr::memchr2_iter(b'\r', b'\n', input) {
            let before = self.tail_after(&input[..at]);
            if before == *b"\r." {
                insert(at, b'.');
            }
            if input[at] == b'\n' {
                if before[1] != b'\r' {
                    insert(at, b'\r');
                }
                if input.get(at + 1) == Some(&b'.') {
                    insert(at + 1, b'.');
                }
            }
        }
        output.extend_from_slice(&input[copied..]);
        self.pass(input);
    }

    /// Whether `input` can be sent as it is. This is several times quicker than encoding it.
    pub fn is_plain(&self, input: &[u8]) -> bool {
        let needs_work = |a: u8, b: u8| {
            ((b == b'\n') & (a != b'\r')) | ((b == b'.') & ((a == b'\n') | (a == b'\r')))
        };
        self.tail != *b"\r."
            && !input
                .first()
                .is_some_and(|first| needs_work(self.tail[1], *first))
            && !any_pair(input, needs_work)
    }

    /// Takes note of input that is known to need no stuffing and is sent as it is.
    pub fn pass(&mut self, input: &[u8]) {
        self.tail = self.tail_after(input);
    }

    /// Ends the last line if need be, and the message.
    pub fn finish(mut self, output: &mut Vec<u8>) {
        if self.tail[1] != b'\n' {
            self.encode(b"\r\n", output);
        }
        output.extend_from_slice(b".\r\n");
    }

    fn tail_after(&self, input: &[u8]) -> [u8; 2] {
        match *input {
            [] => self.tail,
            [last] => [self.tail[1], last],
            [.., before, last] => [before, last],
        }
    }
}
