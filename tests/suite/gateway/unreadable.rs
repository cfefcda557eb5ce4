//! What cannot be read for sure escapes no rule, and earns no exemption.

use super::*;

const HR: &str = "[[outbound]]\nfrom = 'hr@example.com'\nencrypt = 'required'";
const WEB: &str = "www-data@web.example.com";

impl Office {
    /// Checks that the message is encrypted where it can be, and refused where it cannot.
    #[track_caller]
    fn assert_required(&self, sender: &str, message: &[u8]) {
        let shown = String::from_utf8_lossy(&message[..message.len().min(300)]);
        let replies = self.send(sender, &[X25519, NOBODY], message);
        assert!(replies[1].starts_with("550 5.7.1"), "{replies:?}\n{shown}");
        assert_eq!(smime_type(&self.hop.take_one()), "authEnveloped-data");
    }

    #[track_caller]
    fn assert_untouched(&self, sender: &str, recipient: &str, message: &[u8]) {
        let shown = String::from_utf8_lossy(message);
        let replies = self.send(sender, &[recipient], message);
        assert!(replies[0].starts_with("250"), "{replies:?}\n{shown}");
        assert!(self.hop.take_one().data == message, "{shown}");
    }
}

fn office(policy: &str) -> Office {
    Office::open(|site| site.import(&["x25519"]).policy(policy))
}

fn with_subject(subject: &[u8]) -> Vec<u8> {
    let rest = letter_with(ALICE, &[NOBODY], "X-Mailer: test");
    [b"Subject: ", subject, b"\r\n", &rest].concat()
}

fn multipart(parameters: &str, body: &str) -> Vec<u8> {
    message(
        &format!("From: {ALICE}\nContent-Type: multipart/mixed{parameters}"),
        body,
    )
}

#[test]
fn a_malformed_from_does_not_escape_a_required_rule() {
    let office = office(HR);
    for from in [
        "HR hr@example.com",
        "hr@example.com HR",
        "H.R. hr@example.com",
        "HR hr@example . com",
        "\"HR\"hr@example.com",
        "'hr@example.com'",
        "\"hr@example.com\"",
        "HR <hr@example.com",
        "\"HR <hr@example.com>",
        "HR :-( <hr@example.com>",
        "<hr@example.com> <web@example.com>",
        "web@example.com, \"hr@example.com\"",
        "web@example.com (for hr@example.com",
        "=?utf-8?b?SFIgPGhyQGV4YW1wbGUuY29tPg==?=",
        "=?utf-8?q?hr?=@example.com",
        "HR <hr>",
        "\u{feff}hr@example.com",
        "HR <h\u{200b}r@example.com>",
        "hr\u{ff20}example.com",
        "HR hr\u{ff20}example\u{3002}com",
        "<<<",
        "hr@example.com\nFrom: a b@c@d",
        "web@example.com\nX-Note: a\rFrom: hr@example.com",
        "web@example.com\nnot a field\nFrom: hr@example.com",
        "Personnel\nSender: hr@example.com",
    ] {
        office.assert_required(WEB, &letter(from, &[NOBODY]));
    }
    let reply = office.send(WEB, &[NOBODY], &letter("HR hr@example.com", &[NOBODY]));
    assert!(reply[0].contains("From field is malformed"), "{reply:?}");

    for from in [
        "Shop shop@example.com",
        "Doe, John <john@example.com>",
        "root (Cron Daemon)",
        "\"hr@example.com via News\" <news@example.com>",
        "Chr chr@example.com",
    ] {
        office.assert_untouched(WEB, NOBODY, &letter(from, &[NOBODY]));
    }
}

#[test]
fn a_malformed_envelope_address_does_not_escape_a_required_rule() {
    let office = office(&format!(
        "{HR}\n[[outbound]]\nto = ['@bank.example', 'board@example.com']\nencrypt = 'required'\n\
         [[outbound]]\nfrom = 'robot@example.com'\nencrypt = 'never'"
    ));
    let message = letter(WEB, &[NOBODY]);
    for sender in [
        "hr",
        "hr@example.com(HR)",
        "hr@example.com,",
        "hr@example.com..",
    ] {
        office.assert_required(sender, &message);
    }
    for recipient in [
        "board",
        "clerk@bank.example..",
        "x25519%partner.example@example.com",
    ] {
        assert_codes(&office.send(WEB, &[recipient], &message), &["550 5.7.1"]);
    }
    let copies = office.sent("robot", &[X25519], &message);
    assert_eq!(smime_type(&copies[0]), "authEnveloped-data");
    office.assert_untouched("www-data", "postmaster", &message);
}

#[test]
fn a_tag_is_found_in_a_subject_whose_encoding_is_broken() {
    let office =
        office("[[outbound]]\nsubject_tag = ['[secure]', '[тайна]']\nencrypt = 'required'");
    for subject in [
        &b"=?utf-8?q?=5Bsecure=5D_Why??="[..],
        b"=?utf-8?b?W3NlY3VyZV0gT2Zm",
        b"=?utf-8?b?W3NlY?= =?utf-8?b?3VyZV0=?=",
        b"=?utf-8?b?W3Nl*Y3VyZV0=?=",
        b"=?utf-8?base64?W3NlY3VyZV0=?=",
        b"=?ibm037?b?uqKFg6SZhbs=?=",
        b"[\xf2\xe0\xe9\xed\xe0] in Windows-1251",
        b"=?iso-8859-1?b?W9GC0LDQudC90LBd?=",
        b"Offer\r\nnot a field\r\nSubject: [secure]",
    ] {
        office.assert_required(ALICE, &with_subject(subject));
    }
    for subject in [
        &b"=?utf-8?q?Why??="[..],
        b"=?utf-8?b?T2ZmZXIg",
        b"Gr\xfc\xdfe",
        b"=?unknown-8bit?q?Gr=FC=DFe?=",
        b"=?iso-8859-1?q?[news]_Gr=FC=DFe?=",
        b"2 + 2 =? 4",
    ] {
        office.assert_untouched(ALICE, NOBODY, &with_subject(subject));
    }
}

#[test]
fn a_header_condition_holds_for_a_field_that_is_broken() {
    let office = office("[[outbound]]\nheader = 'Sensitivity: private'\nencrypt = 'required'");
    for fields in [
        "Sensitivity: =?utf-8?b?cHJpdmF0ZQ",
        "Sensitivity: normal\nSensitivity: private",
        "X-Note: a\rSensitivity: private",
        "not a field\nSensitivity: private",
    ] {
        office.assert_required(ALICE, &letter_with(ALICE, &[NOBODY], fields));
    }
    let normal = letter_with(ALICE, &[NOBODY], "Sensitivity: =?utf-8?b?bm9ybWFs");
    office.assert_untouched(ALICE, NOBODY, &normal);
}

#[test]
fn a_part_that_is_hard_to_find_does_not_escape_a_required_rule() {
    let office = office("[[outbound]]\ncontent_type = 'application/pdf'\nencrypt = 'required'");
    let pdf = "--b\nContent-Type: application/pdf\n\n%PDF\n--b--";
    for message in [
        multipart("; boundary=b", &("--b\n\n".repeat(10_001) + pdf)),
        multipart("", pdf),
        multipart("; boundary=other", pdf),
        multipart("; boundary=b", &pdf.replacen('\n', " x\n", 1)),
        multipart(
            "; boundary=b",
            &pdf.replacen('\n', "\nContent-Type: text/plain\n", 1),
        ),
        multipart("; boundary=b", &pdf.replacen('\n', "\nnot a field\n", 1)),
        multipart("; boundary=b", &pdf.replace("/pdf", "/pdf:name=a.pdf")),
        multipart(
            "; boundary=b\nContent-Transfer-Encoding: base64",
            "LS1iDQpDb250ZW50LVR5cGU6IGFwcGxpY2F0aW9uL3BkZg0KDQolUERGDQotLWItLQ==",
        ),
        signed(&multipart("; boundary=b", pdf), "alice", true),
        (0..6).fold(multipart("; boundary=b", pdf), |inner, _| {
            signed(&inner, "alice", true)
        }),
    ] {
        office.assert_required(ALICE, &message);
    }
    let text = pdf.replace("application/pdf", "text/plain");
    for message in [
        multipart("; boundary=other", &text),
        signed(&multipart("; boundary=b", &text), "alice", true),
    ] {
        office.assert_untouched(ALICE, NOBODY, &message);
    }
}

#[test]
fn doubt_does_not_switch_encryption_off() {
    let office = office(
        "[[outbound]]\nsubject_tag = '[plain]'\nencrypt = 'never'\n\
         [[outbound]]\nheader = ['X-Encrypt: no', 'Received: from scanner']\nencrypt = 'never'\n\
         [[outbound]]\ncontent_type = 'text/calendar'\nencrypt = 'never'",
    );
    for fields in [
        "Subject: Offer\nSubject: [plain]",
        "Subject: [pla\nSubject: in]",
        "Subject: =?utf-8?b?W3BsYWluXQ",
        "X-Encrypt: yes\nX-Encrypt: no",
        "Content-Type: text/calendar",
    ] {
        let copies = office.sent(ALICE, &[X25519], &letter_with(ALICE, &[X25519], fields));
        assert!(!copies[0].text().contains(SECRET), "{fields}");
    }
    for fields in [
        "Subject: [plain]",
        "X-Encrypt: no",
        "Received: from relay\nReceived: from scanner",
    ] {
        let copies = office.sent(ALICE, &[X25519], &letter_with(ALICE, &[X25519], fields));
        assert!(copies[0].text().contains(SECRET), "{fields}");
    }
}

#[test]
fn a_doubtful_tag_does_not_escape_a_required_signature() {
    let office = office(
        "[[outbound]]\nsubject_tag = '[sign]'\nsign = 'required'\n\
         [[outbound]]\nencrypt = 'required'",
    );
    let replies = office.send(ALICE, &[X25519], &with_subject(b"=?utf-8?b?W3NpZ25d"));
    assert_codes(&replies, &["550 5.7.1 This mail must be signed"]);
}

#[test]
fn the_null_sender_is_no_way_round_a_required_signature() {
    let office = office("[[outbound]]\nsign = 'required'");
    let replies = office.send("", &[NOBODY], &letter(ALICE, &[NOBODY]));
    assert_codes(&replies, &["550 5.7.1 This mail must be signed"]);
    office.assert_untouched("", NOBODY, &bounce(&letter(NOBODY, &[ALICE])));
}

#[test]
fn a_malformed_from_does_not_escape_require_encryption() {
    let office = office("[inbound]\nrequire_encryption = '@partner.example'");
    let relay = "bounces@relay.example";
    for from in [
        "Partner rsa@partner.example",
        "<rsa@partner.example> <a@else.example>",
        "rsa@partner.example\nFrom: <",
        "=?utf-8?q?=3Crsa=40partner.example=3E?=",
        "<<<",
    ] {
        let reply = office.refused(relay, ALICE, &letter(from, &[ALICE]));
        assert!(reply.contains("only when it is encrypted"), "{reply}");
    }
    let reply = office.refused(relay, ALICE, &letter("<<<", &[ALICE]));
    assert!(reply.contains("From field is malformed"), "{reply}");
    office.refused("rsa@partner.example(x)", ALICE, &letter(relay, &[ALICE]));
    for from in [
        "Shop news@shop.example",
        "MAILER-DAEMON",
        "\"rsa@partner.example via List\" <list@else.example>",
    ] {
        office.received(relay, ALICE, &letter(from, &[ALICE]));
    }
}
