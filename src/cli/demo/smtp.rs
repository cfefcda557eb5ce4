//! Both ends of the demo's mail path: a client, and a next hop that keeps what it gets in memory.

use std::io;
use std::net::SocketAddr;

use bytes::Bytes;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

use crate::cli::Result;
use crate::mail::Message;
use crate::smime::Layer;
use crate::text::printable;

#[derive(Default)]
pub(super) struct Delivery {
    pub from: String,
    pub to: Vec<String>,
    pub data: Bytes,
}

pub(super) struct NextHop {
    pub address: SocketAddr,
    deliveries: mpsc::UnboundedReceiver<Delivery>,
}

impl NextHop {
    pub async fn start() -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (sender, deliveries) = mpsc::unbounded_channel();
        let address = listener.local_addr()?;
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(handle_connection(stream, sender.clone()));
            }
        });
        Ok(Self {
            address,
            deliveries,
        })
    }

    /// All that has arrived. The gateway answers 250 only afterwards, so there is nothing to wait for.
    pub fn take(&mut self) -> Vec<Delivery> {
        std::iter::from_fn(|| self.deliveries.try_recv().ok()).collect()
    }

    pub async fn next(&mut self) -> Option<Delivery> {
        self.deliveries.recv().await
    }
}

async fn handle_connection(
    stream: TcpStream,
    deliveries: mpsc::UnboundedSender<Delivery>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::new(stream);
    stream.write_all(b"220 demo.example ESMTP\r\n").await?;
    let mut delivery = Delivery::default();
    let mut line = String::new();
    while stream.read_line(&mut line).await? > 0 {
        let path = line.split(['<', '>']).nth(1).unwrap_or_default().to_owned();
        let mut reply = "250 2.0.0 ok\r\n";
        match line.get(..4) {
            Some("EHLO") => reply = "250-demo.example\r\n250-8BITMIME\r\n250 SMTPUTF8\r\n",
            Some("MAIL") => (delivery.from, delivery.to) = (path, Vec::new()),
            Some("RCPT") => delivery.to.push(path),
            Some("DATA") => {
                stream.write_all(b"354 go on\r\n").await?;
                delivery.data = read_data(&mut stream).await?;
                let _ = deliveries.send(std::mem::take(&mut delivery));
            }
            Some("QUIT") => reply = "221 2.0.0 bye\r\n",
            _ => {}
        }
        stream.write_all(reply.as_bytes()).await?;
        line.clear();
    }
    Ok(())
}

async fn read_data(stream: &mut BufReader<TcpStream>) -> io::Result<Bytes> {
    let mut data = Vec::new();
    loop {
        let mut line = Vec::new();
        stream.read_until(b'\n', &mut line).await?;
        match &line[..] {
            [] => return Err(io::ErrorKind::UnexpectedEof.into()),
            b".\r\n" => return Ok(data.into()),
            [b'.', text @ ..] | text => data.extend_from_slice(text),
        }
    }
}

/// Sends a message over SMTP. The inner error is the server's refusal.
pub(super) async fn send(
    server: &str,
    from: &str,
    to: &[&str],
    message: &[u8],
) -> Result<std::result::Result<(), String>> {
    let timeout = std::time::Duration::from_secs(60);
    let mut client = mail_send::SmtpClient::connect(server.parse()?, timeout).await?;
    client.read().await?;
    client.ehlo("client.example").await?;
    // The client ends the last line itself.
    let message = message.strip_suffix(b"\r\n").unwrap_or(message);
    let message = mail_send::smtp::message::Message::new(from, to.iter().copied(), message);
    match client.send(message).await {
        Ok(_) => Ok(Ok(())),
        Err(mail_send::Error::UnexpectedReply(reply)) => {
            let [class, subject, detail] = reply.esc;
            let (code, text) = (reply.code, reply.message);
            Ok(Err(format!("{code} {class}.{subject}.{detail} {text}")))
        }
        Err(error) => Err(error.into()),
    }
}

pub(super) fn compose(from: &str, to: &[&str], subject: &str, text: &str) -> Vec<u8> {
    let to = to.join(", ");
    let header = format!("From: {from}\r\nTo: {to}\r\nSubject: {subject}\r\n");
    format!("{header}Content-Type: text/plain; charset=utf-8\r\n\r\n{text}\r\n").into()
}

/// How a message looks from outside.
pub(super) fn label(message: &Message) -> String {
    let content_type = message.header.content_type();
    let label = content_type
        .parameter("smime-type")
        .unwrap_or(content_type.media_type());
    match Layer::of(message) {
        Layer::Enveloped(envelope) => format!("{label}, {}", envelope.cipher_name()),
        _ => format!("{label}, not encrypted"),
    }
}

/// The start of what a person would read.
pub(super) fn first_line(message: &Message) -> String {
    let content = match Layer::of(message) {
        Layer::Signed(signed) => signed.content().ok(),
        _ => None,
    };
    let body = content.as_ref().unwrap_or(message).decoded_body();
    let text = String::from_utf8_lossy(&body);
    printable(text.lines().next().unwrap_or_default()).into_owned()
}
