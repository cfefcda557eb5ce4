//! An X.509 certificate (RFC 5280 section 4).

use std::collections::HashSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::key_usage::Usage;
use super::name::{GeneralName, Name};
use super::syntax::{self, Extension, ParseError, Signed, id, only, sequence};
use crate::asn1::{Element, Reader, der};
use crate::crypto::{self, KeyType, Legacy, PublicKey};
use crate::text::printable;

/// Ten times the size of one with an ML-KEM key and a post-quantum signature.
const MAX_SIZE: usize = 64 * 1024;
/// Real paths have three to five certificates; bridged ones a few more.
pub(super) const MAX_PATH: usize = 10;
/// Some signers leave out the zero bytes with which an RSA signature happens to begin.
const MAX_DROPPED_ZEROS: usize = 4;
/// The access methods of section 4.2.2.1.
const OCSP: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x30\x01";
const CA_ISSUERS: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x30\x02";

/// A parsed certificate, cheap to clone. That it parses says nothing about trust.
#[derive(Clone)]
pub struct Certificate(Arc<Fields>);

struct Fields {
    der: Bytes,
    fingerprint: Fingerprint,
    signed: Signed,
    serial: Bytes,
    issuer: Name,
    subject: Name,
    not_before: DateTime<Utc>,
    not_after: DateTime<Utc>,
    spki: Bytes,
    key: OnceLock<Result<PublicKey, crypto::Error>>,
    /// The content of the `Extensions` sequence.
    extensions: Bytes,
    key_id: Option<Bytes>,
    addresses: Vec<String>,
    usage: Usage,
}

impl Certificate {
    /// Parses certificates that stand one after another, as in a stored chain.
    pub fn from_concatenated_der(der: &[u8]) -> Result<Vec<Self>, ParseError> {
        let all = Reader::new(der)
            .all()
            .ok_or(ParseError("it is cut short"))?;
        let parse = |one: &Element| Self::from_der(one.raw.to_vec());
        all.iter().map(parse).collect()
    }

    /// Reads one certificate. Its key and signature may be of any algorithm.
    pub fn from_der(der: impl Into<Bytes>) -> Result<Self, ParseError> {
        let der = der.into();
        if der.len() > MAX_SIZE {
            return Err(ParseError("it is larger than 64 kB"));
        }
        let (signed, rest) = Signed::read(&der)?;
        let mut fields = sequence(&signed.data)?;
        let versioned = fields.take(0xa0).is_some();
        let serial = der.slice_ref(fields.need(der::INTEGER)?.contents);
        let algorithm = fields.need(der::SEQUENCE)?;
        let issuer = Name::from_der(der.slice_ref(fields.need(der::SEQUENCE)?.raw))?;
        let mut validity = Reader::new(fields.need(der::SEQUENCE)?.contents);
        let not_before = syntax::time(&mut validity)?;
        let not_after = syntax::time(&mut validity)?;
        let subject = Name::from_der(der.slice_ref(fields.need(der::SEQUENCE)?.raw))?;
        let spki = der.slice_ref(fields.need(der::SEQUENCE)?.raw);
        for unique_identifier in [0x81, 0x82] {
            fields.take(unique_identifier);
        }
        let extensions = match fields.take(0xa3) {
            Some(tagged) => der.slice_ref(only(tagged.contents, der::SEQUENCE)?),
            None => Bytes::new(),
        };
        if !fields.is_empty() || !rest.is_empty() {
            return Err(ParseError("it has fields that no certificate has"));
        }
        if Reader::new(algorithm.contents).need_any()?.raw
            != sequence(&signed.algorithm)?.need_any()?.raw
        {
            return Err(ParseError("it names two different signature algorithms"));
        }
        let parsed = syntax::extensions(&extensions)?;
        let usage = Usage::read(&parsed, !versioned && issuer == subject)?;
        let key_id = parsed.iter().find(|one| one.id == id::SUBJECT_KEY_ID);
        let key_id = key_id.and_then(|one| only(one.value, der::OCTET_STRING).ok());
        Ok(Self(Arc::new(Fields {
            key_id: key_id.map(|octets| der.slice_ref(octets)),
            fingerprint: Fingerprint(crypto::sha256(&der)),
            addresses: addresses(&parsed, &subject)?,
            der,
            signed,
            serial,
            issuer,
            subject,
            not_before,
            not_after,
            spki,
            key: OnceLock::new(),
            extensions,
            usage,
        })))
    }

    /// The certificate as it was written.
    pub fn der(&self) -> &Bytes {
        &self.0.der
    }

    /// The SHA-256 hash of [`der`](Self::der).
    pub fn fingerprint(&self) -> Fingerprint {
        self.0.fingerprint
    }

    /// Whom it was issued to.
    pub fn subject(&self) -> &Name {
        &self.0.subject
    }

    /// Who says that they issued it.
    pub fn issuer(&self) -> &Name {
        &self.0.issuer
    }

    /// The content octets of the serial number, as they were written.
    pub fn serial(&self) -> &[u8] {
        &self.0.serial
    }

    /// Whether this is its serial number, with or without needless octets in front.
    pub(crate) fn has_serial(&self, serial: &[u8]) -> bool {
        syntax::minimal(serial) == syntax::minimal(self.serial())
    }

    /// The subject key identifier.
    pub fn key_id(&self) -> Option<&[u8]> {
        self.0.key_id.as_deref()
    }

    /// The DER of the `SubjectPublicKeyInfo`.
    pub fn spki(&self) -> &[u8] {
        &self.0.spki
    }

    /// The key, if it is of a kind that Postseal knows.
    pub fn public_key(&self) -> Result<&PublicKey, crypto::Error> {
        let key = self.0.key.get_or_init(|| PublicKey::from_spki(self.spki()));
        key.as_ref().map_err(Clone::clone)
    }

    /// The key, with the parameters that a DSA key takes from its issuers in `pool`
    /// (RFC 3279 section 2.3.2).
    pub fn inherited_key(&self, pool: &[Self]) -> Result<PublicKey, crypto::Error> {
        let mut key = self.public_key()?.clone();
        let mut holder = self;
        for _ in 0..MAX_PATH {
            let is_issuer = |other: &&Self| *other != holder && holder.may_be_issued_by(other);
            if key.lacks_parameters()
                && let Some(issuer) = pool.iter().find(is_issuer)
            {
                key = key.inherit(issuer.public_key()?);
                holder = issuer;
            }
        }
        Ok(key)
    }

    /// The mail addresses in its alternative names and its subject, as they were written.
    pub fn addresses(&self) -> &[String] {
        &self.0.addresses
    }

    /// The first moment of its validity.
    pub fn not_before(&self) -> DateTime<Utc> {
        self.0.not_before
    }

    /// The last moment of its validity.
    pub fn not_after(&self) -> DateTime<Utc> {
        self.0.not_after
    }

    /// Whether `now` lies within its validity.
    pub fn is_valid_at(&self, now: DateTime<Utc>) -> bool {
        self.check_validity(now).is_ok()
    }

    /// The DER of its SMIMECapabilities (RFC 4262).
    pub fn capabilities(&self) -> Option<&[u8]> {
        self.extension(id::SMIME_CAPABILITIES)
    }

    /// Whether issuer and subject are the same name.
    pub fn is_self_issued(&self) -> bool {
        self.issuer() == self.subject()
    }

    /// Whether `issuer` has the right name and its key made the signature, by any algorithm.
    pub fn is_issued_by(&self, issuer: &Self) -> bool {
        let verifies = |key| self.is_signed_by(key);
        self.issuer() == issuer.subject() && issuer.public_key().is_ok_and(verifies)
    }

    /// Whether the key in this `SubjectPublicKeyInfo` made the signature, by any algorithm.
    pub fn is_signed_with(&self, spki: &[u8]) -> Result<bool, crypto::Error> {
        Ok(self.is_signed_by(&PublicKey::from_spki(spki)?))
    }

    /// Anyone can derive from an RSA signature a longer key that verifies it, and may be able to
    /// factor that one (duplicate-signature key selection). So the lengths must agree.
    fn is_signed_by(&self, key: &PublicKey) -> bool {
        let signed = self.signed();
        let fits = match key.key_type() {
            KeyType::Rsa { bits } => {
                (bits as usize).div_ceil(8) <= signed.signature.len() + MAX_DROPPED_ZEROS
            }
            _ => true,
        };
        fits && signed.verify(key, Legacy::Allow).is_ok()
    }

    /// The same for every certificate with this subject and key, whoever issued it.
    pub fn holder_id(&self) -> String {
        hex::encode(crypto::sha256(
            &[self.subject().der(), self.spki()].concat(),
        ))
    }

    /// One certificate from `pool` for each key that verifies it under its issuer's name.
    ///
    /// There can be several: from an ECDSA signature anyone can work out a second public key that
    /// verifies it. Nobody can sign with that one, but it must not push the true one aside.
    pub fn issuer_keys<'a>(&self, pool: impl IntoIterator<Item = &'a Self>) -> Vec<Self> {
        let mut tried = HashSet::from([self.spki()]);
        let named = pool
            .into_iter()
            .filter(|other| other.subject() == self.issuer());
        let issuers = named.filter(|other| tried.insert(other.spki()) && self.is_issued_by(other));
        issuers.cloned().collect()
    }

    /// Its issuer, that one's issuer and so on, as far as `pool` has them. Nothing is validated
    /// but the signatures.
    pub fn issuers<'a>(&self, pool: impl IntoIterator<Item = &'a Self> + Clone) -> Vec<Self> {
        let mut chain: Vec<Self> = Vec::new();
        while chain.len() < MAX_PATH {
            let last = chain.last().unwrap_or(self);
            let unused = pool
                .clone()
                .into_iter()
                .filter(|other| *other != self && !chain.contains(other));
            let Some(issuer) = last.find_issuer(unused) else {
                break;
            };
            chain.push(issuer.clone());
        }
        chain
    }

    /// Another certificate in `pool` whose key signed it, unless its own did. That proves the name
    /// and key in the other one, and nothing else that it says.
    pub(crate) fn find_issuer<'a>(
        &self,
        pool: impl IntoIterator<Item = &'a Self>,
    ) -> Option<&'a Self> {
        let named = pool
            .into_iter()
            .filter(|other| self.may_be_issued_by(other) && *other != self);
        // A stranger's pool could hold thousands with the same name.
        let issuer = named.take(MAX_PATH).find(|other| self.is_issued_by(other));
        issuer.filter(|_| !self.is_issued_by(self))
    }

    /// A hash of what was signed. Anyone can re-encode a signature and so change a fingerprint.
    pub fn content_hash(&self) -> [u8; 32] {
        crypto::sha256(&self.signed().data)
    }

    /// Whether it says where its status can be had, even in a way that cannot be read or followed.
    pub fn names_status_source(&self) -> bool {
        let responders = self.access(OCSP);
        self.extension(id::CRL_DISTRIBUTION_POINTS).is_some() || !responders.is_empty()
    }

    /// Where its status can be asked by OCSP.
    pub fn ocsp_urls(&self) -> Vec<String> {
        self.access_urls(OCSP)
    }

    /// Where its issuer's certificate can be fetched.
    pub fn issuer_urls(&self) -> Vec<String> {
        self.access_urls(CA_ISSUERS)
    }

    fn access_urls(&self, method: &[u8]) -> Vec<String> {
        let locations = self.access(method).into_iter().flatten();
        locations.filter_map(GeneralName::into_uri).collect()
    }

    /// The locations for a method, and an error for each entry that might have been one.
    fn access(&self, method: &[u8]) -> Vec<Result<GeneralName, ParseError>> {
        let read = |description: Result<Element, ParseError>| {
            let mut fields = Reader::new(description?.contents);
            if fields.need(der::OID)?.contents != method {
                return Ok(None);
            }
            GeneralName::read(fields.need_any()?).map(Some)
        };
        match self
            .extension(id::AUTHORITY_INFO_ACCESS)
            .map(|value| only(value, der::SEQUENCE))
        {
            Some(Ok(list)) => syntax::elements(list)
                .map(read)
                .filter_map(Result::transpose)
                .collect(),
            Some(Err(cause)) => vec![Err(cause)],
            None => Vec::new(),
        }
    }

    /// Whether the names match and the key identifiers do not speak against it.
    pub(super) fn may_be_issued_by(&self, issuer: &Self) -> bool {
        let wanted = || {
            let mut fields = sequence(self.extension(id::AUTHORITY_KEY_ID)?).ok()?;
            Some(fields.take(0x80)?.contents)
        };
        self.issuer() == issuer.subject()
            && wanted().zip(issuer.key_id()).is_none_or(|(a, b)| a == b)
    }

    pub(super) fn signed(&self) -> &Signed {
        &self.0.signed
    }

    pub(super) fn usage(&self) -> &Usage {
        &self.0.usage
    }

    pub(super) fn extensions(&self) -> Vec<Extension<'_>> {
        // They parsed when the certificate did.
        syntax::extensions(&self.0.extensions).unwrap_or_default()
    }

    pub(super) fn extension(&self, id: &[u8]) -> Option<&[u8]> {
        let found = self.extensions().into_iter().find(|one| one.id == id);
        found.map(|extension| extension.value)
    }
}

fn addresses(extensions: &[Extension], subject: &Name) -> Result<Vec<String>, ParseError> {
    let mut addresses = Vec::new();
    if let Some(names) = extensions.iter().find(|one| one.id == id::SUBJECT_ALT_NAME) {
        for name in GeneralName::list(only(names.value, der::SEQUENCE)?)? {
            if let GeneralName::Mailbox(address) = name {
                addresses.push(address);
            }
        }
    }
    addresses.extend(subject.addresses());
    let mut seen = HashSet::new();
    addresses.retain(|address| seen.insert(address.to_ascii_lowercase()));
    Ok(addresses)
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

impl Eq for Certificate {}

impl Hash for Certificate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint().hash(state);
    }
}

/// Its subject and first address, safe to print.
impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = self.subject().to_string();
        match self.addresses().first().map(|address| printable(address)) {
            Some(address) if subject.is_empty() => write!(f, "<{address}>"),
            Some(address) if !subject.contains(&*address) => write!(f, "\"{subject}\" <{address}>"),
            _ => write!(f, "\"{subject}\""),
        }
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The SHA-256 hash of a certificate. It prints in lower-case hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint([u8; 32]);

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}
