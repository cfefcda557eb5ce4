//! The mail server's side of the milter protocol.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::Client;

pub const ALL_ACTIONS: u32 = 0x1ff;
pub const ALL_OPTIONS: u32 = 0x1f_ffff;
const LEADING_SPACE: u32 = 0x10_0000;

pub struct Mta {
    stream: TcpStream,
    /// What the milter asked for.
    pub options: u32,
    mail: Mail,
}

/// A message in the mail server's queue, with the milter's edits applied.
#[derive(Debug, Default)]
pub struct Mail {
    /// "continue", "discard", or the SMTP reply.
    pub verdict: String,
    pub to: Vec<String>,
    /// The path and the parameters, if the milter changed them.
    pub sender: Option<String>,
    pub held: bool,
    pub edits: usize,
    /// Names, and values with their leading space.
    fields: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Mail {
    pub fn text(&self) -> String {
        let fields = self
            .fields
            .iter()
            .map(|(name, value)| format!("{name}:{value}\n"));
        let header = fields.collect::<String>().replace('\n', "\r\n");
        format!("{header}\r\n{}", String::from_utf8_lossy(&self.body))
    }
}

impl Mta {
    pub fn connect(address: &str, actions: u32, options: u32) -> Self {
        let mut mta = Self {
            stream: Client::connect(address).stream.into_inner(),
            options: 0,
            mail: Mail::default(),
        };
        mta.write(b'O', &[6, actions, options].map(u32::to_be_bytes).concat());
        let (letter, terms) = mta.read();
        let number = |at: usize| u32::from_be_bytes(terms[at..at + 4].try_into().unwrap());
        assert_eq!((letter, number(0)), (b'O', 6));
        assert_eq!((number(4) & !actions, number(8) & !options), (0, 0));
        mta.options = number(8);
        mta
    }

    /// As Postfix would, for an SMTP client on this machine.
    pub fn usual(address: &str) -> Self {
        let mut mta = Self::connect(address, ALL_ACTIONS, ALL_OPTIONS);
        mta.client("127.0.0.1", 4711);
        mta
    }

    /// An empty `address` is an unknown one.
    pub fn client(&mut self, address: &str, port: u16) {
        let known = [
            b"host\x004",
            &port.to_be_bytes()[..],
            address.as_bytes(),
            b"\0",
        ]
        .concat();
        self.tell(
            b'C',
            0x1000,
            if address.is_empty() {
                b"host\0U"
            } else {
                &known
            },
        );
        self.tell(b'H', 0x2000, b"helo.example\0");
    }

    pub fn mail(&mut self, from: &str, login: Option<&str>) {
        self.mail = Mail::default();
        if let Some(login) = login {
            self.write(b'D', format!("M{{auth_authen}}\0{login}\0").as_bytes());
        }
        self.tell(
            b'M',
            0x4000,
            format!("<{from}>\0ENVID=e1\0X-ODD\0").as_bytes(),
        );
    }

    pub fn rcpt(&mut self, to: &str) -> String {
        self.write(b'D', b"R{rcpt_mailer}\0smtp\0");
        self.write(b'R', format!("<{to}>\0NOTIFY=NEVER\0").as_bytes());
        let verdict = self.verdict();
        if verdict == "continue" {
            self.mail.to.push(to.to_owned());
        }
        verdict
    }

    pub fn content(&mut self, text: &[u8]) {
        let (header, body) = str::from_utf8(text)
            .unwrap()
            .split_once("\r\n\r\n")
            .unwrap();
        for field in header.replace("\r\n\t", "\n\t").split("\r\n") {
            let (name, value) = field.split_once(':').unwrap();
            self.mail.fields.push((name.into(), value.into()));
            let value = &value[self.space().len()..];
            self.tell(b'L', 0x80, format!("{name}\0{value}\0").as_bytes());
        }
        if self.options & 0x40 == 0 {
            self.tell(b'N', 0, b"");
        }
        self.mail.body = body.into();
        for chunk in body.as_bytes().chunks(65_535) {
            self.tell(b'B', 0x8_0000, chunk);
        }
    }

    pub fn end(&mut self) -> Mail {
        self.write(b'D', b"Ei\0QUEUE7\0");
        self.write(b'E', b"");
        self.mail.verdict = self.verdict();
        std::mem::take(&mut self.mail)
    }

    pub fn send(&mut self, from: &str, to: &[&str], text: &[u8]) -> Mail {
        self.mail(from, None);
        for to in to {
            assert_eq!(self.rcpt(to), "continue");
        }
        self.content(text);
        self.end()
    }

    pub fn write(&mut self, letter: u8, data: &[u8]) {
        let length = (data.len() as u32 + 1).to_be_bytes();
        self.stream
            .write_all(&[&length[..], &[letter], data].concat())
            .unwrap();
    }

    /// Applies edits until the milter gives its answer.
    pub fn verdict(&mut self) -> String {
        let (mut previous, mut replaced) = (0, false);
        loop {
            let (letter, data) = self.read();
            let strings = |skip: usize| -> Vec<String> {
                let text = String::from_utf8_lossy(&data[skip..]);
                assert!(!text.contains('\r'));
                text.split('\0').map(str::to_owned).collect()
            };
            let space = self.space();
            let field = |skip| {
                (
                    strings(skip).remove(0),
                    format!("{space}{}", strings(skip)[1]),
                )
            };
            let number = || u32::from_be_bytes(data[..4].try_into().unwrap()) as usize;
            let mail = &mut self.mail;
            match letter {
                b'c' => return "continue".into(),
                b'd' => return "discard".into(),
                b'y' => return strings(0).remove(0),
                b'p' => assert!(!replaced, "progress after the body"),
                b'q' => mail.held = true,
                b'e' => mail.sender = Some(strings(0)[..2].join(" ")),
                b'-' => mail.to.retain(|to| format!("<{to}>") != strings(0)[0]),
                b'h' => mail.fields.push(field(0)),
                b'i' => mail.fields.insert(number(), field(4)),
                b'm' => {
                    let named = |at: &usize| mail.fields[*at].0.eq_ignore_ascii_case(&field(4).0);
                    let at = (0..mail.fields.len())
                        .filter(named)
                        .nth(number() - 1)
                        .unwrap();
                    let successor = (!strings(4)[1].is_empty()).then(|| field(4));
                    mail.fields.splice(at..=at, successor);
                }
                b'b' => {
                    assert!(data.len() <= 65_535 && (!replaced || previous == b'b'));
                    if !std::mem::replace(&mut replaced, true) {
                        mail.body.clear();
                    }
                    mail.body.extend(&data);
                }
                other => panic!("unexpected packet {}", other.escape_ascii()),
            }
            mail.edits += usize::from(letter != b'p');
            previous = letter;
        }
    }

    /// Sends an event, and hears its answer unless the option `silence` was agreed.
    fn tell(&mut self, letter: u8, silence: u32, data: &[u8]) {
        self.write(letter, data);
        if self.options & silence == 0 {
            assert_eq!(self.read().0, b'c');
        }
    }

    /// What the mail server strips from values and adds again.
    fn space(&self) -> &'static str {
        if self.options & LEADING_SPACE == 0 {
            " "
        } else {
            ""
        }
    }

    fn read(&mut self) -> (u8, Vec<u8>) {
        let mut length = [0; 4];
        self.stream.read_exact(&mut length).unwrap();
        let mut data = vec![0; u32::from_be_bytes(length) as usize];
        self.stream.read_exact(&mut data).unwrap();
        (data.remove(0), data)
    }
}
