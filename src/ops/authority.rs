//! The built-in certificate authority.

use std::collections::{HashMap, HashSet};

use chrono::{TimeDelta, Utc};
use serde::Serialize;

use super::keys::{is_local, master_key_warning};
use super::{Report, Result};
use crate::crypto::KeyType;
use crate::directory::Directory;
use crate::keys::Keyring;
use crate::keys::authority::{Authority, IssuedInfo, Placement, Prepared, RootParams};
use crate::mail::Domain;
use crate::pki::{Certificate, RevocationReason};
use crate::policy::Pattern;
use crate::store::Actor;

/// A list renews a certificate that has less than this left.
const RENEWAL: TimeDelta = TimeDelta::days(30);

/// What one owner got.
#[derive(Serialize)]
pub(crate) struct Issued {
    owner: String,
    pub certificates: Vec<IssuedInfo>,
    /// Whether the gateway holds the private keys.
    key_kept: bool,
    /// Whether outbound mail to the owner is now encrypted.
    in_directory: bool,
    #[serde(skip)]
    exported: bool,
}

/// Makes the root and trusts it.
pub(crate) async fn create(
    keyring: &Keyring,
    actor: &Actor,
    root: RootParams<'_>,
) -> Result<Report<Certificate>> {
    let warnings = master_key_warning(keyring).into_iter().collect();
    let authority = Authority::create(keyring, actor, root, Utc::now()).await?;
    let value = authority.certificate().clone();
    Ok(Report { value, warnings })
}

/// Destroys the root's key.
pub(crate) async fn remove(authority: Authority<'_>, actor: &Actor) -> Result<Report<Certificate>> {
    let value = authority.certificate().clone();
    authority.remove(actor).await?;
    let remedy = format!("postseal trust remove {:.16}", value.fingerprint());
    let warnings = vec![format!("Its certificates stay trusted until `{remedy}`.")];
    Ok(Report { value, warnings })
}

/// Gives the certificates that were not revoked already. It works without a directory, so that a
/// fault in its settings cannot prevent a revocation.
pub(crate) async fn revoke(
    authority: &Authority<'_>,
    directory: Option<&Directory>,
    actor: &Actor,
    which: &str,
    reason: RevocationReason,
) -> Result<Report<Vec<IssuedInfo>>> {
    let now = Utc::now();
    let value = authority.revoke(actor, which, reason, now).await?;
    let lost: Vec<_> = value.iter().map(|one| &*one.fingerprint).collect();
    let warnings = match directory.filter(|_| !lost.is_empty()) {
        Some(directory) => directory.after_revocation(actor, &lost, now).await,
        None => Vec::new(),
    };
    Ok(Report { value, warnings })
}

/// Signs a new CRL, in DER.
pub(crate) async fn crl(
    authority: &Authority<'_>,
    actor: &Actor,
    days: u16,
) -> Result<Report<Vec<u8>>> {
    Ok(Report::plain(authority.crl(actor, days, Utc::now()).await?))
}

/// The owners on a list who need certificates, so that the list can be run again, after an
/// interruption or from cron.
pub(crate) async fn due(
    authority: &Authority<'_>,
    mut value: Vec<Pattern>,
    key_types: &[KeyType],
) -> Result<Report<Vec<Pattern>>> {
    let now = Utc::now();
    let issued = authority.list(now).await?;
    let lasting: HashSet<_> = issued
        .iter()
        .filter(|entry| entry.revoked.is_none() && entry.not_after > now + RENEWAL)
        .map(|entry| (entry.owner.clone(), entry.key_type.clone()))
        .collect();
    let listed = value.len();
    value.retain(|owner| {
        let has = |kind: &KeyType| lasting.contains(&(owner.to_string(), kind.to_string()));
        !key_types.iter().all(has)
    });
    let mut warnings = match listed - value.len() {
        0 => Vec::new(),
        1 => vec!["Skipped 1 address with a current certificate.".into()],
        count => vec![format!(
            "Skipped {count} addresses with a current certificate."
        )],
    };
    // Someone who has left may still be on the list. It must not undo their revocation.
    let latest: HashMap<_, _> = issued.iter().map(|entry| (&entry.owner, entry)).collect();
    value.retain(|owner| {
        let last = latest.get(&owner.to_string());
        let is_revoked = last.is_some_and(|entry| entry.revoked.is_some());
        if is_revoked {
            let advice = "issue for it by name if it should have another";
            warnings.push(format!(
                "Skipped {owner}, whose last certificate was revoked; {advice}."
            ));
        }
        !is_revoked
    });
    Ok(Report { value, warnings })
}

/// Puts prepared keys to use. They are `exported` if a file of them has been written.
pub(crate) async fn issue(
    authority: &Authority<'_>,
    actor: &Actor,
    keys: &Prepared,
    exported: bool,
    local_domains: &[Domain],
) -> Result<Issued> {
    let placement = Placement::choose(&keys.owner, is_local(&keys.owner, local_domains), exported);
    let mut key_types = keys.identities.iter().map(|one| one.key.key_type());
    Ok(Issued {
        owner: keys.owner.to_string(),
        certificates: authority.record(actor, keys, placement, Utc::now()).await?,
        key_kept: placement.keyring,
        in_directory: placement.directory && key_types.any(|kind| kind.can_encrypt()),
        exported,
    })
}

/// The warnings about a run of [`issue`], each given once for all the owners to whom it applies.
pub(crate) fn issue_warnings(issued: &[&Issued], key_types: &[KeyType]) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut tell = |applies: fn(&Issued) -> bool, text: &str| {
        let mut affected = issued.iter().filter(|one| applies(one));
        let first = affected.next().map(|first| &first.owner);
        warnings.extend(first.map(|first| match affected.count() {
            0 => format!("{first}: {text}"),
            more => format!("{first} and {more} more: {text}"),
        }));
    };
    let held = "the gateway holds the keys.";
    tell(|one| one.key_kept && !one.in_directory, held);
    let only_copy = "the file is the only copy of the keys.";
    tell(|one| !one.key_kept, only_copy);
    let encrypted = "outbound mail to them is encrypted from now on.";
    tell(|one| one.in_directory, encrypted);
    let unreadable =
        "they cannot read it until they have the keys; hand those out with `postseal key export`.";
    tell(|one| one.in_directory && !one.exported, unreadable);
    let suits_desktops = |kind: &KeyType| kind.can_sign() && kind.can_encrypt();
    if !issued.is_empty() && !key_types.iter().all(suits_desktops) {
        let warning = "These key types are for gateways. Desktop mail programs need rsa or p256.";
        warnings.push(warning.into());
    }
    warnings
}
