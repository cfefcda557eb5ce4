//! The milter protocol, version 6, as bytes. A packet is a length, a command and data.

use std::net::{IpAddr, SocketAddr};

use crate::smtp::Reply;

/// A body chunk has at most 64 kB, and Postfix cuts a header field at 100 kB by default.
const MAX_PACKET: usize = 256 * 1024;
/// The most that a mail server must take in one packet.
pub(super) const MAX_CHUNK: usize = 65_535;

/// What the mail server lets a milter do (SMFIF_*).
pub(super) mod may {
    pub const ADD_FIELD: u32 = 0x01;
    pub const REPLACE_BODY: u32 = 0x02;
    pub const REMOVE_RECIPIENT: u32 = 0x08;
    pub const CHANGE_FIELD: u32 = 0x10;
    pub const QUARANTINE: u32 = 0x20;
    pub const CHANGE_SENDER: u32 = 0x40;
    pub const CHOOSE_MACROS: u32 = 0x100;
}

/// Changes to the conversation that a milter can ask for (SMFIP_*).
pub(super) mod option {
    pub const SKIP_END_OF_HEADER: u32 = 0x40;
    pub const SKIP_UNKNOWN: u32 = 0x100;
    pub const SKIP_DATA: u32 = 0x200;
    pub const SILENT_FIELD: u32 = 0x80;
    pub const SILENT_CONNECT: u32 = 0x1000;
    pub const SILENT_HELO: u32 = 0x2000;
    pub const SILENT_MAIL: u32 = 0x4000;
    pub const SILENT_BODY: u32 = 0x8_0000;
    /// Field values come and go with the space after the colon.
    pub const LEADING_SPACE: u32 = 0x10_0000;
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("a packet of {0} bytes is not from the milter protocol, or is too long")]
    Length(usize),
    #[error("the milter packet '{}' is unknown or malformed", .0.escape_ascii())]
    Packet(u8),
}

/// What the two sides offer, and agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Negotiation {
    pub version: u32,
    pub actions: u32,
    pub options: u32,
}

/// What the mail server sends.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Event<'a> {
    Negotiate(Negotiation),
    /// Names and values, in turn, that go with the event of this command.
    Macros(u8, Strings<'a>),
    /// The client's host name, and its address if that is known.
    Connect(&'a [u8], Option<SocketAddr>),
    Helo(&'a [u8]),
    /// The path and the parameters.
    Mail(&'a [u8], Strings<'a>),
    Rcpt(&'a [u8], Strings<'a>),
    Field(&'a [u8], &'a [u8]),
    Body(&'a [u8]),
    /// It may bring the last of the body.
    EndOfMessage(&'a [u8]),
    /// DATA, the end of the header, or an SMTP command that the server does not know.
    Other,
    Abort,
    /// Another SMTP client will follow on this connection.
    Disconnect,
    Quit,
}

/// A run of strings, each ended by NUL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Strings<'a>(&'a [u8]);

impl<'a> Iterator for Strings<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let (string, rest) = self.0.split_at(memchr::memchr(0, self.0)?);
        self.0 = &rest[1..];
        Some(string)
    }
}

/// The length of the first packet in `input`, once all of it is there.
pub(crate) fn frame(input: &[u8]) -> Result<Option<usize>, Malformed> {
    let Some((length, rest)) = input.split_first_chunk() else {
        return Ok(None);
    };
    match u32::from_be_bytes(*length) as usize {
        length @ 1..=MAX_PACKET => Ok((rest.len() >= length).then_some(4 + length)),
        length => Err(Malformed::Length(length)),
    }
}

impl<'a> Event<'a> {
    /// Parses a packet that [`frame`] has measured.
    pub fn parse(packet: &'a [u8]) -> Result<Self, Malformed> {
        let [_, _, _, _, command, data @ ..] = packet else {
            return Err(Malformed::Length(0));
        };
        Self::parse_data(*command, data).ok_or(Malformed::Packet(*command))
    }

    fn parse_data(command: u8, data: &'a [u8]) -> Option<Self> {
        let mut strings = Strings(data);
        Some(match command {
            b'O' => {
                let [version, actions, options] = *data.as_chunks().0.first_chunk()?;
                Self::Negotiate(Negotiation {
                    version: u32::from_be_bytes(version),
                    actions: u32::from_be_bytes(actions),
                    options: u32::from_be_bytes(options),
                })
            }
            b'D' => {
                let (stage, macros) = data.split_first()?;
                Self::Macros(*stage, Strings(macros))
            }
            b'C' => Self::Connect(strings.next()?, socket_address(strings.0)),
            b'H' => Self::Helo(strings.next()?),
            b'M' => Self::Mail(strings.next()?, strings),
            b'R' => Self::Rcpt(strings.next()?, strings),
            // The value runs to the last NUL, so that one inside it cannot hide the rest.
            b'L' => Self::Field(strings.next()?, strings.0.strip_suffix(b"\0")?),
            b'B' => Self::Body(data),
            b'E' => Self::EndOfMessage(data),
            b'T' | b'N' | b'U' => Self::Other,
            b'A' => Self::Abort,
            b'K' => Self::Disconnect,
            b'Q' => Self::Quit,
            _ => return None,
        })
    }
}

fn socket_address(data: &[u8]) -> Option<SocketAddr> {
    let [b'4' | b'6', high, low, rest @ ..] = data else {
        return None;
    };
    let text = str::from_utf8(Strings(rest).next()?).ok()?;
    let address: IpAddr = text.strip_prefix("IPv6:").unwrap_or(text).parse().ok()?;
    Some((address.to_canonical(), u16::from_be_bytes([*high, *low])).into())
}

/// What a milter sends.
pub(super) enum Action<'a> {
    /// With the macros wanted at each numbered stage.
    Negotiate(Negotiation, &'a [(u32, &'a str)]),
    Continue,
    Discard,
    Refuse(&'a Reply),
    Progress,
    Quarantine(&'a str),
    RemoveRecipient(&'a [u8]),
    /// The path and the parameters.
    ChangeSender(&'a [u8], &'a str),
    PrependField(&'a str, &'a [u8]),
    AppendField(&'a str, &'a [u8]),
    /// The field is counted from 1 among those of its name. An empty value removes it.
    ChangeField(u32, &'a str, &'a [u8]),
}

impl Action<'_> {
    pub fn write(&self, output: &mut Vec<u8>) {
        let start = output.len();
        output.extend_from_slice(&[0; 4]);
        let mut put = |command: &[u8], numbers: &[u32], strings: &[&[u8]]| {
            output.extend_from_slice(command);
            output.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
            for string in strings {
                output.extend(
                    string
                        .iter()
                        .map(|byte| if *byte == 0 { b' ' } else { *byte }),
                );
                output.push(0);
            }
        };
        match *self {
            Self::Negotiate(negotiated, macros) => {
                put(
                    b"O",
                    &[negotiated.version, negotiated.actions, negotiated.options],
                    &[],
                );
                for (stage, names) in macros {
                    put(b"", &[*stage], &[names.as_bytes()]);
                }
            }
            Self::Continue => put(b"c", &[], &[]),
            Self::Discard => put(b"d", &[], &[]),
            // The mail server reads the text as a printf format.
            Self::Refuse(reply) => put(b"y", &[], &[reply.to_wire().replace('%', "%%").as_bytes()]),
            Self::Progress => put(b"p", &[], &[]),
            Self::Quarantine(reason) => put(b"q", &[], &[reason.as_bytes()]),
            Self::RemoveRecipient(path) => put(b"-", &[], &[path]),
            Self::ChangeSender(path, parameters) => put(b"e", &[], &[path, parameters.as_bytes()]),
            Self::PrependField(name, value) => put(b"i", &[0], &[name.as_bytes(), value]),
            Self::AppendField(name, value) => put(b"h", &[], &[name.as_bytes(), value]),
            Self::ChangeField(index, name, value) => put(b"m", &[index], &[name.as_bytes(), value]),
        }
        let length = (output.len() - start - 4) as u32;
        output[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }
}

/// What goes before a chunk of the new body. The chunk is sent from where it lies.
pub(super) fn body_prefix(chunk: &[u8]) -> [u8; 5] {
    let [a, b, c, d] = (chunk.len() as u32 + 1).to_be_bytes();
    [a, b, c, d, b'b']
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::smtp::tests::seeded;

    fn packet(data: &[u8]) -> Vec<u8> {
        [&(data.len() as u32).to_be_bytes(), data].concat()
    }

    #[test]
    fn client_addresses_are_read_in_each_spelling() {
        for (data, expected) in [
            (&b"Ch\x004\x01\x02192.0.2.1\0"[..], Some("192.0.2.1:258")),
            (b"Ch\x006\0\x19IPv6:2001:db8::1\0", Some("[2001:db8::1]:25")),
            (b"Ch\x006\0\x19::ffff:192.0.2.1\0", Some("192.0.2.1:25")),
            (b"Ch\x004\0\0unknown\0", None),
            (b"Ch\0L\0\0/run/socket\0", None),
            (b"Ch\0U", None),
        ] {
            let expected = expected.map(|text| text.parse().unwrap());
            let packet = packet(data);
            assert_eq!(Event::parse(&packet), Ok(Event::Connect(b"h", expected)));
        }
    }

    #[test]
    fn a_false_length_is_refused_before_anything_is_read() {
        assert_eq!(frame(b"EHLO"), Err(Malformed::Length(0x4548_4c4f)));
        assert_eq!(frame(b"\0\0\0\0"), Err(Malformed::Length(0)));
    }

    #[test]
    fn a_reply_is_safe_as_a_format_and_a_value_cannot_end_early() {
        let mut output = Vec::new();
        Action::Refuse(&Reply::new(550, "5.7.1", "a%sb")).write(&mut output);
        Action::ChangeField(2, "To", b" a\0b").write(&mut output);
        let expected = [&b"y550 5.7.1 a%%sb\0"[..], b"m\0\0\0\x02To\0 a b\0"];
        assert_eq!(output, expected.map(packet).concat());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_packet_is_framed_only_when_whole_and_never_panics(
            command in proptest::sample::select(&b"ODCHMRLBETNUAKQx"[..]),
            data in proptest::collection::vec(proptest::sample::select(&b"\0\x0146a.:"[..]), 0..16),
        ) {
            let packet = packet(&[&[command], &data[..]].concat());
            for cut in 0..packet.len() {
                prop_assert_eq!(frame(&packet[..cut]), Ok(None));
            }
            prop_assert_eq!(frame(&packet.repeat(2)), Ok(Some(packet.len())));
            if let Err(error) = Event::parse(&packet) {
                prop_assert_eq!(error, Malformed::Packet(command));
            }
        }
    }
}
