//! The text log, as a program that reads `name=value` pairs sees it.

use crate::support::{Hop, Site, message, send};

#[test]
fn an_address_cannot_forge_a_field() {
    let (site, hop) = (Site::new(), Hop::start());
    let server = site.listen("lmtp", "outbound", &hop).serve();
    let forged = r#""x> outcome=encrypted <"@else.example"#;
    let mail = message("Subject: s", "text");
    for (from, to) in [
        ("outcome=encrypted@example.com", "bob@else.example"),
        ("alice@example.com", forged),
        (forged, "bob@else.example"),
    ] {
        assert!(send(&server.address(0), from, &[to], &mail)[0].starts_with("250"));
    }

    let log = server.stop();
    let lines = log
        .lines()
        .filter_map(|line| line.split_once(" INFO queue_id="));
    let lines: Vec<_> = lines.map(|(_, fields)| fields).collect();
    let quoted = r#""<\"x> outcome=encrypted <\"@else.example>""#;
    let expected = [
        r#"from="<outcome=encrypted@example.com>" to=<bob@else.example>"#.into(),
        format!("from=<alice@example.com> to={quoted}"),
        format!("from={quoted} to=<bob@else.example>"),
    ];
    assert_eq!(lines.len(), expected.len(), "{log}");
    for (line, addresses) in lines.iter().zip(expected) {
        let start = format!("NOQUEUE direction=outbound {addresses} outcome=clear format=none ");
        assert!(line.starts_with(&start), "{line}");
    }
}

#[test]
fn the_lines_of_one_connection_share_an_id() {
    let (site, hop) = (Site::new(), Hop::start());
    let server = site.listen("smtp", "outbound", &hop).serve();
    let mail = message("Subject: Hello", "Hello");
    for _ in 0..2 {
        let to = ["a@partner.example", "b@partner.example"];
        send(&server.address(0), "alice@example.com", &to, &mail);
    }
    let log = server.stop();
    let ids = log
        .lines()
        .filter_map(|line| line.split_once(" connection="));
    let ids: Vec<_> = ids.map(|(_, id)| id).collect();
    assert!(
        matches!(ids[..], [a, b, c, d] if a == b && c == d && a != c),
        "{log}"
    );
}
