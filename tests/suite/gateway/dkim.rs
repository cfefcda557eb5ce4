//! DKIM as the proof that an allow-list entry demands.

use std::net::UdpSocket;

use base64::prelude::*;
use mail_auth::common::crypto::Ed25519Key;
use mail_auth::common::headers::HeaderWriter;
use mail_auth::dkim::DkimSigner;

use super::*;

/// A name server with the fixture's key under the selector `good`, and a failure under `down`.
fn name_server() -> String {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let spki = certificate("ed25519").spki().to_vec();
    let record = format!(
        "v=DKIM1; k=ed25519; p={}",
        BASE64_STANDARD.encode(&spki[spki.len() - 32..])
    );
    std::thread::spawn(move || {
        let mut query = [0; 512];
        while let Ok((_, client)) = socket.recv_from(&mut query) {
            let question =
                &query[12..][..query[12..].iter().position(|byte| *byte == 0).unwrap() + 5];
            let (code, answers) = match &question[1..5].to_ascii_lowercase()[..] {
                b"good" => (0, 1),
                b"down" => (2, 0),
                _ => (3, 0),
            };
            let mut reply = [
                &query[..2],
                &[0x81, 0x80 | code, 0, 1, 0, answers, 0, 0, 0, 0],
                question,
            ]
            .concat();
            if answers == 1 {
                let length = record.len() as u8;
                reply.extend([0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 60, 0, length + 1, length]);
                reply.extend(record.bytes());
            }
            socket.send_to(&reply, client).unwrap();
        }
    });
    address
}

fn with_dkim(message: &[u8], selector: &str, domain: &str, body_length: bool) -> Vec<u8> {
    let pem = std::fs::read(fixture("ed25519.key")).unwrap();
    let key = pki::read_keys(&pem, None).unwrap()[0].key.to_pkcs8();
    let signer = DkimSigner::from_key(Ed25519Key::from_pkcs8_maybe_unchecked_der(&key).unwrap());
    let signer =
        signer
            .domain(domain)
            .selector(selector)
            .headers(["From", "Subject", "X-Postseal-Receipt"]);
    [
        signer
            .body_length(body_length)
            .sign(message)
            .unwrap()
            .to_header()
            .as_bytes(),
        message,
    ]
    .concat()
}

#[test]
fn only_a_valid_aligned_signature_admits_and_a_dns_failure_defers() {
    let office = Office::open(|site| {
        site.ok(&["allow", "add", "@partner.example", "--proof", "dkim"]);
        site.configure(&format!("[dns]\nservers = ['{}']", name_server()))
    });
    // The partner's gateway may have signed a field that ours removes.
    let message = letter_with(RSA, &[ALICE], "Subject: Offer\nX-Postseal-Receipt: theirs");
    let message = encrypted(&message, Format::AEAD, &["alice"]);
    let good = with_dkim(&message, "good", "partner.example", false);
    for (what, message, expected) in [
        ("valid", good.clone(), "250"),
        (
            "by a subdomain",
            with_dkim(&message, "good", "mail.partner.example", false),
            "250",
        ),
        ("unsigned", message.clone(), "550"),
        ("altered", replaced(&good, "Offer", "Other"), "550"),
        (
            "not aligned",
            with_dkim(&message, "good", "evil.example", false),
            "550",
        ),
        (
            "open to additions",
            with_dkim(&message, "good", "partner.example", true),
            "550",
        ),
        (
            "no such key",
            with_dkim(&message, "gone", "partner.example", false),
            "550",
        ),
        (
            "DNS failure",
            with_dkim(&message, "down", "partner.example", false),
            "451",
        ),
    ] {
        assert_eq!(
            &office.receive(RSA, &[ALICE], &message)[0][..3],
            expected,
            "{what}"
        );
    }
}
