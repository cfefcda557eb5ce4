//! The address in MAIL or RCPT.
//!
//! Postfix hands a filter the command as its client wrote it, and itself reads the argument like a
//! header field: with a name, comments, a group or spaces. The policy must see the address that
//! Postfix will use, so those forms are read here as they are there, and written plainly.

use std::borrow::Cow;

/// The characters that end a word.
const SPECIALS: &str = "()<>@,;:\".[]|%!";

/// Splits the argument, which ends at a space outside quotes and angle brackets, from the
/// parameters after it.
pub(super) fn split(text: &str) -> Option<(&str, &str)> {
    let text = text.trim_ascii();
    let (mut depth, mut quoted, mut escaped) = (0u32, false, false);
    for (at, c) in text.char_indices() {
        match c {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' => quoted = !quoted,
            _ if quoted => {}
            '<' => depth += 1,
            '>' => depth = depth.saturating_sub(1),
            ' ' | '\t' if depth == 0 => return Some(text.split_at(at)),
            _ => {}
        }
    }
    (!text.is_empty() && depth == 0 && !quoted && !escaped).then_some((text, ""))
}

/// The one address in an argument, without brackets or a source route, and empty for `<>`. `None`
/// if there are several, or the brackets do not pair.
pub(super) fn address(argument: &str) -> Option<Cow<'_, str>> {
    let inner = argument
        .strip_prefix('<')
        .and_then(|it| it.strip_suffix('>'));
    let text = inner.unwrap_or(argument);
    // A source route is obsolete, and ignored (RFC 5321 section 4.1.2).
    let route = text.strip_prefix('@').and_then(|rest| rest.split_once(':'));
    let text = route.map_or(text, |(_, mailbox)| mailbox);
    if text.contains(|c: char| c.is_control() && c != '\t') {
        return None;
    }
    if !text.contains(|c| " \t()<>,;:\\\"[]".contains(c)) {
        return Some(text.into());
    }
    let tokens = tokens(text)?;
    let mailbox = mailbox(&tokens)?;
    let is_misplaced =
        |token: &Token| matches!(token, Token::Special(c) if "()<>,;:]".contains(*c));
    if mailbox.iter().any(is_misplaced) {
        return None;
    }
    let mut path = String::new();
    for token in mailbox {
        match token {
            Token::Word(word) => path.push_str(word),
            Token::Special(c) => path.push(*c),
        }
    }
    // Postfix would unquote `"@x:a"@b`, take it for a source route, and deliver to `a@b`.
    let hides_route = path.trim_start_matches(['"', '\\']).starts_with('@') && path.contains(':');
    (!path.contains('\t') && !hides_route).then_some(path.into())
}

#[derive(PartialEq)]
enum Token {
    /// An atom, a quoted string or a domain literal, as it may be written in a path.
    Word(String),
    Special(char),
}

/// Without comments and the spaces between tokens.
fn tokens(text: &str) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    let mut chars = text.chars().peekable();
    while let Some(first) = chars.next() {
        match first {
            ' ' | '\t' => {}
            '(' => {
                let mut depth = 1;
                while depth > 0
                    && let Some(c) = chars.next()
                {
                    match c {
                        '(' => depth += 1,
                        ')' => depth -= 1,
                        '\\' => _ = chars.next(),
                        _ => {}
                    }
                }
            }
            '"' | '[' => {
                let (mut word, last) = (String::from(first), if first == '[' { ']' } else { '"' });
                loop {
                    let c = chars.next()?;
                    word.push(c);
                    match c {
                        // In a literal these would end or nest the path at the next hop.
                        '<' | '>' | '"' | '\\' if first == '[' => return None,
                        '\\' => word.push(chars.next()?),
                        _ if c == last => break,
                        _ => {}
                    }
                }
                tokens.push(Token::Word(word));
            }
            _ if SPECIALS.contains(first) => tokens.push(Token::Special(first)),
            _ => {
                let is_plain = |c: &char| !SPECIALS.contains(*c) && !" \t".contains(*c);
                let (mut word, mut next) = (String::new(), Some(first));
                while let Some(c) = next {
                    word.push(c);
                    if c == '\\' {
                        word.push(chars.next()?);
                    }
                    next = chars.next_if(is_plain);
                }
                // Outside quotes, SMTP has no backslash.
                let is_escaped = word.contains('\\');
                tokens.push(Token::Word(if is_escaped {
                    format!("\"{word}\"")
                } else {
                    word
                }));
            }
        }
    }
    Some(tokens)
}

/// The tokens of the address, out of a list or group of one, or from after a name.
fn mailbox(mut tokens: &[Token]) -> Option<&[Token]> {
    use Token::{Special, Word};
    let has_any = |tokens: &[Token], set: &str| {
        (tokens.iter()).any(|token| matches!(token, Special(c) if set.contains(*c)))
    };
    let mut is_group = false;
    while let [rest @ .., Special(last @ (',' | ';'))] = tokens {
        (tokens, is_group) = (rest, is_group || *last == ';');
    }
    while let [Special(',' | ';'), rest @ ..] = tokens {
        tokens = rest;
    }
    let colon = tokens.iter().position(|token| *token == Special(':'));
    if let Some(colon) = colon.filter(|at| is_group && !has_any(&tokens[..*at], "<,")) {
        tokens = &tokens[colon + 1..];
    }
    let [inner @ .., Special('>')] = tokens else {
        let has_two = tokens
            .windows(2)
            .any(|pair| matches!(pair, [Word(_), Word(_)]));
        return (!has_two).then_some(tokens);
    };
    let open = inner.iter().rposition(|token| *token == Special('<'))?;
    let (name, address) = (&inner[..open], &inner[open + 1..]);
    let route = address.iter().position(|token| *token == Special(':'));
    let route = route.filter(|_| address.first() == Some(&Special('@')));
    (!has_any(name, ">,;:")).then_some(route.map_or(address, |colon| &address[colon + 1..]))
}
