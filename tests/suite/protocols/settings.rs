//! Listeners' settings, and Unix sockets.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use super::*;

fn site_with(listener: &str) -> Site {
    let site = Site::new();
    site.configure(&format!("[[listener]]\n{}", listener.replace("; ", "\n")));
    site
}

#[test]
fn a_listener_that_cannot_work_is_refused_with_the_remedy() {
    let smtp = "protocol = 'smtp'; direction = 'outbound'; bind = '127.0.0.1:0'";
    let with = |more: &str| format!("{smtp}; next_hop = 'unix:hop'; {more}");
    for (listener, expected) in [
        (smtp.to_owned(), "needs a next_hop"),
        (with("").replace("outbound", "auto"), "only a milter"),
        (with("").replace("127.0.0.1:0", "10025"), "write it like"),
        (with("").replace("127.0.0.1:0", "unix:hop"), "own listener"),
        (
            with("").replace("127.0.0.1:0", "unix:no/a"),
            "folder does not exist",
        ),
        (
            with("").replace("127.0.0.1:0", "unix:postseal.toml"),
            "not a socket",
        ),
        (with("clients = ['0.0.0.0/0']"), "open relay"),
        (with("clients = ['mx.example']"), "is not a network"),
        (with("socket_mode = '0666'"), "only to a Unix socket"),
        (
            with("tls = { certificate = 'a.crt', key = 'a.key' }"),
            "a.key: No such file",
        ),
        (
            with("next_hop_auth = { username = 'a', password = 'b' }"),
            "needs next_hop_tls",
        ),
    ] {
        let error = site_with(&listener).fails(&["serve"]);
        assert!(error.contains(expected), "{listener}: {error}");
    }
}

#[test]
fn a_unix_socket_has_its_mode_and_outlives_neither_a_kill_nor_a_stop() {
    let hop = Hop::start();
    let site = site_with(&format!(
        "protocol = 'lmtp'; direction = 'outbound'; bind = 'unix:in'; socket_mode = '0606'; \
         next_hop = '{}'",
        hop.address()
    ));
    let path = site.path().join("in");
    drop(site.serve());
    assert!(path.exists());

    let server = site.serve();
    assert_eq!(
        fs::metadata(&path).unwrap().permissions().mode() & 0o777,
        0o606
    );
    assert!(
        site.fails(&["serve"])
            .contains("another process is listening")
    );
    let mut client = Client::over(UnixStream::connect(&path).unwrap());
    client.greet();
    assert_eq!(codes(&client.send(ALICE, &[PLAIN], &note(&[PLAIN]))), [250]);
    server.stop();
    assert!(!path.exists());
}

#[test]
fn check_greets_the_next_hop_and_names_what_it_lacks() {
    let rig = Rig::new("smtp", "");
    rig.answer("EHLO", Some("250-hop.example\r\n250 8BITMIME"));
    assert!(rig.site.ok(&["check"]).contains("lacks SMTPUTF8, DSN"));
    rig.answer("CONNECT", Some("554 go away"));
    assert!(rig.site.ok(&["check"]).contains("554 5.0.0 go away"));
}
