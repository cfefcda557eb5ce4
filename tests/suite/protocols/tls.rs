//! TLS on listeners and to the next hop, and the login there.

use std::fs;
use std::io;
use std::net::{TcpListener, TcpStream};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection, StreamOwned,
};

use super::*;

type Secure = Client<StreamOwned<ClientConnection, TcpStream>>;

fn certificate(name: &str) -> CertificateDer<'static> {
    CertificateDer::from_pem_file(fixture(&format!("{name}.crt"))).unwrap()
}

fn key(name: &str) -> PrivateKeyDer<'static> {
    PrivateKeyDer::from_pem_file(fixture(&format!("{name}.key"))).unwrap()
}

/// Puts a fixture in the place of the listener's `tls.crt` or `tls.key`.
fn install(site: &Site, name: &str, extension: &str) {
    let bytes = fs::read(fixture(&format!("tls/{name}.{extension}"))).unwrap();
    site.write(&format!("tls.{extension}"), bytes);
}

fn listening(more: &str) -> Rig {
    let (site, hop) = (Site::new(), Hop::start());
    install(&site, "mx", "crt");
    install(&site, "mx", "key");
    site.listen("smtp", "outbound", &hop);
    site.configure(&format!(
        "tls = {{ certificate = 'tls.crt', key = 'tls.key', {more} }}"
    ));
    Rig::start(site, hop)
}

fn secure(client: Client, identity: Option<&str>) -> Secure {
    let mut roots = RootCertStore::empty();
    roots.add(certificate("root")).unwrap();
    let config = ClientConfig::builder_with_provider(default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = config.with_root_certificates(roots);
    let config = match identity {
        Some(name) => config
            .with_client_auth_cert(vec![certificate(name)], key(name))
            .unwrap(),
        None => config.with_no_client_auth(),
    };
    let connection = ClientConnection::new(config.into(), "mx.example".try_into().unwrap());
    Client::over(StreamOwned::new(
        connection.unwrap(),
        client.stream.into_inner(),
    ))
}

#[test]
fn starttls_is_required_and_forgets_what_came_before() {
    let rig = listening("mode = 'required'");
    let mut client = rig.client();
    assert_eq!(code(&client.command("MAIL FROM:<>")), 530);
    assert_eq!(code(&client.command("STARTTLS\r\nEHLO injected")), 220);
    let mut client = secure(client, None);
    assert_eq!(code(&client.command("MAIL FROM:<>")), 503);
    assert!(!client.command("EHLO a").contains("STARTTLS"));
    assert_eq!(
        codes(&client.send(ALICE, &[PLAIN], &bulk(PLAIN, 300_000))),
        [250]
    );
    assert_eq!(listening("mode = 'optional'").send(&[PLAIN]), [250]);
}

#[test]
fn a_client_certificate_can_be_demanded() {
    let rig = listening(&format!(
        "mode = 'implicit', client_ca = '{}'",
        fixture("root.crt")
    ));
    let greeting = |identity| code(&secure(Client::connect(&rig.address), identity).reply());
    assert_eq!(
        [None, Some("alice"), Some("tls/mx")].map(greeting),
        [0, 0, 220]
    );
}

#[test]
fn a_renewed_certificate_is_used_once_its_key_is_there() {
    let rig = listening("mode = 'implicit'");
    let shown = || {
        let mut client = secure(Client::connect(&rig.address), None);
        client.greet();
        client.stream.get_ref().conn.peer_certificates().unwrap()[0].clone()
    };
    assert_eq!(shown(), certificate("tls/mx"));
    install(&rig.site, "renewed", "crt");
    assert_eq!(shown(), certificate("tls/mx"));
    assert!(
        rig.server
            .log()
            .contains("no certificate here is for the key")
    );
    install(&rig.site, "renewed", "key");
    assert_eq!(shown(), certificate("tls/renewed"));
}

/// A smart host that takes mail only over TLS, and from user "u" with password "hunter2".
fn smart_host(implicit: bool) -> String {
    let config = ServerConfig::builder_with_provider(default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap();
    let (chain, key) = (vec![certificate("tls/mx")], key("tls/mx"));
    let config = Arc::new(
        config
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .unwrap(),
    );
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let connection = ServerConnection::new(config.clone()).unwrap();
            std::thread::spawn(move || {
                if !implicit {
                    converse(&stream, "220 host\r\n", false)?;
                }
                let greeting = if implicit { "220 host\r\n" } else { "" };
                converse(StreamOwned::new(connection, stream), greeting, true)
            });
        }
    });
    address
}

fn converse(stream: impl Read + Write, greeting: &str, is_secure: bool) -> io::Result<()> {
    let mut stream = io::BufReader::new(stream);
    stream.get_mut().write_all(greeting.as_bytes())?;
    let (mut logged_in, mut in_data, mut line) = (false, false, String::new());
    while io::BufRead::read_line(&mut stream, &mut line)? > 0 {
        let reply = match line.trim_end() {
            "." => "250 queued\r\n",
            _ if in_data => "",
            "STARTTLS" => return stream.get_mut().write_all(b"220 go on\r\n"),
            "AUTH PLAIN AHUAaHVudGVyMg==" if is_secure => "235 welcome\r\n",
            line if line.starts_with("AUTH") => "535 wrong\r\n",
            line if line.starts_with("EHLO") => "250-host\r\n250-STARTTLS\r\n250 AUTH PLAIN\r\n",
            _ if !logged_in => "530 log in first\r\n",
            "DATA" => "354 go on\r\n",
            _ => "250 ok\r\n",
        };
        logged_in |= reply.starts_with("235");
        in_data = reply.is_empty() || reply.starts_with("354");
        stream.get_mut().write_all(reply.as_bytes())?;
        line.clear();
    }
    Ok(())
}

#[test]
fn the_next_hop_is_verified_and_logged_in_to_and_any_fault_defers() {
    let (starttls, implicit, plain) = (smart_host(false), smart_host(true), Hop::start());
    plain.script(|line| match line {
        "STARTTLS" => Action::Reply("502 no"),
        _ => Action::Usual,
    });
    let (root, other) = (fixture("root.crt"), fixture("tls/renewed.crt"));
    let cases = [
        (&starttls, &root, "", "hunter2", "250 2.0.0 queued"),
        (
            &implicit,
            &root,
            ", mode = 'implicit'",
            "hunter2",
            "250 2.0.0 queued",
        ),
        (
            &starttls,
            &root,
            ", name = 'mx.example'",
            "hunter2",
            "250 2.0.0 queued",
        ),
        (
            &starttls,
            &root,
            ", name = 'other.example'",
            "hunter2",
            "not valid for name",
        ),
        (&starttls, &other, "", "hunter2", "UnknownIssuer"),
        (
            &starttls,
            &root,
            "",
            "hunter3",
            "refuses the login with 535",
        ),
        (&plain.address(), &root, "", "hunter2", "refuses STARTTLS"),
    ];
    let site = Site::new();
    for (address, ca, more, password, _) in cases {
        site.configure(&format!(
            "[[listener]]\nprotocol = 'smtp'\ndirection = 'outbound'\nbind = '127.0.0.1:0'\n\
             next_hop = '{address}'\nnext_hop_tls = {{ ca = '{ca}'{more} }}\n\
             next_hop_auth = {{ username = 'u', password = '{password}' }}"
        ));
    }
    let server = site.serve();
    for (index, (.., expected)) in cases.into_iter().enumerate() {
        let reply = send(&server.address(index), ALICE, &[PLAIN], &note(&[PLAIN])).remove(0);
        assert!(reply.contains(expected) && code(&reply) < 500, "{reply}");
    }
    assert!(plain.take().is_empty());
    assert!(!server.stop().contains("hunter"));
}
