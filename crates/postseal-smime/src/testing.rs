//! Authorities, certificates, CRLs and OCSP responses for tests, and a body that fails.

use chrono::{DateTime, TimeDelta, Utc};

use crate::asn1::Element;
use crate::asn1::der::{self, explicit, oid, sequence, tlv};
use crate::crypto::{KeyType, Legacy, PrivateKey, SignatureScheme};
use crate::mail::{self, Body, Chunks, Source};
use crate::pki::issue::{self, Issuer, critical, extension};
use crate::pki::{Certificate, Crl, Revocation, RevocationReason, ocsp};

/// So many days after the moment at which everything here is issued.
pub fn day(number: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(1_900_000_000, 0).unwrap() + TimeDelta::days(number)
}

/// A file in `tests/fixtures`.
pub fn fixture(name: &str) -> Vec<u8> {
    let folder = env!("CARGO_MANIFEST_DIR");
    std::fs::read(format!("{folder}/tests/fixtures/{name}")).unwrap()
}

/// A certificate with its key.
pub struct Party {
    pub key: PrivateKey,
    pub certificate: Certificate,
}

impl Party {
    pub fn root(name: &str) -> Self {
        let key = PrivateKey::generate(KeyType::P256).unwrap();
        let name = issue::name(name, None);
        let dates = [day(0), day(1000)];
        let made = issue::certificate(&key, [&name; 2], key.public_key(), dates, &authority(None));
        Self {
            certificate: made.unwrap(),
            key,
        }
    }

    pub fn authority(&self, name: &str, extensions: &[Vec<u8>]) -> Self {
        self.issue(name, [0, 500], &[&[authority(None)], extensions].concat())
    }

    /// Valid for a hundred days, for signing and encrypting.
    pub fn person(&self, address: &str, extensions: &[Vec<u8>]) -> Self {
        self.issue(
            "person",
            [0, 100],
            &[&[addresses(&[address])], extensions].concat(),
        )
    }

    pub fn issue(&self, name: &str, days: [i64; 2], extensions: &[Vec<u8>]) -> Self {
        let key = PrivateKey::generate(KeyType::P256).unwrap();
        let names = [self.certificate.subject().der(), &issue::name(name, None)];
        let extensions = extensions.concat();
        let made = issue::certificate(
            &self.key,
            names,
            key.public_key(),
            days.map(day),
            &extensions,
        );
        Self {
            certificate: made.unwrap(),
            key,
        }
    }

    /// A second certificate for an authority.
    pub fn cross_certify(&self, other: &Self) -> Certificate {
        self.cross_certify_with(other, &[])
    }

    pub fn cross_certify_with(&self, other: &Self, extension: &[u8]) -> Certificate {
        let extensions = [&authority(None)[..], extension].concat();
        let names = [self, other].map(|party| party.certificate.subject().der());
        let (key, dates) = (other.key.public_key(), [day(0), day(500)]);
        issue::certificate(&self.key, names, key, dates, &extensions).unwrap()
    }

    /// Issued on that day, and current for ten more.
    pub fn crl(&self, issued: i64, revoked: &[(&Certificate, RevocationReason)]) -> Crl {
        let issuer = Issuer {
            key: &self.key,
            certificate: &self.certificate,
            crl_url: None,
        };
        let time = day(issued);
        let revoked = revoked.iter();
        let revoked: Vec<_> = revoked
            .map(|&(c, reason)| (c, Revocation { time, reason }))
            .collect();
        Crl::from_der(issuer.crl(1, &revoked, time, day(issued + 10)).unwrap()).unwrap()
    }

    /// Signed by this party on that day, and current for ten more.
    pub fn ocsp(&self, question: &ocsp::Query, issued: i64, revoked: bool) -> Vec<u8> {
        let request = question.request().unwrap();
        let cert_id = (0..4).fold(&request[..], |der, _| Element::parse(der).unwrap().contents);
        let [now, next] = [issued, issued + 10].map(|number| issue::time(day(number)));
        let status = if revoked {
            explicit(1, &now)
        } else {
            vec![0x80, 0]
        };
        let single = sequence(&[cert_id, &status, &now, &explicit(0, &next)]);
        let responder = explicit(1, self.certificate.subject().der());
        let data = sequence(&[&responder, &now, &sequence(&[&single])]);
        let scheme = SignatureScheme::for_key(KeyType::P256, None, false).unwrap();
        let signature = der::bits(&self.key.sign(scheme, &[&data], Legacy::Refuse).unwrap());
        let attached = explicit(0, &sequence(&[self.certificate.der()]));
        let basic = der::octets(&sequence(&[
            &data,
            &scheme.identifier(),
            &signature,
            &attached,
        ]));
        let response = sequence(&[&oid(&[1, 3, 6, 1, 5, 5, 7, 48, 1, 1]), &basic]);
        sequence(&[&[0x0a, 1, 0], &explicit(0, &response)])
    }
}

/// The same certificate under another fingerprint, as anyone can make it.
pub fn reencoded(certificate: &Certificate) -> Certificate {
    let contents = Element::parse(certificate.der()).unwrap().contents;
    let length = u32::try_from(contents.len()).unwrap().to_be_bytes();
    Certificate::from_der([&[0x30, 0x84][..], &length, contents].concat()).unwrap()
}

pub fn authority(path_length: Option<u64>) -> Vec<u8> {
    let length = path_length.map(der::uint).unwrap_or_default();
    critical(&[2, 5, 29, 19], &sequence(&[&[1, 1, 0xff], &length]))
}

pub fn addresses(addresses: &[&str]) -> Vec<u8> {
    let names: Vec<u8> = addresses.iter().flat_map(|a| issue::mailbox(a)).collect();
    extension(&[2, 5, 29, 17], &sequence(&[&names]))
}

/// An extended key usage under id-kp: 1 is serverAuth, 9 OCSPSigning.
pub fn purpose(number: u32) -> Vec<u8> {
    let purpose = oid(&[1, 3, 6, 1, 5, 5, 7, 3, number]);
    extension(&[2, 5, 29, 37], &sequence(&[&purpose]))
}

/// A name constraint on addresses.
pub fn constraint(permitted: bool, domain: &str) -> Vec<u8> {
    let subtree = sequence(&[&tlv(0x81, &[domain.as_bytes()])]);
    critical(
        &[2, 5, 29, 30],
        &sequence(&[&explicit(u8::from(!permitted), &subtree)]),
    )
}

pub fn crl_at(url: &str) -> Vec<u8> {
    let point = sequence(&[&explicit(0, &explicit(0, &tlv(0x86, &[url.as_bytes()])))]);
    extension(&[2, 5, 29, 31], &sequence(&[&point]))
}

pub fn ocsp_at(url: &str) -> Vec<u8> {
    access(1, url)
}

pub fn issuer_at(url: &str) -> Vec<u8> {
    access(2, url)
}

fn access(method: u32, url: &str) -> Vec<u8> {
    let method = oid(&[1, 3, 6, 1, 5, 5, 7, 48, method]);
    let description = sequence(&[&method, &tlv(0x86, &[url.as_bytes()])]);
    extension(&[1, 3, 6, 1, 5, 5, 7, 1, 1], &sequence(&[&description]))
}

/// A body that ends in an error after so many lines.
pub fn body_cut_short(lines: usize) -> Body {
    Body::base64(CutShort(vec![0; 57 * lines], false))
}

/// Promises two chunks and gives one.
struct CutShort(Vec<u8>, bool);

impl Source for CutShort {
    fn size(&self) -> usize {
        2 * self.0.len()
    }

    fn open(&self) -> Box<dyn Chunks> {
        Box::new(Self(self.0.clone(), true))
    }
}

impl Chunks for CutShort {
    fn next(&mut self) -> mail::Result<Option<&[u8]>> {
        Ok(std::mem::take(&mut self.1).then_some(&self.0))
    }
}
