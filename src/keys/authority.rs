//! The built-in certificate authority: one root, which issues to people and domains directly.

use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

use super::manage::{domain_mailboxes, status};
use super::{Error, Keyring, Result, Selector, Validity};
use crate::crypto::{KeyType, PrivateKey};
use crate::mail::Domain;
use crate::pki::issue::{self, Issuer, Subject};
use crate::pki::{Certificate, Identity, Revocation, RevocationReason};
use crate::policy::Pattern;
use crate::store::authority::{self as register, Issued, Root};
use crate::store::certificates::{Binding, Source};
use crate::store::keys::OwnKey;
use crate::store::trust::Role;
use crate::store::{self, Actor, Topic};
use crate::text::printable;

/// The authority's part of a keyring's database.
pub(crate) struct Authority<'a> {
    keyring: &'a Keyring,
    root: Root,
}

/// What a new root is to be like.
pub(crate) struct RootParams<'a> {
    pub name: &'a str,
    pub key_type: KeyType,
    pub days: u16,
    pub crl_url: Option<&'a str>,
    /// The only domains that it may vouch for, with their subdomains; all if empty.
    pub domains: &'a [Domain],
}

/// What to issue.
#[derive(Clone, Copy)]
pub(crate) struct Order<'a> {
    /// The common name; the address or domain if `None`.
    pub name: Option<&'a str>,
    /// One key and certificate is made of each type.
    pub key_types: &'a [KeyType],
    pub days: u16,
}

/// Keys and certificates that have been made, but not yet stored.
pub(crate) struct Prepared {
    pub owner: Pattern,
    pub identities: Vec<Identity>,
}

/// Where issued keys and certificates go, besides the register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Placement {
    /// The keyring keeps the private keys.
    pub keyring: bool,
    /// The directory gets the certificates, so that outbound mail is encrypted to them.
    pub directory: bool,
}

impl Placement {
    /// A key is never lost: it is kept unless it has been handed to someone outside. And a
    /// colleague's mail is encrypted only if they hold the key, since it passes no inbound listener.
    pub fn choose(owner: &Pattern, is_local: bool, exported: bool) -> Self {
        let is_person = matches!(owner, Pattern::Address(_));
        Self {
            keyring: is_local || !exported,
            directory: !is_local || (exported && is_person),
        }
    }
}

/// An entry of the register.
#[derive(Debug, Serialize)]
pub(crate) struct IssuedInfo {
    pub owner: String,
    pub serial: String,
    pub fingerprint: String,
    pub key_type: String,
    pub not_before: DateTime<Utc>,
    pub not_after: DateTime<Utc>,
    pub status: Validity,
    pub revoked: Option<DateTime<Utc>>,
    pub reason: Option<String>,
}

impl<'a> Authority<'a> {
    /// Makes the root and trusts it. An existing one is never replaced.
    pub async fn create(
        keyring: &'a Keyring,
        actor: &Actor,
        params: RootParams<'_>,
        now: DateTime<Utc>,
    ) -> Result<Self> {
        let key = PrivateKey::generate(params.key_type)?;
        let domains = params.domains.iter().map(Domain::as_str);
        let domains: Vec<_> = domains.map(str::to_owned).collect();
        let certificate = issue::root(&key, params.name, &domains, now, after(now, params.days))?;
        let root = Root {
            certificate,
            crl_url: params.crl_url.map(str::to_owned),
            domains,
        };

        let mut change = keyring.store.begin(actor).await?;
        if !register::create(&mut change, &root).await? {
            return Err(Error::Refused(
                "there is an authority already; `postseal ca root` prints its certificate".into(),
            ));
        }
        let named = [(root.vault_name(), &key)];
        keyring.vault.put(&mut change, &named).await?;
        store::trust::add(&mut change, &root.certificate, Role::Root, now).await?;
        change.note(Topic::Keys, "create authority", &root.certificate);
        change.commit().await?;
        Ok(Self { keyring, root })
    }

    pub async fn open(keyring: &'a Keyring) -> Result<Self> {
        let missing = || {
            Error::NotFound("there is no authority yet; make one with `postseal ca init`".into())
        };
        let root = register::root(&keyring.store).await?.ok_or_else(missing)?;
        Ok(Self { keyring, root })
    }

    /// Destroys the root's key and the register. What was issued stays in use, and what was
    /// revoked stays revoked. It needs no master key.
    pub async fn remove(self, actor: &Actor) -> Result<()> {
        let mut change = self.keyring.store.begin(actor).await?;
        register::remove(&mut change).await?;
        let name = self.root.vault_name();
        self.keyring.vault.remove(&mut change, &name).await?;
        change.note(Topic::Keys, "remove authority", self.certificate());
        Ok(change.commit().await?)
    }

    pub fn certificate(&self) -> &Certificate {
        &self.root.certificate
    }

    /// Whether the root can vouch for this owner now.
    pub fn check(&self, owner: &Pattern, now: DateTime<Utc>) -> Result<()> {
        let domain = match owner {
            Pattern::Address(address) => address.domain(),
            Pattern::Domain(domain) => domain.as_str(),
            Pattern::Subdomains(domain) => {
                return Err(Error::Refused(format!(
                    "a certificate cannot cover subdomains; issue one for @{}",
                    domain.as_str()
                )));
            }
        };
        let covers = |own: &String| {
            let rest = domain.strip_suffix(own);
            rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        };
        if !self.root.domains.is_empty() && !self.root.domains.iter().any(covers) {
            let domains = self.root.domains.join(", ");
            return Err(Error::Refused(format!(
                "the authority is limited to {domains}, so it cannot issue for {owner}"
            )));
        }
        let root = self.certificate();
        root.check_validity(now)
            .map_err(|why| Error::Refused(format!("the authority's root {root} {why}")))
    }

    /// Makes keys and certificates. They count only once [`record`](Self::record)ed, so that the
    /// caller can first put the keys somewhere safe.
    pub async fn prepare(
        &self,
        owner: &Pattern,
        order: Order<'_>,
        now: DateTime<Utc>,
    ) -> Result<Prepared> {
        self.check(owner, now)?;
        let root_key = self.key().await?;
        let issuer = self.issuer(&root_key);
        let mut identities = Vec::new();
        for &key_type in order.key_types {
            let key = PrivateKey::generate(key_type)?;
            let addresses = match owner {
                Pattern::Domain(domain) => {
                    domain_mailboxes(domain, key_type.can_sign(), key_type.can_encrypt())
                }
                _ => vec![owner.to_string()],
            };
            let plain = owner.to_string();
            let common_name = order.name.unwrap_or(plain.trim_start_matches('@'));
            let subject = Subject {
                common_name,
                addresses: &addresses,
                key: key.public_key(),
            };
            let certificate = issuer.issue(&subject, now, after(now, order.days))?;
            let chain = vec![self.certificate().clone()];
            identities.push(Identity::new(key, certificate, chain));
        }
        Ok(Prepared {
            owner: owner.clone(),
            identities,
        })
    }

    pub async fn record(
        &self,
        actor: &Actor,
        prepared: &Prepared,
        placement: Placement,
        now: DateTime<Utc>,
    ) -> Result<Vec<IssuedInfo>> {
        let owner = prepared.owner.to_string();
        let (mut issued, mut keys, mut bindings) = (Vec::new(), Vec::new(), Vec::new());
        let mut change = self.keyring.store.begin(actor).await?;
        for identity in &prepared.identities {
            let Some(certificate) = &identity.certificate else {
                continue;
            };
            let entry = Issued {
                owner: owner.clone(),
                certificate: certificate.clone(),
                revocation: None,
            };
            let detail = format!("{owner} serial {}", entry.serial());
            change.note(Topic::Keys, "issue", detail);
            issued.push(entry);
            if placement.keyring {
                let own = OwnKey {
                    owner: owner.clone(),
                    certificate: certificate.clone(),
                    chain: identity.chain.clone(),
                    added: now,
                };
                keys.push((own, &identity.key));
            }
            if placement.directory && certificate.may_encrypt() {
                bindings.push(Binding {
                    owner: owner.clone(),
                    certificate: certificate.clone(),
                });
            }
        }
        register::register(&mut change, &issued).await?;
        self.keyring.put(&mut change, &keys).await?;
        store::certificates::add(&mut change, &bindings, Source::Issued, now).await?;
        change.commit().await?;
        issued.iter().map(|entry| describe(entry, now)).collect()
    }

    /// Everything issued, by owner and then by age.
    pub async fn list(&self, now: DateTime<Utc>) -> Result<Vec<IssuedInfo>> {
        let mut all = register::all(&self.keyring.store).await?;
        all.sort_by_cached_key(|entry| (entry.owner.clone(), entry.certificate.not_before()));
        all.iter().map(|entry| describe(entry, now)).collect()
    }

    /// An owner's certificates, or one by its serial number or fingerprint.
    pub async fn show(&self, selector: &str) -> Result<Vec<Certificate>> {
        let selected = self.select(selector).await?.into_iter();
        Ok(selected.map(|entry| entry.certificate).collect())
    }

    /// Revokes an owner's certificates, or one by its serial number or fingerprint. Gives those
    /// that were not revoked before.
    pub async fn revoke(
        &self,
        actor: &Actor,
        selector: &str,
        reason: RevocationReason,
        now: DateTime<Utc>,
    ) -> Result<Vec<IssuedInfo>> {
        let mut selected = self.select(selector).await?;
        selected.retain(|entry| entry.revocation.is_none());
        let revocation = Revocation::new(now, reason);
        let mut change = self.keyring.store.begin(actor).await?;
        for entry in &mut selected {
            register::revoke(&mut change, entry, revocation).await?;
            store::revocation::record(&mut change, &entry.certificate, revocation).await?;
            entry.revocation = Some(revocation);
        }
        change.commit().await?;
        selected.iter().map(|entry| describe(entry, now)).collect()
    }

    /// A new CRL in DER, good for `days`. Expired certificates stay on it, for old signatures.
    pub async fn crl(&self, actor: &Actor, days: u16, now: DateTime<Utc>) -> Result<Vec<u8>> {
        let key = self.key().await?;
        let mut change = self.keyring.store.begin(actor).await?;
        let (number, entries) = register::next_crl(&mut change).await?;
        change.commit().await?;
        let revoked: Vec<_> = entries
            .iter()
            .filter_map(|entry| Some((&entry.certificate, entry.revocation?)))
            .collect();
        let issuer = self.issuer(&key);
        Ok(issuer.crl(number, &revoked, now, after(now, days))?)
    }

    async fn select(&self, selector: &str) -> Result<Vec<Issued>> {
        let mut selected = register::all(&self.keyring.store).await?;
        match selector.parse()? {
            Selector::Owner(owner) => selected.retain(|entry| entry.owner == owner),
            Selector::Digits(digits) => {
                selected.retain(|entry| {
                    let fingerprint = entry.certificate.fingerprint().to_string();
                    entry.serial().starts_with(&digits) || fingerprint.starts_with(&digits)
                });
                if selected.len() > 1 {
                    return Err(Error::Refused(format!(
                        "{digits} fits several certificates; give more digits"
                    )));
                }
            }
        }
        if selected.is_empty() {
            let selector = printable(selector);
            return Err(Error::NotFound(format!(
                "the authority has issued nothing for {selector}; `postseal ca list` shows what it has"
            )));
        }
        Ok(selected)
    }

    async fn key(&self) -> Result<PrivateKey> {
        Ok(self.keyring.vault.get(&self.root.vault_name()).await?)
    }

    fn issuer<'k>(&'k self, key: &'k PrivateKey) -> Issuer<'k> {
        Issuer {
            key,
            certificate: self.certificate(),
            crl_url: self.root.crl_url.as_deref(),
        }
    }
}

/// The keys of a whole identity. A type that only signs or only encrypts gets a partner.
pub(crate) fn identity_types(key_type: KeyType) -> Vec<KeyType> {
    match (key_type.can_sign(), key_type.can_encrypt()) {
        (true, true) => vec![key_type],
        (true, false) => vec![key_type, KeyType::X25519],
        (false, _) => vec![KeyType::Ed25519, key_type],
    }
}

fn after(now: DateTime<Utc>, days: u16) -> DateTime<Utc> {
    now + TimeDelta::days(days.into())
}

fn describe(entry: &Issued, now: DateTime<Utc>) -> Result<IssuedInfo> {
    let (certificate, revocation) = (&entry.certificate, entry.revocation);
    Ok(IssuedInfo {
        owner: entry.owner.clone(),
        serial: entry.serial(),
        fingerprint: certificate.fingerprint().to_string(),
        key_type: certificate.public_key()?.key_type().to_string(),
        not_before: certificate.not_before(),
        not_after: certificate.not_after(),
        status: status(certificate, revocation, now),
        revoked: revocation.map(|revocation| revocation.time),
        reason: revocation.map(|revocation| revocation.reason.to_string()),
    })
}
