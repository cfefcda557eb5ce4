//! What an administrator's change has done to the protection of mail, for every interface alike.
//!
//! The change is committed by then, so a failure here becomes a warning too.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use chrono::{DateTime, Utc};
use futures_util::future::try_join_all;

use super::candidate::is_person;
use super::report::printable_lines;
use super::{Considered, Directory, Result, Source, StatedFormat};
use crate::crypto::Legacy;
use crate::mail::Address;
use crate::net::run_blocking;
use crate::pki::{Certificate, Crl, Name, PathErrorKind, Purpose, Validator};
use crate::policy::Pattern;
use crate::store::certificates::{self, Binding, Stored};
use crate::store::revocation::Revoked;
use crate::store::{Actor, Change, Topic};
use crate::trust::{CheckedStatus, Provenance, Roots, take_descendants};

const CONSEQUENCE: &str = "goes in clear, or is refused where a rule requires encryption";
/// Beyond this many lines, a count comes first: the console shows only the beginning.
const FEW: usize = 3;
/// Warnings that one entry of the audit log spells out.
const MAX_AUDITED: usize = 100;
/// Certificates whose status is asked for after a change. Each may cost a request.
const MAX_ASKED: usize = 100;

impl Directory {
    pub(super) async fn after_removal(
        &self,
        removed: &[Stored],
        now: DateTime<Utc>,
    ) -> Vec<String> {
        let used = removed.iter().filter(|row| row.source != Source::Pending);
        let used: Vec<_> = used.collect();
        let mut warnings = reported(self.losses(&used, now).await);
        for row in used.iter().filter(|row| row.format != StatedFormat::Auto) {
            let (format, binding) = (row.format, &row.binding);
            warnings.push(format!(
                "the format {format} was set on {binding}, and is gone with it"
            ));
        }
        warnings
    }

    pub(super) async fn after_approval(
        &self,
        approved: &Stored,
        now: DateTime<Utc>,
    ) -> Vec<String> {
        let warnings = async {
            let binding = &approved.binding;
            let Considered { chosen, reason, .. } = self.assess_row(approved, now).await?;
            if !chosen {
                let warning = format!("mail is not encrypted to {binding}: it {reason}");
                return Ok(vec![warning]);
            }
            let owner = &binding.owner;
            let owners = fallbacks(owner);
            let (own, wider) = owners.split_at(1);
            let own = certificates::of_owners(self.store.pool(), own).await?;
            let is_only = own.iter().all(|row| {
                row.source == Source::Pending
                    || row.binding.certificate == binding.certificate
                    || !row.binding.certificate.is_valid_at(now)
            });
            let displaced = self.first_served(wider, now).await?.filter(|_| is_only);
            let warning = displaced.map(|displaced| {
                format!("mail to {owner} is no longer encrypted to the certificate of {displaced}")
            });
            Ok(Vec::from_iter(warning))
        };
        reported(warnings.await)
    }

    /// `before` is the trust store as it was with the `removed` authority.
    pub async fn after_distrust(
        &self,
        removed: &Certificate,
        before: Roots,
        now: DateTime<Utc>,
    ) -> Vec<String> {
        let warnings = async {
            let was_anchored = before.is_anchored(removed);
            let rows = self.rows_below(vec![removed.clone()], &before, |_| false, now);
            let rows = rows.await?;
            let (after, legacy) = (Roots::load(&self.store).await?, self.verifier.legacy);
            let authority = removed.clone();
            let sort = move || Orphans::sort(rows, &authority, [&before, &after], now, legacy);
            let orphans = run_blocking(sort).await;
            let mut warnings = self.losses(&Vec::from_iter(&orphans.lost), now).await?;
            let remotes = self.remotes.iter();
            for remote in remotes.filter(|one| was_anchored && one.may_need_roots()) {
                warnings.push(format!(
                    "certificates in {} that led to a root only through {removed} are no longer used",
                    remote.name()
                ));
            }
            warnings.extend(orphans.unchecked.iter().map(|owner| {
                format!("the certificate of {owner} stays in use, but its revocation may go unseen without its issuer")
            }));
            warnings.extend(orphans.detached.iter().map(|owner| {
                format!("the certificate of {owner} stays in use, even if an authority above it is revoked")
            }));
            Ok(warnings)
        };
        reported(warnings.await)
    }

    /// Checks what the CRLs list, which also puts their revocations on record.
    pub(super) async fn after_crls(&self, crls: &[Crl], now: DateTime<Utc>) -> Vec<String> {
        if crls.is_empty() {
            return Vec::new();
        }
        let is_listed = |certificate: &Certificate| crls.iter().any(|crl| crl.lists(certificate));
        let warnings = async {
            let roots = self.verifier.roots(now).await?;
            let listed = roots.intermediates.iter().filter(|one| is_listed(one));
            let authorities = listed.cloned().collect();
            let rows = self.rows_below(authorities, &roots, is_listed, now).await?;
            let mut warnings = self.unusable_among(&rows, now).await?;
            let own = self.verifier.revoked_own_keys(is_listed, now).await?;
            warnings.extend(
                own.iter()
                    .map(|owner| format!("our key for {owner} is revoked, and no longer signs")),
            );
            Ok(warnings)
        };
        reported(warnings.await)
    }

    /// `revoked` are fingerprints of what the built-in authority has revoked.
    pub async fn after_revocation(
        &self,
        actor: &Actor,
        revoked: &[&str],
        now: DateTime<Utc>,
    ) -> Vec<String> {
        let warnings = async {
            let mut rows = Vec::new();
            for fingerprint in revoked {
                rows.extend(certificates::with_fingerprint(self.store.pool(), fingerprint).await?);
            }
            rows.retain(|row| row.source != Source::Pending);
            self.losses(&rows.iter().collect::<Vec<_>>(), now).await
        };
        let warnings = reported(warnings.await);
        self.audited(actor, Topic::Revocations, warnings).await
    }

    /// Puts a change's warnings in the audit log, and gives them back.
    pub async fn audited(
        &self,
        actor: &Actor,
        topic: Topic,
        mut warnings: Vec<String>,
    ) -> Vec<String> {
        if warnings.is_empty() {
            return warnings;
        }
        let (shown, rest) = warnings.split_at(warnings.len().min(MAX_AUDITED));
        let mut detail = shown.join("; ");
        if !rest.is_empty() {
            detail += &format!("; and {} more", rest.len());
        }
        let write = async {
            let mut change = self.store.begin(actor).await?;
            change.audit(topic.as_str(), "warn", detail);
            change.commit().await
        };
        if let Err(error) = write.await {
            warnings.push(format!("these warnings are not in the audit log ({error})"));
        }
        warnings
    }

    /// A new authority can end the use of certificates that needed no path. Those that were `added`
    /// with it had no use to lose.
    pub async fn after_new_authorities(
        &self,
        before: &Roots,
        added: &[Binding],
        now: DateTime<Utc>,
    ) -> Vec<String> {
        let warnings = async {
            let roots = self.verifier.roots(now).await?;
            let mut lost = self.below_revoked(before, &roots, now).await?;
            let mut checkable = self.newly_checkable(before, &roots, now).await?;
            let settled = added.iter().chain(lost.iter().map(|row| &row.binding));
            let settled: HashSet<_> = settled.map(|one| one.certificate.fingerprint()).collect();
            checkable.retain(|row| !settled.contains(&row.binding.certificate.fingerprint()));
            let unasked = checkable.split_off(checkable.len().min(MAX_ASKED)).len();
            let results =
                try_join_all(checkable.iter().map(|row| self.assess_row(row, now))).await?;
            for (row, result) in checkable.into_iter().zip(results) {
                if result.status == CheckedStatus::Revoked {
                    lost.push(row);
                }
            }
            let mut warnings = self.unusable_among(&lost, now).await?;
            if unasked > 0 {
                warnings.push(format!(
                    "{unasked} more certificates were not checked, and may now prove to be revoked; \
                     `postseal cert show ADDRESS` tells"
                ));
            }
            Ok(warnings)
        };
        reported(warnings.await)
    }

    /// The stored certificates below revoked intermediates that have only now begun to count.
    async fn below_revoked(
        &self,
        before: &Roots,
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Vec<Stored>> {
        let mut new = roots.intermediates.clone();
        new.retain(|one| {
            !before.intermediates.contains(one)
                || before.is_learned_only(one) && !roots.is_learned_only(one)
        });
        if new.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self.rows_below(new.clone(), roots, |_| false, now).await?;
        if rows.is_empty() {
            return Ok(rows);
        }
        let (verifier, mut revoked) = (&self.verifier, Vec::new());
        for authority in new {
            let check = verifier.assess(&authority, &[], Provenance::FromMail, Purpose::Any, now);
            let result = check.await?.result;
            if result.is_err_and(|error| matches!(error.problem, PathErrorKind::Revoked(_))) {
                revoked.push(authority);
            }
        }
        if revoked.is_empty() {
            return Ok(Vec::new());
        }
        self.rows_below(revoked, roots, |_| false, now).await
    }

    /// The imported and approved certificates about which more can now be asked: their issuer's key
    /// is new, or the issuer that they point to may lead to a new root.
    async fn newly_checkable(
        &self,
        before: &Roots,
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Vec<Stored>> {
        let known: HashSet<_> = before.all().map(Certificate::holder_id).collect();
        let new = roots.all().filter(|one| !known.contains(&one.holder_id()));
        let new: HashSet<&Name> = new.map(Certificate::subject).collect();
        let has_grown = roots.anchored().count() > before.anchored().count();
        if new.is_empty() && !has_grown {
            return Ok(Vec::new());
        }
        let anchored: HashSet<&Name> = before.anchored().map(Certificate::subject).collect();
        let wanted = |one: &Certificate| {
            new.contains(one.issuer()) && one.names_status_source()
                || has_grown && !anchored.contains(one.issuer()) && !one.issuer_urls().is_empty()
        };
        let mut rows = certificates::scan(&self.store, now, wanted).await?;
        let revoked = Revoked::load(&self.store).await?;
        rows.retain(|row| {
            Provenance::from(row.source) == Provenance::Vouched
                && revoked.find(&row.binding.certificate).is_none()
        });
        Ok(rows)
    }

    /// What becomes of mail to those of `rows` that are not usable, and then why each is not.
    async fn unusable_among(&self, rows: &[Stored], now: DateTime<Utc>) -> Result<Vec<String>> {
        let (mut lost, mut reasons) = (Vec::new(), Vec::new());
        for row in rows {
            let Considered { chosen, reason, .. } = self.assess_row(row, now).await?;
            if !chosen {
                reasons.push(format!("certificate {} {reason}", row.binding));
                lost.push(row);
            }
        }
        Ok([self.losses(&lost, now).await?, reasons].concat())
    }

    /// The stored certificates that name one of these authorities or their descendants as their
    /// issuer, and those that `also` picks.
    async fn rows_below(
        &self,
        mut authorities: Vec<Certificate>,
        roots: &Roots,
        also: impl Fn(&Certificate) -> bool,
        now: DateTime<Utc>,
    ) -> Result<Vec<Stored>> {
        let mut pool = roots.intermediates.clone();
        let below = run_blocking(move || {
            authorities.extend(take_descendants(authorities.clone(), &mut pool));
            authorities
        });
        let below = below.await;
        let names: HashSet<&Name> = below.iter().map(Certificate::subject).collect();
        let wanted =
            |certificate: &Certificate| names.contains(certificate.issuer()) || also(certificate);
        Ok(certificates::scan(&self.store, now, wanted).await?)
    }

    /// What becomes of mail to the owners of certificates that are no longer used. LDAP and DNS are
    /// not asked, since there may be thousands of owners.
    async fn losses(&self, lost: &[&Stored], now: DateTime<Utc>) -> Result<Vec<String>> {
        let encrypting = lost
            .iter()
            .filter(|row| row.binding.certificate.may_encrypt());
        let owners: BTreeSet<_> = encrypting.map(|row| &row.binding.owner).collect();
        let (mut uncovered, mut wider) = (Vec::new(), BTreeMap::new());
        for owner in owners {
            match self.first_served(&fallbacks(owner), now).await? {
                Some(served) if served == *owner => {}
                Some(served) => drop(wider.insert(owner, served)),
                None => uncovered.push(self.describe_uncovered(owner)),
            }
        }
        if uncovered.len() > FEW {
            let count = uncovered.len();
            let total = format!("{count} addresses or domains are left with no usable certificate");
            uncovered.insert(0, total);
        }
        uncovered.extend(wider.iter().map(|(owner, served)| {
            format!("mail to {owner} now falls back on the certificate of {served}")
        }));
        Ok(uncovered)
    }

    fn describe_uncovered(&self, owner: &str) -> String {
        if !is_person(owner) {
            return format!(
                "{owner} is left with no usable certificate: mail to anyone there who has none of their own {CONSEQUENCE}"
            );
        }
        let address = Address::from_envelope(owner);
        let unless = if self.remotes.iter().any(|remote| remote.serves(&address)) {
            "unless LDAP or DNS has one, "
        } else {
            ""
        };
        format!("{owner} is left with no usable certificate: {unless}their mail {CONSEQUENCE}")
    }

    /// The first of these owners for whom a stored certificate is usable.
    async fn first_served(&self, owners: &[String], now: DateTime<Utc>) -> Result<Option<String>> {
        let rows = certificates::of_owners(self.store.pool(), owners).await?;
        for owner in owners {
            for row in rows.iter().filter(|row| row.binding.owner == *owner) {
                if self.assess_row(row, now).await?.chosen {
                    return Ok(Some(owner.clone()));
                }
            }
        }
        Ok(None)
    }
}

/// The stored certificates that depended on an authority that was removed.
#[derive(Default)]
struct Orphans {
    /// They needed their path, and have none now.
    lost: Vec<Stored>,
    /// Owners of those that need no path, and whose issuer's key is no longer known.
    unchecked: BTreeSet<String>,
    /// Owners of those that need no path, and had one.
    detached: BTreeSet<String>,
}

impl Orphans {
    fn sort(
        rows: Vec<Stored>,
        removed: &Certificate,
        [before, after]: [&Roots; 2],
        now: DateTime<Utc>,
        legacy: Legacy,
    ) -> Self {
        let mut orphans = Self::default();
        for row in rows {
            let (certificate, owner) = (&row.binding.certificate, &row.binding.owner);
            let has_path = |roots: &Roots| {
                let validator = Validator::new(&roots.anchors, now).legacy(legacy);
                let validator = validator.intermediates(&roots.intermediates);
                validator.validate(certificate, Purpose::Encryption).is_ok()
            };
            let lost_path = has_path(before) && !has_path(after);
            let lost_issuer = || {
                certificate.is_issued_by(removed) && certificate.issuer_keys(after.all()).is_empty()
            };
            match row.source {
                Source::Learned if lost_path => orphans.lost.push(row),
                Source::Imported | Source::Approved if lost_issuer() => {
                    orphans.unchecked.insert(owner.clone());
                }
                Source::Imported | Source::Approved if lost_path => {
                    orphans.detached.insert(owner.clone());
                }
                _ => {}
            }
        }
        orphans
    }
}

/// Warnings about `new` certificates, with no format of their own, that take the place of one whose
/// stated format is AEAD. That is not inherited: a person's mail program may not open what their
/// gateway does.
pub(super) async fn displaced_formats(
    change: &mut Change,
    new: &[Binding],
    now: DateTime<Utc>,
) -> Result<Vec<String>> {
    let mut places = BTreeMap::new();
    let mut asked = BTreeMap::new();
    for binding in new.iter().filter(|one| one.certificate.may_encrypt()) {
        let owners = fallbacks(&binding.owner);
        for owner in &owners {
            asked.entry(owner.clone()).or_insert_with(|| Binding {
                owner: owner.clone(),
                certificate: binding.certificate.clone(),
            });
        }
        places.insert(&binding.owner, owners);
    }
    let asked: Vec<_> = asked.into_values().collect();
    let stated = certificates::stated_formats(change, &asked, now).await?;
    let warnings = places.into_iter().filter_map(|(owner, owners)| {
        let (wider, formats) = owners.iter().find_map(|one| stated.get_key_value(one))?;
        let is_lost = wider != owner && formats.values().all(|one| *one == StatedFormat::Aead);
        is_lost.then(|| {
            format!(
                "{owner} has a certificate of their own, so the format aead of {wider} does not apply; \
                 `postseal cert import --format aead` states it for theirs"
            )
        })
    });
    Ok(printable_lines(&Vec::from_iter(warnings)))
}

/// An owner, and then those whose certificates serve in its place.
fn fallbacks(owner: &str) -> Vec<String> {
    // Any mailbox in a domain has the same ones.
    let member = match owner.strip_prefix(['@', '.']).filter(|_| !is_person(owner)) {
        Some(domain) => Address::from_envelope(&format!("postmaster@{domain}")),
        None => Address::from_envelope(owner),
    };
    let wider = Pattern::keys(&member)
        .skip_while(|key| key != owner)
        .skip(1);
    [owner.to_owned()].into_iter().chain(wider).collect()
}

/// Makes warnings safe to print, and turns a failure to work them out into one.
fn reported(warnings: Result<Vec<String>>) -> Vec<String> {
    let warnings = warnings.unwrap_or_else(|error| {
        vec![format!("the change is made, but its effect on mail is not known ({error}); `postseal cert show ADDRESS` tells")]
    });
    printable_lines(&warnings)
}
