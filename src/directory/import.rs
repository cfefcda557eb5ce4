//! Taking certificates on an administrator's word.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Directory, Result, Source, Summary};
use crate::crypto::{self, Legacy};
use crate::mail::{Address, Pattern};
use crate::pki::{Certificate, Found, Name, Unusable};
use crate::smime::Format;
use crate::store::Actor;
use crate::store::certificates::{self, Binding};
use crate::store::revocation::Revoked;
use crate::store::trust::{self, Role};

/// What became of a file.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub(crate) struct Import {
    /// One for each certificate, in the file's order.
    pub certificates: Vec<Imported>,
    /// What else the file held, and why it was left out.
    pub skipped: Vec<String>,
}

impl Import {
    /// A note to which each interface adds how it takes an owner.
    pub const NO_ADDRESS: &str = "names no mail address; say whose it is";
    pub const CRL_SKIPPED: &str = "a CRL; Postseal fetches those from where certificates point";
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct Imported {
    pub outcome: ImportOutcome,
    /// The addresses or the domain that it now serves.
    pub owners: Vec<String>,
    /// Why it was skipped, or why mail will not be encrypted to it now. The text continues a
    /// sentence that names the certificate.
    pub note: Option<String>,
    /// Set if desktop mail programs cannot open the format that it will get.
    pub warning: Option<&'static str>,
    #[serde(flatten)]
    pub certificate: Summary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ImportOutcome {
    Added,
    /// It was there already.
    Known,
    /// An authority's certificate. It is kept to check revocations, and is not trusted.
    Issuer,
    Skipped,
}

impl Directory {
    /// Imports in one transaction, for `owner` or else for the addresses in each certificate.
    pub async fn import(
        &self,
        actor: &Actor,
        found: &Found,
        owner: Option<&Pattern>,
        now: DateTime<Utc>,
    ) -> Result<Import> {
        let issued = found.certificates.iter().filter(|c| !c.is_self_issued());
        let issuers: HashSet<&Name> = issued.map(Certificate::issuer).collect();
        let revoked = Revoked::load(&self.store).await?;
        let mut reports = Vec::new();
        let mut bindings = Vec::new();
        for certificate in &found.certificates {
            let mut report = examine(certificate, owner, &issuers, now);
            if !report.owners.is_empty()
                && let Some(revocation) = revoked.find(certificate)
            {
                (report.note, report.warning) = (Some(revocation.to_string()), None);
            }
            bindings.extend(report.owners.iter().map(|owner| Binding {
                owner: owner.clone(),
                certificate: certificate.clone(),
            }));
            reports.push(report);
        }

        let mut change = self.store.begin(actor).await?;
        let added = certificates::add(&mut change, &bindings, Source::Imported, now).await?;
        let mut added = added.into_iter();
        for (certificate, report) in found.certificates.iter().zip(&mut reports) {
            let own = added.by_ref().take(report.owners.len());
            if own.filter(|added| *added).count() > 0 {
                report.outcome = ImportOutcome::Added;
            } else if report.outcome == ImportOutcome::Issuer {
                trust::add(&mut change, certificate, Role::Intermediate, now).await?;
            }
        }
        change.commit().await?;
        Ok(Import {
            certificates: reports,
            skipped: skipped(found),
        })
    }
}

/// A person's certificate counts as known until the store says that it is new.
fn examine(
    certificate: &Certificate,
    owner: Option<&Pattern>,
    issuers: &HashSet<&Name>,
    now: DateTime<Utc>,
) -> Imported {
    let addresses = certificate.addresses().iter();
    let addresses = addresses.filter_map(|address| Address::parse(address).ok());
    let mut owners: Vec<String> = match owner {
        Some(owner) => vec![owner.to_string()],
        None => addresses.map(|address| address.key().into()).collect(),
    };
    let usable = certificate.for_encryption(now, Legacy::Refuse);
    // `openssl req -x509` marks a person's own certificate as an authority.
    let is_personal =
        certificate.may_encrypt() && !owners.is_empty() && !issuers.contains(certificate.subject());
    let (outcome, note) = if certificate.is_authority() && !is_personal {
        (ImportOutcome::Issuer, None)
    } else if owners.is_empty() {
        (ImportOutcome::Skipped, Some(Import::NO_ADDRESS.into()))
    } else if certificate.may_encrypt() || certificate.may_sign() {
        (ImportOutcome::Known, usable.as_ref().err().map(describe))
    } else {
        (ImportOutcome::Skipped, usable.as_ref().err().map(describe))
    };
    if outcome != ImportOutcome::Known {
        owners.clear();
    }
    // A domain certificate is opened by a gateway.
    let is_desktop = !owners.is_empty() && owner.is_none_or(|o| matches!(o, Pattern::Address(_)));
    let warning = usable.ok().filter(|_| is_desktop).and_then(|usable| {
        Format::choose(&usable, None).desktop_warning(usable.public_key().key_type())
    });
    Imported {
        outcome,
        owners,
        note,
        warning,
        certificate: certificate.into(),
    }
}

/// The `legacy` setting is no remedy here: it never applies to outgoing mail.
pub(super) fn describe(cause: &Unusable) -> String {
    match cause {
        Unusable::Key(crypto::Error::Legacy { algorithm }) => {
            format!("has a key too weak to encrypt to ({algorithm})")
        }
        cause => cause.to_string(),
    }
}

/// Why the parts of a file other than certificates are left out.
pub(super) fn skipped(found: &Found) -> Vec<String> {
    let crls = found.crls.first().map(|_| Import::CRL_SKIPPED.into());
    found
        .skipped
        .iter()
        .map(ToString::to_string)
        .chain(crls)
        .collect()
}
