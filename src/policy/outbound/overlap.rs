//! Finding mail that two rules both match.
//!
//! Conditions only ever narrow a rule. So if any mail gets past the earlier rules to both, the
//! plainest mail that meets both does, and the code that decides on real mail is asked about that.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::{Encrypt, Outbound, Rule};
use crate::mail::Address;
use crate::policy::Pattern;
use crate::policy::condition::{Conditions, MatchInputs};
use crate::policy::typed::example_of;

/// The work allowed, in pattern comparisons: a fraction of a second. Using it up takes hundreds of
/// rules on each side that differ in strength and name no recipient.
const BUDGET: usize = 30_000_000;
/// What it costs to try one example, besides the rules' lists.
const TRIAL: usize = 200;
/// Examples that are named for one pair of rules.
const EXAMPLES: usize = 10;
/// Weaker rules that are named for one strong rule, so that the warnings grow no faster than the policy.
const PAIRS: usize = 5;

/// The pairs of a rule and a weaker one for which mail was found.
pub(super) struct Overlaps<'a> {
    pub pairs: BTreeMap<(usize, usize), Overlap<'a>>,
    /// The strong rules that have more pairs than these.
    pub truncated: Vec<&'a Rule>,
    /// The search ran out of its budget.
    pub incomplete: bool,
}

pub(super) struct Overlap<'a> {
    pub strong: &'a Rule,
    pub weak: &'a Rule,
    examples: Vec<String>,
}

/// The plainest mail that meets some conditions.
pub(super) struct Example<'a> {
    sender: &'a Address,
    recipient: &'a Address,
    matched: MatchInputs,
}

impl Example<'_> {
    pub fn is_decided_by(&self, rule: &Rule, rules: &Outbound) -> bool {
        let decides = rules.rule(Some(self.sender), self.recipient, &self.matched);
        decides.number == rule.number
    }

    pub fn matches(&self, rule: &Rule) -> bool {
        rule.matches(Some(self.sender), &self.matched)
    }
}

/// Tries each rule in `strong` with each in `weak` that `is_weaker` picks, on the mail that both
/// match, and keeps the examples that `counts`.
pub(super) fn find<'a>(
    [strong, weak]: [&'a Outbound; 2],
    is_weaker: impl Fn(&Rule, &Rule) -> bool,
    counts: impl Fn(&Rule, &Rule, &Example) -> bool,
) -> Overlaps<'a> {
    let mut search = Search {
        policies: [strong, weak],
        counts,
        budget: BUDGET,
        pairs: BTreeMap::new(),
        found: vec![0; strong.rules.len() + 1],
    };
    let rules = strong.rules.iter().chain(&weak.rules);
    let patterns: BTreeSet<_> = rules.flat_map(|rule| &rule.to).collect();
    let mut recipients = [None].into_iter().chain(patterns.into_iter().map(Some));
    let finished = recipients.try_for_each(|to| {
        let recipient = example_of(to);
        let [strong, weak] = [strong, weak].map(|rules| rules.reaching(to, &recipient));
        search.spend(strong.len() + weak.len())?;
        let named: Vec<_> = weak.iter().copied().filter(|(_, names)| *names).collect();
        for (strong, names) in strong {
            // The mail that two rules share is that of the narrower pattern, which one of them names.
            for (weak, _) in if names { &weak } else { &named } {
                if search.found[strong.number] > PAIRS {
                    break;
                }
                search.spend(1)?;
                if is_weaker(strong, weak) {
                    search.try_pair([strong, weak], to, &recipient)?;
                }
            }
        }
        Some(())
    });
    let all = strong.rules.iter().chain([&strong.fallback]);
    let truncated = all.filter(|rule| search.found[rule.number] > PAIRS);
    Overlaps {
        truncated: truncated.collect(),
        pairs: search.pairs,
        incomplete: finished.is_none(),
    }
}

struct Search<'a, F> {
    policies: [&'a Outbound; 2],
    counts: F,
    budget: usize,
    pairs: BTreeMap<(usize, usize), Overlap<'a>>,
    /// How many pairs each strong rule has, by its number.
    found: Vec<usize>,
}

impl<'a, F: Fn(&Rule, &Rule, &Example) -> bool> Search<'a, F> {
    fn spend(&mut self, amount: usize) -> Option<()> {
        self.budget = self.budget.checked_sub(amount)?;
        Some(())
    }

    fn try_pair(
        &mut self,
        [strong, weak]: [&'a Rule; 2],
        to: Option<&Pattern>,
        recipient: &Address,
    ) -> Option<()> {
        let key = (weak.number, strong.number);
        let [first, second] = self.policies;
        let rules = first.for_everyone.len() + second.for_everyone.len();
        let conditions = first.conditions.len() + second.conditions.len();
        let cost = TRIAL + rules + conditions + strong.from.len() + weak.from.len();
        for (from, author) in senders(strong, weak) {
            let sender = example_of(from);
            for met in contents(strong, weak) {
                let found = self.pairs.get(&key).map_or(0, |pair| pair.examples.len());
                if found > EXAMPLES {
                    return Some(());
                }
                self.spend(cost)?;
                let mut matched = MatchInputs {
                    met: met.with_implied([&first.conditions, &second.conditions]),
                    ..MatchInputs::default()
                };
                let stated = author.map(|author| example_of(Some(author)));
                matched.authors.stated.extend(stated);
                let example = Example {
                    sender: &sender,
                    recipient,
                    matched,
                };
                // Mail that differs from a counted example only in its From field adds nothing.
                if (author.is_none() || found == 0) && (self.counts)(strong, weak, &example) {
                    self.found[strong.number] += usize::from(found == 0);
                    if self.found[strong.number] > PAIRS {
                        return Some(());
                    }
                    let pair = self.pairs.entry(key).or_insert(Overlap {
                        strong,
                        weak,
                        examples: Vec::new(),
                    });
                    let words = describe(from, to, author, &met);
                    if !pair.examples.contains(&words) {
                        pair.examples.push(words);
                    }
                }
            }
        }
        Some(())
    }
}

impl Outbound {
    /// The rules that `recipient` can meet, each with whether its own `to` has this very pattern.
    fn reaching(&self, pattern: Option<&Pattern>, recipient: &Address) -> Vec<(&Rule, bool)> {
        let own = pattern.map(Pattern::to_string);
        let open = self.without_recipient.iter().map(|at| &self.rules[*at]);
        let open = open.chain([&self.fallback]);
        let mut rules: Vec<_> = open.map(|rule| (rule, own.is_none())).collect();
        for key in Pattern::keys(recipient) {
            let positions = self.by_recipient.get(&key).into_iter().flatten();
            rules.extend(positions.map(|at| (&self.rules[*at], Some(&key) == own.as_ref())));
        }
        rules
    }
}

/// Envelope senders, and From addresses where they differ, that could meet both rules.
fn senders<'a>(
    one: &'a Rule,
    other: &'a Rule,
) -> impl Iterator<Item = (Option<&'a Pattern>, Option<&'a Pattern>)> {
    let anyone = (one.from.is_empty() && other.from.is_empty()).then_some(None);
    let listed = one.from.iter().chain(&other.from).map(Some);
    let by_author = |author: &'a Rule, sender: &'a Rule| {
        let authors = author.from.iter();
        let authors = authors.filter(|_| author.encrypt == Encrypt::Required);
        authors.flat_map(|author| {
            let anyone = sender.from.is_empty().then_some(None);
            let senders = anyone.into_iter().chain(sender.from.iter().map(Some));
            senders.map(move |sender| (sender, Some(author)))
        })
    };
    let alike = anyone.into_iter().chain(listed).map(|from| (from, None));
    alike
        .chain(by_author(one, other))
        .chain(by_author(other, one))
}

/// Each way for a message's own text to meet both rules.
fn contents<'a>(one: &'a Rule, other: &'a Rule) -> impl Iterator<Item = Conditions> {
    fn ways(rule: &Rule, met: Conditions) -> impl Iterator<Item = Conditions> {
        met.with_one_of(&rule.subject_tag, &rule.header, &rule.content_type)
    }
    ways(one, Conditions::default()).flat_map(move |met| ways(other, met))
}

fn describe(
    from: Option<&Pattern>,
    to: Option<&Pattern>,
    author: Option<&Pattern>,
    met: &Conditions,
) -> String {
    let mut words = String::from("mail");
    words.extend(from.map(|from| format!(" from {from}")));
    words.extend(to.map(|to| format!(" to {to}")));
    let author = author.map(|author| format!("{author} in From"));
    let matched: Vec<_> = author.into_iter().chain(met.descriptions()).collect();
    if !matched.is_empty() {
        words += &format!(" with {}", matched.join(" and "));
    }
    words
}

/// Describes the mail that both rules match.
impl fmt::Display for Overlap<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (named, more) = self.examples.split_at(self.examples.len().min(EXAMPLES));
        f.write_str(&named.join(" or "))?;
        if !more.is_empty() {
            f.write_str(" or other mail")?;
        }
        Ok(())
    }
}
