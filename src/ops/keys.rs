//! Our own users' private keys.

use chrono::Utc;

use super::{Report, Result};
use crate::keys::{Imported, KeyInfo, Keyring};
use crate::mail::Domain;
use crate::pki::Identity;
use crate::policy::Pattern;
use crate::store::Actor;
use crate::store::vault::Rotation;

/// Stores keys for `owners`, or else for the addresses in their certificates.
pub(crate) async fn import(
    keyring: &Keyring,
    actor: &Actor,
    identities: Vec<Identity>,
    owners: &[Pattern],
    local_domains: &[Domain],
) -> Result<Report<Imported>> {
    let new_master_key = master_key_warning(keyring);
    let now = Utc::now();
    let mut imported = keyring.import(actor, identities, owners, now).await?;
    for key in imported.added.iter().chain(&imported.known) {
        let owner = &key.owner;
        if key.signs && !owner.parse().is_ok_and(|it| is_local(&it, local_domains)) {
            let warning =
                format!("{owner} is not in `local_domains`, so its mail will not be signed");
            imported.warnings.push(warning);
        }
    }
    imported.warnings.extend(new_master_key);
    Ok(Report::of(imported, |it| &it.warnings))
}

pub(crate) async fn remove(
    keyring: &Keyring,
    actor: &Actor,
    which: &str,
) -> Result<Report<Vec<KeyInfo>>> {
    let value = keyring.remove(actor, which, Utc::now()).await?;
    let warning = |key: &KeyInfo| {
        let (owner, digits) = (&key.owner, &key.fingerprint);
        format!("mail for {owner} that is encrypted to {digits:.16} can no longer be decrypted")
    };
    let decrypting = value.iter().filter(|key| key.decrypts);
    let warnings = decrypting.map(warning).collect();
    Ok(Report { value, warnings })
}

pub(crate) async fn export(
    keyring: &Keyring,
    actor: &Actor,
    which: &str,
) -> Result<Report<Vec<Identity>>> {
    Ok(Report::plain(keyring.export(actor, which).await?))
}

pub(crate) async fn rotate_master_key(
    keyring: &Keyring,
    actor: &Actor,
) -> Result<Report<Rotation>> {
    let value = keyring.rotate_master_key(actor).await?;
    let warnings = match &value {
        Rotation::Prepared => {
            vec![
                "Copy that file to every other node, then run this command again to finish.".into(),
            ]
        }
        Rotation::Finished { retired, .. } => vec![
            "Back that file up, and copy it to any other node.".into(),
            format!(
                "Older backups need the old key, now in {}; move it off this machine.",
                retired.display()
            ),
        ],
    };
    Ok(Report { value, warnings })
}

/// What to say if storing a key is about to create the master key.
pub(super) fn master_key_warning(keyring: &Keyring) -> Option<String> {
    let path = keyring.master_key_path();
    let advice = "Back it up apart from the database: without it the private keys are lost.";
    (!path.exists()).then(|| format!("Made the master key {}. {advice}", path.display()))
}

/// Whether the owner takes in any address of a local domain.
pub(super) fn is_local(owner: &Pattern, local_domains: &[Domain]) -> bool {
    let mut domains = local_domains.iter().map(Domain::as_str);
    domains.any(|local| match owner {
        Pattern::Address(address) => address.domain() == local,
        Pattern::Domain(domain) => domain.as_str() == local,
        Pattern::Subdomains(_) => format!(".{local}").ends_with(&owner.to_string()),
    })
}
