//! The header of a message or of a part.

use std::fmt;

use bytes::Bytes;

use super::encoding::Encoding;
use super::field::name_and_colon;
use super::{Address, ContentType, Error, Field, Result, lexer, lines};

/// Room for 20,000 recipients. Postfix cuts each field at a tenth of this.
const MAX_SIZE: usize = 1 << 20;
/// Mail that has been through every kind of filter has a few hundred.
const MAX_FIELDS: usize = 10_000;
/// How far past a line that is not a field a lenient reader is followed.
pub(crate) const LENIENT_WINDOW: usize = 64 << 10;

/// Header fields in their order.
///
/// As in Postfix, the header ends at a blank line or at the first line that is not a field, so
/// text never passes for a field and stays outside an envelope.
#[derive(Clone, Default)]
pub struct Header {
    /// A byte-order mark or an mbox `From ` line before the first field.
    lead: Bytes,
    fields: Vec<Field>,
    /// The body, if no blank line came before it. Other readers may find fields in it.
    run_on: Option<Bytes>,
}

impl Header {
    /// Splits an entity into its header and its body. Lines may end in LF or CRLF.
    pub(super) fn read(entity: &Bytes) -> Result<(Self, Bytes)> {
        // The window keeps the work bounded however the header goes on.
        let window = entity.slice(..entity.len().min(MAX_SIZE + lines::MAX_LINE));
        let lead = window.slice(..lead(&window));
        let mut at = lead.len();
        let mut fields = Vec::new();
        while let Some(field) = Field::read(&window, at) {
            at += field.raw().len();
            if at > MAX_SIZE {
                return Err(Error::Limit("a header of more than 1 MiB"));
            } else if fields.len() == MAX_FIELDS {
                return Err(Error::Limit("more than 10,000 header fields"));
            }
            fields.push(field.edited(lines::terminated));
        }
        let blank = lines::break_at(&entity[at..]);
        let body = entity.slice(at + blank.unwrap_or(0)..);
        let header = Self {
            lead: lines::to_crlf(lead),
            fields,
            run_on: blank.is_none().then(|| body.clone()),
        };
        Ok((header, body))
    }

    /// All fields, first to last.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The first field of this name.
    pub fn get(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.is(name))
    }

    /// Every field of this name.
    pub fn all<'a>(&'a self, name: &str) -> impl DoubleEndedIterator<Item = &'a Field> {
        self.fields.iter().filter(move |field| field.is(name))
    }

    /// The addresses in every field of this name, with groups flattened. Display names and
    /// comments never count, nor do names without a domain.
    pub fn addresses(&self, name: &str) -> Result<Vec<Address>> {
        let mut addresses = Vec::new();
        for field in self.all(name) {
            let list = lexer::addresses(field.value());
            addresses.extend(list.ok_or_else(|| Error::AddressList(name.to_owned()))?);
        }
        Ok(addresses)
    }

    /// The first Content-Type, or `text/plain` if there is none.
    pub fn content_type(&self) -> ContentType {
        self.get("Content-Type")
            .map_or_else(ContentType::default, ContentType::of)
    }

    /// The first Content-Transfer-Encoding.
    pub(crate) fn encoding(&self) -> Encoding {
        self.get("Content-Transfer-Encoding")
            .map_or(Encoding::SevenBit, Encoding::of)
    }

    /// Removes the fields that `keep` refuses.
    ///
    /// `keep` is also shown what only a lenient reader takes for a field: one after a bare CR, or
    /// after a line that is not a field. If it refuses that, the CR becomes a space, or the
    /// missing blank line is added, so that no reader finds it.
    pub fn retain(&mut self, mut keep: impl FnMut(&Field) -> bool) {
        self.fields.retain(&mut keep);
        let mut hides = |text: &Bytes| {
            let mut found = lenient_fields(text.clone(), b"").enumerate();
            found.any(|(count, field)| count == MAX_FIELDS || !keep(&field))
        };
        for field in &mut self.fields {
            if lines::has_bare_cr(field.raw()) {
                *field = field.edited(|raw| {
                    if hides(&raw) {
                        lines::without_bare_cr(&raw)
                    } else {
                        raw
                    }
                });
            }
        }
        if hides(&self.lead) {
            self.lead.clear();
        }
        self.run_on.take_if(|body| hides(body));
    }

    /// The fields that only a lenient reader finds: see [`retain`](Self::retain).
    pub fn hidden_fields(&self) -> impl Iterator<Item = Field> {
        self.hiding_places().flat_map(|text| {
            let window = text.slice(..text.len().min(LENIENT_WINDOW));
            lenient_fields(window, b"").take(MAX_FIELDS)
        })
    }

    /// The Content-* fields among the [`hidden_fields`](Self::hidden_fields).
    pub(crate) fn hidden_content_fields(&self) -> impl Iterator<Item = Field> {
        self.hiding_places().flat_map(|text| content_fields(&text))
    }

    fn hiding_places(&self) -> impl Iterator<Item = Bytes> {
        let broken = self
            .fields
            .iter()
            .filter(|field| lines::has_bare_cr(field.raw()));
        let broken = broken.map(|field| Bytes::copy_from_slice(field.value()));
        broken.chain(self.run_on.clone())
    }

    /// Adds a field at the top.
    pub fn prepend(&mut self, field: Field) {
        self.fields.insert(0, field);
    }

    /// Adds a field at the end.
    pub fn push(&mut self, field: Field) {
        self.fields.push(field);
    }

    /// Makes this the only field of its name, in the place of the first or else at the end.
    pub fn set(&mut self, field: Field) {
        let place = self.fields.iter().position(|old| old.is(field.name()));
        self.fields.retain(|old| !old.is(field.name()));
        let place = place.unwrap_or(self.fields.len());
        self.fields.insert(place, field);
    }

    /// Whether a blank line follows the fields when they are written.
    pub(crate) fn has_blank_line(&self) -> bool {
        self.run_on.as_ref().is_none_or(|body| {
            // An indented first line would continue a field that was added since.
            !self.fields.is_empty() && matches!(body.first(), Some(b' ' | b'\t'))
        })
    }

    /// The bytes before the body.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let blank = self.has_blank_line().then_some(&b"\r\n"[..]);
        let fields = self.fields.iter().map(Field::raw);
        [&self.lead[..]].into_iter().chain(fields).chain(blank)
    }

    pub(crate) fn size(&self) -> usize {
        self.pieces().map(<[u8]>::len).sum()
    }

    pub(crate) fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size());
        self.pieces().for_each(|piece| bytes.extend(piece));
        bytes
    }
}

impl FromIterator<Field> for Header {
    fn from_iter<I: IntoIterator<Item = Field>>(fields: I) -> Self {
        Self {
            fields: fields.into_iter().collect(),
            ..Self::default()
        }
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.fields.iter().map(Field::name);
        f.debug_list().entries(names).finish()
    }
}

/// The Content-* fields among the [`lenient_fields`] near the start of `text`.
pub(super) fn content_fields(text: &Bytes) -> impl Iterator<Item = Field> + use<> {
    let window = text.slice(..text.len().min(LENIENT_WINDOW));
    lenient_fields(window, b"Content-")
}

/// The fields that a reader finds who skips every other line and takes CR for a line break.
fn lenient_fields(text: Bytes, prefix: &'static [u8]) -> impl Iterator<Item = Field> {
    let mut next = Some(0);
    std::iter::from_fn(move || {
        loop {
            let start = next?;
            let (before, line) = text.split_at(start);
            if before.ends_with(b"\n") && lines::break_at(line).is_some() {
                return None;
            }
            next = memchr::memchr2(b'\r', b'\n', line).map(|end| start + end + 1);
            let fits = line
                .get(..prefix.len())
                .is_some_and(|own| own.eq_ignore_ascii_case(prefix));
            if fits && name_and_colon(line).is_some() {
                // Each look is short, or a line of many CRs would be read again from each of them.
                let end = text.len().min(start + lines::MAX_LINE);
                if let Some(field) = Field::read(&text.slice(..end), start) {
                    return Some(field);
                }
            }
        }
    })
}

/// The length of a byte-order mark and an mbox `From ` line, if a field follows them.
fn lead(entity: &[u8]) -> usize {
    let mut rest = entity.strip_prefix(b"\xef\xbb\xbf").unwrap_or(entity);
    if (rest.starts_with(b"From ") || rest.starts_with(b">From "))
        && name_and_colon(rest).is_none()
        && let Some(end) = memchr::memchr(b'\n', rest)
        && is_postmark(&rest[..end])
    {
        rest = &rest[end + 1..];
    }
    name_and_colon(rest).map_or(0, |_| entity.len() - rest.len())
}

/// Tells `From sender [date]` from a sentence that starts with "From".
fn is_postmark(line: &[u8]) -> bool {
    let is_time = |text: &[u8]| matches!(text, [_, b':', b'0'..=b'5', _, b':', b'0'..=b'6']);
    let words = line.split(u8::is_ascii_whitespace);
    line.windows(6).any(is_time) || words.filter(|word| !word.is_empty()).count() <= 2
}
