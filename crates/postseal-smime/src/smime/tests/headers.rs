//! Header protection.

use super::*;
use crate::mail::{Field, Header};
use crate::smime::{HeaderProtection, restore_header};

const FIELDS: &str = "Received: for <blind@x.example>\r\nFrom: a@x.example\r\nTo: b@x.example\r\n\
    Subject: =?utf-8?q?Merger_=E2=82=AC_<b>?=\r\nKeywords: merger\r\nThread-Topic: Merger\r\n";

fn hidden(entity: &str) -> MessageBuilder {
    MessageBuilder::new(&parse([FIELDS, entity].concat())).protect_header(HeaderProtection::Hidden)
}

fn open(sent: &Message) -> (Message, Header) {
    let bob = bob();
    let (message, header) = envelope(sent)
        .open_with_header(&bob.key, &bob.certificate, Legacy::Refuse)
        .unwrap();
    (message, header.unwrap())
}

#[test]
fn the_subject_is_hidden_outside_and_recorded_inside() {
    let signed = sign(hidden("\r\ntext\r\n"), false);
    let sent = encrypt(&signed);
    assert!(!show(sent.header.to_vec()).to_lowercase().contains("merger"));
    assert_eq!(sent.header.get("Subject").unwrap().text(), "[...]");

    let opened = bob().open(&sent);
    let inside = show(&opened.body);
    let record = "HP-Outer: From: a@x.example\r\nHP-Outer: To: b@x.example\r\nHP-Outer: Subject: [...]\r\nContent-";
    assert!(
        inside.contains(record) && inside.contains("hp=\"cipher\"") && !inside.contains("blind")
    );
    let protected = verified(&opened).protected_header().unwrap();
    assert_eq!(protected.get("Subject").unwrap().text(), "Merger € <b>");
}

#[test]
fn older_readers_see_the_subject_in_the_text_and_newer_ones_do_not() {
    let plain = "Content-Type: text/plain; charset=us-ascii\r\n\r\none\r\n\r\ntwo\r\n";
    let html = labelled("Content-Type: text/html", "<BODY class=x>one</BODY>");
    let entity = mixed(&[
        &mixed(&[plain, &html]).replace("mixed", "alternative"),
        plain,
    ]);
    let (mut opened, protected) = open(&encrypt(&hidden(&entity)));
    assert_eq!(
        sending::leaves(&opened),
        [
            "Subject: Merger € <b>\r\n\r\none\r\n\r\ntwo\r\n",
            "<BODY class=x><div class=\"header-protection-legacy-display\">\
             <pre>Subject: Merger &#8364; &#60;b&#62;</pre></div>one</BODY>",
            "one\r\n\r\ntwo\r\n",
        ]
    );

    restore_header(&mut opened, &protected);
    assert_eq!(sending::leaves(&opened), sending::leaves(&parse(entity)));
    assert_eq!(opened.header.get("Subject").unwrap().text(), "Merger € <b>");
    assert_eq!(opened.header.get("Keywords").unwrap().text(), "merger");
    let written = show(opened.to_vec());
    assert!(!written.contains("hp=") && !written.contains("hp-") && !written.contains("HP-"));
}

#[test]
fn a_changed_or_added_outer_field_gives_way_to_the_signed_ones() {
    let draft = MessageBuilder::new(&parse(format!("{FIELDS}\r\ntext\r\n")))
        .protect_header(HeaderProtection::Clear);
    let mut sent = received(&sign(draft, false).into_message());
    sent.header.set(Field::new("To", "other@x.example"));
    sent.header.push(Field::new("Reply-To", "thief@x.example"));
    let protected = verified(&sent).protected_header().unwrap();
    restore_header(&mut sent, &protected);
    assert_eq!(sent.header.get("To").unwrap().text(), "b@x.example");
    assert!(sent.header.get("Reply-To").is_none());
    assert_eq!(verified(&sent).content().unwrap().body, "text\r\n");
}

#[test]
fn protected_fields_cannot_vouch_for_the_message() {
    let forged = "Authentication-Results: x; dmarc=pass\r\nX-Spam-Flag: NO\r\nX-Postseal-A: 1\r\n\
        Subject: Hi\rX-Postseal-B: 2\r\n";
    let mut message = parse("A: 1\r\n\r\n");
    restore_header(&mut message, &parse(forged).header);
    assert_eq!(
        show(message.to_vec()),
        "A: 1\r\nSubject: HiX-Postseal-B: 2\r\n\r\n"
    );
}

#[test]
fn a_wrapped_message_is_unwrapped_but_a_forwarded_one_is_not() {
    for (author, is_wrapped) in [("a@x.example", true), ("other@x.example", false)] {
        let inner = attached(&format!("From: {author}\r\nSubject: Real\r\n\r\ntext\r\n"));
        let layer = verified(&signed([FIELDS, &inner].concat(), true));
        assert_eq!(layer.protected_header().is_some(), is_wrapped);
        assert_eq!(layer.content().unwrap().body == "text\r\n", is_wrapped);
    }
}
