//! Promise 1: nothing is lost, whatever the next hop or the sender does.

use std::net::TcpListener;
use std::sync::mpsc;

use rustix::process::Signal;

use super::*;

const THREE: [&str; 3] = [PLAIN, RSA, X25519];

#[test]
fn promise_1_a_failure_at_any_stage_defers() {
    let rig = Rig::new("smtp", "");
    for stage in ["CONNECT", "EHLO", "MAIL", "RCPT", "DATA", "."] {
        for reply in [
            None,
            Some("421 closing"),
            Some("451 later"),
            Some("nonsense"),
        ] {
            rig.hop.hang_up();
            rig.answer(stage, reply);
            assert_eq!(rig.send(&[X25519]), [451], "{stage} {reply:?}");
        }
    }
    // These are about the connection or make no sense, and so do not judge the message.
    for (stage, reply) in [
        ("CONNECT", "554 go away"),
        ("MAIL", "530 log in first"),
        ("DATA", "250 ok"),
        ("DATA", "354 go on\r\n250 early"),
        (".", "354 what"),
    ] {
        rig.hop.hang_up();
        rig.answer(stage, Some(reply));
        assert_eq!(rig.send(&[X25519]), [451], "{stage} {reply}");
    }
    assert!(rig.hop.take().is_empty());
    rig.hop.script(|_| Action::Usual);
    assert_eq!(rig.send(&[X25519]), [250]);
    rig.hop.take_one();
}

#[test]
fn the_next_hops_own_refusal_reaches_the_sender() {
    let rig = Rig::new("smtp", "");
    for stage in ["MAIL", "RCPT", "DATA", "."] {
        rig.answer(stage, Some("554-5.7.1 not\r\n554 5.7.1 here"));
        let replies = send(&rig.address, ALICE, &[PLAIN], &note(&[PLAIN]));
        assert_eq!(replies, ["554 5.7.1 not here"], "{stage}");
    }
}

#[test]
fn a_silent_next_hop_defers() {
    let rig = Rig::new("smtp", "[limits]\nnext_hop_timeout = '200ms'");
    let (_hold, held) = mpsc::channel::<()>();
    let held = Mutex::new(held);
    rig.hop.script(move |line| {
        if line == "." {
            _ = held.lock().unwrap().recv();
        }
        Action::Usual
    });
    let replies = send(&rig.address, ALICE, &[PLAIN], &note(&[PLAIN]));
    assert!(replies[0].starts_with("451") && replies[0].ends_with("timed out"));
}

#[test]
fn a_stale_connection_costs_no_message() {
    let rig = Rig::new("smtp", "");
    assert_eq!(rig.send(&[PLAIN]), [250]);
    rig.hop.hang_up();
    assert_eq!(rig.send(&[PLAIN]), [250]);
    assert_eq!(rig.hop.take().len(), 2);

    let mut client = rig.client();
    pipeline(
        &mut client,
        &["MAIL FROM:<>", "RCPT TO:<first@partner.example>"],
    );
    rig.hop.hang_up();
    let commands = ["RCPT TO:<second@partner.example>", "DATA"];
    assert_eq!(pipeline(&mut client, &commands), [250, 354]);
    assert_eq!(close_data(&mut client, &note(&[])), 250);
    assert_eq!(rig.hop.take_one().to.len(), 2);

    open_data(&mut client, PLAIN);
    rig.hop.hang_up();
    assert_eq!(close_data(&mut client, &note(&[])), 250);
    assert_eq!(rig.hop.take_one().to, [PLAIN]);
}

#[test]
fn nothing_is_sent_again_after_the_final_dot() {
    let rig = Rig::new("smtp", "");
    rig.fail_once(".", 1, None);
    assert_eq!(rig.send(&[PLAIN]), [451]);
    assert!(rig.hop.take().is_empty());
}

#[test]
fn smtp_says_250_only_if_every_copy_was_taken() {
    let rig = Rig::new("smtp", "");
    for nth in 1..=3 {
        rig.fail_once(".", nth, Some("452 full"));
        assert_eq!(rig.send(&THREE), [452; 3]);
        // The first failure stops the rest only while nobody has the message.
        let first_try = rig.hop.take().len();
        assert_eq!(first_try, if nth == 1 { 0 } else { 2 });
        assert_eq!(rig.send(&THREE), [250; 3]);
        assert_eq!(rig.hop.take().len(), 3 - first_try);
    }
    // The next hop changes its mind about one of the two who share a copy.
    rig.fail_once("RCPT TO:<other", 2, Some("450 not now"));
    let to = [PLAIN, "other@partner.example", X25519];
    assert_eq!(rig.send(&to), [450; 3]);
    assert!(rig.hop.take().iter().all(|copy| copy.to == [X25519]));
}

#[test]
fn lmtp_answers_for_each_recipient() {
    let rig = Rig::new("lmtp", "");
    rig.fail_once(".", 2, None);
    let replies = rig.send(&THREE);
    let mut arrived: Vec<_> = rig.hop.take().into_iter().flat_map(|c| c.to).collect();
    arrived.sort();
    let accepted = THREE
        .into_iter()
        .zip(&replies)
        .filter(|(_, code)| **code == 250);
    assert_eq!(accepted.map(|(to, _)| to).collect::<Vec<_>>(), arrived);
    assert_eq!((arrived.len(), replies.contains(&451)), (2, true));

    rig.fail_once("RCPT TO:<other", 2, Some("550 gone"));
    let to = [PLAIN, "other@partner.example", X25519, PLAIN];
    assert_eq!(rig.send(&to), [250, 550, 250, 250]);
}

#[test]
fn a_refusal_that_depends_on_the_text_stops_all_under_smtp_and_one_under_lmtp() {
    for (protocol, expected, copies) in [("smtp", [550, 550], 0), ("lmtp", [550, 250], 1)] {
        let (site, hop) = (Site::new(), Hop::start());
        site.listen(protocol, "outbound", &hop).import(&["x25519"]);
        site.policy("[[outbound]]\nsubject_tag = '[secure]'\nencrypt = 'required'");
        let (server, text) = (site.serve(), message("Subject: [secure] a", SECRET));
        let replies = send(&server.address(0), ALICE, &[PLAIN, X25519], &text);
        assert_eq!(
            (codes(&replies), hop.take().len()),
            (expected.into(), copies)
        );
    }
}

#[test]
fn a_message_that_breaks_off_is_not_passed_on() {
    let rig = Rig::new("smtp", "");
    for cut in [
        "",
        "Subject: a\r\n\r\nhalf\r\n",
        "Subject: a\r\n\r\nall\r\n.\r",
    ] {
        let mut client = rig.client();
        open_data(&mut client, "cut@partner.example");
        client.write(cut);
    }
    assert_eq!(rig.send(&[PLAIN]), [250]);
    rig.server.stop();
    assert_eq!(rig.hop.take_one().to, [PLAIN]);
}

#[test]
fn mail_fails_over_to_the_next_server_until_the_text_is_sent() {
    let (site, first, second) = (Site::new(), Hop::start(), Hop::start());
    // It takes connections and never greets.
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    site.configure(&format!(
        "[limits]\nconnect_timeout = '1s'\n[[listener]]\nprotocol = 'smtp'\n\
         direction = 'outbound'\nbind = '127.0.0.1:0'\n\
         next_hop = ['unix:absent', '{}', '{}', '{}']",
        mute.local_addr().unwrap(),
        first.address(),
        second.address()
    ));
    let rig = Rig::start(site, first);
    assert_eq!(rig.send(&[PLAIN]), [250]);
    rig.hop.take_one();
    rig.answer(".", None);
    assert_eq!(rig.send(&[PLAIN]), [451]);
    assert_eq!(second.connections(), 0);
    rig.answer("DATA", Some("421 going down"));
    assert_eq!(rig.send(&[PLAIN]), [250]);
    assert_eq!((rig.hop.take().len(), second.take().len()), (0, 1));
}

#[test]
fn sigterm_finishes_the_message_in_flight_and_dismisses_the_idle() {
    let mut rig = Rig::new("smtp", "");
    let (mut idle, mut busy) = (rig.client(), rig.client());
    open_data(&mut busy, X25519);
    busy.write("Subject: begun\r\n");
    rig.server.signal(Signal::TERM);
    assert_eq!(idle.reply(), "421 4.3.2 shutting down");
    assert_eq!(close_data(&mut busy, &note(&[X25519])), 250);
    assert_eq!(busy.reply(), "421 4.3.2 shutting down");
    assert!(rig.server.wait().success());
    rig.hop.take_one();
}

#[test]
fn a_stalled_sender_cannot_hold_up_a_shutdown() {
    let rig = Rig::new("smtp", "[limits]\nshutdown_timeout = '100ms'");
    let mut stalled = rig.client();
    open_data(&mut stalled, PLAIN);
    assert!(rig.server.stop().contains("still busy"));
    assert_eq!(stalled.reply(), "");
}
