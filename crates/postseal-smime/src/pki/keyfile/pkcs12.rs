//! PKCS #12 (RFC 7292).
//!
//! The p12-keystore crate would leave decrypted keys unwiped on the heap, and knows neither PBMAC1
//! (RFC 9579) nor passwords beyond the Basic Multilingual Plane. The container is little more than
//! nested SEQUENCEs; its cryptography is in `crypto::Password`.

use super::{Certificate, Contents, Identity, Result, cut_short, plaintext};
use crate::asn1::oid::{DATA, ENCRYPTED_DATA};
use crate::asn1::{Arcs, Element, Oid, Reader, der};
use crate::crypto::{self, Password, Pkcs12Protection, PrivateKey, Secret};

const KEY_BAG: &Arcs = &[1, 2, 840, 113549, 1, 12, 10, 1, 1];
const SHROUDED_KEY_BAG: &Arcs = &[1, 2, 840, 113549, 1, 12, 10, 1, 2];
const CERTIFICATE_BAG: &Arcs = &[1, 2, 840, 113549, 1, 12, 10, 1, 3];
const X509_CERTIFICATE: &Arcs = &[1, 2, 840, 113549, 1, 9, 22, 1];
const FRIENDLY_NAME: &Arcs = &[1, 2, 840, 113549, 1, 9, 20];
const LOCAL_KEY_ID: &Arcs = &[1, 2, 840, 113549, 1, 9, 21];
const BMP_STRING: u8 = 0x1e;

/// The most entries in one list. Each may cost a password hash; a person's file has a handful.
const MAX_ENTRIES: usize = 500;

impl Contents<'_> {
    pub(super) fn read_pkcs12(&mut self, safe: Element, mac: Option<Element>) -> Result<()> {
        let (kind, content) = typed(safe).ok_or_else(cut_short)?;
        if *kind != *DATA {
            return Err(
                crypto::Error::unsupported("a PKCS #12 file with content type", &kind).into(),
            );
        }
        let safe = octets(content)?;
        if let Some(mac) = mac {
            self.unlock(|password| Ok(password.verify_mac(mac, &safe)?.then_some(())))?;
        }
        for (kind, content) in entries(&safe)? {
            let bags = match &kind[..] {
                DATA => octets(content)?,
                ENCRYPTED_DATA => {
                    let (scheme, data) = encrypted_content(content).ok_or_else(cut_short)?;
                    let data = octets(data)?;
                    self.unlock(|password| plaintext(password.decrypt(scheme.raw, &data)))?
                }
                other => {
                    return Err(crypto::Error::unsupported("a PKCS #12 part of type", other).into());
                }
            };
            self.read_bags(&bags)?;
        }
        Ok(())
    }

    /// Passes over CRLs, secrets and other bags that hold no key or X.509 certificate.
    fn read_bags(&mut self, bags: &[u8]) -> Result<()> {
        for (kind, value) in entries(bags)? {
            match &kind[..] {
                KEY_BAG => self.keys.push(PrivateKey::from_pkcs8(value.raw)?),
                SHROUDED_KEY_BAG => {
                    let mut fields = Reader::new(value.contents);
                    let (scheme, data) = fields.any().zip(fields.any()).ok_or_else(cut_short)?;
                    let data = octets(data)?;
                    self.read_encrypted(|password| password.decrypt(scheme.raw, &data))?;
                }
                CERTIFICATE_BAG => {
                    let (kind, certificate) = typed(value).ok_or_else(cut_short)?;
                    if *kind == *X509_CERTIFICATE {
                        self.certificates
                            .push(Certificate::from_der(octets(certificate)?.to_vec())?);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// A file of keys with their certificates and chains, which an importer shows under `name`.
pub fn write_pkcs12(
    identities: &[Identity],
    name: &str,
    password: &str,
    protection: Pkcs12Protection,
) -> Result<Vec<u8>, crypto::Error> {
    let password = Password::new(password);
    let (mut keys, mut certificates) = (Vec::new(), Vec::new());
    let mut issuers = Vec::new();
    for identity in identities {
        let attributes = attributes(name, &identity.key);
        let (scheme, data) = password.encrypt(protection, &identity.key.to_pkcs8())?;
        keys.extend(tagged(
            SHROUDED_KEY_BAG,
            &der::sequence(&[&scheme, &der::octets(&data)]),
            &attributes,
        ));
        if let Some(own) = &identity.certificate {
            certificates.extend(certificate_bag(own, &attributes));
        }
        for issuer in &identity.chain {
            if !issuers.contains(&issuer) {
                issuers.push(issuer);
            }
        }
    }
    for issuer in issuers {
        certificates.extend(certificate_bag(issuer, &[]));
    }

    let (scheme, data) = password.encrypt(protection, &der::sequence(&[&certificates]))?;
    let content = der::sequence(&[&der::oid(DATA), &scheme, &der::tlv(0x80, &[&data])]);
    let safe = der::sequence(&[
        &tagged(
            ENCRYPTED_DATA,
            &der::sequence(&[&der::uint(0), &content]),
            &[],
        ),
        &tagged(DATA, &der::octets(&der::sequence(&[&keys])), &[]),
    ]);
    let mac = password.mac(protection, &safe)?;
    Ok(der::sequence(&[
        &der::uint(3),
        &tagged(DATA, &der::octets(&safe), &[]),
        &mac,
    ]))
}

/// `SEQUENCE { OID, [0] value, ... }`: the shape of a ContentInfo, a SafeBag and a CertBag alike.
fn typed(element: Element<'_>) -> Option<(Oid, Element<'_>)> {
    let mut fields = element.sequence()?;
    Some((fields.any()?.oid()?, fields.explicit(0)?))
}

/// Writes what [`typed`] reads.
fn tagged(kind: &Arcs, value: &[u8], attributes: &[u8]) -> Vec<u8> {
    der::sequence(&[&der::oid(kind), &der::explicit(0, value), attributes])
}

fn entries(list: &[u8]) -> Result<Vec<(Oid, Element<'_>)>> {
    let all = Element::parse(list)
        .and_then(Element::sequence)
        .and_then(Reader::all)
        .ok_or_else(cut_short)?;
    if all.len() > MAX_ENTRIES {
        return Err(crypto::Error::Unsupported(format!(
            "a PKCS #12 file with more than {MAX_ENTRIES} entries"
        ))
        .into());
    }
    all.into_iter()
        .map(typed)
        .collect::<Option<_>>()
        .ok_or_else(cut_short)
}

/// The scheme and the ciphertext of an `EncryptedData`.
fn encrypted_content(element: Element<'_>) -> Option<(Element<'_>, Element<'_>)> {
    let mut fields = element.sequence()?;
    fields.take(der::INTEGER)?;
    let mut content = fields.any()?.sequence()?;
    content.take(der::OID)?;
    content.any().zip(content.any())
}

/// Wiped, because a key bag may lie in it unencrypted.
fn octets(element: Element) -> Result<Secret> {
    Ok(Secret::new(
        element.octets().ok_or_else(cut_short)?.into_owned(),
    ))
}

fn certificate_bag(certificate: &Certificate, attributes: &[u8]) -> Vec<u8> {
    let value = tagged(X509_CERTIFICATE, &der::octets(certificate.der()), &[]);
    tagged(CERTIFICATE_BAG, &value, attributes)
}

/// The name, and the identifier by which importers pair a key with its certificate.
fn attributes(name: &str, key: &PrivateKey) -> Vec<u8> {
    let attribute =
        |kind, value: &[u8]| der::sequence(&[&der::oid(kind), &der::tlv(der::SET, &[value])]);
    let name: Vec<u8> = name.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let mut both = [
        attribute(FRIENDLY_NAME, &der::tlv(BMP_STRING, &[&name])),
        attribute(LOCAL_KEY_ID, &der::octets(&key.public_key().key_id())),
    ];
    // DER orders a SET OF by encoding.
    both.sort();
    der::tlv(der::SET, &[&both[0], &both[1]])
}
