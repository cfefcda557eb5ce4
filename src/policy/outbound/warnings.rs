//! Warnings about protection lost through the order of the rules, or against the previous policy.

use super::overlap::{self, Overlap, Overlaps};
use super::{Encrypt, Format, Outbound, Rule, Sign};
use crate::policy::{Error, typed};

const FORMAT_ADVICE: &str = "set the format with `postseal cert import --format`";

impl Outbound {
    /// Rules that take mail from a stricter one, that never apply, or that trust the sender.
    pub(in crate::policy) fn warnings(&self) -> Vec<Error> {
        let overlaps = overlap::find(
            [self, self],
            |strict, rule| {
                (1..strict.number).contains(&rule.number) && rule.waives(strict).is_some()
            },
            |strict, rule, mail| mail.matches(strict) && mail.is_decided_by(rule, self),
        );
        let mut warnings = Vec::new();
        for (position, rule) in self.rules.iter().enumerate() {
            let mut warn = |text: String| warnings.push(Error::on_line(rule.line, text));
            let taken = (rule.number, 0)..(rule.number + 1, 0);
            let taken: Vec<_> = overlaps.pairs.range(taken).collect();
            let earlier = &self.rules[..position];
            if !taken.is_empty() {
                taken.iter().for_each(|(_, pair)| warn(takes_mail(pair)));
            } else if let Some(first) = earlier.iter().position(|first| first.covers(rule)) {
                warn(never_applies(rule, &earlier[first], &earlier[first..]));
            } else if rule.reads_message() && rule.encrypt == Encrypt::Never {
                warn(format!(
                    "{rule} lets senders turn encryption off by what they write"
                ));
            }
        }
        warnings.extend(overlaps.truncated.iter().map(|rule| {
            let text =
                format!("{rule} loses mail to more earlier rules than are named; move it up");
            Error::on_line(rule.line, text)
        }));
        warnings.extend(overlaps.shortfall("with each other"));
        warnings
    }

    /// The protection that some mail loses when these rules replace `old`.
    pub(in crate::policy) fn removals(&self, old: &Self) -> Vec<Error> {
        let overlaps = overlap::find(
            [old, self],
            |before, after| !after.losses(before).is_empty(),
            |before, after, mail| {
                mail.is_decided_by(before, old) && mail.is_decided_by(after, self)
            },
        );
        let removals = overlaps.pairs.values().map(|mail| {
            let (before, after) = (mail.strong, mail.weak);
            let losses: Vec<_> = after.losses(before).into_iter().map(Loss::name).collect();
            Error {
                line: (after.number > 0).then_some(after.line),
                message: format!(
                    "{mail} loses {}: {after} decides it in place of {before} of the previous policy",
                    losses.join(" and ")
                ),
            }
        });
        let unnamed = overlaps.truncated.iter().map(|rule| {
            Error::whole(format_args!(
                "mail under {rule} of the previous policy loses protection to more rules than are named"
            ))
        });
        removals
            .chain(unnamed)
            .chain(overlaps.shortfall("with the previous ones"))
            .collect()
    }
}

/// A protection that one rule gives and another does not.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Loss {
    RequiredEncryption,
    LocalEncryption,
    Encryption,
    RequiredSignature,
    Signature,
    HeaderProtection,
    Aead,
    Archive,
}

impl Loss {
    fn name(self) -> &'static str {
        match self {
            Self::RequiredEncryption => "required encryption",
            Self::LocalEncryption => "required encryption for local recipients",
            Self::Encryption => "encryption",
            Self::RequiredSignature => "the required signature",
            Self::Signature => "its signature",
            Self::HeaderProtection => "header protection",
            Self::Aead => "authenticated encryption (AEAD)",
            Self::Archive => "an archive's certificate",
        }
    }
}

impl Rule {
    /// What mail loses if this rule decides it in place of `other`.
    pub(super) fn losses(&self, other: &Self) -> Vec<Loss> {
        let encrypts = self.encrypt != Encrypt::Never;
        let encryption = match other.encrypt {
            Encrypt::Required => Loss::RequiredEncryption,
            _ => Loss::Encryption,
        };
        let signature = match other.sign {
            Sign::Required => Loss::RequiredSignature,
            _ => Loss::Signature,
        };
        let drops_header = other.protect_header && !self.protect_header;
        let lowers_format = matches!(
            (other.format, self.format),
            (Format::Aead, Format::Auto | Format::Compatible) | (Format::Auto, Format::Compatible)
        );
        let drops_aead = encrypts && other.encrypt != Encrypt::Never && lowers_format;
        let drops_archive = encrypts && !other.archive.iter().all(|one| self.archive.contains(one));
        [
            (encryption, self.encrypt < other.encrypt),
            (
                Loss::LocalEncryption,
                self.exempt_local && other.requires_encryption(true),
            ),
            (signature, self.sign < other.sign),
            (Loss::HeaderProtection, drops_header),
            (Loss::Aead, drops_aead),
            (Loss::Archive, drops_archive),
        ]
        .into_iter()
        .filter_map(|(loss, is_lost)| is_lost.then_some(loss))
        .collect()
    }

    /// What `other` requires and this rule does not.
    fn waives(&self, other: &Self) -> Option<&'static str> {
        let losses = self.losses(other);
        let lost = [Loss::RequiredEncryption, Loss::RequiredSignature];
        match lost.map(|loss| losses.contains(&loss)) {
            [true, true] => Some("encryption and a signature"),
            [true, false] => Some("encryption"),
            [false, true] => Some("a signature"),
            [false, false] => None,
        }
    }

    /// Whether this rule matches everything that `other` does.
    fn covers(&self, other: &Self) -> bool {
        let wider = |ours: &[_], theirs: &[_]| {
            ours.is_empty()
                || !theirs.is_empty() && theirs.iter().all(|one| typed::covers(ours, one))
        };
        !self.reads_message() && wider(&self.from, &other.from) && wider(&self.to, &other.to)
    }
}

impl Overlaps<'_> {
    fn shortfall(&self, with: &str) -> Option<Error> {
        self.incomplete.then(|| {
            Error::whole(format_args!(
                "there are too many rules to compare them all {with}, so more mail may lose \
                 protection than is named; join rules that have the same actions"
            ))
        })
    }
}

fn takes_mail(mail: &Overlap) -> String {
    let (rule, strict) = (mail.weak, mail.strong);
    let waived = rule.waives(strict).unwrap_or_default();
    let cause = match rule.reads_message() {
        true => "depends on what the sender writes and comes",
        false => "comes",
    };
    let advice = if rule.encrypt == Encrypt::Never || strict.encrypt != Encrypt::Required {
        "move it down unless that is meant".into()
    } else if rule.format == Format::Auto {
        "give it encrypt = \"required\" too, or move it down, unless that is meant".into()
    } else {
        format!("give it encrypt = \"required\" too, or remove it and {FORMAT_ADVICE}")
    };
    format!(
        "{rule} {cause} before {strict}, which requires {waived}, so {mail} escapes that rule; \
         {advice}"
    )
}

/// `passed` are the rules that `rule` would have to be moved above.
fn never_applies(rule: &Rule, first: &Rule, passed: &[Rule]) -> String {
    let apart = |other: &Rule| {
        let meets = |one: &Rule, other: &Rule| {
            one.to.is_empty() || other.to.iter().any(|to| typed::covers(&one.to, to))
        };
        !meets(rule, other) && !meets(other, rule)
    };
    let strict = passed
        .iter()
        .find_map(|other| Some((other, rule.waives(other).filter(|_| !apart(other))?)));
    let remedy = match rule.format {
        Format::Auto => String::new(),
        _ => format!(" and {FORMAT_ADVICE}"),
    };
    let advice = match strict {
        None => "move it up".into(),
        Some((strict, waived)) => format!(
            "higher up it would take mail from {strict}, which requires {waived}, so remove \
             it{remedy}"
        ),
    };
    format!("{rule} never applies, because {first} comes first; {advice}")
}
