//! Certificates that an administrator has removed or rejected, so that mail cannot bring them back.

use chrono::{DateTime, Utc};
use sqlx::AnyExecutor;

use super::{Stored, parse, remove};
use crate::pki::Certificate;
use crate::store::{Change, Result, time};

pub(crate) struct Removed {
    pub certificate: Certificate,
    /// The signing time of the newest trusted message that named it.
    pub signed: Option<DateTime<Utc>>,
}

pub(crate) async fn removed(database: impl AnyExecutor<'_>, owner: &str) -> Result<Vec<Removed>> {
    let query = sqlx::query_as("SELECT der, signed FROM removed_certificates WHERE owner = $1");
    let rows: Vec<(Vec<u8>, Option<i64>)> = query.bind(owner).fetch_all(database).await?;
    let removed = rows.into_iter().map(|(der, signed)| {
        Ok(Removed {
            certificate: parse(der)?,
            signed: signed.map(time),
        })
    });
    removed.collect()
}

/// Removes a row, and bars its certificate from its owner and from the `others`.
pub(crate) async fn remove_for_good(
    change: &mut Change,
    row: &Stored,
    others: &[String],
) -> Result<()> {
    let certificate = &row.binding.certificate;
    for owner in others.iter().chain([&row.binding.owner]) {
        sqlx::query(
            "INSERT INTO removed_certificates (owner, fingerprint, signed, der)
             VALUES ($1, $2, $3, $4) ON CONFLICT (owner, fingerprint)
             DO UPDATE SET signed = coalesce(excluded.signed, removed_certificates.signed)",
        )
        .bind(owner)
        .bind(certificate.fingerprint().to_string())
        .bind(row.signed.map(|signed| signed.timestamp()))
        .bind(certificate.der().to_vec())
        .execute(change.connection())
        .await?;
    }
    remove(change, &row.binding).await
}

/// Forgets the removal of every certificate that is stored again.
pub(crate) async fn forget_removals(change: &mut Change) -> Result<()> {
    sqlx::query(
        "DELETE FROM removed_certificates WHERE EXISTS (
           SELECT 1 FROM certificates WHERE certificates.owner = removed_certificates.owner
           AND certificates.fingerprint = removed_certificates.fingerprint)",
    )
    .execute(change.connection())
    .await?;
    Ok(())
}
