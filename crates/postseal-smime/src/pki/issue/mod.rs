//! Writing certificates and CRLs (RFC 5280, with the profile of RFC 8550).

use chrono::{DateTime, Datelike as _, TimeDelta, Utc};

use super::key_usage::{
    CRL_SIGN, DIGITAL_SIGNATURE, KEY_AGREEMENT, KEY_CERT_SIGN, KEY_ENCIPHERMENT,
};
use super::syntax::{ENUMERATED, GENERALIZED_TIME, UTC_TIME};
use super::{Certificate, Revocation, RevocationReason};
use crate::asn1::Arcs;
use crate::asn1::der::{self, explicit, oid, sequence, tlv};
use crate::crypto::{self, Cipher, Error, KeyType, Legacy, PrivateKey, PublicKey, SignatureScheme};

const TRUE: &[u8] = &[der::BOOLEAN, 1, 0xff];
const UTF8_STRING: u8 = 0x0c;
const IA5_STRING: u8 = 0x16;
const RFC822_NAME: u8 = 0x81;
const URI: u8 = 0x86;

/// `ub-common-name` of RFC 5280.
pub const MAX_COMMON_NAME: usize = 64;

/// Validity starts this much earlier, for readers whose clocks are behind.
const BACKDATING: TimeDelta = TimeDelta::minutes(5);

/// An authority that can sign.
pub struct Issuer<'a> {
    /// Its key.
    pub key: &'a PrivateKey,
    /// Its certificate.
    pub certificate: &'a Certificate,
    /// Where its CRL is published, for the certificates to name.
    pub crl_url: Option<&'a str>,
}

/// Whom a mail certificate is for.
pub struct Subject<'a> {
    /// The holder's name.
    pub common_name: &'a str,
    /// At least one, with domains in A-labels.
    pub addresses: &'a [String],
    /// The holder's key.
    pub key: &'a PublicKey,
}

/// A self-signed root that issues to people directly, within `domains` if there are any.
pub fn root(
    key: &PrivateKey,
    common_name: &str,
    domains: &[String],
    now: DateTime<Utc>,
    until: DateTime<Utc>,
) -> Result<Certificate, Error> {
    let mut extensions = [
        critical(&[2, 5, 29, 19], &sequence(&[TRUE, &der::uint(0)])),
        key_usage(KEY_CERT_SIGN | CRL_SIGN),
        // Whoever trusts it for mail has not thereby trusted it for web sites or code.
        for_mail_only(),
    ]
    .concat();
    if !domains.is_empty() {
        // Without a leading dot an rfc822Name constraint is one host, and with it all below.
        let names = domains
            .iter()
            .flat_map(|domain| [domain.clone(), format!(".{domain}")]);
        let subtrees: Vec<u8> = names
            .flat_map(|name| sequence(&[&tlv(RFC822_NAME, &[name.as_bytes()])]))
            .collect();
        extensions.extend(critical(
            &[2, 5, 29, 30],
            &sequence(&[&explicit(0, &subtrees)]),
        ));
    }
    let name = name(common_name, None);
    certificate(
        key,
        [&name, &name],
        key.public_key(),
        [now, until],
        &extensions,
    )
}

impl Issuer<'_> {
    /// A mail certificate for all that its key can do. It never outlives the root.
    pub fn issue(
        &self,
        subject: &Subject,
        now: DateTime<Utc>,
        until: DateTime<Utc>,
    ) -> Result<Certificate, Error> {
        let key_type = subject.key.key_type();
        let signing = if key_type.can_sign() {
            DIGITAL_SIGNATURE
        } else {
            0
        };
        let encryption = match key_type {
            _ if key_type.can_agree() => KEY_AGREEMENT,
            _ if key_type.can_encrypt() => KEY_ENCIPHERMENT,
            _ => 0,
        };
        let mailboxes: Vec<u8> = subject
            .addresses
            .iter()
            .flat_map(|address| mailbox(address))
            .collect();
        let mut extensions = [
            critical(&[2, 5, 29, 19], &sequence(&[])),
            key_usage(signing | encryption),
            for_mail_only(),
            extension(&[2, 5, 29, 17], &sequence(&[&mailboxes])),
            self.authority_key_id(),
        ]
        .concat();
        if let Some(url) = self.crl_url {
            let point = sequence(&[&explicit(0, &explicit(0, &tlv(URI, &[url.as_bytes()])))]);
            extensions.extend(extension(&[2, 5, 29, 31], &sequence(&[&point])));
        }
        if matches!(key_type, KeyType::P256 | KeyType::P384 | KeyType::P521) {
            // These keys go into desktop clients, which do not open the GCM that they would
            // otherwise be sent (RFC 4262).
            let [best, least] = [Cipher::Aes256Cbc, Cipher::Aes128Cbc]
                .map(|cipher| der::algorithm(cipher.oid(), &[]));
            extensions.extend(extension(
                &[1, 2, 840, 113549, 1, 9, 15],
                &sequence(&[&best, &least]),
            ));
        }
        let names = [
            self.certificate.subject().der(),
            &name(subject.common_name, subject.addresses.first()),
        ];
        let validity = [now, until.min(self.certificate.not_after())];
        certificate(self.key, names, subject.key, validity, &extensions)
    }

    /// A complete CRL, in DER.
    pub fn crl(
        &self,
        number: u64,
        revoked: &[(&Certificate, Revocation)],
        now: DateTime<Utc>,
        next: DateTime<Utc>,
    ) -> Result<Vec<u8>, Error> {
        let entry =
            |&(certificate, Revocation { time: when, reason }): &(&Certificate, Revocation)| {
                let extensions = match reason {
                    // RFC 5280 section 5.3.1: left out rather than written.
                    RevocationReason::Unspecified => Vec::new(),
                    _ => sequence(&[&extension(&[2, 5, 29, 21], &[ENUMERATED, 1, reason.code()])]),
                };
                sequence(&[
                    &tlv(der::INTEGER, &[certificate.serial()]),
                    &time(when),
                    &extensions,
                ])
            };
        let mut entries: Vec<u8> = revoked.iter().flat_map(entry).collect();
        if !entries.is_empty() {
            entries = sequence(&[&entries]);
        }
        let extensions = sequence(&[
            &self.authority_key_id(),
            &extension(&[2, 5, 29, 20], &der::uint(number)),
        ]);
        let issuer = self.certificate.subject().der();
        signed(
            self.key,
            &der::uint(1),
            &[
                issuer,
                &time(now),
                &time(next),
                &entries,
                &explicit(0, &extensions),
            ],
        )
    }

    fn authority_key_id(&self) -> Vec<u8> {
        extension(
            &[2, 5, 29, 35],
            &sequence(&[&tlv(0x80, &[&self.key.public_key().key_id()])]),
        )
    }
}

pub(crate) fn certificate(
    signer: &PrivateKey,
    [issuer, subject]: [&[u8]; 2],
    key: &PublicKey,
    [now, until]: [DateTime<Utc>; 2],
    extensions: &[u8],
) -> Result<Certificate, Error> {
    // 126 random bits; positive and always 16 bytes long.
    let mut serial = crypto::random::<16>();
    serial[0] = serial[0] & 0x3f | 0x40;
    let head = [explicit(0, &der::uint(2)), der::integer(&serial)].concat();
    let validity = sequence(&[&time(now - BACKDATING), &time(until)]);
    let extensions = sequence(&[
        extensions,
        &extension(&[2, 5, 29, 14], &der::octets(&key.key_id())),
    ]);
    let der = signed(
        signer,
        &head,
        &[
            issuer,
            &validity,
            subject,
            key.spki(),
            &explicit(3, &extensions),
        ],
    )?;
    Certificate::from_der(der).map_err(|_| Error::Failed("writing a certificate"))
}

/// Certificates and CRLs both name their signature algorithm between a `head` and the `rest`.
pub(crate) fn signed(key: &PrivateKey, head: &[u8], rest: &[&[u8]]) -> Result<Vec<u8>, Error> {
    let scheme = SignatureScheme::for_key(key.key_type(), None, false)?;
    let body = sequence(&[head, &scheme.identifier(), &rest.concat()]);
    let signature = key.sign(scheme, &[&body], Legacy::Refuse)?;
    Ok(sequence(&[
        &body,
        &scheme.identifier(),
        &der::bits(&signature),
    ]))
}

/// The address is in the name too, because NSS takes certificates with one subject for one person's.
pub(crate) fn name(common_name: &str, address: Option<&String>) -> Vec<u8> {
    let attribute = |kind: &Arcs, tag, text: &str| {
        tlv(
            der::SET,
            &[&sequence(&[&oid(kind), &tlv(tag, &[text.as_bytes()])])],
        )
    };
    let common_name: String = common_name.chars().take(MAX_COMMON_NAME).collect();
    let address = address.filter(|address| address.is_ascii());
    let address =
        address.map(|address| attribute(&[1, 2, 840, 113549, 1, 9, 1], IA5_STRING, address));
    sequence(&[
        &attribute(&[2, 5, 4, 3], UTF8_STRING, &common_name),
        &address.unwrap_or_default(),
    ])
}

/// An rfc822Name, or an SmtpUTF8Mailbox (RFC 9598) where that cannot hold the address.
pub(crate) fn mailbox(address: &str) -> Vec<u8> {
    if address.is_ascii() {
        return tlv(RFC822_NAME, &[address.as_bytes()]);
    }
    let value = explicit(0, &tlv(UTF8_STRING, &[address.as_bytes()]));
    tlv(
        der::context(0),
        &[&oid(&[1, 3, 6, 1, 5, 5, 7, 8, 9]), &value],
    )
}

/// An extended key usage of emailProtection.
fn for_mail_only() -> Vec<u8> {
    extension(
        &[2, 5, 29, 37],
        &sequence(&[&oid(&[1, 3, 6, 1, 5, 5, 7, 3, 4])]),
    )
}

/// All the bits in use here are in the first byte.
pub(crate) fn key_usage(bits: u16) -> Vec<u8> {
    let [byte, _] = bits.to_be_bytes();
    critical(
        &[2, 5, 29, 15],
        &tlv(der::BIT_STRING, &[&[byte.trailing_zeros() as u8, byte]]),
    )
}

pub(crate) fn extension(kind: &Arcs, value: &[u8]) -> Vec<u8> {
    sequence(&[&oid(kind), &der::octets(value)])
}

pub(crate) fn critical(kind: &Arcs, value: &[u8]) -> Vec<u8> {
    sequence(&[&oid(kind), TRUE, &der::octets(value)])
}

/// RFC 5280 section 4.1.2.5.
pub(crate) fn time(time: DateTime<Utc>) -> Vec<u8> {
    let (tag, form) = match time.year() {
        ..2050 => (UTC_TIME, "%y%m%d%H%M%SZ"),
        _ => (GENERALIZED_TIME, "%Y%m%d%H%M%SZ"),
    };
    tlv(tag, &[time.format(form).to_string().as_bytes()])
}

#[cfg(test)]
mod tests;
