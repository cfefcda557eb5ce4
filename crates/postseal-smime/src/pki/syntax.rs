//! The ASN.1 that certificates, CRLs and OCSP responses share.
//!
//! It is read in place, because signatures and recipient entries need the bytes as they were
//! written, and because strict decoders refuse what authorities really issue: dates before 1970,
//! long serial numbers, object identifiers made from UUIDs, version 1 CRLs.

use bytes::Bytes;
use chrono::{DateTime, NaiveDateTime, Utc};

pub(super) use crate::asn1::der::{ENUMERATED, GENERALIZED_TIME, UTC_TIME};
use crate::asn1::{self, Element, Reader, der};
use crate::crypto::{self, Legacy, PublicKey, SignatureScheme};

pub(super) type Result<T> = std::result::Result<T, ParseError>;

/// Bytes are not the certificate, CRL or name that they should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(super) &'static str);

impl From<asn1::Error> for ParseError {
    fn from(_: asn1::Error) -> Self {
        Self("it is damaged or cut short")
    }
}

/// Signed bytes with their signature: the outside of a certificate, CRL or OCSP response.
#[derive(Clone)]
pub(super) struct Signed {
    pub data: Bytes,
    pub algorithm: Bytes,
    pub signature: Bytes,
}

impl Signed {
    /// Also returns a reader for whatever follows the signature.
    pub fn read(der: &Bytes) -> Result<(Self, Reader<'_>)> {
        let mut fields = sequence(der)?;
        let data = der.slice_ref(fields.need(der::SEQUENCE)?.raw);
        let algorithm = der.slice_ref(fields.need(der::SEQUENCE)?.raw);
        let bits = fields.need(der::BIT_STRING)?.contents;
        let signed = Self {
            data,
            algorithm,
            signature: der.slice_ref(bits.get(1..).unwrap_or_default()),
        };
        Ok((signed, fields))
    }

    pub fn verify(
        &self,
        key: &PublicKey,
        legacy: Legacy,
    ) -> std::result::Result<(), crypto::Error> {
        let scheme = SignatureScheme::from_identifier(&self.algorithm, None)?;
        key.verify(scheme, &[&self.data], &self.signature, legacy)
    }
}

pub(super) struct Extension<'a> {
    /// The content octets of its object identifier.
    pub id: &'a [u8],
    pub critical: bool,
    pub value: &'a [u8],
}

/// The contents octets of the extensions' object identifiers. They are compared undecoded, since
/// a certificate may have an arc too large for an `Oid`.
pub(super) mod id {
    pub const SUBJECT_KEY_ID: &[u8] = b"\x55\x1d\x0e";
    pub const KEY_USAGE: &[u8] = b"\x55\x1d\x0f";
    pub const SUBJECT_ALT_NAME: &[u8] = b"\x55\x1d\x11";
    pub const ISSUER_ALT_NAME: &[u8] = b"\x55\x1d\x12";
    pub const BASIC_CONSTRAINTS: &[u8] = b"\x55\x1d\x13";
    pub const CRL_NUMBER: &[u8] = b"\x55\x1d\x14";
    pub const REASON_CODE: &[u8] = b"\x55\x1d\x15";
    pub const DELTA_CRL_INDICATOR: &[u8] = b"\x55\x1d\x1b";
    pub const ISSUING_DISTRIBUTION_POINT: &[u8] = b"\x55\x1d\x1c";
    pub const CERTIFICATE_ISSUER: &[u8] = b"\x55\x1d\x1d";
    pub const NAME_CONSTRAINTS: &[u8] = b"\x55\x1d\x1e";
    pub const CRL_DISTRIBUTION_POINTS: &[u8] = b"\x55\x1d\x1f";
    pub const CERTIFICATE_POLICIES: &[u8] = b"\x55\x1d\x20";
    pub const POLICY_MAPPINGS: &[u8] = b"\x55\x1d\x21";
    pub const AUTHORITY_KEY_ID: &[u8] = b"\x55\x1d\x23";
    pub const POLICY_CONSTRAINTS: &[u8] = b"\x55\x1d\x24";
    pub const EXTENDED_KEY_USAGE: &[u8] = b"\x55\x1d\x25";
    pub const FRESHEST_CRL: &[u8] = b"\x55\x1d\x2e";
    pub const INHIBIT_ANY_POLICY: &[u8] = b"\x55\x1d\x36";
    pub const AUTHORITY_INFO_ACCESS: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x01\x01";
    pub const SMIME_CAPABILITIES: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x0f";
}

/// Reads the content of an `Extensions` sequence.
pub(super) fn extensions(content: &[u8]) -> Result<Vec<Extension<'_>>> {
    // Real certificates have about ten.
    const MAX_EXTENSIONS: usize = 100;
    let mut all: Vec<Extension> = Vec::new();
    for element in elements(content) {
        let mut fields = Reader::new(element?.contents);
        let extension = Extension {
            id: fields.need(der::OID)?.contents,
            critical: flag(&mut fields, der::BOOLEAN),
            value: fields.need(der::OCTET_STRING)?.contents,
        };
        if all.iter().any(|earlier| earlier.id == extension.id) {
            return Err(ParseError("it has the same extension twice"));
        }
        if all.len() == MAX_EXTENSIONS {
            return Err(ParseError("it has too many extensions"));
        }
        all.push(extension);
    }
    Ok(all)
}

/// The content of the one element that fills `der`.
pub(super) fn only(der: &[u8], tag: u8) -> Result<&[u8]> {
    let mut reader = Reader::new(der);
    let element = reader.need(tag)?;
    if !reader.is_empty() {
        return Err(ParseError("other data follows its end"));
    }
    Ok(element.contents)
}

pub(super) fn sequence(der: &[u8]) -> Result<Reader<'_>> {
    only(der, der::SEQUENCE).map(Reader::new)
}

/// The elements of a SEQUENCE OF or SET OF. An error is the last item.
pub(super) fn elements(content: &[u8]) -> impl Iterator<Item = Result<Element<'_>>> {
    let mut reader = Some(Reader::new(content));
    std::iter::from_fn(move || {
        let element = reader.as_mut().filter(|rest| !rest.is_empty())?.need_any();
        reader.take_if(|_| element.is_err());
        Some(element.map_err(ParseError::from))
    })
}

/// A BOOLEAN that defaults to false.
pub(super) fn flag(fields: &mut Reader, tag: u8) -> bool {
    fields.take(tag).is_some_and(|set| set.contents != [0])
}

/// The first sixteen named bits of a BIT STRING; bit 0 is the highest.
pub(super) fn named_bits(content: &[u8]) -> u16 {
    u16::from_be_bytes([1, 2].map(|index| content.get(index).copied().unwrap_or(0)))
}

/// An INTEGER's content without redundant leading octets, so that equal numbers are equal bytes.
pub(super) fn minimal(mut integer: &[u8]) -> &[u8] {
    while let [0, 0..=0x7f, ..] | [0xff, 0x80..=0xff, ..] = integer {
        integer = &integer[1..];
    }
    integer
}

pub(super) fn time(fields: &mut Reader) -> Result<DateTime<Utc>> {
    optional_time(fields)?.ok_or(ParseError("a date is missing"))
}

/// RFC 5280 section 4.1.2.5, and the fractions of a second that OCSP responders add.
pub(super) fn optional_time(fields: &mut Reader) -> Result<Option<DateTime<Utc>>> {
    let (century, digits) = if let Some(short) = fields.take(UTC_TIME) {
        let early = matches!(short.contents, [b'5'..=b'9', ..]);
        (if early { "19" } else { "20" }, short.contents)
    } else if let Some(long) = fields.take(GENERALIZED_TIME) {
        ("", long.contents)
    } else {
        return Ok(None);
    };
    let text = [century, &String::from_utf8_lossy(digits)].concat();
    // chrono also takes spaces and a signed year, up to where adding a day to it overflows.
    let is_plain = text.bytes().take(14).all(|byte| byte.is_ascii_digit());
    match NaiveDateTime::parse_from_str(&text, "%Y%m%d%H%M%S%.fZ") {
        Ok(time) if is_plain => Ok(Some(time.and_utc())),
        _ => Err(ParseError("a date is not valid")),
    }
}
