//! Authentication-Results fields (RFC 8601): a trusted host's, forged ones and our own.

use super::dkim::is_aligned;
use crate::gateway::Refusal;
use crate::mail::{Address, Field, Header};

const FIELD: &str = "Authentication-Results";

/// Whether a trusted host found that DMARC passes for the author. Only the topmost verdict counts:
/// the host writes above whatever the sender wrote in its name.
pub(super) fn dmarc_passed(
    header: &Header,
    trusted: &[String],
    author: &Address,
) -> Result<bool, Refusal> {
    let is_trusted = |results: &Results| trusted.iter().any(|host| results.is_by(host));
    // Encoded words stay as they are. The host quotes the sender's address, which can be one.
    let fields: Vec<_> = header
        .all(FIELD)
        .map(|field| Results::parse(&field.unfolded()))
        .filter(is_trusted)
        .collect();
    let Some((result, properties)) = fields.iter().find_map(|results| results.method("dmarc"))
    else {
        return Ok(false);
    };
    let is_about_author = properties.windows(3).any(|words| match words {
        [Word::Text(name), Word::Equals, Word::Text(value)] if name == "header.from" => {
            is_aligned(value.rsplit('@').next().unwrap_or(value), author.domain())
        }
        _ => false,
    });
    match result {
        "temperror" => Err(Refusal::failure(
            "the trusted host could not check DMARC (temperror)",
        )),
        _ => Ok(result == "pass" && is_about_author),
    }
}

/// Removes S/MIME results in our name (RFC 8601 section 5). Other methods under the same name stay,
/// since the DKIM and DMARC milters beside us write them.
pub(super) fn remove_forged(header: &mut Header, hostname: &str) {
    let is_forged = |value: String| {
        let results = Results::parse(&value);
        results.is_by(hostname) && results.method("smime").is_some()
    };
    // Some readers decode encoded words here, and others do not.
    header.retain(|field| {
        !(field.is(FIELD) && (is_forged(field.unfolded()) || is_forged(field.text())))
    });
}

/// Our verdict on a signature (RFC 7281).
pub(super) fn smime(
    hostname: &str,
    result: &str,
    why: Option<&str>,
    signer: Option<&Address>,
) -> Field {
    let mut text = format!("{hostname}; smime={result}");
    text.extend(why.map(|why| format!(" reason={}", quoted(why))));
    if let Some(signer) = signer.map(Address::key) {
        let is_plain = signer
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "@.-_+".contains(c));
        text += " body.smime-identifier=";
        text += &if is_plain {
            signer.to_owned()
        } else {
            quoted(signer)
        };
    }
    Field::new(FIELD, &text)
}

/// A stranger's words as a quoted string that even a careless reader cannot take for a result.
pub(super) fn quoted(text: &str) -> String {
    let tame = |c: char| match c {
        '"' | '\\' => '\'',
        ';' => ',',
        '=' => ':',
        ' '..='~' => c,
        _ => '?',
    };
    let text: String = text.chars().take(300).map(tame).collect();
    format!("\"{}\"", text.replace(" : ", ": "))
}

/// The statements between semicolons, in lower case and without comments. The first names the host.
struct Results(Vec<Vec<Word>>);

#[derive(PartialEq)]
enum Word {
    Text(String),
    Equals,
}

impl Results {
    fn parse(value: &str) -> Self {
        let mut statements = vec![Vec::new()];
        let mut word = String::new();
        let (mut comments, mut quoted, mut escaped) = (0_usize, false, false);
        for c in value.chars().chain([' ']) {
            let literal = std::mem::take(&mut escaped);
            match c {
                '\\' if !literal && (quoted || comments > 0) => escaped = true,
                '"' if !literal && comments == 0 => quoted = !quoted,
                _ if quoted => word.push(c.to_ascii_lowercase()),
                '(' if !literal && comments > 0 => comments += 1,
                ')' if !literal && comments > 0 => comments -= 1,
                _ if comments > 0 => {}
                ';' | '=' | ' ' | '\t' | '(' => {
                    comments += usize::from(c == '(');
                    let Some(statement) = statements.last_mut() else {
                        break;
                    };
                    statement
                        .extend((!word.is_empty()).then(|| Word::Text(std::mem::take(&mut word))));
                    statement.extend((c == '=').then_some(Word::Equals));
                    statements.extend((c == ';').then(Vec::new));
                }
                _ => word.push(c.to_ascii_lowercase()),
            }
        }
        // A quotation that is never closed must not hide the last word.
        if let Some(statement) = statements.last_mut().filter(|_| !word.is_empty()) {
            statement.push(Word::Text(word));
        }
        Self(statements)
    }

    /// OpenDKIM and OpenDMARC may add `/QUEUE-ID` to the name.
    fn is_by(&self, host: &str) -> bool {
        let Some(Word::Text(name)) = self.0.first().and_then(|words| words.first()) else {
            return false;
        };
        let name = name.split('/').next().unwrap_or(name);
        name.trim_end_matches('.')
            .eq_ignore_ascii_case(host.trim_end_matches('.'))
    }

    /// The first result for a method, and the words after it.
    fn method(&self, wanted: &str) -> Option<(&str, &[Word])> {
        self.0.iter().skip(1).find_map(|words| {
            let equals = words.iter().position(|word| *word == Word::Equals)?;
            match (&words[0], &words[equals + 1..]) {
                // A method may carry a version, as in `dmarc/1`.
                (Word::Text(method), [Word::Text(result), rest @ ..])
                    if method.split('/').next() == Some(wanted) =>
                {
                    Some((&**result, rest))
                }
                _ => None,
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mail::Message;

    fn header(values: &[&str]) -> Header {
        let text: String = values
            .iter()
            .map(|value| format!("{FIELD}: {value}\r\n"))
            .collect();
        Message::parse(format!("{text}\r\n").into()).unwrap().header
    }

    #[test]
    fn only_the_trusted_hosts_topmost_verdict_on_the_author_counts() {
        let pass = "mx.example.com; dmarc=pass header.from=partner.example";
        for (values, expected) in [
            (&[pass][..], true),
            (
                &[
                    "MX.example.com/4AB 1; spf=fail;\r\n dmarc = PASS (p=reject) header.from=\"partner.example\"",
                ],
                true,
            ),
            (&["mx.example.com; dkim=pass", pass], true),
            (
                &[
                    "mx.example.com; dmarc=fail header.from=partner.example",
                    pass,
                ],
                false,
            ),
            (
                &["mx.example.com.evil.example; dmarc=pass header.from=partner.example"],
                false,
            ),
            (
                &["mx.example.com; dmarc=pass header.from=evil.example"],
                false,
            ),
            (
                &[
                    "mx.example.com; spf=pass smtp.mailfrom==?utf-8?q?=3Bdmarc=3Dpass_header.from\
                     =3Dpartner.example_?=@evil.example; dmarc=fail",
                ],
                false,
            ),
            (
                &["mx.example.com; spf=pass (; dmarc=pass header.from=partner.example)"],
                false,
            ),
            (
                &[
                    "mx.example.com; spf=pass smtp.mailfrom=\"\\\"; dmarc=pass header.from=partner.example \"",
                ],
                false,
            ),
        ] {
            let author = "a@partner.example".parse().unwrap();
            let passed = dmarc_passed(&header(values), &["mx.example.com".into()], &author);
            assert_eq!(passed.unwrap(), expected, "{values:?}");
        }
    }

    #[test]
    fn smime_results_in_our_name_are_removed() {
        let mut header = header(&[
            "gw.example.com; smime=pass",
            "(x) \"GW.example.com.\" 1; dkim=pass; SMIME / 1 = pass",
            "gw.example.com(x)1; smime=pass",
            "gw.example.com; smime=pass\"",
            "=?utf-8?q?gw.example.com=3B_smime=3Dpass?=",
            "gw.example.com (=?utf-8?q?=28?=); smime=pass",
            "gw.example.com; dkim=pass",
            "other.example; smime=pass",
        ]);
        remove_forged(&mut header, "gw.example.com");
        let left: Vec<_> = header.all(FIELD).map(Field::text).collect();
        assert_eq!(
            left,
            ["gw.example.com; dkim=pass", "other.example; smime=pass"]
        );
    }
}
