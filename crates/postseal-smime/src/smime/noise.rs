//! Telling text in a character set of one byte a letter from a cipher block of noise.

use encoding_rs::Encoding;

pub(super) const BLOCK: usize = 16;

/// Whether no block of `bytes` looks like noise. docs/security.md says how seldom noise passes.
pub(super) fn is_prose(bytes: &[u8], charset: &'static Encoding) -> bool {
    let classes: [Class; 256] = std::array::from_fn(|byte| {
        let byte = [byte as u8];
        let (decoded, _) = charset.decode_without_bom_handling(&byte);
        decoded.chars().next().map_or(Class::Symbol, Class::of)
    });
    let mut windows = bytes.windows(bytes.len().clamp(1, BLOCK));
    windows.all(|window| {
        let classes = window.iter().map(|byte| classes[usize::from(*byte)]);
        window.is_ascii()
            || repeats(window) >= 4
            || is_mostly_ascii(window)
            || oddities(classes) <= 1
    })
}

/// How many bytes have come before in the window. Noise seldom has more than two.
fn repeats(window: &[u8]) -> usize {
    let has_come = |at: &usize| window[..*at].contains(&window[*at]);
    (0..window.len()).filter(has_come).count()
}

/// A few letters with accents among ASCII words or markup.
fn is_mostly_ascii(window: &[u8]) -> bool {
    let is_rare = |byte: &&u8| !byte.is_ascii() || b"\x0c\x1b$%*+@[\\]^_`{|}~".contains(byte);
    let is_jumble = |pair: &&[u8]| {
        matches!(
            pair,
            [b'a'..=b'z', b'A'..=b'Z' | b'0'..=b'9'] | [b'0'..=b'9', b'A'..=b'Z' | b'a'..=b'z']
        )
    };
    window.iter().filter(is_rare).count() + window.windows(2).filter(is_jumble).count() <= 4
}

/// Counts what words seldom have: symbols, and changes of case or script in their middle.
fn oddities(classes: impl Iterator<Item = Class>) -> usize {
    use Class::{Digit, Letter, Separator, Symbol};
    use Script::Other;

    let (mut first, mut second) = (Separator, Separator);
    let is_odd = |third: &Class| {
        let three = (first, second, *third);
        (first, second) = (second, *third);
        match three {
            // Russian puts units right after their numbers.
            (_, Digit, Letter(Case::Lower, Other)) => false,
            (.., Symbol) | (_, Letter(..), Digit) | (_, Digit, Letter(..)) => true,
            (_, Letter(Case::Lower, _), Letter(Case::Upper, _)) => true,
            (Letter(Case::Upper, _), Letter(Case::Upper, _), Letter(Case::Lower, _)) => true,
            (_, Letter(_, one), Letter(_, next)) => (one == Other) != (next == Other),
            _ => false,
        }
    };
    classes.filter(is_odd).count()
}

#[derive(Clone, Copy)]
enum Class {
    Letter(Case, Script),
    Digit,
    /// A space, punctuation or markup.
    Separator,
    Symbol,
}

#[derive(Clone, Copy)]
enum Case {
    Upper,
    Lower,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Script {
    Latin,
    Other,
}

impl Class {
    fn of(character: char) -> Self {
        let case = match character.is_uppercase() {
            true => Case::Upper,
            false => Case::Lower,
        };
        match character {
            '0'..='9' => Self::Digit,
            // The Latin letters end there.
            ..='\u{24f}' if character.is_alphabetic() => Self::Letter(case, Script::Latin),
            // Thai's tone marks.
            '\u{e47}'..='\u{e4e}' => Self::Letter(case, Script::Other),
            _ if character.is_alphabetic() => Self::Letter(case, Script::Other),
            _ if " \t\r\n\u{a0}.,;:!?'\"()-/<>=&„“”’«»–—…€№%+·°،؟".contains(character) => {
                Self::Separator
            }
            _ => Self::Symbol,
        }
    }
}
