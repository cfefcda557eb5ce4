//! Each limit gives a clear reply, and no sender can starve the others.

use rustix::process::{Resource, getrlimit, setrlimit};

use super::*;
use crate::support::eventually;

#[test]
fn sizes_and_counts_are_refused_and_the_session_goes_on() {
    let limits = "[limits]\nmessage_size = 10000\nrecipients = 2\nline_length = 600";
    let rig = Rig::new("lmtp", limits);
    let mut client = rig.client();
    assert!(client.command("LHLO a").contains("250-SIZE 10000\n"));
    let too_large = "552 5.3.4 the message exceeds the limit of 10kB";
    assert_eq!(client.command("MAIL FROM:<> SIZE=10001"), too_large);
    let replies = client.send(ALICE, &[PLAIN, RSA, X25519], &bulk(PLAIN, 500_000));
    let too_many = "452 4.5.3 too many recipients; the limit is 2";
    assert_eq!(replies, [too_large, too_large, too_many]);
    let long = client.command(&format!("NOOP {}", "x".repeat(1_000_000)));
    assert_eq!(long, "500 5.5.2 the line exceeds 600 bytes");
    assert!(rig.hop.take().is_empty());

    let exact = format!("\r\n{}\r\n", "x".repeat(9996));
    assert_eq!(
        codes(&client.send(ALICE, &[PLAIN], exact.as_bytes())),
        [250]
    );
}

#[test]
fn a_thousand_pipelined_recipients_are_served() {
    let rig = Rig::new("smtp", "");
    let rcpts: Vec<_> = (0..1001)
        .map(|n| format!("RCPT TO:<{n}@partner.example>"))
        .collect();
    let mut client = rig.client();
    client.command("MAIL FROM:<alice@example.com>");
    let replies = pipeline(
        &mut client,
        &rcpts.iter().map(String::as_str).collect::<Vec<_>>(),
    );
    assert_eq!(replies, [&[250; 1000][..], &[452]].concat());
    client.command("DATA");
    assert_eq!(close_data(&mut client, &note(&[])), 250);
    assert_eq!(rig.hop.take_one().to.len(), 1000);
}

#[test]
fn what_is_not_a_mail_client_is_sent_away() {
    let rig = Rig::new("smtp", "");
    let replies = pipeline(&mut rig.client(), &["POST / HTTP/1.1", "MAIL FROM:<>"]);
    assert_eq!(replies, [421, 0]);
    let mut client = rig.client();
    assert_eq!(pipeline(&mut client, &["WHAT"; 20]), [502; 20]);
    assert_eq!(client.reply(), "421 4.5.0 too many errors");
}

#[test]
fn only_listed_clients_may_connect() {
    let rig = Rig::new("smtp", "clients = ['192.0.2.0/24']");
    let mut client = Client::connect(&rig.address);
    assert_eq!(client.reply(), "421 4.7.1 this client may not connect");
    assert_eq!(client.reply(), "");
}

#[test]
fn a_connection_past_the_limit_is_deferred() {
    let rig = Rig::new("smtp", "[limits]\nconnections = 1");
    let first = rig.client();
    assert!(
        Client::connect(&rig.address)
            .reply()
            .starts_with("421 4.3.2 too many")
    );
    drop(first);
    eventually("a free place", || {
        (code(&Client::connect(&rig.address).reply()) == 220).then_some(())
    });
}

#[test]
fn silence_times_out() {
    for limit in ["idle_timeout = '2s'", "data_timeout = '100ms'"] {
        let rig = Rig::new("smtp", &format!("[limits]\n{limit}"));
        let mut client = rig.client();
        open_data(&mut client, PLAIN);
        assert_eq!(client.reply(), "421 4.4.2 timed out");
    }
    let rig = Rig::new("smtp", "[limits]\nidle_timeout = '100ms'");
    let mut client = Client::connect(&rig.address);
    assert_eq!([(); 3].map(|()| code(&client.reply())), [220, 421, 0]);
}

#[test]
fn senders_that_together_exceed_the_memory_budget_take_turns() {
    let rig = Rig::new("smtp", "[limits]\nmessage_size = '1MB'\nmemory = '4MB'");
    let text = bulk(X25519, 900_000);
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| assert_eq!(codes(&send(&rig.address, ALICE, &[X25519], &text)), [250]));
        }
    });
    assert_eq!(rig.hop.take().len(), 8);
}

#[test]
fn with_the_budget_held_large_mail_is_deferred_and_small_mail_passes() {
    let limits = "[limits]\nmessage_size = '1MB'\nmemory = '4MB'\nmemory_wait = '50ms'";
    let rig = Rig::new("smtp", limits);
    let text = bulk(PLAIN, 900_000);
    let mut stalled = Vec::new();
    eventually("the budget to be taken", || {
        let mut client = rig.client();
        open_data(&mut client, PLAIN);
        client.write(&text);
        stalled.push(client);
        (codes(&send(&rig.address, ALICE, &[PLAIN], &text)) == [452]).then_some(())
    });
    assert_eq!(rig.send(&[X25519]), [250]);
    drop(stalled);
    eventually("the budget to be free", || {
        (codes(&send(&rig.address, ALICE, &[PLAIN], &text)) == [250]).then_some(())
    });
}

#[test]
fn a_thousand_idle_and_dripping_connections_do_not_starve_mail() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files
        .current
        .max(Some(4096))
        .min(files.maximum.or(Some(4096)));
    setrlimit(Resource::Nofile, files).unwrap();
    let rig = Rig::new("smtp", "[limits]\nnext_hop_connections = 4");
    let mut crowd: Vec<_> = (0..1000).map(|_| rig.client()).collect();
    for client in &mut crowd[..300] {
        let commands = [
            "MAIL FROM:<> SIZE=100000000",
            "RCPT TO:<drip@partner.example>",
            "DATA",
        ];
        assert_eq!(pipeline(client, &commands), [250, 250, 354]);
        client.write("Subject: dr");
    }
    crowd[300..600]
        .iter_mut()
        .for_each(|client| client.write("MAIL FR"));

    let replies = send(&rig.address, ALICE, &[X25519], &bulk(X25519, 1_000_000));
    assert_eq!(codes(&replies), [250]);
    assert_eq!(rig.hop.take_one().to, [X25519]);
    assert!(rig.hop.connections() < 100, "{}", rig.hop.connections());
    // Its transaction at the next hop has long been given to another.
    assert_eq!(close_data(&mut crowd[0], b"ip\r\n\r\n"), 250);
    assert_eq!(rig.hop.take_one().to, ["drip@partner.example"]);
}
