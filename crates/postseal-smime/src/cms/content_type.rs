//! The types of content, and their object identifiers.

use std::fmt;
use std::str::FromStr;

use super::{Error, Oid, Result};
use crate::asn1::der::{self, SEQUENCE, context};
use crate::asn1::{Arcs, SharedElement, oid};

/// What some content is. It displays as the ASN.1 type's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ContentType {
    /// Bytes that CMS does not interpret; in S/MIME, a MIME entity.
    Data,
    /// SignedData.
    Signed,
    /// EnvelopedData.
    Enveloped,
    /// AuthEnvelopedData (RFC 5083).
    AuthEnveloped,
    /// SignedAndEnvelopedData (RFC 2315).
    SignedAndEnveloped,
    /// EncryptedData, whose key travels by other means.
    Encrypted,
    /// DigestedData.
    Digested,
    /// AuthenticatedData.
    Authenticated,
    /// CompressedData (RFC 3274).
    Compressed,
    /// Any other type. Make one with `ContentType::from(oid)`.
    Other(Oid),
}

#[rustfmt::skip]
static KNOWN: [(ContentType, &Arcs, &str); 9] = [
    (ContentType::Data, oid::DATA, "data"),
    (ContentType::Signed, oid::SIGNED_DATA, "SignedData"),
    (ContentType::Enveloped, oid::ENVELOPED_DATA, "EnvelopedData"),
    (ContentType::AuthEnveloped, oid::AUTH_ENVELOPED_DATA, "AuthEnvelopedData"),
    (ContentType::SignedAndEnveloped, oid::SIGNED_AND_ENVELOPED_DATA, "SignedAndEnvelopedData"),
    (ContentType::Encrypted, oid::ENCRYPTED_DATA, "EncryptedData"),
    (ContentType::Digested, oid::DIGESTED_DATA, "DigestedData"),
    (ContentType::Authenticated, oid::AUTHENTICATED_DATA, "AuthenticatedData"),
    (ContentType::Compressed, oid::COMPRESSED_DATA, "CompressedData"),
];

impl ContentType {
    /// Whether content of this type takes a key to read.
    pub fn is_encrypted(&self) -> bool {
        matches!(
            self,
            Self::Enveloped | Self::AuthEnveloped | Self::SignedAndEnveloped | Self::Encrypted
        )
    }

    pub(super) fn read(element: &SharedElement) -> Result<Self> {
        Ok(Self::from_arcs(&element.oid()?))
    }

    pub(super) fn from_arcs(arcs: &Arcs) -> Self {
        let known = KNOWN.iter().find(|row| row.1 == arcs);
        known.map_or_else(|| Self::Other(Oid::new(arcs)), |row| row.0.clone())
    }

    pub(super) fn to_der(&self) -> Vec<u8> {
        der::oid(self.row().0)
    }

    /// Empty for a type that is not part of CMS.
    pub(super) fn name(&self) -> &'static str {
        self.row().1
    }

    fn row(&self) -> (&Arcs, &'static str) {
        if let Self::Other(oid) = self {
            return (oid.arcs(), "");
        }
        let row = KNOWN.iter().find(|row| row.0 == *self);
        row.map_or((&[], ""), |row| (row.1, row.2))
    }

    /// The start of a ContentInfo whose content has `len` bytes.
    pub(super) fn begin(&self, len: usize) -> Vec<u8> {
        let explicit = der::begin(context(0), &[], len);
        der::begin(SEQUENCE, &[&self.to_der(), &explicit], len)
    }
}

impl FromStr for Oid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let arcs: Option<Vec<u32>> = text.split('.').map(|arc| arc.parse().ok()).collect();
        match arcs.as_deref() {
            Some(arcs @ ([0 | 1, 0..40, ..] | [2, _, ..])) => Ok(Self::new(arcs)),
            _ => Err(Error::Usage(format!(
                "{text:?} is not an object identifier, such as 1.2.840.113549.1.7.1"
            ))),
        }
    }
}

impl From<Oid> for ContentType {
    fn from(oid: Oid) -> Self {
        Self::from_arcs(oid.arcs())
    }
}

impl fmt::Display for ContentType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Other(oid) => oid.fmt(f),
            known => f.write_str(known.name()),
        }
    }
}
