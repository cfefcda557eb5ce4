//! How a message names a certificate, and the certificates that it carries.

use std::fmt;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use rasn_cms::IssuerAndSerialNumber;

use super::{Error, Result};
use crate::asn1::der::{self, INTEGER, SEQUENCE, context, primitive};
use crate::asn1::{self, SharedElement, SharedReader};
use crate::crypto::PublicKey;
use crate::pki::{Certificate, Name};

/// Certificates or CRLs in one layer: room for a system's whole set of roots.
const MAX_EMBEDDED: usize = 1000;
/// An issuer's name. Real ones have under 300 bytes.
const MAX_NAME: usize = 4096;
/// A serial number, which is compared with every certificate's. RFC 5280 allows 20 bytes.
const MAX_SERIAL: usize = 128;

#[derive(Clone)]
pub(super) enum CertificateId {
    /// The name is parsed once, however often it is compared. An unreadable one matches nothing.
    IssuerAndSerial {
        issuer: Option<Name>,
        serial: Bytes,
    },
    KeyId(Bytes),
}

impl CertificateId {
    /// Reads a SignerIdentifier or a RecipientIdentifier.
    pub fn read(element: &SharedElement) -> Result<Self> {
        match element.tag {
            SEQUENCE => Self::issuer_and_serial(element),
            tag if tag == primitive(0) || tag == context(0) => Ok(Self::KeyId(element.octets()?)),
            _ => Err(Error::malformed("a certificate is named in an unknown way")),
        }
    }

    pub fn issuer_and_serial(element: &SharedElement) -> Result<Self> {
        let mut fields = element.fields("IssuerAndSerialNumber");
        let issuer = fields.required(SEQUENCE, "issuer")?.raw.clone();
        let serial = fields.required(INTEGER, "serial number")?.contents;
        fields.end()?;
        if issuer.len() > MAX_NAME {
            return Err(Error::too_many("bytes in an issuer's name", MAX_NAME));
        }
        if serial.len() > MAX_SERIAL {
            return Err(Error::too_many("bytes in a serial number", MAX_SERIAL));
        }
        let issuer = Name::from_der(issuer).ok();
        Ok(Self::IssuerAndSerial { issuer, serial })
    }

    pub fn from_decoded(id: &IssuerAndSerialNumber) -> Result<Self> {
        Self::issuer_and_serial(&SharedElement::whole(asn1::encode(id)?.into(), "")?)
    }

    pub fn names(&self, certificate: &Certificate) -> bool {
        match self {
            Self::IssuerAndSerial { issuer, serial } => {
                issuer.as_ref() == Some(certificate.issuer()) && certificate.has_serial(serial)
            }
            Self::KeyId(id) => match certificate.key_id() {
                Some(own) => id == own,
                None => certificate
                    .public_key()
                    .is_ok_and(|key| self.names_key(key)),
            },
        }
    }

    /// Whether it is the usual identifier of this key.
    pub fn names_key(&self, key: &PublicKey) -> bool {
        matches!(self, Self::KeyId(id) if *id == key.key_id())
    }
}

impl fmt::Display for CertificateId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::IssuerAndSerial { issuer, serial } => {
                write!(f, "serial {} from ", short_hex(serial))?;
                match issuer {
                    Some(name) => write!(f, "\"{:.256}\"", name.to_string()),
                    None => f.write_str("an unreadable issuer"),
                }
            }
            Self::KeyId(id) => write!(f, "key identifier {}", short_hex(id)),
        }
    }
}

/// A stranger's identifier, cut to what a real one needs.
pub(super) fn short_hex(bytes: &[u8]) -> String {
    hex::encode(bytes.get(..64).unwrap_or(bytes))
}

/// An IssuerAndSerialNumber under `tag`. Readers compare bytes, so both are copied as they stand.
pub(super) fn issuer_and_serial(tag: u8, certificate: &Certificate) -> Vec<u8> {
    let serial = der::tlv(INTEGER, &[certificate.serial()]);
    der::tlv(tag, &[certificate.issuer().der(), &serial])
}

/// A SignerIdentifier or RecipientIdentifier.
pub(super) fn encode(certificate: &Certificate, by_key_id: bool) -> Result<Vec<u8>> {
    if by_key_id {
        return Ok(der::tlv(primitive(0), &[key_id(certificate)?]));
    }
    Ok(issuer_and_serial(SEQUENCE, certificate))
}

pub(super) fn key_id(certificate: &Certificate) -> Result<&[u8]> {
    certificate.key_id().ok_or_else(|| {
        Error::Usage(format!(
            "{certificate} has no subject key identifier; name it by issuer and serial number"
        ))
    })
}

/// The certificates and CRLs of a SignedData or an OriginatorInfo.
#[derive(Clone, Default)]
pub(super) struct EmbeddedCertificates {
    pub raw_certificates: Vec<Bytes>,
    pub crls: Vec<Bytes>,
    /// Parsed on first use, which scanning never needs.
    parsed: Arc<OnceLock<Vec<Certificate>>>,
    /// The caller's additions.
    pub supplied: Option<Vec<Certificate>>,
}

impl EmbeddedCertificates {
    /// Reads `certificates [0]` and `crls [1]`.
    pub fn read(fields: &mut SharedReader) -> Result<Self> {
        let mut set = |number, name| -> Result<Vec<Bytes>> {
            let Some(set) = fields.optional(context(number))? else {
                return Ok(Vec::new());
            };
            let members = set.members(name, MAX_EMBEDDED)?;
            Ok(members.iter().map(|it| it.raw.clone()).collect())
        };
        Ok(Self {
            raw_certificates: set(0, "certificates")?,
            crls: set(1, "CRLs")?,
            ..Self::default()
        })
    }

    pub fn read_originator_info(fields: &mut SharedReader) -> Result<Self> {
        let Some(info) = fields.optional(context(0))? else {
            return Ok(Self::default());
        };
        let mut fields = info.fields("OriginatorInfo");
        let embedded = Self::read(&mut fields)?;
        fields.end()?;
        Ok(embedded)
    }

    /// Attribute certificates and unreadable ones are passed over.
    pub fn certificates(&self) -> &[Certificate] {
        // Copied, or a cached certificate would keep the whole message in memory.
        let parse = |der: &Bytes| Certificate::from_der(der.to_vec()).ok();
        self.parsed
            .get_or_init(|| self.raw_certificates.iter().filter_map(parse).collect())
    }

    pub fn supply(&mut self, certificates: &[Certificate]) {
        let supplied = self.supplied.get_or_insert_default();
        supplied.extend_from_slice(certificates);
    }

    /// The caller's certificates, then the message's.
    pub fn all(&self) -> impl Iterator<Item = &Certificate> {
        self.supplied.iter().flatten().chain(self.certificates())
    }

    pub fn find(&self, id: &CertificateId) -> Result<&Certificate> {
        let found = self.all().find(|certificate| id.names(certificate));
        found.ok_or_else(|| Error::NoCertificate(id.to_string()))
    }
}
