//! Recognising OpenPGP messages (RFC 9580). They are never opened.

use memchr::memmem;

use crate::mail::encoding;

const BEGIN: &[u8] = b"-----BEGIN PGP MESSAGE";
const END: &[u8] = b"-----END PGP MESSAGE-----";
/// Room for a Version and a Comment or two, and not for a letter.
const MAX_ARMOUR_HEADERS: usize = 300;

/// Whether a line of the text starts an armoured message. A quoted one, after `> `, does not.
pub(super) fn in_text(text: &[u8]) -> bool {
    memmem::find_iter(text, BEGIN).any(|at| starts_line(&text[..at]))
}

/// The same for HTML, where a tag can start a line, and `<blockquote>` quotes.
pub(super) fn in_html(html: &[u8]) -> bool {
    let (mut read, mut quotes) = (0, 0_usize);
    memmem::find_iter(html, BEGIN).any(|at| {
        for tag in memchr::memchr_iter(b'<', &html[read..at]) {
            let is = |name: &[u8]| {
                let tag = html[read + tag..].get(..name.len());
                tag.is_some_and(|tag| tag.eq_ignore_ascii_case(name))
            };
            quotes += usize::from(is(b"<blockquote"));
            quotes = quotes.saturating_sub(is(b"</blockquote").into());
        }
        read = at;
        let after_tag =
            matches!(html[..at].trim_ascii_end(), [.., last, b'>'] if !b"\n >".contains(last));
        quotes == 0 && (after_tag || starts_line(&html[..at]))
    })
}

/// Whether what follows `before` starts a line. Inside a signed text, `- ` escapes a dash.
fn starts_line(before: &[u8]) -> bool {
    let before = before.strip_suffix(b"- ").unwrap_or(before);
    let end = before.iter().rposition(|byte| !b" \t".contains(byte));
    let before = &before[..end.map_or(0, |last| last + 1)];
    matches!(before, [] | [.., b'\r' | b'\n'] | b"\xef\xbb\xbf")
}

/// Whether binary data starts with an encrypted session key (RFC 9580 sections 5.1 and 5.3).
pub(super) fn starts_encrypted(data: &[u8]) -> bool {
    const MARKER: &[u8] = b"\x03PGP";
    match data {
        [0xa8 | 0xca, rest @ ..] => rest.starts_with(MARKER),
        [tag, ..] => matches!(tag, 0x84..=0x86 | 0x8c..=0x8e | 0xc1 | 0xc3),
        [] => false,
    }
}

/// Whether the text is one armoured, encrypted message and nothing else.
pub(super) fn is_only_ciphertext(text: &[u8]) -> bool {
    let inside = text
        .trim_ascii()
        .strip_prefix(BEGIN)
        .and_then(|rest| rest.strip_suffix(END));
    let Some(inside) = inside.and_then(|rest| rest.strip_prefix(b"-----")) else {
        return false;
    };
    // Armour headers, such as Comment, end at a blank line. A checksum may follow the data.
    let blank = memmem::find(&inside[..inside.len().min(MAX_ARMOUR_HEADERS)], b"\r\n\r\n");
    let data = match inside[blank.unwrap_or(0)..].trim_ascii() {
        [data @ .., b'\n', b'=', _, _, _, _] => data,
        data => data,
    };
    let is_unbroken = !data.contains(&b' ');
    let (packets, is_strict) = encoding::from_base64(data);
    is_unbroken && is_strict && starts_encrypted(&packets)
}
