//! The certificates that need renewing soon.

use chrono::{DateTime, Utc};

use super::Result;
use crate::directory::{Directory, EXPIRING, Filter, Listed, Source};
use crate::keys::Keyring;
use crate::store::Page;
use crate::store::keys::OwnKey;

/// Recipients' certificates that are about to expire.
pub(crate) struct Expiring {
    /// The soonest, each with whether a later one takes its place.
    pub first: Vec<(Listed, bool)>,
    pub total: i64,
}

pub(crate) async fn own(keyring: &Keyring, now: DateTime<Utc>) -> Result<Vec<OwnKey>> {
    Ok(keyring.to_renew(now, now + EXPIRING).await?)
}

pub(crate) async fn recipients(
    directory: &Directory,
    limit: u32,
    now: DateTime<Utc>,
) -> Result<Expiring> {
    let end = now + EXPIRING;
    // The list is in order of expiry, so those that have expired are at its head.
    let page = Page {
        after: Some(directory.count(DateTime::<Utc>::MIN_UTC, now).await?),
        ..Page::first(limit)
    };
    let filter = Filter {
        expires_before: Some(end),
        ..Filter::default()
    };
    let mut first = Vec::new();
    for old in directory.list(&page, filter).await?.items {
        let page = Page::default().searching(Some(old.owner.clone()));
        let others = directory.list(&page, Filter::default()).await?.items;
        let is_renewed = others.iter().any(|new| {
            new.owner == old.owner
                && new.source != Source::Pending
                && !new.revoked
                && new.certificate.may_encrypt
                && new.certificate.not_after > end
        });
        first.push((old, is_renewed));
    }
    let total = directory.count(now, end).await?;
    Ok(Expiring { first, total })
}
