//! A certificate revocation list (RFC 5280 section 5): whom it covers, and whom it lists.

use std::fmt;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::name::GeneralName;
use super::revocation::CLOCK_SKEW;
use super::syntax::{self, ParseError, Signed, id, only, sequence};
use super::{Certificate, Name, Revocation, RevocationReason};
use crate::asn1::{Element, Reader, der};
use crate::crypto::{self, Legacy, PublicKey};

/// The `ReasonFlags` from keyCompromise to aACompromise.
pub(super) const ALL_REASONS: u16 = 0x7f80;

/// A parsed CRL, cheap to clone. That it parses says nothing about its signature.
#[derive(Clone)]
pub struct Crl(Arc<Fields>);

struct Fields {
    der: Bytes,
    signed: Signed,
    issuer: Name,
    this_update: DateTime<Utc>,
    next_update: Option<DateTime<Utc>>,
    /// Sorted by serial number.
    entries: Vec<Entry>,
    number: Option<Number>,
    /// On a delta CRL, the oldest complete one that it builds on.
    base: Option<Number>,
    scope: Scope,
    /// The extension that `scope` was read from.
    scope_der: Vec<u8>,
    delta_urls: Vec<String>,
    /// False if it has a critical extension that Postseal does not know.
    understood: bool,
    /// Spares hashing a list of many megabytes for each certificate.
    signer: OnceLock<PublicKey>,
}

struct Entry {
    serial: Bytes,
    /// On an indirect CRL, whose certificate it is if not the CRL issuer's.
    issuer: Option<Arc<Vec<GeneralName>>>,
    revocation: Revocation,
}

/// A CRL number as its length and octets, which compare as the number does.
type Number = (usize, Vec<u8>);

impl Crl {
    /// Reads one CRL.
    pub fn from_der(der: impl Into<Bytes>) -> Result<Self, ParseError> {
        let der = der.into();
        let (signed, _) = Signed::read(&der)?;
        let mut fields = sequence(&signed.data)?;
        fields.take(der::INTEGER);
        fields.need(der::SEQUENCE)?;
        let mut crl = Fields {
            issuer: Name::from_der(der.slice_ref(fields.need(der::SEQUENCE)?.raw))?,
            this_update: syntax::time(&mut fields)?,
            next_update: syntax::optional_time(&mut fields)?,
            der: der.clone(),
            signed: signed.clone(),
            entries: Vec::new(),
            number: None,
            base: None,
            scope: Scope::default(),
            scope_der: Vec::new(),
            delta_urls: Vec::new(),
            understood: true,
            signer: OnceLock::new(),
        };
        let entries = fields.take(der::SEQUENCE);
        if let Some(tagged) = fields.take(0xa0) {
            crl.read_extensions(only(tagged.contents, der::SEQUENCE)?)?;
        }
        if !fields.is_empty() {
            return Err(ParseError("it has fields that no CRL has"));
        }
        crl.read_entries(entries.map_or(&[], |list| list.contents))?;
        Ok(Self(Arc::new(crl)))
    }

    /// The CRL as it was written.
    pub fn der(&self) -> &Bytes {
        &self.0.der
    }

    /// Who says that they issued it.
    pub fn issuer(&self) -> &Name {
        &self.0.issuer
    }

    /// When it was issued.
    pub fn this_update(&self) -> DateTime<Utc> {
        self.0.this_update
    }

    /// When it goes out of date.
    pub fn next_update(&self) -> Option<DateTime<Utc>> {
        self.0.next_update
    }

    /// Where the changes since this CRL are published.
    pub fn delta_urls(&self) -> &[String] {
        &self.0.delta_urls
    }

    /// Whether both list the same certificates for the same reasons.
    pub fn lists_the_same_as(&self, other: &Self) -> bool {
        let [own, other] = [self, other].map(|crl| {
            let entries = crl.0.entries.iter();
            entries.map(|entry| (&entry.serial, entry.revocation.reason))
        });
        own.eq(other)
    }

    pub(crate) fn verify(&self, key: &PublicKey, legacy: Legacy) -> Result<(), crypto::Error> {
        if self.0.signer.get() == Some(key) {
            return Ok(());
        }
        match self.0.signed.verify(key, Legacy::Refuse) {
            Ok(()) => {
                self.0.signer.get_or_init(|| key.clone());
                Ok(())
            }
            Err(crypto::Error::Legacy { .. }) => self.0.signed.verify(key, legacy),
            Err(error) => Err(error),
        }
    }

    /// Whether `signer` has the issuer's name and its key made the signature.
    pub fn is_signed_by(&self, signer: &Certificate, legacy: Legacy) -> bool {
        let verifies = |key| self.verify(key, legacy).is_ok();
        signer.subject() == self.issuer() && signer.public_key().is_ok_and(verifies)
    }

    /// What makes it useless whoever signed it. This comes before any comparison of dates, or one
    /// dated years ahead would shut out every later one.
    pub fn check(&self, now: DateTime<Utc>) -> Result<(), CrlError> {
        if self.this_update() - CLOCK_SKEW > now {
            return Err(CrlError::Early(self.this_update()));
        }
        self.is_understood()
            .then_some(())
            .ok_or(CrlError::CriticalExtension)
    }

    /// Whether `now` lies between its date and its next update.
    pub fn is_current(&self, now: DateTime<Utc>) -> bool {
        self.next_update().is_none_or(|next| now <= next)
    }

    /// For two of one signer and scope. Dates have whole seconds, so the number breaks a tie.
    pub fn is_newer_than(&self, other: &Self) -> bool {
        (self.this_update(), &self.0.number) > (other.this_update(), &other.0.number)
    }

    /// The same for CRLs of one signer that replace each other.
    pub fn scope_id(&self) -> String {
        let scope = [&[u8::from(self.is_delta())][..], &self.0.scope_der].concat();
        hex::encode(crypto::sha256(&scope))
    }

    /// Whether it has an entry with this certificate's issuer and serial number.
    pub fn lists(&self, certificate: &Certificate) -> bool {
        self.entry(certificate).is_some()
    }

    pub(super) fn is_understood(&self) -> bool {
        self.0.understood
    }

    /// Whether it lists only the changes since a complete CRL (RFC 5280 section 5.2.4).
    pub fn is_delta(&self) -> bool {
        self.0.base.is_some()
    }

    /// Whether this is a delta that brings `complete` up to date (section 5.2.4).
    pub(super) fn updates(&self, complete: &Self) -> bool {
        let (delta, complete) = (&self.0, &complete.0);
        self.is_delta()
            && (&delta.issuer, &delta.scope) == (&complete.issuer, &complete.scope)
            && delta.base <= complete.number
            && complete.number < delta.number
    }

    /// The reasons for which it would list the certificate; 0 if that is out of its scope
    /// (section 6.3.3, steps b and d).
    pub fn coverage(&self, certificate: &Certificate) -> u16 {
        let scope = &self.0.scope;
        let in_scope = if certificate.is_authority() {
            scope.authorities
        } else {
            scope.users
        };
        let issuer = GeneralName::Directory(self.issuer().clone());
        let direct = self.issuer() == certificate.issuer();
        let mut points = certificate.distribution_points();
        points.push(Point {
            names: vec![GeneralName::Directory(certificate.issuer().clone())],
            reasons: ALL_REASONS,
            crl_issuer: Vec::new(),
        });
        let matching = points.iter().filter(|point| {
            let issued = if point.crl_issuer.is_empty() {
                direct
            } else {
                (scope.indirect || direct) && point.crl_issuer.contains(&issuer)
            };
            let names = Some(&point.names).filter(|names| !names.is_empty());
            let names = names.unwrap_or(&point.crl_issuer);
            let named = scope.names.is_empty() || names.iter().any(|n| scope.names.contains(n));
            in_scope && issued && named
        });
        matching.fold(0, |reasons, point| reasons | point.reasons) & scope.reasons
    }

    pub(super) fn entry(&self, certificate: &Certificate) -> Option<Revocation> {
        let serial = syntax::minimal(certificate.serial());
        let issuer = GeneralName::Directory(certificate.issuer().clone());
        let entries = &self.0.entries;
        let first = entries.partition_point(|entry| *entry.serial < *serial);
        entries
            .iter()
            .skip(first)
            .take_while(|entry| entry.serial == serial)
            .find(|entry| match &entry.issuer {
                Some(names) => names.contains(&issuer),
                None => self.issuer() == certificate.issuer(),
            })
            .map(|entry| entry.revocation)
    }
}

/// The text continues a sentence that names the CRL.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CrlError {
    /// Its date has not come yet.
    #[error("is dated {0}, in the future")]
    Early(DateTime<Utc>),
    /// RFC 5280 section 5.2 forbids using it.
    #[error("has a critical extension that Postseal does not know")]
    CriticalExtension,
    /// Its signer has no say, for this reason.
    #[error("{0}")]
    Signer(String),
}

impl fmt::Debug for Crl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CRL of \"{}\", {}", self.issuer(), self.this_update())
    }
}

impl Fields {
    fn read_extensions(&mut self, list: &[u8]) -> syntax::Result<()> {
        let number = |value| -> syntax::Result<Number> {
            let octets = syntax::minimal(only(value, der::INTEGER)?);
            Ok((octets.len(), octets.to_vec()))
        };
        for extension in syntax::extensions(list)? {
            let value = extension.value;
            match extension.id {
                id::CRL_NUMBER => self.number = Some(number(value)?),
                id::DELTA_CRL_INDICATOR => self.base = Some(number(value)?),
                id::ISSUING_DISTRIBUTION_POINT => {
                    self.scope = Scope::read(value, &self.issuer)?;
                    self.scope_der = value.to_vec();
                }
                id::FRESHEST_CRL => {
                    let points = Point::list(value, &self.issuer)?;
                    self.delta_urls = points.into_iter().flat_map(Point::into_urls).collect();
                }
                id::AUTHORITY_KEY_ID | id::ISSUER_ALT_NAME => {}
                _ => self.understood &= !extension.critical,
            }
        }
        Ok(())
    }

    fn read_entries(&mut self, list: &[u8]) -> syntax::Result<()> {
        // An entry's issuer holds for those after it too (section 5.3.3).
        let mut issuer = None;
        for entry in syntax::elements(list) {
            let mut fields = Reader::new(entry?.contents);
            let serial = syntax::minimal(fields.need(der::INTEGER)?.contents);
            let time = syntax::time(&mut fields)?;
            let mut reason = RevocationReason::Unspecified;
            let extensions = fields.take(der::SEQUENCE);
            for extension in syntax::extensions(extensions.map_or(&[], |list| list.contents))? {
                match extension.id {
                    id::REASON_CODE => reason = RevocationReason::read(extension.value)?,
                    id::CERTIFICATE_ISSUER if self.scope.indirect => {
                        let names = only(extension.value, der::SEQUENCE)?;
                        issuer = Some(Arc::new(GeneralName::list(names)?));
                    }
                    _ => self.understood &= !extension.critical,
                }
            }
            self.entries.push(Entry {
                serial: self.der.slice_ref(serial),
                issuer: issuer.clone(),
                revocation: Revocation { time, reason },
            });
        }
        self.entries.sort_by(|a, b| a.serial.cmp(&b.serial));
        self.entries.shrink_to_fit();
        Ok(())
    }
}

/// The issuing distribution point (section 5.2.5).
#[derive(PartialEq, Eq)]
struct Scope {
    names: Vec<GeneralName>,
    users: bool,
    authorities: bool,
    reasons: u16,
    indirect: bool,
}

impl Default for Scope {
    fn default() -> Self {
        Self {
            names: Vec::new(),
            users: true,
            authorities: true,
            reasons: ALL_REASONS,
            indirect: false,
        }
    }
}

impl Scope {
    fn read(value: &[u8], issuer: &Name) -> syntax::Result<Self> {
        let mut fields = sequence(value)?;
        let names = point_names(fields.take(0xa0), issuer)?;
        let only_users = syntax::flag(&mut fields, 0x81);
        let only_authorities = syntax::flag(&mut fields, 0x82);
        let reasons = reasons(fields.take(0x83));
        let indirect = syntax::flag(&mut fields, 0x84);
        let only_attributes = syntax::flag(&mut fields, 0x85);
        Ok(Self {
            names,
            users: !only_authorities && !only_attributes,
            authorities: !only_users && !only_attributes,
            reasons,
            indirect,
        })
    }
}

/// A distribution point (section 4.2.1.13).
struct Point {
    names: Vec<GeneralName>,
    reasons: u16,
    crl_issuer: Vec<GeneralName>,
}

impl Point {
    fn list(value: &[u8], issuer: &Name) -> syntax::Result<Vec<Self>> {
        let points = syntax::elements(only(value, der::SEQUENCE)?).map(|point| {
            let mut fields = Reader::new(point?.contents);
            let name = fields.take(0xa0);
            let reasons = reasons(fields.take(0x81));
            let crl_issuer = fields.take(0xa2);
            let crl_issuer = GeneralName::list(crl_issuer.map_or(&[], |names| names.contents))?;
            let parent = match crl_issuer.first() {
                Some(GeneralName::Directory(name)) => name,
                _ => issuer,
            };
            Ok(Self {
                names: point_names(name, parent)?,
                reasons,
                crl_issuer,
            })
        });
        points.collect()
    }

    fn into_urls(self) -> impl Iterator<Item = String> {
        self.names.into_iter().filter_map(GeneralName::into_uri)
    }
}

fn point_names(tagged: Option<Element>, parent: &Name) -> syntax::Result<Vec<GeneralName>> {
    let Some(tagged) = tagged else {
        return Ok(Vec::new());
    };
    match only(tagged.contents, 0xa1) {
        Ok(relative) => Ok(vec![GeneralName::Directory(parent.child(relative)?)]),
        Err(_) => GeneralName::list(only(tagged.contents, 0xa0)?),
    }
}

fn reasons(flags: Option<Element>) -> u16 {
    flags.map_or(ALL_REASONS, |flags| syntax::named_bits(flags.contents)) & ALL_REASONS
}

impl Certificate {
    /// Where its CRLs are published.
    pub fn crl_urls(&self) -> Vec<String> {
        let points = self.distribution_points().into_iter();
        points.flat_map(Point::into_urls).collect()
    }

    /// Whether an authority of this name may issue its CRLs.
    pub fn has_crl_issuer(&self, name: &Name) -> bool {
        let is_named = |point: &Point| {
            let mut issuers = point.crl_issuer.iter();
            issuers.any(|issuer| matches!(issuer, GeneralName::Directory(one) if one == name))
        };
        self.issuer() == name || self.distribution_points().iter().any(is_named)
    }

    /// The same for certificates of one issuer that the same CRLs cover.
    pub fn crl_scope_id(&self) -> String {
        let points = self.extension(id::CRL_DISTRIBUTION_POINTS);
        let scope = [
            &[u8::from(self.is_authority())][..],
            points.unwrap_or_default(),
        ]
        .concat();
        hex::encode(crypto::sha256(&scope))
    }

    /// None if they cannot be read. [`Self::names_status_source`] then makes the status unknown.
    fn distribution_points(&self) -> Vec<Point> {
        let value = self.extension(id::CRL_DISTRIBUTION_POINTS);
        let points = value.and_then(|value| Point::list(value, self.issuer()).ok());
        points.unwrap_or_default()
    }
}
