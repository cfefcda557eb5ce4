//! What the gateway does to mail, seen from both ends.

mod allow_list;
mod captured;
mod commands;
mod dkim;
mod opening;
mod outbound;
mod promises;
mod replay;
mod signing;
mod unreadable;

use postseal::crypto::Legacy;
use postseal::mail::Message;
use postseal::pki::{self, Certificate};
use postseal::smime::{Format, MessageBuilder, Signer};

use crate::support::{Client, Delivery, Hop, Server, Site, fixture, message};

const ALICE: &str = "alice@example.com";
const BOB: &str = "bob@example.com";
const RSA: &str = "rsa@partner.example";
const X25519: &str = "x25519@partner.example";
const X448: &str = "x448@partner.example";
const NOBODY: &str = "nobody@partner.example";
const SECRET: &str = "The price is 4711.";

/// A site with an outbound and an inbound LMTP listener, and one next hop behind both.
struct Office {
    site: Site,
    hop: Hop,
    server: Server,
}

impl Office {
    fn open(prepare: impl FnOnce(&Site) -> &Site) -> Self {
        let (site, hop) = (Site::new(), Hop::start());
        prepare(&site)
            .listen("lmtp", "outbound", &hop)
            .listen("lmtp", "inbound", &hop);
        Self {
            server: site.serve(),
            site,
            hop,
        }
    }

    fn send(&self, from: &str, to: &[&str], message: &[u8]) -> Vec<String> {
        Client::greeted(&self.server.address(0)).send(from, to, message)
    }

    fn receive(&self, from: &str, to: &[&str], message: &[u8]) -> Vec<String> {
        Client::greeted(&self.server.address(1)).send(from, to, message)
    }

    /// The copies of an outbound message that every recipient accepts.
    #[track_caller]
    fn sent(&self, from: &str, to: &[&str], message: &[u8]) -> Vec<Delivery> {
        assert_codes(&self.send(from, to, message), &vec!["250"; to.len()]);
        self.hop.take()
    }

    /// The one copy of an inbound message that is accepted.
    #[track_caller]
    fn received(&self, from: &str, to: &str, message: &[u8]) -> Delivery {
        assert_codes(&self.receive(from, &[to], message), &["250"]);
        self.hop.take_one()
    }

    /// The reply to an inbound message that is refused.
    #[track_caller]
    fn refused(&self, from: &str, to: &str, message: &[u8]) -> String {
        let replies = self.receive(from, &[to], message);
        assert_codes(&replies, &["550 5.7.1"]);
        assert_eq!(self.hop.take().len(), 0);
        replies.concat()
    }

    /// What a fixture's key finds in a copy, if it opens it.
    fn opened(&self, copy: &Delivery, name: &str) -> Option<String> {
        let (key, certificate) = (
            fixture(&format!("{name}.key")),
            fixture(&format!("{name}.crt")),
        );
        let file = self.site.write("copy.eml", &copy.data);
        let run = self.site.run(&[
            "cms",
            "decrypt",
            "--key",
            &key,
            "--cert",
            &certificate,
            &file,
        ]);
        (run.status == 0).then(|| String::from_utf8_lossy(&run.stdout).into_owned())
    }

    /// Runs SQL behind the server's back.
    fn sql(&self, statement: &'static str) {
        use sqlx::Connection;
        let folder = std::fs::read_dir(self.site.path().join("data")).unwrap();
        let mut paths = folder.map(|entry| entry.unwrap().path());
        let path = paths
            .find(|path| std::fs::read(path).unwrap().starts_with(b"SQLite"))
            .unwrap();
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let mut database = sqlx::SqliteConnection::connect(path.to_str().unwrap())
                .await
                .unwrap();
            sqlx::raw_sql(statement)
                .execute(&mut database)
                .await
                .unwrap();
        });
    }
}

#[track_caller]
fn assert_codes(replies: &[String], expected: &[&str]) {
    let fits = replies.len() == expected.len()
        && replies.iter().zip(expected).all(|(r, e)| r.starts_with(e));
    assert!(fits, "expected {expected:?}, got {replies:#?}");
}

fn letter(from: &str, to: &[&str]) -> Vec<u8> {
    letter_with(from, to, "Subject: Offer")
}

fn letter_with(from: &str, to: &[&str], fields: &str) -> Vec<u8> {
    message(
        &format!(
            "From: {from}\nTo: {}\n{fields}\nContent-Type: text/plain",
            to.join(", ")
        ),
        SECRET,
    )
}

#[track_caller]
fn copy_for<'a>(copies: &'a [Delivery], recipient: &str) -> &'a Delivery {
    copies
        .iter()
        .find(|copy| copy.to.iter().any(|to| to == recipient))
        .unwrap()
}

fn smime_type(copy: &Delivery) -> String {
    let content_type = mailparse::parse_content_type(&copy.fields("Content-Type")[0]);
    content_type
        .params
        .get("smime-type")
        .cloned()
        .unwrap_or(content_type.mimetype)
}

fn certificate(name: &str) -> Certificate {
    let pem = std::fs::read(fixture(&format!("{name}.crt"))).unwrap();
    pki::read_certificates(&pem).certificates.remove(0)
}

fn draft(message: &[u8]) -> MessageBuilder {
    MessageBuilder::new(&Message::parse(message.to_vec().into()).unwrap())
}

fn encrypted(message: &[u8], format: Format, readers: &[&str]) -> Vec<u8> {
    let reader = |name: &&str| {
        certificate(name)
            .for_encryption(chrono::Utc::now(), Legacy::Refuse)
            .unwrap()
    };
    let readers: Vec<_> = readers.iter().map(reader).collect();
    draft(message)
        .encrypt(format, &readers)
        .unwrap()
        .message
        .to_vec()
        .unwrap()
}

/// Signed with a fixture's key; `ed25519` asks for replies to `x25519`.
fn signed(message: &[u8], name: &str, opaque: bool) -> Vec<u8> {
    let pem = std::fs::read(fixture(&format!("{name}.key"))).unwrap();
    let key = pki::read_keys(&pem, None).unwrap().remove(0).key;
    let preferred = (name == "ed25519").then(|| certificate("x25519"));
    let own = certificate(name);
    let mut signer = Signer::new(&key, &own);
    signer.encryption_certificate = preferred.as_ref();
    signer.opaque = opaque;
    draft(message)
        .sign(&signer, chrono::Utc::now())
        .unwrap()
        .into_message()
        .to_vec()
        .unwrap()
}

fn replaced(message: &[u8], old: &str, new: &str) -> Vec<u8> {
    let text = std::str::from_utf8(message).unwrap();
    assert!(text.contains(old), "{old} is not in {text}");
    text.replacen(old, new, 1).into_bytes()
}

/// A delivery report to Alice that returns a message.
fn bounce(returned: &[u8]) -> Vec<u8> {
    let head = message(
        "From: MAILER-DAEMON@partner.example\nTo: alice@example.com\nSubject: Undelivered\nMIME-Version: 1.0\n\
         Content-Type: multipart/report; report-type=delivery-status; boundary=report",
        "--report\n\nNo such user.\n--report\nContent-Type: message/delivery-status\n\n\
         Reporting-MTA: dns; partner.example\n\n--report\nContent-Type: message/rfc822\n",
    );
    [&head, returned, b"\r\n--report--\r\n"].concat()
}
