//! What a field of free text may say when its encoding is broken or its charset is in doubt.

use bytes::Bytes;

use super::Field;
use super::encoding::{self, Encoding};

/// No encoded word is longer, let alone its charset (RFC 2047 section 2).
const MAX_LABEL: usize = 75;

/// The ways in which readers may decode one field.
#[non_exhaustive]
pub struct FieldText {
    /// As [`Field::text`] gives it.
    pub text: String,
    /// What a more forgiving decoder finds, if that is something else.
    pub salvaged: Option<String>,
    /// What neither of them may show.
    pub loss: DecodingLoss,
}

/// How much of what the writer meant may be in neither text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DecodingLoss {
    /// Nothing.
    None,
    /// Characters outside ASCII.
    NonAscii,
    /// Any of it.
    All,
}

impl FieldText {
    /// Decodes the field strictly, and then forgivingly.
    pub fn of(field: &Field) -> Self {
        let text = field.text();
        let mut raw = field.value().to_vec();
        raw.retain(|byte| !b"\r\n".contains(byte));
        let Decoded {
            bytes,
            mut loss,
            is_broken,
        } = decode(&raw);
        // ESC starts the shifts of ISO 2022, whose bytes look like ASCII and are not.
        let is_utf8 = str::from_utf8(&bytes).is_ok() && !bytes.contains(&0x1b);
        let is_guess = str::from_utf8(&raw).is_err() || text.contains(['\u{fffd}', '\x1b']);
        if (is_guess || is_broken) && !is_utf8 || text.contains('\u{fffd}') {
            loss = loss.max(DecodingLoss::NonAscii);
        }
        let salvaged = (is_utf8 || loss != DecodingLoss::None)
            .then(|| String::from_utf8_lossy(&bytes).replace('\0', ""))
            .filter(|salvaged| salvaged.trim() != text);
        Self {
            text,
            salvaged,
            loss,
        }
    }

    /// The one or two texts.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        [&*self.text].into_iter().chain(self.salvaged.as_deref())
    }
}

struct Decoded {
    /// The value with Q and B undone, in whatever charsets.
    bytes: Vec<u8>,
    loss: DecodingLoss,
    /// A word is malformed, or in a charset that we do not know.
    is_broken: bool,
}

fn decode(mut rest: &[u8]) -> Decoded {
    let mut decoded = Decoded {
        bytes: Vec::with_capacity(rest.len()),
        loss: DecodingLoss::None,
        is_broken: false,
    };
    while let Some(start) = rest.windows(2).position(|pair| pair == b"=?") {
        decoded.bytes.extend(&rest[..start]);
        let Some((mut word, after)) = Word::read(&rest[start..]) else {
            decoded.bytes.extend(b"=?");
            rest = &rest[start + 2..];
            continue;
        };
        rest = after;
        while let Some((next, after)) = Word::read(rest.trim_ascii_start()) {
            // Some senders encode first, and then cut the base64 anywhere.
            if word.is_base64 && next.is_base64 && word.payload.len() % 4 != 0 {
                word.payload.extend(next.payload);
            } else {
                decoded.push(std::mem::replace(&mut word, next));
            }
            rest = after;
        }
        decoded.push(word);
    }
    decoded.bytes.extend(rest);
    decoded
}

impl Decoded {
    fn push(&mut self, word: Word) {
        let mut is_legible = !is_ebcdic(&word.charset);
        if word.is_base64 {
            let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/= \t".contains(byte);
            is_legible &= word.payload.iter().all(is_digit);
            self.bytes.extend(encoding::from_base64(&word.payload).0);
        } else {
            let spaced = word.payload.iter().flat_map(|byte| match byte {
                b'_' => b"=20",
                byte => std::slice::from_ref(byte),
            });
            let spaced: Bytes = spaced.copied().collect();
            self.bytes.extend(Encoding::QuotedPrintable.decode(&spaced));
        }
        if word.charset == "utf-7" {
            is_legible &= !word.is_broken;
        } else {
            let known = encoding_rs::Encoding::for_label_no_replacement(word.charset.as_bytes());
            self.is_broken |= word.is_broken || known.is_none();
        }
        if !is_legible {
            self.loss = DecodingLoss::All;
        }
    }
}

struct Word {
    charset: String,
    is_base64: bool,
    payload: Vec<u8>,
    is_broken: bool,
}

impl Word {
    /// A word that is not closed ends where the next begins, or with the field.
    fn read(text: &[u8]) -> Option<(Self, &[u8])> {
        fn label(text: &[u8]) -> Option<(&[u8], &[u8])> {
            let end = text.iter().take(MAX_LABEL).position(|byte| *byte == b'?')?;
            Some((&text[..end], &text[end + 1..]))
        }
        let (charset, rest) = label(text.strip_prefix(b"=?")?)?;
        let (encoding, rest) = label(rest)?;
        let is_base64 = match encoding.trim_ascii().first()? {
            b'B' | b'b' => true,
            b'Q' | b'q' => false,
            _ => return None,
        };
        let is_escape = |text: &[u8]| {
            let digits = text.get(..2).filter(|_| !is_base64);
            digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
        };
        let end = (0..rest.len()).find_map(|at| match &rest[at..] {
            [b'?', b'=', after @ ..] if !is_escape(after) => Some((at, at + 2)),
            [b' ' | b'\t', b'=', b'?', ..] => Some((at, at)),
            _ => None,
        });
        let (end, next) = end.unwrap_or((rest.len(), rest.len()));
        let payload = rest[..end].to_vec();
        // A language may follow the charset (RFC 2231 section 5).
        let charset = charset.split(|byte| *byte == b'*').next()?.trim_ascii();
        let word = Self {
            charset: String::from_utf8_lossy(charset).to_ascii_lowercase(),
            is_broken: end == next
                || encoding.len() != 1
                || payload.contains(&b'?')
                || is_base64 && payload.len() % 4 != 0,
            is_base64,
            payload,
        };
        Some((word, &rest[next..]))
    }
}

/// IBM's mainframe code pages, in which not even ASCII can be made out.
fn is_ebcdic(charset: &str) -> bool {
    let mut prefixes = ["ibm", "cp", "ccsid"].into_iter();
    let number = prefixes.find_map(|prefix| charset.strip_prefix(prefix));
    let number = number.and_then(|number| number.trim_start_matches('-').parse::<u16>().ok());
    charset.contains("ebcdic")
        || matches!(
            number,
            Some(
                37..=424
                | 500
                | 870
                | 871
                | 875
                | 880
                | 905
                | 918
                | 924
                | 1025..=1047
                | 1140..=1149,
            )
        )
}
