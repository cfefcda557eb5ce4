//! Our own users' private keys: which one signs for an address, and which may decrypt for it.

pub(crate) mod authority;
mod expiry;
mod manage;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use chrono::{DateTime, Utc};
use tokio::sync::OnceCell;

use crate::crypto::{self, Legacy, PrivateKey};
use crate::mail::Address;
use crate::pki::{Certificate, Revocation};
use crate::policy::Pattern;
use crate::store::keys::OwnKey;
use crate::store::vault::{self, Vault};
use crate::store::{self, Store, Topic};

pub(crate) use manage::{Imported, KeyInfo, Selector, Validity};

/// How long a decrypted key stays in memory, however often it is used. Opening it again costs a
/// few queries, so a busy mailbox pays that once a minute.
const KEPT_FOR: Duration = Duration::from_secs(60);

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The private keys that the gateway holds for people and domains.
pub(crate) struct Keyring {
    store: Store,
    vault: Vault,
    index: ArcSwapOption<Index>,
    reloading: tokio::sync::Mutex<()>,
    kept_for: Duration,
}

/// What goes into a signature.
pub(crate) struct SigningKey {
    pub key: Arc<PrivateKey>,
    pub certificate: Certificate,
    /// The issuers of both certificates, without the root, which a reader must have anyway.
    pub chain: Vec<Certificate>,
    /// The certificate that replies should use, if that is another one.
    pub encryption_certificate: Option<Certificate>,
}

pub(crate) struct DecryptionKey {
    pub key: Arc<PrivateKey>,
    pub certificate: Certificate,
}

impl Keyring {
    /// The master key is `master.key` in the data directory unless named.
    pub fn new(store: Store, master_key: Option<&Path>) -> Self {
        Self {
            vault: Vault::new(store.clone(), master_key),
            store,
            index: ArcSwapOption::empty(),
            reloading: tokio::sync::Mutex::default(),
            kept_for: KEPT_FOR,
        }
    }

    /// The newest valid, unrevoked signing key of the address, or else of its domain.
    pub async fn signing(
        &self,
        address: &Address,
        now: DateTime<Utc>,
    ) -> Result<Option<Arc<SigningKey>>> {
        let index = self.index().await?;
        for owner in index.owners_for(address) {
            let keys = self.open(&index, owner).await?;
            let newest = |fit: fn(&OpenKey) -> bool| {
                let current = keys.iter().filter(|own| own.is_current(now) && fit(own));
                current.max_by_key(|own| own.certificate.not_before())
            };
            let Some(signer) = newest(|own| own.signs) else {
                continue;
            };
            let reader =
                newest(|own| own.decrypts).filter(|own| own.certificate != signer.certificate);
            let more = reader.iter().flat_map(|reader| &reader.chain);
            let more = more.filter(|issuer| !signer.chain.contains(issuer));
            return Ok(Some(Arc::new(SigningKey {
                key: signer.key.clone(),
                certificate: signer.certificate.clone(),
                chain: signer.chain.iter().chain(more).cloned().collect(),
                encryption_certificate: reader.map(|reader| reader.certificate.clone()),
            })));
        }
        Ok(None)
    }

    /// Every key of the address and its domain that can decrypt. Expired and revoked ones are
    /// among them, because mail that was encrypted to them must not be lost.
    pub async fn decryption(&self, address: &Address) -> Result<Arc<[DecryptionKey]>> {
        let index = self.index().await?;
        let mut found = Vec::new();
        for owner in index.owners_for(address) {
            let keys = self.open(&index, owner).await?;
            // Key usage is the sender's to respect. If they did not, the mail is still ours.
            let able = keys.iter().filter(|own| own.key.key_type().can_encrypt());
            found.extend(able.map(|own| DecryptionKey {
                key: own.key.clone(),
                certificate: own.certificate.clone(),
            }));
        }
        Ok(found.into())
    }

    /// Opens every stored key, and says how many there are.
    pub async fn check(&self) -> Result<String> {
        let path = self.vault.path().display();
        Ok(match self.vault.check().await? {
            0 => "no private keys are stored".into(),
            1 => format!("1 private key opens with the master key {path}"),
            count => format!("{count} private keys open with the master key {path}"),
        })
    }

    /// The current index. Most senders have no key, and it tells so without a query.
    async fn index(&self) -> Result<Arc<Index>> {
        self.store.current().await?;
        let generations =
            || [Topic::Keys, Topic::Revocations].map(|topic| self.store.generation(topic));
        let fresh = || {
            let index = self.index.load_full();
            index.filter(|index| index.generations == generations())
        };
        if let Some(index) = fresh() {
            return Ok(index);
        }
        let _turn = self.reloading.lock().await;
        if let Some(index) = fresh() {
            return Ok(index);
        }
        // Read first, so that a change during the query makes this index stale.
        let generations = generations();
        let owners = store::keys::owners(&self.store).await?;
        let index = Arc::new(Index {
            generations,
            owners: owners.into_iter().collect(),
            opened: Mutex::default(),
        });
        self.index.store(Some(index.clone()));
        Ok(index)
    }

    /// One owner's keys, decrypted once for all who ask within [`KEPT_FOR`].
    async fn open(&self, index: &Arc<Index>, owner: &str) -> Result<Arc<[OpenKey]>> {
        let known = index.opened().get(owner).cloned();
        let slot = known.unwrap_or_else(|| index.reserve(owner, self.kept_for));
        slot.get_or_try_init(|| self.load(owner)).await.cloned()
    }

    async fn load(&self, owner: &str) -> Result<Arc<[OpenKey]>> {
        let mut keys = Vec::new();
        for own in store::keys::of_owner(&self.store, owner).await? {
            let start = own.certificate.not_before();
            let usable = own.certificate.for_encryption(start, Legacy::Refuse);
            let is_intermediate = |issuer: &Certificate| !issuer.is_issued_by(issuer);
            keys.push(OpenKey {
                key: Arc::new(self.vault.get(&own.vault_name()).await?),
                signs: manage::signs(&own),
                decrypts: usable.is_ok(),
                revoked: self.revocation(&own).await?.is_some(),
                chain: own.chain.into_iter().filter(is_intermediate).collect(),
                certificate: own.certificate,
            });
        }
        Ok(keys.into())
    }

    /// The recorded revocation of the key's certificate, or of an authority in its chain.
    async fn revocation(&self, own: &OwnKey) -> Result<Option<Revocation>> {
        for certificate in [&own.certificate].into_iter().chain(&own.chain) {
            if let Some(revocation) = store::revocation::find(&self.store, certificate).await? {
                return Ok(Some(revocation));
            }
        }
        Ok(None)
    }
}

/// Why the keyring or the authority could not do what was asked.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The request cannot be met, and the text says what to change.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    NotFound(String),
    #[error(transparent)]
    Crypto(#[from] crypto::Error),
    #[error(transparent)]
    Vault(#[from] vault::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// Who has keys, and those that are decrypted at the moment. Dropping it wipes them.
struct Index {
    generations: [u64; 2],
    owners: HashSet<String>,
    opened: Mutex<HashMap<String, Slot>>,
}

type Slot = Arc<OnceCell<Arc<[OpenKey]>>>;

impl Index {
    /// The owners whose keys serve this address, most specific first.
    fn owners_for(&self, address: &Address) -> Vec<&str> {
        if self.owners.is_empty() {
            return Vec::new();
        }
        let known = Pattern::keys(address).filter_map(|key| self.owners.get(&key));
        known.map(String::as_str).collect()
    }

    /// A timer empties the slot, so that keys also leave the memory of an idle gateway.
    fn reserve(self: &Arc<Self>, owner: &str, kept_for: Duration) -> Slot {
        let start_timer = || {
            let (index, owner) = (Arc::downgrade(self), owner.to_owned());
            tokio::spawn(async move {
                tokio::time::sleep(kept_for).await;
                if let Some(index) = index.upgrade() {
                    index.opened().remove(&owner);
                }
            });
            Slot::default()
        };
        let mut opened = self.opened();
        let slot = opened.entry(owner.to_owned()).or_insert_with(start_timer);
        slot.clone()
    }

    fn opened(&self) -> MutexGuard<'_, HashMap<String, Slot>> {
        self.opened.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A decrypted key, with what need not be worked out again for each message.
struct OpenKey {
    key: Arc<PrivateKey>,
    certificate: Certificate,
    chain: Vec<Certificate>,
    signs: bool,
    /// Whether others may be told to encrypt to it.
    decrypts: bool,
    revoked: bool,
}

impl OpenKey {
    fn is_current(&self, now: DateTime<Utc>) -> bool {
        !self.revoked && self.certificate.is_valid_at(now)
    }
}

#[cfg(test)]
mod revocation_tests;
#[cfg(test)]
mod tests;
