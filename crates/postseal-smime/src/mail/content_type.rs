//! The Content-Type field (RFC 2045 section 5, RFC 2231).

use std::collections::BTreeMap;

use super::{Field, lexer};

/// A file name of 255 characters takes under 4 kB in the wordiest encoding.
const MAX_VALUE: usize = 16 << 10;

/// A media type and its parameters.
#[derive(Clone, Debug)]
pub struct ContentType {
    media_type: String,
    parameters: BTreeMap<String, String>,
    /// Each byte of the field stands for one character, because it is not UTF-8.
    bytewise: bool,
    several_boundaries: bool,
    /// It uses comments, escapes or encodings, which not all readers know.
    unusual: bool,
}

impl ContentType {
    /// Reads a Content-Type field, or a Content-Disposition, which has the same form.
    pub(crate) fn of(field: &Field) -> Self {
        let value = field.value();
        let plain = lexer::without_comments(&value[..value.len().min(MAX_VALUE)]);
        let (text, bytewise) = match String::from_utf8(plain) {
            Ok(text) => (text, false),
            Err(error) => (
                encoding_rs::mem::decode_latin1(error.as_bytes()).into(),
                true,
            ),
        };
        let parsed = mailparse::parse_content_type(&text);
        // `text / plain` is valid, and a missing semicolon is common.
        let halves = parsed.mimetype.splitn(2, '/');
        let halves =
            halves.filter_map(|half| half.split([' ', '\t', ',', '"']).find(|w| !w.is_empty()));
        let boundaries = value.split(|&byte| byte == b';').filter(|parameter| {
            let name = parameter.trim_ascii_start().get(..8);
            name.is_some_and(|name| name.eq_ignore_ascii_case(b"boundary"))
        });
        let odd = |byte| matches!(byte, b'(' | b'\\' | b'\'' | b'*' | b'?' | 0 | 128..);
        Self {
            media_type: halves.collect::<Vec<_>>().join("/"),
            parameters: parsed.params,
            bytewise,
            several_boundaries: value.len() > MAX_VALUE || boundaries.count() > 1,
            unusual: value.iter().copied().any(odd),
        }
    }

    /// The type and subtype in lower case, such as `text/plain`.
    pub fn media_type(&self) -> &str {
        &self.media_type
    }

    /// The decoded value of a parameter, whose name must be given in lower case.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub(crate) fn parameters(&self) -> impl Iterator<Item = (&String, &String)> {
        self.parameters.iter()
    }

    /// Whether it is this type, given in lower case.
    pub fn is(&self, media_type: &str) -> bool {
        self.media_type == media_type
    }

    /// Whether a parameter has this value, in any case.
    pub(crate) fn has(&self, name: &str, value: &str) -> bool {
        self.parameter(name)
            .is_some_and(|own| own.trim().eq_ignore_ascii_case(value))
    }

    /// Whether it is any `multipart/` type.
    pub fn is_multipart(&self) -> bool {
        self.media_type.starts_with("multipart/")
    }

    /// Whether the body is a whole message.
    pub(crate) fn is_message(&self) -> bool {
        self.is("message/rfc822") || self.is("message/global") || self.is("message/news")
    }

    /// The boundary of a multipart, in the bytes that its delimiters have.
    pub(crate) fn boundary(&self) -> Option<Vec<u8>> {
        let text = self.parameter("boundary")?.trim_end();
        let bytes = if self.bytewise {
            text.chars().filter_map(|c| u8::try_from(c).ok()).collect()
        } else {
            text.as_bytes().to_vec()
        };
        (self.is_multipart() && !bytes.is_empty()).then_some(bytes)
    }

    /// Whether another reader may pick another of the field's boundary parameters.
    pub(crate) fn has_several_boundaries(&self) -> bool {
        self.several_boundaries
    }

    /// Whether another reader may see another boundary, for that or any other reason.
    pub(crate) fn has_disputed_boundary(&self) -> bool {
        self.several_boundaries || self.unusual
    }
}

/// `text/plain` (RFC 2045 section 5.2).
impl Default for ContentType {
    fn default() -> Self {
        Self {
            media_type: "text/plain".to_owned(),
            parameters: BTreeMap::new(),
            bytewise: false,
            several_boundaries: false,
            unusual: false,
        }
    }
}
