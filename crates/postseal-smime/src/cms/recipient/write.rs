//! Writes the recipient entries of a message.

use rasn_cms::{KekIdentifier, KekRecipientInfo, RecipientInfo};

use super::content_key::ContentKey;
use super::entry::MAX_RECIPIENTS;
use super::{KeyAgreementMode, Options, Recipient, Target, agreement, kem, password};
use crate::asn1;
use crate::asn1::der::{self, SEQUENCE, SET, context};
use crate::cms::{Error, Result, identifier};
use crate::crypto::{Cipher, KeyType, KeyWrap, Legacy, PrivateKey, RsaPadding};
use crate::pki::{Certificate, EncryptionCertificate};

/// Keys in one entry, so that it stays within the size that we read.
const MAX_KEYS_PER_KARI: usize = 1000;

/// Everyone who is to get a content key.
#[derive(Clone, Debug, Default)]
pub(in crate::cms) struct RecipientSet<'a> {
    pub list: Vec<Recipient<'a>>,
    pub originator: Option<(&'a PrivateKey, &'a Certificate)>,
    pub entries: Option<KeyAgreementMode>,
}

/// The fields that carry a content key.
pub(in crate::cms) struct EncodedRecipients {
    /// `originatorInfo`, if any, and `recipientInfos`.
    pub der: Vec<u8>,
    /// What these make an EnvelopedData's version (RFC 5652 section 6.1).
    pub version: u8,
}

/// Recipients who share a kari.
type Group<'a> = ((KeyType, Options), Vec<&'a EncryptionCertificate>);

impl<'a> RecipientSet<'a> {
    pub fn add(&mut self, recipients: impl IntoIterator<Item: Into<Recipient<'a>>>) {
        self.list.extend(recipients.into_iter().map(Into::into));
    }

    pub fn write(
        &self,
        key: &[u8],
        cipher: Option<Cipher>,
        legacy: Legacy,
    ) -> Result<EncodedRecipients> {
        if !(1..=MAX_RECIPIENTS).contains(&self.list.len()) {
            return Err(Error::Usage(format!(
                "a message needs from 1 to {MAX_RECIPIENTS} recipients"
            )));
        }
        let content = ContentKey {
            key,
            cipher,
            legacy,
        };
        let mut entries = Vec::with_capacity(self.list.len());
        let mut groups: Vec<Group> = Vec::new();
        for recipient in &self.list {
            let options = recipient.options;
            entries.push(match recipient.target {
                Target::Password(text) => password::write(text, options.iterations, content)?,
                Target::Secret { id, key } => write_kekri(id, key, options, content)?,
                Target::Certificate(to) => match to.public_key().key_type() {
                    kind if kind.is_rsa() => write_ktri(to, options, content)?,
                    kind if kind.is_kem() => kem::write(to, options, content)?,
                    kind if self.shares_entries(kind) => {
                        let kind = (kind, options);
                        match groups.iter_mut().find(|group| group.0 == kind) {
                            Some((_, members)) => members.push(to),
                            None => groups.push((kind, vec![to])),
                        }
                        continue;
                    }
                    kind => self.write_kari(&[to], kind, options, content)?,
                },
            });
        }
        for ((key_type, options), members) in groups {
            for members in members.chunks(MAX_KEYS_PER_KARI) {
                entries.push(self.write_kari(members, key_type, options, content)?);
            }
        }

        let originator_info = self.originator.map_or(Vec::new(), |(_, certificate)| {
            der::explicit(0, &der::explicit(0, certificate.der()))
        });
        let is_pkcs7 =
            self.originator.is_none() && !self.list.iter().any(|it| it.options.by_key_id);
        let version = |entry: &Vec<u8>| match entry.first() {
            Some(&SEQUENCE) if is_pkcs7 => 0,
            Some(&tag) if tag >= context(3) => 3,
            _ => 2,
        };
        Ok(EncodedRecipients {
            version: entries.iter().map(version).max().unwrap_or(0),
            der: [originator_info, der::set(SET, &entries)].concat(),
        })
    }

    fn shares_entries(&self, key_type: KeyType) -> bool {
        self.entries.map_or(key_type == KeyType::Kea, |it| {
            it == KeyAgreementMode::Shared
        })
    }

    fn write_kari(
        &self,
        group: &[&EncryptionCertificate],
        key_type: KeyType,
        options: Options,
        content: ContentKey,
    ) -> Result<Vec<u8>> {
        match (key_type, self.originator) {
            (KeyType::Kea, _) if content.cipher != Some(Cipher::Skipjack) => Err(Error::usage(
                "a KEA recipient needs the cipher skipjack-cbc",
            )),
            (KeyType::Kea, Some(originator)) => agreement::write_kea(group, originator, content),
            (KeyType::Kea, None) => Err(Error::usage(
                "a KEA recipient needs the originator's own KEA key and certificate",
            )),
            _ => agreement::write_ecdh(group, options, content),
        }
    }
}

fn write_ktri(
    recipient: &EncryptionCertificate,
    options: Options,
    content: ContentKey,
) -> Result<Vec<u8>> {
    let padding = RsaPadding::from(options.padding);
    let block = recipient
        .public_key()
        .encrypt_key(&padding, content.key, content.legacy)?;
    Ok(der::sequence(&[
        &der::uint(if options.by_key_id { 2 } else { 0 }),
        &identifier::encode(recipient.certificate(), options.by_key_id)?,
        &padding.identifier(),
        &der::octets(&block),
    ]))
}

fn write_kekri(id: &[u8], kek: &[u8], options: Options, content: ContentKey) -> Result<Vec<u8>> {
    let wrap = options.wrap.unwrap_or(match content.wrap() {
        KeyWrap::Fortezza => KeyWrap::Fortezza,
        _ => KeyWrap::for_key_len(kek.len()),
    });
    if kek.len() != wrap.key_len() {
        return Err(Error::Usage(format!(
            "the secret key has {} bytes, but {wrap} takes {}",
            kek.len(),
            wrap.key_len()
        )));
    }
    let kekri = KekRecipientInfo {
        version: 4.into(),
        kek_id: KekIdentifier {
            key_identifier: id.into(),
            date: None,
            other: None,
        },
        key_encryption_algorithm: asn1::decode(&wrap.identifier(), "the key wrap")?,
        encrypted_key: content.wrapped(wrap, kek)?.into(),
    };
    Ok(asn1::encode(&RecipientInfo::KekRecipientInfo(kekri))?)
}
