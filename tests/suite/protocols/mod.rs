//! The SMTP, LMTP and milter listeners of the real binary.

mod faults;
mod limits;
mod milter;
mod mta;
mod relay;
mod settings;
mod tls;

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use crate::support::{Action, Client, Hop, Server, Site, fixture, message, send};

const ALICE: &str = "alice@example.com";
const BOB: &str = "bob@example.com";
/// Has no certificate.
const PLAIN: &str = "plain@partner.example";
/// Gets a copy of its own, in another format than [`X25519`].
const RSA: &str = "rsa@partner.example";
const X25519: &str = "x25519@partner.example";
const SECRET: &str = "the merger is on";

/// One outbound listener between a client and a scripted next hop.
struct Rig {
    server: Server,
    hop: Hop,
    address: String,
    site: Site,
}

impl Rig {
    /// `settings` follow the listener's table.
    fn new(protocol: &str, settings: &str) -> Self {
        let (site, hop) = (Site::new(), Hop::start());
        site.listen(protocol, "outbound", &hop).configure(settings);
        Self::start(site, hop)
    }

    fn start(site: Site, hop: Hop) -> Self {
        site.import(&["rsa", "x25519"]);
        site.policy("[[outbound]]\nto = ['@bank.example']\nencrypt = 'required'");
        let server = site.serve();
        Self {
            address: server.address(0),
            server,
            hop,
            site,
        }
    }

    fn client(&self) -> Client {
        Client::greeted(&self.address)
    }

    /// The code that each recipient of a [`note`] gets.
    fn send(&self, to: &[&str]) -> Vec<u16> {
        codes(&send(&self.address, ALICE, to, &note(to)))
    }

    /// Makes the next hop act on the commands that start with `prefix`, the `nth` time only.
    fn fail_once(&self, prefix: &'static str, nth: usize, reply: Option<&'static str>) {
        let seen = Mutex::new(0);
        self.hop.script(move |line| {
            let mut seen = seen.lock().unwrap();
            *seen += usize::from(line.starts_with(prefix));
            match line.starts_with(prefix) && *seen == nth {
                true => reply.map_or(Action::HangUp, Action::Reply),
                false => Action::Usual,
            }
        });
    }

    /// Makes the next hop answer every command that starts with `prefix` so, or hang up.
    fn answer(&self, prefix: &'static str, reply: Option<&'static str>) {
        self.hop.script(move |line| match line.starts_with(prefix) {
            true => reply.map_or(Action::HangUp, Action::Reply),
            false => Action::Usual,
        });
    }

    /// The verbs that the next hop hears from now on.
    fn overhear(&self) -> Arc<Mutex<Vec<String>>> {
        let heard = Arc::new(Mutex::new(Vec::new()));
        let verbs = heard.clone();
        self.hop.script(move |line| {
            let verb = line.split(' ').next().unwrap();
            verbs.lock().unwrap().push(verb.to_owned());
            Action::Usual
        });
        heard
    }
}

fn note(to: &[&str]) -> Vec<u8> {
    let header = format!("From: {ALICE}\nTo: {}\nSubject: news", to.join(", "));
    message(&header, SECRET)
}

/// A message of about `size` bytes.
fn bulk(to: &str, size: usize) -> Vec<u8> {
    let line = format!("{}\r\n", "x".repeat(98));
    [note(&[to]), line.repeat(size / 100).into()].concat()
}

fn code(reply: &str) -> u16 {
    reply.get(..3).map_or(0, |code| code.parse().unwrap())
}

fn codes(replies: &[String]) -> Vec<u16> {
    replies.iter().map(|reply| code(reply)).collect()
}

/// Sends commands in one write, and returns the code of each reply.
fn pipeline(client: &mut Client<impl Read + Write>, commands: &[&str]) -> Vec<u16> {
    client.write(commands.join("\r\n") + "\r\n");
    commands.iter().map(|_| code(&client.reply())).collect()
}

/// Takes a message as far as its text.
#[track_caller]
fn open_data(client: &mut Client, to: &str) {
    let (mail, rcpt) = (format!("MAIL FROM:<{ALICE}>"), format!("RCPT TO:<{to}>"));
    assert_eq!(pipeline(client, &[&mail, &rcpt, "DATA"]), [250, 250, 354]);
}

/// Sends text that needs no stuffing and the final dot, and returns the code of the reply.
fn close_data(client: &mut Client, text: &[u8]) -> u16 {
    client.write([text, b".\r\n"].concat());
    code(&client.reply())
}

/// The message without Postseal's own header fields.
fn without_our_fields(data: &[u8]) -> Vec<u8> {
    let mut is_ours = false;
    let lines = data.split_inclusive(|byte| *byte == b'\n').filter(|line| {
        is_ours = line.starts_with(b"X-Postseal-") || (is_ours && b" \t".contains(&line[0]));
        !is_ours
    });
    lines.flatten().copied().collect()
}

/// A message for [`BOB`] that the site will admit and decrypt.
fn sealed_for_bob(site: &Site) -> Vec<u8> {
    use base64::Engine;

    site.hold_keys(&["bob"]);
    site.ok(&["allow", "add", "@partner.example"]);
    let inner = site.write("inner", message("Content-Type: text/plain", SECRET));
    let der = site.run(&["cms", "encrypt", "--to", &fixture("bob.crt"), &inner]);
    let header = format!(
        "From: p@partner.example\nTo: {BOB}\nContent-Type: application/pkcs7-mime\n\
         Content-Transfer-Encoding: base64"
    );
    message(
        &header,
        &base64::prelude::BASE64_STANDARD.encode(der.stdout),
    )
}
