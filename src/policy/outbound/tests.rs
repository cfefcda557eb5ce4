//! The warnings, held against trying every mail of a small world.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::mail::Message;
use crate::policy::Policy;

const PATTERNS: &[&str] = &["a@x.example", "@x.example", ".x.example", "@s.x.example"];
const ADDRESSES: [&str; 5] = [
    "a@x.example",
    "b@x.example",
    "b@s.x.example",
    "b@t.x.example",
    "b@y.example",
];

fn policy() -> impl Strategy<Value = String> {
    let line = |key: &'static str, values: &'static [&'static str]| {
        let line = select(values).prop_map(move |value| format!("{key} = '{value}'\n"));
        prop_oneof![Just(String::new()), line]
    };
    let rule = [
        line("from", PATTERNS),
        line("to", PATTERNS),
        line("subject_tag", &["[a]", "[b]"]),
        line("encrypt", &["never", "required", "required"]),
    ];
    let rule = rule.prop_map(|lines| format!("[[outbound]]\n{}", lines.concat()));
    prop::collection::vec(rule, 0..4).prop_map(|rules| rules.concat())
}

/// The rule for each mail, always in the same order.
fn decisions(rules: &Outbound) -> Vec<&Rule> {
    let addresses = ADDRESSES.map(Address::from_envelope);
    let mut decisions = Vec::new();
    for author in ADDRESSES {
        for subject in ["", "[a]", "[b]", "[a] [b]"] {
            let text = format!("From: {author}\r\nSubject: {subject}\r\n\r\n");
            let header = Message::parse(text.into()).unwrap().header;
            let matched = rules.matched(None, &header, &MediaTypes::default(), &[]);
            for sender in &addresses {
                let each = addresses.iter();
                decisions.extend(each.map(|to| rules.rule(Some(sender), to, &matched)));
            }
        }
    }
    decisions
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(5322), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_loss_is_named_if_and_only_if_some_mail_suffers_it(old in policy(), new in policy()) {
        let [old, new] = [old, new].map(|text| Policy::parse(&text).unwrap().outbound);
        let pairs = decisions(&old).into_iter().zip(decisions(&new));
        let losses = pairs.filter(|(before, after)| after.encrypt < before.encrypt);
        let losses: std::collections::BTreeSet<_> = losses
            .map(|(before, after)| format!("{after} decides it in place of {before} of"))
            .collect();
        let removals = new.removals(&old);
        prop_assert_eq!(removals.len(), losses.len(), "{:?}", removals);
        for loss in losses {
            prop_assert!(removals.iter().any(|one| one.message.contains(&loss)), "{}", loss);
        }
    }
}
