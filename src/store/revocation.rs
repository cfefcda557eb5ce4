//! Certificates known to be revoked, and the downloads that tell.

use std::collections::HashMap;

use chrono::{DateTime, Utc};

use super::{Change, Result, Store, Topic, time};
use crate::pki::{Certificate, Reason, Revocation};

pub(crate) async fn find(store: &Store, certificate: &Certificate) -> Result<Option<Revocation>> {
    let row: Option<(i64, i64)> =
        sqlx::query_as("SELECT time, reason FROM revocations WHERE content_hash = $1")
            .bind(hex::encode(certificate.content_hash()))
            .fetch_optional(store.pool())
            .await?;
    Ok(row.map(|(seconds, reason)| read(seconds, reason)))
}

/// Every recorded revocation, for looking at many certificates with one query.
pub(crate) struct Revoked(HashMap<String, Revocation>);

impl Revoked {
    pub async fn load(store: &Store) -> Result<Self> {
        let query = sqlx::query_as("SELECT content_hash, time, reason FROM revocations");
        let rows: Vec<(String, i64, i64)> = query.fetch_all(store.pool()).await?;
        let rows = rows
            .into_iter()
            .map(|(hash, seconds, reason)| (hash, read(seconds, reason)));
        Ok(Self(rows.collect()))
    }

    pub fn find(&self, certificate: &Certificate) -> Option<Revocation> {
        self.0
            .get(&hex::encode(certificate.content_hash()))
            .copied()
    }
}

pub(super) fn read(seconds: i64, reason: i64) -> Revocation {
    Revocation {
        time: time(seconds),
        reason: Reason::from_code(reason.try_into().unwrap_or_default()),
    }
}

/// From now on no node uses the certificate, whatever source offers it.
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
        let fingerprint = certificate.fingerprint();
        let detail = format_args!("{certificate}, {fingerprint:.16}, {revocation}");
        change.note(Topic::Revocations, "record", detail);
    }
    Ok(())
}

/// A download, and when it was fetched.
pub(crate) async fn download(store: &Store, id: &str) -> Result<Option<(Vec<u8>, DateTime<Utc>)>> {
    let query = sqlx::query_as("SELECT body, fetched FROM downloads WHERE id = $1").bind(id);
    let row: Option<(Vec<u8>, i64)> = query.fetch_optional(store.pool()).await?;
    Ok(row.map(|(body, fetched)| (body, time(fetched))))
}

/// Keeps a download, unless another node has one that was issued later.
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
         WHERE downloads.issued <= excluded.issued",
    )
    .bind(id)
    .bind(issued.timestamp())
    .bind(now.timestamp())
    .bind(body)
    .execute(store.pool())
    .await?;
    Ok(())
}

pub(crate) async fn prune_downloads(store: &Store, before: DateTime<Utc>) -> Result<()> {
    sqlx::query("DELETE FROM downloads WHERE fetched < $1")
        .bind(before.timestamp())
        .execute(store.pool())
        .await?;
    Ok(())
}
