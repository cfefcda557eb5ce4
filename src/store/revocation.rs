//! Certificates known to be revoked, and the downloads that tell.

use std::collections::HashMap;

use chrono::{DateTime, Utc};

use super::{Change, Error, Result, Store, Topic, time};
use crate::pki::{CLOCK_SKEW, Certificate, Revocation, RevocationReason};

/// A revocation on record.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recorded {
    pub revocation: Revocation,
    /// Set if format 4 recorded it, without its source. Only a later answer can withdraw it.
    pub unproven_since: Option<DateTime<Utc>>,
}

pub(crate) async fn find(store: &Store, certificate: &Certificate) -> Result<Option<Revocation>> {
    let recorded = recorded(store, certificate).await?;
    Ok(recorded.map(|one| one.revocation))
}

pub(crate) async fn recorded(store: &Store, certificate: &Certificate) -> Result<Option<Recorded>> {
    let hash = hex::encode(certificate.content_hash());
    let sql = "SELECT issuer_key, time, reason FROM issuer_revocations WHERE content_hash = $1";
    let query = sqlx::query_as(sql).bind(&hash);
    let rows: Vec<(Vec<u8>, i64, i64)> = query.fetch_all(store.pool()).await?;
    for (key, seconds, reason) in rows {
        let is_signed = certificate.is_signed_with(&key);
        if is_signed.map_err(|cause| Error::corrupt("revocation", cause))? {
            return Ok(Some(Recorded {
                revocation: read(seconds, reason),
                unproven_since: None,
            }));
        }
    }
    let sql = "SELECT time, reason, unproven_since FROM revocations WHERE content_hash = $1";
    let query = sqlx::query_as(sql).bind(&hash);
    let row: Option<(i64, i64, Option<i64>)> = query.fetch_optional(store.pool()).await?;
    Ok(row.map(|(seconds, reason, since)| Recorded {
        revocation: read(seconds, reason),
        unproven_since: since.map(time),
    }))
}

/// Every recorded revocation, for listing many certificates without a query for each.
pub(crate) struct Revoked {
    by_issuers: HashMap<String, Vec<(Vec<u8>, Revocation)>>,
    others: HashMap<String, Revocation>,
}

impl Revoked {
    pub async fn load(store: &Store) -> Result<Self> {
        let sql = "SELECT content_hash, issuer_key, time, reason FROM issuer_revocations";
        let rows: Vec<(String, Vec<u8>, i64, i64)> =
            sqlx::query_as(sql).fetch_all(store.pool()).await?;
        let mut by_issuers: HashMap<_, Vec<_>> = HashMap::new();
        for (hash, key, seconds, reason) in rows {
            let revocation = read(seconds, reason);
            by_issuers.entry(hash).or_default().push((key, revocation));
        }
        let query = sqlx::query_as("SELECT content_hash, time, reason FROM revocations");
        let rows: Vec<(String, i64, i64)> = query.fetch_all(store.pool()).await?;
        let entry = |(hash, seconds, reason)| (hash, read(seconds, reason));
        let others = rows.into_iter().map(entry).collect();
        Ok(Self { by_issuers, others })
    }

    pub fn find(&self, certificate: &Certificate) -> Option<Revocation> {
        let hash = hex::encode(certificate.content_hash());
        let mut rows = self.by_issuers.get(&hash).into_iter().flatten();
        let row = rows.find(|(key, _)| certificate.is_signed_with(key) != Ok(false));
        row.map(|(_, revocation)| revocation)
            .or(self.others.get(&hash))
            .copied()
    }
}

pub(super) fn read(seconds: i64, reason: i64) -> Revocation {
    let reason = RevocationReason::from_code(reason.try_into().unwrap_or_default());
    Revocation::new(time(seconds), reason)
}

/// For the built-in authority. From now on no node uses the certificate, whatever source offers it.
pub(crate) async fn record(
    change: &mut Change,
    certificate: &Certificate,
    revocation: Revocation,
) -> Result<()> {
    let written = sqlx::query(
        "INSERT INTO revocations (content_hash, time, reason) VALUES ($1, $2, $3)
         ON CONFLICT DO NOTHING",
    )
    .bind(hex::encode(certificate.content_hash()))
    .bind(revocation.time.timestamp())
    .bind(i64::from(revocation.reason.code()))
    .execute(change.connection())
    .await?;
    if written.rows_affected() > 0 {
        note(change, certificate, revocation);
    }
    Ok(())
}

/// Records a revocation that the certificate's issuer has published.
pub(crate) async fn record_by_issuer(
    change: &mut Change,
    certificate: &Certificate,
    issuer: &Certificate,
    revocation: Revocation,
) -> Result<()> {
    let written = sqlx::query(
        "INSERT INTO issuer_revocations (content_hash, issuer_id, issuer_key, time, reason)
         VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
    )
    .bind(hex::encode(certificate.content_hash()))
    .bind(issuer.holder_id())
    .bind(issuer.spki().to_vec())
    .bind(revocation.time.timestamp())
    .bind(i64::from(revocation.reason.code()))
    .execute(change.connection())
    .await?;
    if written.rows_affected() > 0 {
        note(change, certificate, revocation);
    }
    Ok(())
}

/// Drops a revocation that format 4 recorded and the certificate's issuer has since contradicted.
pub(crate) async fn withdraw_unproven(
    change: &mut Change,
    certificate: &Certificate,
) -> Result<()> {
    let sql = "DELETE FROM revocations WHERE content_hash = $1 AND unproven_since IS NOT NULL";
    let delete = sqlx::query(sql).bind(hex::encode(certificate.content_hash()));
    let deleted = delete.execute(change.connection()).await?;
    if deleted.rows_affected() > 0 {
        let fingerprint = certificate.fingerprint();
        let detail = format_args!("{certificate}, {fingerprint:.16}, is good by its issuer's word");
        change.note(Topic::Revocations, "withdraw", detail);
    }
    Ok(())
}

fn note(change: &mut Change, certificate: &Certificate, revocation: Revocation) {
    let fingerprint = certificate.fingerprint();
    let detail = format_args!("{certificate}, {fingerprint:.16}, {revocation}");
    change.note(Topic::Revocations, "record", detail);
}

/// A download, and when it was fetched.
pub(crate) async fn download(store: &Store, id: &str) -> Result<Option<(Vec<u8>, DateTime<Utc>)>> {
    let query = sqlx::query_as("SELECT body, fetched FROM downloads WHERE id = $1").bind(id);
    let row: Option<(Vec<u8>, i64)> = query.fetch_optional(store.pool()).await?;
    Ok(row.map(|(body, fetched)| (body, time(fetched))))
}

/// Keeps a download, unless another node has one that was issued later, and not in the future.
pub(crate) async fn save_download(
    store: &Store,
    id: &str,
    body: &[u8],
    issued: DateTime<Utc>,
    now: DateTime<Utc>,
) -> Result<()> {
    sqlx::query(
        "INSERT INTO downloads (id, issued, fetched, body) VALUES ($1, $2, $3, $4)
         ON CONFLICT (id) DO UPDATE
         SET issued = excluded.issued, fetched = excluded.fetched, body = excluded.body
         WHERE downloads.issued <= excluded.issued OR downloads.issued > $5",
    )
    .bind(id)
    .bind(issued.timestamp())
    .bind(now.timestamp())
    .bind(body)
    .bind((now + CLOCK_SKEW).timestamp())
    .execute(store.pool())
    .await?;
    Ok(())
}

pub(crate) async fn prune_downloads(store: &Store, before: DateTime<Utc>) -> Result<()> {
    let delete = "DELETE FROM downloads WHERE fetched < $1";
    store.prune(delete, before).await
}
