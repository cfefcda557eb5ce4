//! Listing, showing, approving and removing stored certificates.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::impact::displaced_formats;
use super::import::named_owners;
use super::{Considered, Directory, Error, Filter, Result, Source, StatedFormat, Summary};
use crate::policy::Pattern;
use crate::store::certificates::{self, Stored};
use crate::store::revocation::Revoked;
use crate::store::{Actor, Executor, Page, Paged, Topic, trust};
use crate::text::printable;
use crate::trust::{LONGER_PREFIX, fingerprint_prefix, require_one};

/// A stored certificate, under one of its addresses.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = StoredCertificate)]
pub(crate) struct Listed {
    /// An address; or `@domain`, or `.domain` with its subdomains, for a domain certificate.
    pub owner: String,
    pub source: Source,
    pub added: DateTime<Utc>,
    /// Whether a revocation has been recorded. Listing asks no responder.
    pub revoked: bool,
    /// As it was set on import.
    pub format: StatedFormat,
    #[serde(flatten)]
    pub certificate: Summary,
}

impl Listed {
    fn new(stored: &Stored, revoked: &Revoked) -> Self {
        Self {
            owner: stored.binding.owner.clone(),
            source: stored.source,
            added: stored.added,
            revoked: revoked.find(&stored.binding.certificate).is_some(),
            format: stored.format,
            certificate: (&stored.binding.certificate).into(),
        }
    }
}

/// The certificates that were removed or rejected.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = CertificateRemoval)]
pub(crate) struct Removal {
    pub items: Vec<Listed>,
    /// The protection that went with them.
    pub warnings: Vec<String>,
}

/// A certificate that was approved.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = CertificateApproval)]
pub(crate) struct Approval {
    #[serde(flatten)]
    pub listed: Listed,
    /// Why it is not used, or which certificate it displaces.
    pub warnings: Vec<String>,
}

/// How an administrator names stored certificates.
#[derive(Clone, Debug)]
pub(crate) enum Selector {
    /// The first digits of a fingerprint; under one owner, or under all.
    Fingerprint(String, Option<Pattern>),
    Owner(Pattern),
}

impl Selector {
    /// Reads a fingerprint, an address or a domain. `owner` narrows a fingerprint down.
    pub fn parse(text: &str, owner: Option<Pattern>) -> Result<Self> {
        match (fingerprint_prefix(text), text.parse(), owner) {
            (Some(prefix), _, owner) => Ok(Self::Fingerprint(prefix, owner)),
            (None, Ok(pattern), None) if text.contains(['.', '@']) => Ok(Self::Owner(pattern)),
            (None, Ok(_), Some(_)) => Err(Error::Request(
                "with an owner, name the certificate by its fingerprint".into(),
            )),
            _ => Err(Error::Request(format!(
                "\"{:.80}\" is not an address, a domain, or at least 8 digits of a fingerprint",
                printable(text)
            ))),
        }
    }

    async fn rows(&self, database: impl Executor<'_>) -> Result<Vec<Stored>> {
        let rows = match self {
            Self::Owner(owner) => certificates::of_owners(database, &[owner.to_string()]).await?,
            Self::Fingerprint(prefix, owner) => {
                let mut rows = certificates::with_fingerprint(database, prefix).await?;
                if let Some(owner) = owner.as_ref().map(Pattern::to_string) {
                    rows.retain(|row| row.binding.owner == owner);
                }
                let mut distinct: Vec<_> =
                    rows.iter().map(|row| &row.binding.certificate).collect();
                distinct.dedup();
                require_one(distinct, "certificate", self, LONGER_PREFIX)?;
                rows
            }
        };
        if rows.is_empty() {
            return Err(Error::NotFound(format!("no certificate matches {self}")));
        }
        Ok(rows)
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fingerprint(prefix, None) => f.write_str(prefix),
            Self::Fingerprint(prefix, Some(owner)) => write!(f, "{prefix} for {owner}"),
            Self::Owner(owner) => write!(f, "{owner}"),
        }
    }
}

impl Directory {
    /// The page's search looks at owners, subjects and the beginnings of fingerprints.
    pub async fn list(&self, page: &Page, filter: Filter) -> Result<Paged<Listed>> {
        let rows = certificates::list(&self.store, page, filter).await?;
        let revoked = Revoked::load(&self.store).await?;
        Ok(rows.map(|row| Listed::new(&row, &revoked)))
    }

    /// Counts the stored certificates, other than pending ones, that expire within a span of time.
    pub async fn count(&self, from: DateTime<Utc>, to: DateTime<Utc>) -> Result<i64> {
        Ok(certificates::count(&self.store, from, to).await?)
    }

    /// Checks stored certificates as mail would. For an address, every source is asked.
    pub async fn show(&self, selector: &Selector, now: DateTime<Utc>) -> Result<Vec<Considered>> {
        if let Selector::Owner(Pattern::Address(address)) = selector {
            let lookup = self.lookup(address, now).await?;
            if !lookup.considered.is_empty() {
                return Ok(lookup.considered.clone());
            }
        }
        let mut considered = Vec::new();
        for row in selector.rows(self.store.pool()).await? {
            considered.push(self.assess_row(&row, now).await?);
        }
        Ok(considered)
    }

    /// Removes a certificate from all its owners, or all certificates of one owner. Only an import
    /// brings them back.
    pub async fn remove(
        &self,
        actor: &Actor,
        selector: &Selector,
        now: DateTime<Utc>,
    ) -> Result<Removal> {
        let revoked = Revoked::load(&self.store).await?;
        let mut change = self.store.begin(actor).await?;
        let rows = selector.rows(change.connection()).await?;
        for row in &rows {
            // No signature covers From, so the old mail could come again under another address.
            let others = match selector {
                Selector::Fingerprint(_, None) => named_owners(&row.binding.certificate),
                _ => Vec::new(),
            };
            certificates::remove_for_good(&mut change, row, &others).await?;
        }
        change.commit().await?;
        let warnings = self.after_removal(&rows, now).await;
        Ok(Removal {
            items: rows.iter().map(|row| Listed::new(row, &revoked)).collect(),
            warnings: self.audited(actor, Topic::Certificates, warnings).await,
        })
    }

    /// Accepts one pending certificate for the one address that it came from.
    pub async fn approve(
        &self,
        actor: &Actor,
        selector: &Selector,
        now: DateTime<Utc>,
    ) -> Result<Approval> {
        let mut change = self.store.begin(actor).await?;
        let mut rows = selector.rows(change.connection()).await?;
        rows.retain(|row| row.source == Source::Pending);
        let advice = "give both the fingerprint and the address";
        let mut row = require_one(rows, "pending certificate", selector, advice)?;
        row.source = Source::Approved;
        let binding = std::slice::from_ref(&row.binding);
        certificates::add(&mut change, binding, row.source, now).await?;
        for issuer in &row.issuers {
            trust::add_issuer_key(&mut change, issuer).await?;
        }
        let formats = displaced_formats(&mut change, binding, now).await?;
        change.commit().await?;
        let warnings = [self.after_approval(&row, now).await, formats].concat();
        let warnings = self.audited(actor, Topic::Certificates, warnings).await;
        // Checking it may have put a revocation on record.
        let listed = Listed::new(&row, &Revoked::load(&self.store).await?);
        Ok(Approval { listed, warnings })
    }
}
