//! Importing certificates, which need no path to a root.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::candidate::is_person;
use super::impact::displaced_formats;
use super::lookup::fixed_format;
use super::report::{describe_unusable, printable_lines};
use super::{Directory, ImportOutcome, ImportedCrl, Result, Source, StatedFormat, Summary};
use crate::crypto::Legacy;
use crate::mail::Address;
use crate::pki::{Certificate, CertificateBundle, Name};
use crate::policy::Pattern;
use crate::smime::Format;
use crate::store::certificates::{self, Binding};
use crate::store::revocation::Revoked;
use crate::store::trust::{self, Role};
use crate::store::{Actor, Change, Topic};
use crate::trust::{Roots, valid_addresses};

/// What became of a file.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub(crate) struct Import {
    /// One for each certificate, in the file's order.
    pub certificates: Vec<Imported>,
    /// One for each CRL, in the file's order.
    pub crls: Vec<ImportedCrl>,
    /// What else the file held, and why it was left out.
    pub skipped: Vec<String>,
    /// What the import has revoked, replaced or passed over.
    pub warnings: Vec<String>,
}

impl Import {
    /// A note to which each interface adds how it takes an owner.
    pub const NO_ADDRESS: &str = "names no mail address; say whose it is";

    /// Whether the file gave nothing.
    pub fn is_empty(&self) -> bool {
        let mut certificates = self.certificates.iter();
        certificates.all(|one| one.outcome == ImportOutcome::Skipped)
            && !self.crls.iter().any(ImportedCrl::is_taken)
    }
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
    /// As this import or an earlier one set it.
    pub format: StatedFormat,
    /// It was skipped because it names no address, and no owner was given.
    #[serde(skip)]
    pub needs_owner: bool,
    #[serde(flatten)]
    pub certificate: Summary,
}

impl Directory {
    /// Imports the certificates in one transaction, for `owner` or else for the addresses in each,
    /// and then the CRLs. Without a `format`, a certificate keeps the one that it has.
    pub async fn import(
        &self,
        actor: &Actor,
        found: &CertificateBundle,
        owner: Option<&Pattern>,
        format: Option<StatedFormat>,
        now: DateTime<Utc>,
    ) -> Result<Import> {
        let issued = found.certificates.iter().filter(|c| !c.is_self_issued());
        let issuers: HashSet<&Name> = issued.map(Certificate::issuer).collect();
        let revoked = Revoked::load(&self.store).await?;
        let mut reports = Vec::new();
        let mut bindings = Vec::new();
        let mut warnings = Vec::new();
        for certificate in &found.certificates {
            let mut report = examine(certificate, owner, &issuers, now);
            if !report.owners.is_empty()
                && let Some(revocation) = revoked.find(certificate)
            {
                report.note = Some(revocation.to_string());
            }
            if owner.is_none() && !report.owners.is_empty() {
                warnings.extend(invalid_addresses(certificate));
            }
            bindings.extend(report.owners.iter().map(|owner| Binding {
                owner: owner.clone(),
                certificate: certificate.clone(),
            }));
            reports.push(report);
        }

        let is_issuer = |one: &Imported| one.outcome == ImportOutcome::Issuer;
        let before = match reports.iter().any(is_issuer) {
            true => Some(Roots::load(&self.store).await?),
            false => None,
        };
        let mut change = self.store.begin(actor).await?;
        let added = certificates::add(&mut change, &bindings, Source::Imported, now).await?;
        let (formats, remarks) = apply_format(&mut change, &bindings, &added, format, now).await?;
        warnings.extend(remarks);
        let new = bindings.iter().zip(&added).filter(|(_, is_new)| **is_new);
        let new: Vec<_> = new.map(|(binding, _)| binding.clone()).collect();
        warnings.extend(displaced_formats(&mut change, &new, now).await?);
        certificates::forget_removals(&mut change).await?;
        let mut results = added.into_iter().zip(formats);
        for (certificate, report) in found.certificates.iter().zip(&mut reports) {
            for (is_new, format) in results.by_ref().take(report.owners.len()) {
                if is_new {
                    report.outcome = ImportOutcome::Added;
                }
                report.format = format;
            }
            if is_issuer(report) {
                trust::add(&mut change, certificate, Role::Intermediate, now).await?;
            } else if report.note.is_none() && report.owners.iter().any(|one| is_person(one)) {
                report.warning = desktop_warning(certificate, report.format, now);
            }
        }
        change.commit().await?;
        let (crls, revocations) = self.import_crls(actor, &found.crls, now).await?;
        let mut warnings = printable_lines(&warnings);
        warnings.extend(revocations);
        if let Some(before) = before {
            warnings.extend(self.after_new_authorities(&before, &new, now).await);
        }
        Ok(Import {
            certificates: reports,
            crls,
            skipped: found.skipped.iter().map(ToString::to_string).collect(),
            warnings: self.audited(actor, Topic::Certificates, warnings).await,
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
    let mut owners = match owner {
        Some(owner) => vec![owner.to_string()],
        None => named_owners(certificate),
    };
    let usable = certificate.for_encryption(now, Legacy::Refuse);
    let why_unusable = usable.as_ref().err().map(describe_unusable);
    // `openssl req -x509` marks a person's own certificate as an authority.
    let is_personal =
        certificate.may_encrypt() && !owners.is_empty() && !issuers.contains(certificate.subject());
    let (outcome, note) = if certificate.is_authority() && !is_personal {
        (ImportOutcome::Issuer, None)
    } else if owners.is_empty() {
        (ImportOutcome::Skipped, Some(Import::NO_ADDRESS.into()))
    } else if certificate.may_encrypt() || certificate.may_sign() {
        (ImportOutcome::Known, why_unusable)
    } else {
        (ImportOutcome::Skipped, why_unusable)
    };
    let needs_owner = outcome == ImportOutcome::Skipped && owners.is_empty();
    if outcome != ImportOutcome::Known {
        owners.clear();
    }
    Imported {
        outcome,
        owners,
        note,
        warning: None,
        needs_owner,
        format: StatedFormat::Auto,
        certificate: certificate.into(),
    }
}

fn invalid_addresses(certificate: &Certificate) -> impl Iterator<Item = String> {
    let addresses = certificate.addresses().iter();
    let invalid = addresses.filter(|one| Address::parse(one).is_err());
    invalid.map(move |address| {
        format!(
            "{certificate} is not stored for \"{address}\", which is not a valid address; \
             import it again for the right one"
        )
    })
}

/// The valid addresses in a certificate, as the store spells them.
pub(super) fn named_owners(certificate: &Certificate) -> Vec<String> {
    let addresses = valid_addresses(certificate);
    addresses.map(|address| address.key().into()).collect()
}

/// Gives the format that each binding now has, and warnings about formats that this import replaces or
/// leaves to expire.
async fn apply_format(
    change: &mut Change,
    bindings: &[Binding],
    added: &[bool],
    wanted: Option<StatedFormat>,
    now: DateTime<Utc>,
) -> Result<(Vec<StatedFormat>, Vec<String>)> {
    let stated = certificates::stated_formats(change, bindings, now).await?;
    let (mut formats, mut changed, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for (binding, &is_new) in bindings.iter().zip(added) {
        let fingerprint = binding.certificate.fingerprint().to_string();
        let owners = stated.get(&binding.owner);
        let before = owners.and_then(|all| all.get(&fingerprint));
        let before = before.copied().unwrap_or_default();
        let after = wanted.unwrap_or(before);
        let mut others = owners.into_iter().flatten();
        let other = others.find(|(one, format)| **one != fingerprint && **format != after);
        if after != before {
            changed.push(binding);
            if before != StatedFormat::Auto {
                warnings.push(format!(
                    "the format of {binding} was {before}, and is now {after}"
                ));
            }
        }
        match other.filter(|_| is_new || after != before) {
            Some((other, format)) if after == StatedFormat::Auto => warnings.push(format!(
                "{} gets the format {format} only while certificate {other:.16} is in use; state it for this one too",
                binding.owner
            )),
            Some((other, format)) => warnings.push(format!(
                "{} has the format {format} on certificate {other:.16}; while both are in use, mail goes as compatible",
                binding.owner
            )),
            None => {}
        }
        formats.push(after);
    }
    if let Some(format) = wanted {
        certificates::set_format(change, changed, format, now).await?;
    }
    Ok((formats, warnings))
}

/// A domain certificate is opened by a gateway, so this is only for an address.
fn desktop_warning(
    certificate: &Certificate,
    stated: StatedFormat,
    now: DateTime<Utc>,
) -> Option<&'static str> {
    let usable = certificate.for_encryption(now, Legacy::Refuse).ok()?;
    let format = fixed_format(stated).unwrap_or_else(|| Format::choose(&usable, None));
    format.desktop_warning(usable.public_key().key_type())
}
