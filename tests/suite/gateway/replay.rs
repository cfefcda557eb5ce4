//! Promise 8: whoever sends an envelope again, altered or not, learns nothing of its content.

use base64::prelude::*;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{RngSeed, TestRunner};

use super::captured::{Block, Captured, xor};
use super::*;
use crate::support::{Action, eventually};

const STRANGER: &str = "someone@elsewhere.example";
const POSTMASTER: &str = "postmaster@example.com";

fn office(policy: &str) -> Office {
    Office::open(|site| {
        site.ok(&["allow", "add", "@partner.example"]);
        site.ok(&["trust", "add", &fixture("root.crt")]);
        site.hold_keys(&["alice", "bob"])
            .policy(&format!("[inbound]\n{policy}"))
    })
}

fn cbc() -> Vec<u8> {
    encrypted(&letter(RSA, &[ALICE]), Format::COMPATIBLE, &["alice"])
}

fn gcm() -> Vec<u8> {
    encrypted(&letter(RSA, &[ALICE]), Format::AEAD, &["alice"])
}

/// The explanation in a notice, and the type and content of its attachment.
#[track_caller]
pub(super) fn notice(copy: &Delivery) -> (String, String, Vec<u8>) {
    let mail = mailparse::parse_mail(&copy.data).unwrap();
    let [explanation, attachment] = &mail.subparts[..] else {
        panic!("no notice: {}", copy.text());
    };
    (
        explanation.get_body().unwrap().replace("\r\n", " "),
        attachment.ctype.mimetype.clone(),
        attachment.get_body_raw().unwrap(),
    )
}

/// One way to make a new ciphertext out of a captured one.
#[derive(Clone, Debug)]
enum Change {
    /// Puts blocks from one place in at another.
    Splice(Index, usize, Index),
    /// Keeps only so many blocks at the start.
    Truncate(Index),
    Flip(Index, Block),
    /// Puts in two blocks that decrypt to noise and to this text, given the usual first block.
    Insert(Index, Block),
}

impl Change {
    fn any() -> impl Strategy<Value = Self> {
        let at = any::<Index>;
        let mask = (0..16usize, 1..=255u8)
            .prop_map(|(place, bits)| std::array::from_fn(|at| if at == place { bits } else { 0 }));
        let words = select(vec![
            *b"Content-X: aaaaa",
            *b"\nContent-Type:te",
            *b"\r\n\r\n<img src=\"//",
            [16; 16],
        ]);
        prop_oneof![
            (at(), 1..4usize, at()).prop_map(|(from, n, to)| Self::Splice(from, n, to)),
            at().prop_map(Self::Truncate),
            (at(), mask).prop_map(|(at, mask)| Self::Flip(at, mask)),
            (at(), words).prop_map(|(at, words)| Self::Insert(at, words)),
        ]
    }

    fn apply(&self, captured: &[Block], blocks: &mut Vec<Block>) {
        let length = blocks.len();
        match self {
            Self::Splice(from, count, to) => {
                let taken = captured[from.index(captured.len())..].iter().take(*count);
                blocks.splice(to.index(length)..to.index(length), taken.copied());
            }
            Self::Truncate(kept) => blocks.truncate(2 + kept.index(length - 1)),
            Self::Flip(at, mask) => blocks[at.index(length)] = xor(blocks[at.index(length)], *mask),
            Self::Insert(at, words) => {
                let before = xor(xor(captured[0], *b"Content-Type: te"), *words);
                let at = at.index(length + 1);
                blocks.splice(at..at, [before, captured[1]]);
            }
        }
    }
}

/// The replies, and all that a report on a copy would return to the stranger.
fn outside_view(office: &Office, to: &[&str], message: &[u8]) -> Vec<String> {
    let mut view = office.receive(STRANGER, to, message);
    for copy in office.hop.take() {
        if copy.from == STRANGER {
            let text = copy.text();
            view.push(text.split("\r\n\r\n").next().unwrap().to_owned());
        }
    }
    view
}

#[test]
fn promise_8_two_texts_of_one_length_look_alike_from_outside() {
    // What a reader of MIME makes of the second, once it is spliced, differs all that it can.
    let texts = [
        "abcdefghijklmnopqrstuvwxyzabcdefghijklmnopqrstuvwxyzabcdefghijkl",
        "a:\r\n\r\n--\r\nContent-Type: text/html\r\n\r\n-----BEGIN PGP \"<>\r\n\t\t\t\t\t\t\t",
    ];
    assert_eq!(texts[0].len(), texts[1].len());
    for policy in [
        "[inbound.tags]\ndecrypted = '[private]'",
        "undecryptable = 'reject'",
        "unsigned_cbc = 'reject'",
        "admit_decryptable = true",
        "admit_decryptable = true\nunsigned_cbc = 'reject'\nunlisted = 'discard'",
    ] {
        let office = office(policy);
        let author = match policy.contains("admit_decryptable") {
            true => "rsa@unlisted.example",
            false => RSA,
        };
        let cases = (
            select(vec![Format::COMPATIBLE, Format::AEAD]),
            select(vec![&[ALICE][..], &[ALICE, "carol@example.com"]]),
            (any::<bool>(), any::<bool>()),
            prop::collection::vec(Change::any(), 0..4),
        );
        let mut runner = TestRunner::new(ProptestConfig {
            cases: 32,
            rng_seed: RngSeed::Fixed(8),
            failure_persistence: None,
            ..ProptestConfig::default()
        });
        let result = runner.run(&cases, |(format, to, (is_signed, came_before), changes)| {
            let views = texts.map(|text| {
                let head = format!("From: {author}\r\nContent-Type: text/plain\r\n\r\n");
                let mut mail = format!("{head}{text}\r\n").into_bytes();
                if is_signed {
                    mail = signed(&mail, "rsa", false);
                }
                let mail = encrypted(&mail, format, &["alice"]);
                if came_before {
                    outside_view(&office, to, &mail);
                }
                let captured = Captured::new(&mail);
                let mut blocks = captured.blocks.clone();
                for change in &changes {
                    change.apply(&captured.blocks, &mut blocks);
                }
                outside_view(&office, to, &captured.as_cbc(&blocks))
            });
            prop_assert_eq!(&views[0], &views[1]);
            Ok(())
        });
        result.unwrap_or_else(|failure| panic!("{policy}: {failure}"));
    }
}

#[test]
fn promise_8_a_content_key_opens_one_ciphertext() {
    let office = office("");
    let intact = cbc();
    let captured = Captured::new(&intact);
    // This changes one letter of the header, and leaves no noise behind.
    let mut blocks = captured.blocks.clone();
    blocks[0][0] ^= 0x20;
    let altered = captured.as_cbc(&blocks);

    assert!(office.received(RSA, ALICE, &intact).text().contains(SECRET));
    let copy = office.received(RSA, ALICE, &altered);
    let (words, kind, attached) = notice(&copy);
    assert!(words.contains("Another version of it came earlier"));
    assert_eq!((&*kind, attached), ("message/rfc822", altered));
    assert_eq!(copy.fields("X-Postseal-Encryption"), ["attached"]);
    assert!(office.received(RSA, ALICE, &intact).text().contains(SECRET));
}

#[test]
fn an_altered_copy_that_comes_first_does_not_keep_gcm_from_opening() {
    let office = office("");
    let intact = gcm();
    let captured = Captured::new(&intact);
    for altered in [
        captured.as_cbc(&captured.blocks),
        opening::flipped(&intact, 1),
    ] {
        notice(&office.received(RSA, ALICE, &altered));
    }
    let copy = office.received(RSA, ALICE, &intact);
    assert!(copy.text().ends_with(&format!("\r\n\r\n{SECRET}\r\n")));
}

#[test]
fn promise_8_an_envelope_under_a_new_name_is_not_there_to_be_quoted() {
    let office = office("");
    for mail in [cbc(), gcm()] {
        office.received(RSA, ALICE, &mail);
        for (old, new) in [
            ("From: rsa@", "From: other@".to_owned()),
            ("From:", format!("Reply-To: {STRANGER}\r\nFrom:")),
            ("From:", format!("Mail-Reply-To: {STRANGER}\r\nFrom:")),
            ("From:", format!("List-Post: <mailto:{STRANGER}>\r\nFrom:")),
            (
                "From:",
                "Reply-To: x%else.example@example.com\r\nFrom:".into(),
            ),
            ("From:", format!("Cc: {STRANGER}\r\nFrom:")),
        ] {
            let copy = office.received(RSA, ALICE, &replaced(&mail, old, &new));
            let (words, kind, attached) = notice(&copy);
            assert!(words.contains("Do not quote it") && !copy.text().contains(SECRET));
            assert_eq!(kind, "application/octet-stream");
            assert!(attached.ends_with(format!("{SECRET}\r\n").as_bytes()));
        }
        let for_a_colleague = replaced(&mail, "From:", &format!("Cc: {BOB}\r\nFrom:"));
        let copy = office.received(RSA, ALICE, &for_a_colleague);
        assert!(copy.text().contains(SECRET));
    }
}

#[test]
fn signed_mail_that_comes_again_through_a_list_is_not_refused() {
    for policy in ["unsigned_cbc = 'reject'", "undecryptable = 'reject'"] {
        let office = office(policy);
        for format in [Format::COMPATIBLE, Format::AEAD] {
            let mail = signed(&letter(RSA, &[ALICE]), "rsa", false);
            let mail = encrypted(&mail, format, &["alice"]);
            office.received(RSA, ALICE, &mail);
            let relayed = replaced(&mail, "From: rsa@", "From: list@");
            let copy = office.received(RSA, ALICE, &relayed);
            assert!(notice(&copy).0.contains("A mailing list can cause that"));
            assert_eq!(copy.fields("X-Postseal-Hold"), [""; 0]);
        }
    }
}

#[test]
fn promise_8_no_field_slips_on_top_from_inside_or_behind_a_bare_cr() {
    let office = office("");
    let inner = format!(
        "From: {RSA}\nDisposition-Notification-To: {STRANGER}\nContent-Type: text/plain; hp=cipher"
    );
    let inner = office.site.write("inner", message(&inner, SECRET));
    let der = ["cms", "encrypt", "--to", &fixture("alice.crt"), &inner];
    let header = format!(
        "From: {RSA}\nX: a\rContent-Type: text/html\nRead-Receipt-To: {STRANGER}\n\
         Content-Type: application/pkcs7-mime\nContent-Transfer-Encoding: base64"
    );
    let body = BASE64_STANDARD.encode(office.site.run(&der).stdout);
    let text = office.received(RSA, ALICE, &message(&header, &body)).text();
    assert!(text.contains(SECRET), "{text}");
    assert!(
        !text.contains(STRANGER) && !text.contains("\rContent"),
        "{text}"
    );
}

#[test]
fn promise_8_not_even_the_signer_gets_a_file_name_back() {
    let file = message(
        &format!("From: {RSA}\nContent-Type: application/pdf; name=merger.pdf"),
        "",
    );
    let mail = encrypted(&signed(&file, "rsa", true), Format::AEAD, &["alice"]);
    assert_eq!(office("").received(RSA, ALICE, &mail).from, POSTMASTER);
}

#[test]
fn check_says_who_gets_the_bounces() {
    let said = office("").site.run(&["check"]).stdout;
    assert!(String::from_utf8_lossy(&said).contains(POSTMASTER));
}

#[test]
fn promise_8_the_next_hops_words_do_not_go_back() {
    let office = office("");
    let answers = |words: &'static str, mail: &[u8]| {
        office.hop.script(move |line| match line {
            "." => Action::Reply(words),
            _ => Action::Usual,
        });
        office.receive(RSA, &[ALICE], mail).concat()
    };
    for (one, other) in [
        ("250 2.0.0 took 4711 bytes", "250 2.6.0 fine"),
        ("554 5.7.0 line 'price is 4711'", "552 5.3.4 too large"),
        ("451 4.7.1 scanning '4711'", "452 4.3.1 full"),
    ] {
        let reply = answers(one, &gcm());
        assert_eq!(reply[..1], one[..1]);
        assert_eq!(reply, answers(other, &cbc()));
        assert_eq!(answers(one, &letter(RSA, &[ALICE])), one);
    }
    let log = office.server.stop();
    assert!(log.contains("took 4711 bytes"), "{log}");
}

#[test]
fn promise_8_reports_go_only_to_whoever_signed_inside() {
    let office = office("reports_to = 'mail-team@example.com'");
    let asking = letter_with(
        RSA,
        &[ALICE],
        &format!("Disposition-Notification-To: {RSA}\nErrors-To: {STRANGER}"),
    );
    let sealed = |mail: &[u8]| encrypted(mail, Format::AEAD, &["alice"]);
    let proven = sealed(&signed(&asking, "rsa", false));

    let copy = office.received(RSA, ALICE, &proven);
    assert_eq!(copy.from, RSA);
    assert_eq!(copy.fields("Disposition-Notification-To"), [RSA]);
    assert_eq!(copy.fields("Errors-To"), [""; 0]);
    assert_eq!(office.received("", ALICE, &proven).from, "");

    for (sender, mail) in [
        (STRANGER, proven),
        (RSA, sealed(&asking)),
        (RSA, signed(&sealed(&asking), "rsa", false)),
    ] {
        let copy = office.received(sender, ALICE, &mail);
        assert_eq!(copy.from, "mail-team@example.com");
        let named = copy.fields("X-Postseal-Envelope-Sender");
        assert_eq!(named, [format!("<{sender}>")]);
        let asks = !copy.fields("Disposition-Notification-To").is_empty();
        assert_eq!(asks, sender == STRANGER, "only the signer may ask");
    }
}

#[test]
fn mail_on_which_no_key_was_tried_keeps_its_sender_and_its_bytes() {
    let office = office("");
    let mail = encrypted(&letter(RSA, &[ALICE]), Format::COMPATIBLE, &["rsa"]);
    let copy = office.received(STRANGER, ALICE, &mail);
    assert!(copy.from == STRANGER && copy.data.ends_with(&mail));
    assert_eq!(office.received(STRANGER, ALICE, &cbc()).from, POSTMASTER);
}

#[test]
fn attempts_are_logged() {
    let office = office("");
    let mail = cbc();
    office.received(RSA, ALICE, &mail);
    assert!(!office.server.log().contains("WARN"));
    office.received(STRANGER, ALICE, &opening::flipped(&mail, 40));
    office.received(STRANGER, ALICE, &replaced(&mail, "From: rsa@", "From: x@"));
    for kind in ["warning=altered", "warning=resent"] {
        let line = eventually(kind, || {
            let log = office.server.log();
            log.lines()
                .find(|line| line.contains(kind))
                .map(String::from)
        });
        assert!(line.contains("WARN") && line.contains(STRANGER), "{line}");
    }
}
