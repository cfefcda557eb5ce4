//! Importing, listing, exporting and removing keys, for the command line and the API alike.

use std::path::Path;
use std::str::FromStr;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Error, Keyring, Result};
use crate::crypto::PrivateKey;
use crate::mail::{Address, Domain};
use crate::pki::{Certificate, Identity, Revocation};
use crate::policy::Pattern;
use crate::store::keys::{self, OwnKey};
use crate::store::vault::Rotation;
use crate::store::{Actor, Change, Page, Paged, Topic};
use crate::text::printable;
use crate::trust::{fingerprint_prefix, valid_addresses};

/// The local parts by which a certificate says that it is a whole domain's (RFC 3183).
const DOMAIN_SIGNING: &str = "domain-signing-authority";
const DOMAIN_CONFIDENTIALITY: &str = "domain-confidentiality-authority";

/// A stored key, without anything secret.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct KeyInfo {
    /// An address, `@domain`, or `.domain` for its subdomains too.
    pub owner: String,
    /// The SHA-256 hash of the certificate.
    pub fingerprint: String,
    pub subject: String,
    pub issuer: String,
    pub key_type: String,
    pub signs: bool,
    pub decrypts: bool,
    pub not_before: DateTime<Utc>,
    pub not_after: DateTime<Utc>,
    /// `valid`, `not yet valid`, `expired` or `revoked`.
    #[schema(value_type = String)]
    pub status: Validity,
    pub added: DateTime<Utc>,
}

/// What an import did.
#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
#[schema(as = ImportedKeys)]
pub(crate) struct Imported {
    pub added: Vec<KeyInfo>,
    /// Those that were stored already.
    pub known: Vec<KeyInfo>,
    /// What was passed over, or will not work as may be expected.
    pub warnings: Vec<String>,
}

impl Keyring {
    /// Stores keys for `owners`, or else for the addresses in their certificates.
    pub async fn import(
        &self,
        actor: &Actor,
        identities: Vec<Identity>,
        owners: &[Pattern],
        now: DateTime<Utc>,
    ) -> Result<Imported> {
        let mut report = Imported::default();
        let mut keys = Vec::new();
        for identity in &identities {
            match rows(identity, owners, now) {
                Ok(rows) => keys.extend(rows.into_iter().map(|row| (row, &identity.key))),
                Err(why) => report.warnings.push(why.to_string()),
            }
        }
        if keys.is_empty() {
            return Err(Error::Refused(report.warnings.join("; ")));
        }
        let mut change = self.store.begin(actor).await?;
        let fresh = self.put(&mut change, &keys).await?;
        for ((own, _), _) in keys.iter().zip(&fresh).filter(|(_, is_new)| **is_new) {
            change.note(Topic::Keys, "import", own.vault_name());
        }
        change.commit().await?;

        for ((own, _), is_new) in keys.iter().zip(fresh) {
            // A known key has its earlier date, and may have a longer chain.
            let stored = keys::of_owner(&self.store, &own.owner).await?;
            let same = stored.iter().find(|one| one.certificate == own.certificate);
            let own = same.unwrap_or(own);
            let info = self.describe(own, now).await?;
            report.warnings.extend(caveat(own, &info));
            if is_new {
                report.added.push(info);
            } else {
                report.known.push(info);
            }
        }
        Ok(report)
    }

    pub async fn list(&self, page: &Page, now: DateTime<Utc>) -> Result<Paged<KeyInfo>> {
        let Paged { items, next } = keys::list(&self.store, page).await?;
        let items = self.describe_all(&items, now).await?;
        Ok(Paged { items, next })
    }

    /// Removes an owner's keys, or one key by its fingerprint. It needs no master key.
    pub async fn remove(
        &self,
        actor: &Actor,
        selector: &str,
        now: DateTime<Utc>,
    ) -> Result<Vec<KeyInfo>> {
        let selected = self.select(selector).await?;
        let report = self.describe_all(&selected, now).await?;
        let mut change = self.store.begin(actor).await?;
        for own in &selected {
            keys::remove(&mut change, own).await?;
            self.vault.remove(&mut change, &own.vault_name()).await?;
            change.note(Topic::Keys, "remove", own.vault_name());
        }
        change.commit().await?;
        Ok(report)
    }

    /// Decrypts keys for a file, and records in the audit log that they left.
    pub async fn export(&self, actor: &Actor, selector: &str) -> Result<Vec<Identity>> {
        let mut selected = self.select(selector).await?;
        selected.dedup_by(|a, b| a.certificate == b.certificate);
        let names: Vec<_> = selected.iter().map(OwnKey::vault_name).collect();
        let mut identities = Vec::new();
        for (own, name) in selected.into_iter().zip(&names) {
            let key = self.vault.get(name).await?;
            identities.push(Identity::new(key, own.certificate, own.chain));
        }
        let mut change = self.store.begin(actor).await?;
        for name in names {
            change.note(Topic::Keys, "export", name);
        }
        change.commit().await?;
        Ok(identities)
    }

    pub async fn rotate_master_key(&self, actor: &Actor) -> Result<Rotation> {
        Ok(self.vault.rotate(actor).await?)
    }

    pub fn master_key_path(&self) -> &Path {
        self.vault.path()
    }

    /// Stores keys within a change, and says of each whether it is new.
    pub(super) async fn put(
        &self,
        change: &mut Change,
        keys: &[(OwnKey, &PrivateKey)],
    ) -> Result<Vec<bool>> {
        let named = keys.iter().map(|(own, key)| (own.vault_name(), *key));
        let named: Vec<_> = named.collect();
        self.vault.put(change, &named).await?;
        let mut fresh = Vec::new();
        for (own, _) in keys {
            fresh.push(keys::add(change, own).await?);
        }
        change.touch(Topic::Keys);
        Ok(fresh)
    }

    async fn select(&self, selector: &str) -> Result<Vec<OwnKey>> {
        let selected = match selector.parse()? {
            Selector::Owner(owner) => keys::of_owner(&self.store, &owner).await?,
            Selector::Digits(digits) => {
                let found = keys::by_fingerprint(&self.store, &digits).await?;
                let differs = |own: &OwnKey| own.certificate != found[0].certificate;
                if found.iter().any(differs) {
                    return Err(Error::Refused(format!(
                        "several fingerprints start with {digits}; give more digits"
                    )));
                }
                found
            }
        };
        if selected.is_empty() {
            return Err(Error::NotFound(format!(
                "no key is stored for {}; `postseal key list` shows them all",
                printable(selector)
            )));
        }
        Ok(selected)
    }

    async fn describe_all(&self, keys: &[OwnKey], now: DateTime<Utc>) -> Result<Vec<KeyInfo>> {
        let mut described = Vec::new();
        for own in keys {
            described.push(self.describe(own, now).await?);
        }
        Ok(described)
    }

    async fn describe(&self, own: &OwnKey, now: DateTime<Utc>) -> Result<KeyInfo> {
        let certificate = &own.certificate;
        let revocation = self.revocation(own).await?;
        Ok(KeyInfo {
            owner: own.owner.clone(),
            fingerprint: certificate.fingerprint().to_string(),
            subject: certificate.subject().to_string(),
            issuer: certificate.issuer().to_string(),
            key_type: certificate.public_key()?.key_type().to_string(),
            signs: signs(own),
            decrypts: certificate.may_encrypt(),
            not_before: certificate.not_before(),
            not_after: certificate.not_after(),
            status: status(certificate, revocation, now),
            added: own.added,
        })
    }
}

/// How a command names keys or certificates.
pub(crate) enum Selector {
    /// The canonical text of a pattern.
    Owner(String),
    /// The start of a fingerprint or serial number, in lower case.
    Digits(String),
}

impl FromStr for Selector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Some(digits) = fingerprint_prefix(text) {
            return Ok(Self::Digits(digits));
        }
        match text.parse::<Pattern>() {
            Ok(pattern) if text.contains(['@', '.']) => Ok(Self::Owner(pattern.to_string())),
            _ => Err(Error::Refused(format!(
                "\"{}\" is not an address, an @domain, or at least 8 digits of a fingerprint",
                printable(text)
            ))),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(into = "String")]
pub(crate) enum Validity {
    #[error("valid")]
    Valid,
    #[error("not yet valid")]
    NotYetValid,
    #[error("expired")]
    Expired,
    #[error("revoked")]
    Revoked,
}

impl From<Validity> for String {
    fn from(validity: Validity) -> Self {
        validity.to_string()
    }
}

pub(super) fn status(
    certificate: &Certificate,
    revocation: Option<Revocation>,
    now: DateTime<Utc>,
) -> Validity {
    match revocation {
        Some(_) => Validity::Revoked,
        None if now > certificate.not_after() => Validity::Expired,
        None if now < certificate.not_before() => Validity::NotYetValid,
        None => Validity::Valid,
    }
}

/// The addresses in a domain's certificate, by what its key is for.
pub(super) fn domain_mailboxes(domain: &Domain, signs: bool, encrypts: bool) -> Vec<String> {
    let roles = [(DOMAIN_SIGNING, signs), (DOMAIN_CONFIDENTIALITY, encrypts)];
    let wanted = roles.into_iter().filter(|(_, wanted)| *wanted);
    wanted
        .map(|(role, _)| format!("{role}@{}", domain.as_str()))
        .collect()
}

/// Whether the key may sign for its owner. A signature in another person's name would look like a
/// forgery to the reader, so such a key only decrypts.
pub(super) fn signs(own: &OwnKey) -> bool {
    let key = own.certificate.public_key();
    let is_strong = key.is_ok_and(|key| !key.key_type().is_legacy());
    is_strong && own.certificate.may_sign() && !names_someone_else(own)
}

fn names_someone_else(own: &OwnKey) -> bool {
    let named = named_owners(&own.certificate);
    // An address that cannot be parsed is not the owner's.
    let names_anyone = !own.certificate.addresses().is_empty();
    !own.owner.starts_with(['@', '.']) && names_anyone && !named.contains(&own.owner)
}

fn named_owners(certificate: &Certificate) -> Vec<String> {
    let owner = |address: Address| match address.local_part() {
        DOMAIN_SIGNING | DOMAIN_CONFIDENTIALITY => format!("@{}", address.domain()),
        _ => address.key().to_owned(),
    };
    valid_addresses(certificate).map(owner).collect()
}

/// Why a key cannot be stored.
#[derive(Debug, thiserror::Error)]
enum Unfit {
    #[error("no certificate fits the {0} key; give its own with --cert")]
    NoCertificate(crate::crypto::KeyType),
    #[error("{0} is not for signing or encrypting mail; ask its issuer for an S/MIME certificate")]
    NotForMail(Certificate),
    #[error("{0} names no address; say whose it is with --for ADDRESS or --for @DOMAIN")]
    NoOwner(Certificate),
}

/// One row for each owner of a key.
fn rows(identity: &Identity, owners: &[Pattern], now: DateTime<Utc>) -> Result<Vec<OwnKey>, Unfit> {
    let Some(certificate) = &identity.certificate else {
        return Err(Unfit::NoCertificate(identity.key.key_type()));
    };
    if !certificate.may_sign() && !certificate.may_encrypt() {
        return Err(Unfit::NotForMail(certificate.clone()));
    }
    let mut owners = match owners {
        [] => named_owners(certificate),
        given => given.iter().map(Pattern::to_string).collect(),
    };
    owners.sort();
    owners.dedup();
    if owners.is_empty() {
        return Err(Unfit::NoOwner(certificate.clone()));
    }
    let row = |owner| OwnKey {
        owner,
        certificate: certificate.clone(),
        chain: identity.chain.clone(),
        added: now,
    };
    Ok(owners.into_iter().map(row).collect())
}

/// Why a stored key will do less than its importer may think.
fn caveat(own: &OwnKey, info: &KeyInfo) -> Option<String> {
    let certificate = &own.certificate;
    let key = certificate.public_key();
    let is_weak = key.is_ok_and(|key| key.key_type().is_legacy());
    let remark = match info.status {
        _ if is_weak => format!(
            "has a weak {} key; it never signs, and decrypts only with legacy = true",
            info.key_type
        ),
        Validity::Expired => format!(
            "expired on {}; its key is kept for decryption",
            info.not_after.date_naive()
        ),
        Validity::Revoked => {
            "or an authority above it is revoked; its key is kept for decryption".into()
        }
        Validity::NotYetValid => format!(
            "is not valid before {}, and will not sign until then",
            info.not_before
        ),
        _ if certificate.may_sign() && names_someone_else(own) => format!(
            "does not name {}, so it will not sign for that address",
            own.owner
        ),
        _ if info.signs && own.chain.is_empty() && !certificate.is_self_issued() => {
            format!(
                "came without its issuer \"{}\"; unless that is a root, add it with --cert so that readers can verify",
                info.issuer
            )
        }
        _ => return None,
    };
    Some(format!("{certificate} {remark}"))
}
