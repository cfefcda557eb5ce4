//! Which of our own certificates must be renewed.

use chrono::{DateTime, Utc};

use super::manage::signs;
use super::{Keyring, Result};
use crate::store::Page;
use crate::store::keys::{self, OwnKey};
use crate::store::revocation::Revoked;

impl Keyring {
    /// The keys that expire between `now` and `end`, the soonest first. Left out are those whose
    /// owner has lasting keys for the same uses.
    pub async fn to_renew(&self, now: DateTime<Utc>, end: DateTime<Utc>) -> Result<Vec<OwnKey>> {
        let revoked = Revoked::load(&self.store).await?;
        let mut all = keys::list(&self.store, &Page::all()).await?.items;
        all.retain(|own| {
            let mut path = [&own.certificate].into_iter().chain(&own.chain);
            own.certificate.not_after() >= now && path.all(|it| revoked.find(it).is_none())
        });

        let lasts = |own: &OwnKey| own.certificate.not_after() > end;
        let uses: [fn(&OwnKey) -> bool; 2] = [signs, |own| own.certificate.may_encrypt()];
        let mut due = Vec::new();
        // The list is in order of owner.
        for held in all.chunk_by(|a, b| a.owner == b.owner) {
            let is_needed = |own: &&OwnKey| {
                let is_kept_up =
                    |fit: &fn(&OwnKey) -> bool| held.iter().any(|it| lasts(it) && fit(it));
                uses.iter().any(|fit| fit(own) && !is_kept_up(fit))
            };
            due.extend(held.iter().filter(is_needed).cloned());
        }
        due.sort_by_key(|own| own.certificate.not_after());
        Ok(due)
    }
}
