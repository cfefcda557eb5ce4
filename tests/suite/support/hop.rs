//! A next hop that keeps what it accepts, and misbehaves on request.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

const EXTENSIONS: &str = "250-hop.example\r\n250-PIPELINING\r\n250-8BITMIME\r\n250-SMTPUTF8\r\n250-DSN\r\n\
    250-SIZE 500000000\r\n250-XFORWARD NAME ADDR PORT PROTO HELO IDENT SOURCE\r\n250 ENHANCEDSTATUSCODES";

pub struct Hop {
    address: SocketAddr,
    shared: Arc<Shared>,
}

/// What a script makes of a command. It also sees `CONNECT`, and `.` at the end of the data.
pub enum Action {
    Usual,
    Reply(&'static str),
    HangUp,
}

type Script = Arc<dyn Fn(&str) -> Action + Send + Sync>;

#[derive(Default)]
struct Shared {
    script: Mutex<Option<Script>>,
    deliveries: Mutex<Vec<Delivery>>,
    connections: Mutex<Vec<TcpStream>>,
}

#[derive(Clone, Debug, Default)]
pub struct Delivery {
    /// The accepted XFORWARD, MAIL and RCPT commands.
    pub commands: Vec<String>,
    pub from: String,
    pub to: Vec<String>,
    pub data: Vec<u8>,
}

impl Hop {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let hop = Self {
            address: listener.local_addr().unwrap(),
            shared: Arc::default(),
        };
        let shared = hop.shared.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                shared
                    .connections
                    .lock()
                    .unwrap()
                    .push(stream.try_clone().unwrap());
                let shared = shared.clone();
                std::thread::spawn(move || {
                    let _ = shared.converse(&stream);
                    stream.shutdown(Shutdown::Both)
                });
            }
        });
        hop
    }

    pub fn address(&self) -> String {
        self.address.to_string()
    }

    pub fn script(&self, script: impl Fn(&str) -> Action + Send + Sync + 'static) {
        *self.shared.script.lock().unwrap() = Some(Arc::new(script));
    }

    /// What has been accepted since the last call.
    pub fn take(&self) -> Vec<Delivery> {
        std::mem::take(&mut self.shared.deliveries.lock().unwrap())
    }

    #[track_caller]
    pub fn take_one(&self) -> Delivery {
        let mut deliveries = self.take();
        assert_eq!(deliveries.len(), 1, "copies at the next hop");
        deliveries.remove(0)
    }

    /// How many connections there have been.
    pub fn connections(&self) -> usize {
        self.shared.connections.lock().unwrap().len()
    }

    /// Closes every connection, as a restart would.
    pub fn hang_up(&self) {
        for stream in self.shared.connections.lock().unwrap().iter() {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

impl Shared {
    fn converse(&self, mut stream: &TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let mut reader = BufReader::new(stream);
        let mut mail = Delivery::default();
        let mut line = "CONNECT".to_owned();
        loop {
            let verb = line.split(' ').next().unwrap().to_ascii_uppercase();
            let script = self.script.lock().unwrap().clone();
            let reply = match (script.map_or(Action::Usual, |script| script(&line)), &*verb) {
                (Action::HangUp, _) => return Ok(()),
                (Action::Reply(reply), _) => reply,
                (_, "CONNECT") => "220 hop.example ESMTP",
                (_, "EHLO") => EXTENSIONS,
                (_, "MAIL" | "XFORWARD") if mail.has_begun() => "503 5.5.1 in a transaction",
                (_, "RCPT") if !mail.has_begun() => "503 5.5.1 need MAIL",
                (_, "DATA") if mail.to.is_empty() => "554 5.5.1 no recipients",
                (_, "DATA") => "354 go on",
                (_, "QUIT") => "221 2.0.0 bye",
                _ => "250 2.0.0 ok",
            };
            let path = || line.split(['<', '>']).nth(1).unwrap_or_default().to_owned();
            match (&*verb, reply.starts_with('2')) {
                ("MAIL", true) => mail.from = path(),
                ("RCPT", true) => mail.to.push(path()),
                (".", true) => self
                    .deliveries
                    .lock()
                    .unwrap()
                    .push(std::mem::take(&mut mail)),
                ("." | "RSET", _) => mail = Delivery::default(),
                _ => {}
            }
            if reply.starts_with('2') && matches!(&*verb, "XFORWARD" | "MAIL" | "RCPT") {
                mail.commands.push(line.clone());
            }
            stream.write_all(format!("{reply}\r\n").as_bytes())?;

            line.clear();
            if reply.starts_with("354") {
                mail.data = read_data(&mut reader)?;
                line.push('.');
            } else if reader.read_line(&mut line)? == 0 {
                return Ok(());
            }
            line.truncate(line.trim_end().len());
        }
    }
}

/// As lax as an old server: a dot on a line of its own ends the data, even between bare LFs.
fn read_data(reader: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let (mut data, mut line) = (Vec::new(), Vec::new());
    loop {
        line.clear();
        reader.read_until(b'\n', &mut line)?;
        match &line[..] {
            [] => return Err(io::ErrorKind::UnexpectedEof.into()),
            b".\r\n" | b".\n" => return Ok(data),
            [b'.', rest @ ..] | rest => data.extend_from_slice(rest),
        }
    }
}

impl Delivery {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.data).into_owned()
    }

    /// The unfolded values of the header fields with this name.
    pub fn fields(&self, name: &str) -> Vec<String> {
        let (fields, _) = mailparse::parse_headers(&self.data).unwrap();
        let named = fields
            .iter()
            .filter(|field| field.get_key_ref().eq_ignore_ascii_case(name));
        named.map(mailparse::MailHeader::get_value).collect()
    }

    fn has_begun(&self) -> bool {
        self.commands
            .iter()
            .any(|command| command.starts_with("MAIL"))
    }
}
