//! Distinguished names.

use std::fmt::{self, Write as _};
use std::hash::{Hash, Hasher};

use bytes::Bytes;

use super::syntax::{ParseError, Result, elements, only};
use crate::asn1::{Element, Oid, Reader, der};
use crate::{crypto, text};

/// Real names have about five; sorting very many would take quadratic time in path validation.
const MAX_ATTRIBUTES: usize = 100;
const EMAIL_ADDRESS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x01";

/// A distinguished name. Comparison ignores string types, ASCII case and extra spaces
/// (RFC 5280 section 7.1).
#[derive(Clone)]
pub struct Name {
    der: Bytes,
    /// A hash of the form that is compared.
    key: [u8; 32],
}

impl Name {
    /// Reads an X.501 `Name`.
    pub(crate) fn from_der(der: impl Into<Bytes>) -> std::result::Result<Self, ParseError> {
        let der = der.into();
        let mut canonical = Vec::with_capacity(der.len());
        for part in parts(&der)? {
            let mut attributes: Vec<_> = part.iter().map(Attribute::canonical).collect();
            attributes.sort();
            canonical.extend(der::tlv(der::SET, &[&attributes.concat()]));
        }
        let key = crypto::sha256(&canonical);
        Ok(Self { der, key })
    }

    /// The name as it was written.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = String> {
        let attributes = parts(&self.der).into_iter().flatten().flatten();
        attributes
            .filter(|attribute| attribute.id == EMAIL_ADDRESS)
            .filter_map(|attribute| attribute.text())
    }

    /// This name with one more part, given as the content of its SET.
    pub(super) fn child(&self, part: &[u8]) -> Result<Self> {
        let parents = only(&self.der, der::SEQUENCE)?;
        Self::from_der(der::sequence(&[parents, &der::tlv(der::SET, &[part])]))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

/// RFC 4514, safe to print.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = parts(&self.der).unwrap_or_default();
        let parts = parts.iter().rev().map(|part| {
            let attributes: Vec<_> = part.iter().map(Attribute::to_string).collect();
            attributes.join("+")
        });
        f.pad(&text::printable(&parts.collect::<Vec<_>>().join(",")))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The relative distinguished names, from the root down.
fn parts(der: &[u8]) -> Result<Vec<Vec<Attribute<'_>>>> {
    let mut parts = Vec::new();
    let mut count = 0;
    for part in elements(only(der, der::SEQUENCE)?) {
        let mut attributes = Vec::new();
        for attribute in elements(only(part?.raw, der::SET)?) {
            let mut fields = Reader::new(attribute?.contents);
            attributes.push(Attribute {
                id: fields.need(der::OID)?.contents,
                value: fields.need_any()?,
            });
            count += 1;
            if count > MAX_ATTRIBUTES {
                return Err(ParseError("a name has too many parts"));
            }
        }
        parts.extend(Some(attributes).filter(|part| !part.is_empty()));
    }
    Ok(parts)
}

struct Attribute<'a> {
    id: &'a [u8],
    value: Element<'a>,
}

impl Attribute<'_> {
    fn text(&self) -> Option<String> {
        let bytes = self.value.contents;
        let fixed_width = |width| {
            let code = |unit: &[u8]| unit.iter().fold(0, |code, &b| code << 8 | u32::from(b));
            bytes.chunks(width).map(code).map(char::from_u32).collect()
        };
        match self.value.tag {
            // TeletexString (0x14) holds UTF-8 or Latin-1 in practice, and so do sloppy others.
            0x0c | 0x12..=0x14 | 0x16 | 0x1a => {
                let text = str::from_utf8(bytes).ok();
                text.map(str::to_owned).or_else(|| fixed_width(1))
            }
            0x1e => fixed_width(2),
            0x1c => fixed_width(4),
            _ => None,
        }
    }

    fn canonical(&self) -> Vec<u8> {
        let value = self.text().map_or_else(
            || self.value.raw.to_vec(),
            |text| {
                let words: Vec<_> = text.split(' ').filter(|word| !word.is_empty()).collect();
                der::tlv(0x0c, &[words.join(" ").to_ascii_lowercase().as_bytes()])
            },
        );
        [der::tlv(der::OID, &[self.id]), value].concat()
    }

    fn label(&self) -> Option<&'static str> {
        Some(match self.id {
            b"\x55\x04\x03" => "CN",
            b"\x55\x04\x04" => "SN",
            b"\x55\x04\x05" => "serialNumber",
            b"\x55\x04\x06" => "C",
            b"\x55\x04\x07" => "L",
            b"\x55\x04\x08" => "ST",
            b"\x55\x04\x09" => "street",
            b"\x55\x04\x0a" => "O",
            b"\x55\x04\x0b" => "OU",
            b"\x55\x04\x0c" => "title",
            b"\x55\x04\x2a" => "GN",
            b"\x55\x04\x61" => "organizationIdentifier",
            b"\x09\x92\x26\x89\x93\xf2\x2c\x64\x01\x01" => "UID",
            b"\x09\x92\x26\x89\x93\xf2\x2c\x64\x01\x19" => "DC",
            EMAIL_ADDRESS => "emailAddress",
            _ => return None,
        })
    }
}

impl fmt::Display for Attribute<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.label(), Oid::from_contents(self.id)) {
            (Some(label), _) => write!(f, "{label}=")?,
            (None, Some(id)) => write!(f, "{id}=")?,
            (None, None) => write!(f, "#{}=", hex::encode(self.id))?,
        }
        let Some(text) = self.text() else {
            return write!(f, "#{}", hex::encode(self.value.raw));
        };
        text.chars().try_for_each(|c| {
            if matches!(c, '"' | '+' | ',' | ';' | '<' | '>' | '\\') {
                f.write_char('\\')?;
            }
            f.write_char(c)
        })
    }
}

/// The kinds of `GeneralName` that Postseal tells apart.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum GeneralName {
    Mailbox(String),
    Directory(Name),
    Uri(String),
    Other(Vec<u8>),
}

impl GeneralName {
    /// RFC 9598.
    const SMTP_UTF8_MAILBOX: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x08\x09";

    /// Reads the content of a `GeneralNames` sequence.
    pub fn list(content: &[u8]) -> Result<Vec<Self>> {
        elements(content).map(|name| Self::read(name?)).collect()
    }

    pub fn read(name: Element) -> Result<Self> {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let mut inner = Reader::new(name.contents);
        Ok(match name.tag {
            0xa0 if inner.need(der::OID)?.contents == Self::SMTP_UTF8_MAILBOX => {
                Self::Mailbox(text(only(inner.need(0xa0)?.contents, 0x0c)?))
            }
            0x81 => Self::Mailbox(text(name.contents)),
            0xa4 => Self::Directory(Name::from_der(name.contents.to_vec())?),
            0x86 => Self::Uri(text(name.contents)),
            _ => Self::Other(name.raw.to_vec()),
        })
    }

    pub fn into_uri(self) -> Option<String> {
        match self {
            Self::Uri(uri) => Some(uri),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn common_name(tag: u8, value: &[u8]) -> Name {
        let attribute = der::sequence(&[&der::oid(&[2, 5, 4, 3]), &der::tlv(tag, &[value])]);
        let root = Name::from_der(vec![0x30, 0]).unwrap();
        root.child(&attribute).unwrap()
    }

    #[test]
    fn spelling_does_not_change_a_name() {
        let name = common_name(0x0c, "Jö Doe".as_bytes());
        assert_eq!(name, common_name(0x14, b" J\xf6   DOE"));
        assert_eq!(name, common_name(0x1e, b"\0j\0\xf6\0 \0d\0o\0e"));
        assert_ne!(name, common_name(0x0c, "JöDoe".as_bytes()));
    }

    #[test]
    fn a_value_cannot_pass_for_another_part_or_line() {
        let name = common_name(0x0c, b"a,O=Bank\n");
        assert_eq!(name.to_string(), r"CN=a\,O=Bank\n");
    }
}
