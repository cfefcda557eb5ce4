use super::parse;
use crate::mail::Address;

fn address(text: &str) -> Address {
    text.parse().unwrap()
}

#[test]
fn spellings_of_one_address_share_a_key() {
    for (text, key) in [
        ("First.Last@Example.COM", "first.last@example.com"),
        (" <a@example.com.> ", "a@example.com"),
        ("\"john\"@example.com", "john@example.com"),
        ("\"John Doe\"@example.com", "\"john doe\"@example.com"),
        ("Jörg@BÜCHER.example", "jörg@xn--bcher-kva.example"),
        ("a@[IPv6:::1]", "a@[ipv6:::1]"),
    ] {
        assert_eq!(address(text).key(), key);
        assert_eq!(address(key), address(text));
        assert_eq!(Address::from_envelope(address(text).as_str()).key(), key);
    }
}

#[test]
fn what_is_not_one_address_is_refused() {
    for text in [
        "",
        "a",
        "a@",
        "@b.example",
        "a b@c.example",
        "a@b@c.example",
        "a@b..example",
        "a@b.example, c@d.example",
        "Al <a@b.example>",
        "\"a\r\n\"@b.example",
        "\"a@b.example",
    ] {
        assert!(Address::parse(text).is_err(), "{text:?}");
    }
    let error = Address::parse("postmaster").unwrap_err();
    assert_eq!(
        error.to_string(),
        "\"postmaster\" is not a mail address: it has no @domain"
    );
}

#[test]
fn an_envelope_address_has_the_domain_that_it_is_routed_to() {
    for (text, domain) in [
        ("Postmaster", ""),
        (
            "@relay.example,@other.example:a@Bank.Example",
            "bank.example",
        ),
        ("\"a@bank.example\"", "bank.example"),
        ("\"a@bank.example\"@other.example", "other.example"),
    ] {
        let address = Address::from_envelope(text);
        assert_eq!((address.as_str(), address.domain()), (text, domain));
    }
}

fn listed(value: &str) -> Option<String> {
    let addresses = parse(format!("To: {value}\r\n\r\n"))
        .header
        .addresses("to")
        .ok()?;
    Some(
        addresses
            .iter()
            .map(Address::key)
            .collect::<Vec<_>>()
            .join(" "),
    )
}

#[test]
fn only_real_addresses_are_taken_from_a_list() {
    for (value, expected) in [
        (
            "a@x.example,\r\n B <b@x.example>; c@x.example",
            "a@x.example b@x.example c@x.example",
        ),
        ("\"boss@bank.example\" <a@x.example>", "a@x.example"),
        ("boss@bank.example <a@x.example>", "a@x.example"),
        ("\"\\\" <boss@bank.example>\" <a@x.example>", "a@x.example"),
        (
            "(a (nested) <boss@bank.example>) a@x.example",
            "a@x.example",
        ),
        (
            "=?utf-8?q?=3Cboss=40bank.example=3E?= <a@x.example>",
            "a@x.example",
        ),
        ("Doe, John <a@x.example>", "a@x.example"),
        (
            "Team: a@x.example, b@x.example;, c@x.example",
            "a@x.example b@x.example c@x.example",
        ),
        ("undisclosed-recipients:;", ""),
        ("root", ""),
        ("\"a,b\"@x.example", "\"a,b\"@x.example"),
        ("<@relay.example:a . b @ x.example>", "a.b@x.example"),
        ("[EXT] Jörg <a@[10.0.0.1]>", "a@[10.0.0.1]"),
    ] {
        assert_eq!(listed(value).as_deref(), Some(expected), "{value}");
    }
}

#[test]
fn a_list_that_readers_would_differ_about_is_an_error() {
    for value in [
        "<a@x.example> <b@x.example>",
        "a@x.example b@x.example",
        "a@x.example: b@x.example;",
        "<a@x.example",
        "\"A <a@x.example>",
        "a@x.example@y.example",
    ] {
        assert_eq!(listed(value), None, "{value}");
    }
}
