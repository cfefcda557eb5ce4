//! Certificates from DNS (RFC 8162). Postseal validates DNSSEC itself and trusts no AD bit.

use std::fmt::Display;
use std::sync::Arc;

use hickory_resolver::TokioResolver;
use hickory_resolver::net::{DnsError, NetError};
use hickory_resolver::proto::dnssec::{Proof, TrustAnchors};
use hickory_resolver::proto::rr::rdata::tlsa::{CertUsage, Matching, Selector, TLSA};
use hickory_resolver::proto::rr::{Name, RData, Record, RecordType};

use super::offer::{Offer, SourceError};
use super::settings::SettingError;
use super::{Candidate, Considered, Error, settings};
use crate::mail::Address;
use crate::net::Dns;
use crate::pki::{Certificate, ParseError};
use crate::policy::Pattern;
use crate::setting::file::{self, Limit};
use crate::trust::{Provenance, valid_addresses};
use crate::{primitives, text};

/// CNAME records followed for one name. The limit also ends a loop.
const MAX_ALIASES: usize = 8;

pub(super) struct Smimea {
    resolver: TokioResolver,
}

/// An answer that is not forged. A forged one is an error.
enum Answer {
    Secure(Vec<RData>),
    /// From a zone that provably is not signed.
    Unsigned,
    Nothing,
}

impl Smimea {
    pub fn new(settings: &settings::Smimea, dns: &Dns) -> Result<Self, Error> {
        let invalid = |cause: &dyn Display| Error::Setting(format!("[directory.smimea]: {cause}"));
        let anchors = trust_anchors(settings).map_err(|cause| invalid(&cause))?;
        let builder = dns.builder()?.with_trust_anchor(Arc::new(anchors));
        let resolver = builder.build().map_err(|error| invalid(&error))?;
        Ok(Self { resolver })
    }

    pub async fn find(&self, address: &Address) -> Result<Offer, SourceError> {
        let mut offer = Offer::default();
        let (source, owner) = (format!("SMIMEA in {}", address.domain()), address.key());
        let not_chosen = |reason: &str| Considered::not_chosen(&source, owner, None, reason);
        for name in owner_names(address) {
            let records = match self.query(name, RecordType::SMIMEA).await? {
                Answer::Secure(records) => records,
                Answer::Unsigned => {
                    offer.skipped = vec![not_chosen("is ignored, since DNSSEC does not secure it")];
                    continue;
                }
                Answer::Nothing => continue,
            };
            for record in records {
                let RData::SMIMEA(record) = record else {
                    continue;
                };
                match certificate(record.0, address) {
                    Ok((found, provenance)) => {
                        let candidate = Candidate::new(found, &source, owner, provenance);
                        offer.candidates.push(candidate);
                    }
                    Err(Unfit::Other(reason)) => offer.skipped.push(not_chosen(&reason)),
                    Err(Unfit::Unreadable(cause)) => {
                        let reason = format!("is skipped: {cause}");
                        offer.skipped.push(not_chosen(&reason));
                        offer.incomplete = Some(format!(
                            "the record for {address} cannot be read: {cause}; have it \
                             replaced, or import the certificate"
                        ));
                    }
                }
            }
            if !offer.candidates.is_empty() {
                break;
            }
        }
        Ok(offer)
    }

    /// Validates the keys of the root zone, or looks at each domain that the source is limited to.
    pub async fn check(&self, domains: &[Pattern]) -> Vec<(String, Result<String, SourceError>)> {
        let mut zones: Vec<&str> = domains.iter().map(domain_of).collect();
        zones.extend(zones.is_empty().then_some("."));
        let mut results = Vec::new();
        for zone in zones {
            let name = Name::from_ascii(format!("{}.", zone.trim_end_matches('.')));
            let answer = match name {
                Ok(name) => self.query(name, RecordType::SOA).await,
                Err(error) => Err(NetError::from(error).into()),
            };
            let result = answer.and_then(|answer| match answer {
                Answer::Secure(_) => Ok("DNSSEC validates".into()),
                Answer::Nothing => Ok("the name server answers; this is not a zone's top".into()),
                Answer::Unsigned => Err(SourceError::Unsigned),
            });
            results.push((format!("SMIMEA in {zone}"), result));
        }
        results
    }

    /// The resolver follows aliases but may leave them out of its answer. One from an unsigned zone
    /// could then lead to anybody's secure record, so each is checked here. That also gets past
    /// wildcard aliases, which the resolver can validate only one step at a time.
    async fn query(&self, mut name: Name, kind: RecordType) -> Result<Answer, SourceError> {
        for _ in 0..=MAX_ALIASES {
            let found = self.lookup(&name, kind).await?;
            let ends_in_nothing = matches!(found, Lookup::Unproven);
            if let Lookup::Absent = found {
                return Ok(Answer::Nothing);
            }
            if let Some(answer) = answer(&name, kind, found.records())? {
                return Ok(answer);
            }
            let aliases = self.lookup(&name, RecordType::CNAME).await?;
            if ends_in_nothing && matches!(aliases, Lookup::Absent | Lookup::Unproven) {
                return Ok(Answer::Nothing);
            }
            name = match answer(&name, RecordType::CNAME, aliases.records())? {
                Some(Answer::Secure(mut aliases)) => match aliases.pop() {
                    Some(RData::CNAME(target)) => target.0,
                    _ => return Err(forged(&name)),
                },
                Some(_) if ends_in_nothing => return Ok(Answer::Nothing),
                Some(unsigned) => return Ok(unsigned),
                None => return Err(forged(&name)),
            };
        }
        Err(SourceError::TooManyAliases(MAX_ALIASES, name.into()))
    }

    async fn lookup(&self, name: &Name, kind: RecordType) -> Result<Lookup, SourceError> {
        match self.resolver.lookup(name.clone(), kind).await {
            Ok(lookup) if !lookup.answers().is_empty() => {
                Ok(Lookup::Records(lookup.answers().to_vec()))
            }
            Err(NetError::Dns(DnsError::NoRecordsFound(denial)))
                if denial.query.name() == name && denial.authorities.is_some() =>
            {
                Ok(Lookup::Absent)
            }
            Err(NetError::Dns(DnsError::NoRecordsFound(_))) => Ok(Lookup::Unproven),
            Err(NetError::Dns(DnsError::Nsec { proof, .. })) if proof.is_insecure() => {
                Ok(Lookup::Absent)
            }
            Ok(_) | Err(NetError::Dns(DnsError::Nsec { .. } | DnsError::DnssecBogus)) => {
                Ok(Lookup::Bogus)
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// What the resolver makes of one question.
enum Lookup {
    Records(Vec<Record>),
    /// The name or its records provably do not exist, or its zone is unsigned.
    Absent,
    /// "No records", which the resolver also says when it gives up on a chain of aliases.
    Unproven,
    /// Validation fails.
    Bogus,
}

impl Lookup {
    fn records(self) -> Vec<Record> {
        match self {
            Self::Records(records) => records,
            _ => Vec::new(),
        }
    }
}

/// What the records of exactly this name and type amount to, if there are any.
fn answer(
    name: &Name,
    kind: RecordType,
    mut records: Vec<Record>,
) -> Result<Option<Answer>, SourceError> {
    records.retain(|record| record.name == *name && record.record_type() == kind);
    match records.iter().map(|record| record.proof).min() {
        Some(Proof::Secure) => {
            let data = records.into_iter().map(|record| record.data);
            Ok(Some(Answer::Secure(data.collect())))
        }
        Some(Proof::Insecure) => Ok(Some(Answer::Unsigned)),
        Some(_) => Err(forged(name)),
        None => Ok(None),
    }
}

fn forged(name: &Name) -> SourceError {
    SourceError::Bogus(name.clone().into())
}

fn trust_anchors(settings: &settings::Smimea) -> Result<TrustAnchors, SettingError> {
    let root = TrustAnchors::default();
    let Some(path) = &settings.trust_anchor else {
        return Ok(root);
    };
    let bytes = file::read(path, Limit::SETTINGS)
        .map_err(|cause| SettingError::Unreadable(path.clone(), cause))?;
    let text = text::decode_lossy(&bytes) + "\n";
    let parsed = text.parse::<TrustAnchors>();
    let mut anchors =
        parsed.map_err(|cause| SettingError::NotDnskey(path.clone(), cause.into()))?;
    // The zone that it was meant for would pass for unsigned, and its records be ignored.
    if anchors.is_empty() {
        return Err(SettingError::NoDnskey(path.clone()));
    }
    for key in (0..root.len()).filter_map(|index| root.get(index)) {
        anchors.insert(key);
    }
    Ok(anchors)
}

/// Section 3 hashes the local part as it is written. People mostly publish it in lower case.
fn owner_names(address: &Address) -> impl Iterator<Item = Name> {
    let written = address.as_str().rsplit_once('@').map(|(local, _)| local);
    let mut spellings: Vec<String> = [written.unwrap_or_default(), address.local_part()]
        .map(|local| local.replace(['"', '\\'], ""))
        .into();
    spellings.dedup();
    // An address literal or an overlong domain can have no record.
    spellings.into_iter().filter_map(|local| {
        let hash = hex::encode(&primitives::sha256(local.as_bytes())[..28]);
        Name::from_ascii(format!("{hash}._smimecert.{}.", address.domain())).ok()
    })
}

/// Why a record gives no certificate.
enum Unfit {
    /// It is meant to hold one, so its owner expects encryption.
    Unreadable(ParseError),
    Other(String),
}

fn certificate(record: TLSA, address: &Address) -> Result<(Certificate, Provenance), Unfit> {
    let provenance = match (record.cert_usage, record.selector, record.matching) {
        (CertUsage::DaneEe, Selector::Full, Matching::Raw) => Provenance::Vouched,
        (CertUsage::PkixEe, Selector::Full, Matching::Raw) => Provenance::Published,
        _ => {
            let reason = "is not a person's whole certificate (3 0 0 or 1 0 0)";
            return Err(Unfit::Other(reason.into()));
        }
    };
    let certificate = Certificate::from_der(record.cert_data).map_err(Unfit::Unreadable)?;
    let is_theirs = |one: Address| one == *address;
    if provenance == Provenance::Published && !valid_addresses(&certificate).any(is_theirs) {
        return Err(Unfit::Other(format!("is for someone else: {certificate}")));
    }
    Ok((certificate, provenance))
}

fn domain_of(pattern: &Pattern) -> &str {
    match pattern {
        Pattern::Address(address) => address.domain(),
        Pattern::Domain(domain) | Pattern::Subdomains(domain) => domain.as_str(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_owner_name_is_the_one_in_rfc_8162() {
        let hugh =
            "c93f1e400f26708f98cb19d936620da35eec8f72e57f9eec01c1afd6._smimecert.example.com.";
        let names = |text| -> Vec<String> {
            let address = Address::parse(text).unwrap();
            owner_names(&address).map(|name| name.to_string()).collect()
        };
        assert_eq!(names("hugh@example.com"), [hugh]);
        assert_eq!(names("Hugh@Example.COM")[1..], [hugh]);
    }
}
