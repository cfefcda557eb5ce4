//! Tags in the Subject field, such as `[secure]`.
//!
//! A tag is found however it is spelled, so long as a reader would take it for the same: in
//! another case, spaced out, with invisible characters or with look-alike letters.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::mail::{Field, Header};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Tag {
    text: String,
    skeleton: String,
}

impl Tag {
    pub(super) fn new(text: &str) -> Self {
        Self {
            text: text.trim().to_owned(),
            skeleton: skeleton(text),
        }
    }

    /// Whether the tag is in a text of this [`skeleton`].
    pub(super) fn is_in(&self, skeleton: &str) -> bool {
        skeleton.contains(&self.skeleton)
    }

    pub(super) fn is_part_of(&self, other: &Self) -> bool {
        self.is_in(&other.skeleton)
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl TryFrom<String> for Tag {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let tag = Self::new(&text);
        match tag.skeleton.is_empty() {
            true => Err("a subject tag cannot be empty; write one like \"[secure]\""),
            false => Ok(tag),
        }
    }
}

impl From<Tag> for String {
    fn from(tag: Tag) -> Self {
        tag.text
    }
}

/// Takes the tags out of every Subject field. A field without any keeps its bytes.
pub(crate) fn remove(header: &mut Header, tags: &[&Tag]) {
    if tags.is_empty() {
        return;
    }
    let subjects: Vec<String> = header.all("Subject").map(Field::text).collect();
    let clean = |subject: &String| without(subject, tags);
    let cleaned: Vec<_> = subjects.iter().map(clean).collect();
    if cleaned.iter().any(Option::is_some) {
        let first = cleaned[0].as_ref().unwrap_or(&subjects[0]);
        replace(header, first);
    }
}

/// Puts the tags in front of the subject.
pub(crate) fn prefix(header: &mut Header, tags: &[&Tag]) {
    if tags.is_empty() {
        return;
    }
    let subject = header.get("Subject").map(Field::text).unwrap_or_default();
    let mut words: Vec<&str> = tags.iter().map(|tag| &*tag.text).collect();
    words.push(&subject);
    replace(header, words.join(" ").trim_end());
}

/// Leaves one Subject field, since readers disagree on which of several to show.
fn replace(header: &mut Header, subject: &str) {
    header.set(Field::unstructured("Subject", subject));
}

/// What a text looks like (Unicode TS 39), without case, spaces or invisible characters.
pub(super) fn skeleton(text: &str) -> String {
    let mut skeleton = String::with_capacity(text.len());
    text.chars().for_each(|c| push_skeleton(&mut skeleton, c));
    skeleton
}

fn push_skeleton(skeleton: &mut String, c: char) {
    let invisible = matches!(c,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}'
        | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{ffa0}'
        | '\u{e0000}'..='\u{e0fff}');
    if invisible || c.is_whitespace() || c.is_control() {
        return;
    }
    // The full-width forms of ASCII.
    let c = match u32::from(c) {
        wide @ 0xff01..=0xff5e => char::from_u32(wide - 0xfee0).unwrap_or(c),
        _ => c,
    };
    for lower in c.to_lowercase() {
        // Some letters have no lower case until they are plain ones.
        let mut buffer = [0; 4];
        let plain = unicode_security::skeleton(lower.encode_utf8(&mut buffer));
        skeleton.extend(plain.map(|c| c.to_ascii_lowercase()));
    }
}

/// The text without the tags, if it had any. Works on the end of a growing result, so that
/// `[sig[signed]ned]` does not leave a tag behind.
fn without(text: &str, tags: &[&Tag]) -> Option<String> {
    let (mut kept, mut skeleton) = (String::new(), String::new());
    // For each visible character kept: where it starts in `skeleton` and in `kept`.
    let mut starts: Vec<(usize, usize)> = Vec::new();
    let (mut found, mut after_tag) = (false, false);
    for c in text.chars() {
        if after_tag && c == ' ' && kept.ends_with(' ') {
            continue;
        }
        // After a right-to-left override, `[dengis]` shows as `[signed]`.
        if c == '\u{202e}' {
            found = true;
            continue;
        }
        let start = (skeleton.len(), kept.len());
        push_skeleton(&mut skeleton, c);
        kept.push(c);
        after_tag = false;
        if skeleton.len() == start.0 {
            continue;
        }
        starts.push(start);
        if let Some(tag) = tags.iter().find(|tag| skeleton.ends_with(&tag.skeleton)) {
            let tag_start = skeleton.len() - tag.skeleton.len();
            while let Some((in_skeleton, in_kept)) = starts.pop() {
                skeleton.truncate(in_skeleton);
                kept.truncate(in_kept);
                if in_skeleton <= tag_start {
                    break;
                }
            }
            (found, after_tag) = (true, true);
        }
    }
    found.then(|| kept.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_goes_however_it_is_spelled() {
        let tag = Tag::new("[signed]");
        for (subject, expected) in [
            ("[signed] Hello", "Hello"),
            ("Re: [SIGNED] Hello", "Re: Hello"),
            ("Hello [ signed ]", "Hello"),
            ("[sig[signed]ned] Hello", "Hello"),
            ("[sig\u{200b}ned] Hello", "Hello"),
            ("[\u{455}\u{456}gn\u{435}d] Grüße", "Grüße"),
            ("[\u{1d5b2}igned] Hello", "Hello"),
            ("\u{202e}[dengis] Hello", "[dengis] Hello"),
            ("［ｓｉｇｎｅｄ］Hello", "Hello"),
        ] {
            let cleaned = without(subject, &[&tag]);
            assert_eq!(cleaned.as_deref(), Some(expected), "{subject}");
        }
        assert_eq!(without("signed, [sealed]", &[&tag]), None);
    }
}
