use chrono::{DateTime, Utc};

use super::*;
use crate::mail::{Address, Message};

fn address(text: &str) -> Address {
    text.parse().unwrap()
}

fn now() -> DateTime<Utc> {
    "2027-01-01T00:00:00Z".parse().unwrap()
}

fn deciding(policy: &Policy, sender: &str, recipient: &str, header: &str) -> String {
    let message = Message::parse(format!("{header}\r\n\r\nbody\r\n").into()).unwrap();
    let (rules, types) = (&policy.outbound, crate::mail::media_types(&message));
    let matched = rules.matched(None, &message.header, &types, &[]);
    let rule = rules.rule(Some(&address(sender)), &address(recipient), &matched);
    rule.to_string()
}

const RULES: &str = r#"
[[outbound]]
to = "news@bank.example"
encrypt = "never"

[[outbound]]
subject_tag = "[secure]"
encrypt = "required"

[[outbound]]
name = "bank"
to = [".bank.example", "legal@partner.example"]
encrypt = "required"

[[outbound]]
from = "payroll@example.com"
encrypt = "required"

[[outbound]]
from = "robot@example.com"
encrypt = "never"

[[outbound]]
header = "Sensitivity: private"
encrypt = "required"
"#;

#[test]
fn the_first_matching_rule_decides() {
    let policy = Policy::parse(RULES).unwrap();
    let default = "the default rule";
    let encoded = "Subject: =?utf-8?b?W3NlY3VyZV0gw6Q=?=";
    for (recipient, header, expected) in [
        ("news@bank.example", "Subject: [secure] x", "rule 1"),
        ("b@x.example", "Subject: Re: [SECURE] x", "rule 2"),
        ("b@x.example", encoded, "rule 2"),
        ("b@EU.Bank.example", "Subject: x", "rule 3 (bank)"),
        ("legal+case@partner.example", "Subject: x", "rule 3 (bank)"),
        ("b@evil-bank.example", "Subject: x", default),
        ("b@x.example", "sensitivity:  Private", "rule 6"),
        ("b@x.example", "Sensitivity: privately", default),
    ] {
        let rule = deciding(&policy, "a@example.com", recipient, header);
        assert_eq!(rule, expected, "{recipient} {header}");
    }
    let sent_by = |sender| deciding(&policy, sender, "b@x.example", "Subject: x");
    assert_eq!(sent_by("payroll@example.com"), "rule 4");
    assert_eq!(sent_by("robot@example.com"), "rule 5");
}

#[test]
fn the_from_field_can_add_protection_but_not_take_it_away() {
    let policy = Policy::parse(RULES).unwrap();
    let with_from = |from| deciding(&policy, "a@example.com", "b@x.example", from);
    assert_eq!(with_from("From: payroll@example.com"), "rule 4");
    assert_eq!(with_from("From: robot@example.com"), "the default rule");
}

#[test]
fn a_demand_is_known_early_only_if_no_message_could_lift_it() {
    let demand = |text: &str, recipient| {
        let rules = Policy::parse(text).unwrap().outbound;
        let rule = rules.demand(&address("a@example.com"), &address(recipient), false);
        rule.is_some()
    };
    assert!(demand(RULES, "b@bank.example"));
    assert!(!demand(RULES, "news@bank.example"));
    assert!(!demand(RULES, "b@x.example"));
    let exempt =
        format!("[[outbound]]\ncontent_type = 'text/calendar'\nencrypt = 'never'\n{RULES}");
    assert!(!demand(&exempt, "b@bank.example"));
}

#[test]
fn a_bad_policy_is_refused_with_its_line() {
    for (text, line, cause) in [
        (
            "[[outbound]]\nto = 'a@b.example'\nencrpyt = 'never'",
            3,
            "unknown key `encrpyt`",
        ),
        (
            "[[outbound]]\n\nencrypt = 'always'",
            3,
            "unknown value `always`",
        ),
        ("[[outbound]]\nto = []", 2, "the list is empty"),
        (
            "[[outbound]]\nto = [\n'a@b.example',\n'a b@@c']",
            4,
            "a b@@c",
        ),
        ("[[outbound]]\nsubject_tag = ' '", 2, "cannot be empty"),
        (
            "[[outbound]]\nheader = 'X-Postseal-Skip'",
            2,
            "can never match",
        ),
        (
            "[[outbound]]\n\n[[outbound]]\nencrypt = 'never'\nformat = 'aead'",
            3,
            "rule 2 has `format`",
        ),
        (
            "[inbound]\nunlisted = \u{201c}tag\u{201d}",
            2,
            "curly quotes",
        ),
        ("[inbound]\nadmit_replies = 30", 2, "like \"30s\""),
    ] {
        let error = Policy::parse(text).unwrap_err();
        assert_eq!(error.line, Some(line), "{error}");
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn replies_are_admitted_no_longer_than_correspondents_are_remembered() {
    let text = |span| format!("[inbound]\nadmit_replies = '{span}'");
    assert_eq!(Policy::parse(&text("400d")).unwrap().warnings(), []);
    let error = Policy::parse(&text("401d")).unwrap_err();
    let expected = "line 2: `admit_replies` can be at most \"400d\"";
    assert!(error.to_string().starts_with(expected), "{error}");
    assert_eq!(Policy::in_force(&text("401d")).unwrap().warnings(), [error]);
}

#[test]
fn shadowed_rules_and_ways_round_a_demand_draw_warnings() {
    let exceptions = Policy::parse(RULES).unwrap().warnings();
    let exceptions = exceptions
        .iter()
        .map(|one| one.message.split(',').next().unwrap());
    assert_eq!(
        exceptions.collect::<Vec<_>>(),
        [
            "rule 1 comes before rule 2",
            "rule 1 comes before rule 3 (bank)",
            "rule 1 comes before rule 4",
            "rule 1 comes before rule 6",
            "rule 5 comes before rule 6",
        ]
    );
    let text = "[[outbound]]\nsubject_tag = '[plain]'\nencrypt = 'never'\n\
                [[outbound]]\nto = '@b.example'\nencrypt = 'required'\n\
                [[outbound]]\nto = 'a@b.example'";
    let warnings = Policy::parse(text).unwrap().warnings();
    let [first, second] = [&warnings[0], &warnings[1]].map(Error::to_string);
    assert!(first.starts_with("line 1: rule 1 depends on what the sender writes"));
    assert!(second.starts_with("line 7: rule 3 never applies, because rule 2"));
}

fn import(bytes: impl AsRef<[u8]>) -> Result<Vec<AllowEntry>, Vec<String>> {
    let import = read_allow_list(bytes.as_ref(), &AllowDefaults::default(), now())
        .map_err(|errors| Vec::from_iter(errors.iter().map(Error::to_string)))?;
    let change = AllowList::default().update(&import.entries, &Inbound::default(), now());
    let stored = |update: &AllowUpdate| {
        let mut entries = change.entries.iter().map(|one| &one.after);
        entries.find(|one| one.sender == update.sender && one.recipient == update.recipient)
    };
    Ok(import.entries.iter().filter_map(stored).cloned().collect())
}

#[test]
fn the_most_specific_live_entry_decides() {
    let list = AllowList::new(
        import(
            "sender,recipient,proof,expires\n\
             partner.example,,dkim,\n\
             old@partner.example,,none,\n\
             gone@partner.example,,none,2026-12-31\n\
             partner.example,legal@example.com,dmarc,\n\
             .group.example,hr@example.com,,\n",
        )
        .unwrap(),
    );
    for (from, recipient, expected) in [
        ("a@Partner.Example", "x@example.com", Some(Proof::Dkim)),
        (
            "old@partner.example",
            "legal@example.com",
            Some(Proof::None),
        ),
        ("gone@partner.example", "x@example.com", Some(Proof::Dkim)),
        (
            "a@partner.example",
            "legal+case@example.com",
            Some(Proof::Dmarc),
        ),
        ("a@eu.group.example", "hr@example.com", Some(Proof::None)),
        ("a@eu.group.example", "x@example.com", None),
        ("a@eu.partner.example", "x@example.com", None),
        ("a@evil-partner.example", "x@example.com", None),
        ("a@partner.example.evil.example", "x@example.com", None),
    ] {
        let found = list.find(&address(from), &address(recipient), now());
        let proof = found.map(|entry| entry.proof);
        assert_eq!(proof, expected, "{from} to {recipient}");
    }
}

#[test]
fn lists_as_people_save_them_give_the_same_entries() {
    let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    for file in [
        "a@x.example\n@y.example\n".into(),
        "# partners, \"all\n\n  A@X.example  # since May\r\ny.example".into(),
        "Doe, Ann <a@x.example>\n*@y.example\na@x.example\n".into(),
        "\"Doe, Ann\" <mailto:a@x.example>\n'@y.example\n".into(),
        "sep=;\nOur partners;\n;\nName;E-Mail\nDoe, Ann;a@x.example\n\nY;@y.example\n;\n".into(),
        "Kontakt\na@x.example\ny.example\n".into(),
        "Email,Note\na@x.example,\"two\n\nlines\"\ny.example,\n".into(),
        b"Name;Email\nM\xfcller;M\xfcller <a@x.example>\nY;y.example\n".to_vec(),
        utf16("\u{feff}Address\tNote\r\na@x.example\tä, b\r\n@y.example\t\r\n"),
    ] {
        let entries = import(&file).unwrap();
        let senders: Vec<_> = entries.iter().map(|e| e.sender.to_string()).collect();
        let text = String::from_utf8_lossy(&file);
        assert_eq!(senders, ["a@x.example", "@y.example"], "{text}");
    }
}

#[test]
fn every_bad_line_is_named() {
    let errors = import("a@x.example\n\nnonsense\nb@@x.example\nc@x.example,dkim\n").unwrap_err();
    assert!(errors[0].starts_with("line 3: \"nonsense\" is not an address or a domain"));
    assert!(errors[1].starts_with("line 4: \"b@@x.example\""));
    assert!(errors[2].starts_with("line 5: it is not clear what \"dkim\" is for"));
    for (file, expected) in [
        (
            &b"email,expires\na@x.example,01/02/2027"[..],
            "line 2: \"01/02/2027\" is not an unambiguous",
        ),
        (
            b"email,expires\na@x.example,01.02.27",
            "line 2: \"01.02.27\" is not an unambiguous",
        ),
        (
            b"email,proof\na@x.example,dkim\na@x.example,",
            "line 3: a@x.example is on line 2 too",
        ),
        (
            b"a@x.example,\"open\nb@x.example\n",
            "line 1: a quotation mark is not closed",
        ),
        (
            b"a@x.example\nm\xfcller@x.example",
            "line 2: \"müller@x.example\" is in an unknown code page",
        ),
        (b"\n", "there is no address or domain"),
    ] {
        let errors = import(file).unwrap_err();
        assert!(errors[0].starts_with(expected), "{errors:?}");
    }
}

#[test]
fn a_day_is_good_to_its_end() {
    let expiry = |text| allow::parse_expiry(text, now()).unwrap().to_rfc3339();
    for text in [
        "2027-01-31",
        "31.01.2027",
        "31 Jan 2027",
        "January 31, 2027",
        "2027-01-31 00:00:00",
    ] {
        assert_eq!(expiry(text), "2027-01-31T23:59:59+00:00");
    }
    assert_eq!(expiry("30d"), "2027-01-31T00:00:00+00:00");
}

#[test]
fn one_line_in_a_code_page_does_not_mangle_the_others() {
    let entries = import(b"a@x.example,caf\xc3\xa9\nb@x.example,caf\xe9\n").unwrap();
    let notes: Vec<_> = entries.iter().map(|entry| entry.note.as_deref()).collect();
    assert_eq!(notes, [Some("café"); 2]);
}
