//! Trusted roots, and intermediate authorities.

use chrono::{DateTime, Utc};
use serde::Serialize;
use sqlx::AnyExecutor;

use super::certificates::parse;
use super::{Change, Result, Topic, parse_column, time};
use crate::pki::Certificate;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = TrustRole)]
pub(crate) enum Role {
    /// Trusted.
    Root,
    /// Not trusted by itself: it helps to build paths and to verify CRLs.
    Intermediate,
}

words!(Role, "role": Root = "root", Intermediate = "intermediate");

#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub certificate: Certificate,
    pub role: Role,
    pub added: DateTime<Utc>,
    /// It came from mail or a download, and no administrator has given it.
    pub learned: bool,
}

/// Roots first.
pub(crate) async fn all(database: impl AnyExecutor<'_>) -> Result<Vec<Stored>> {
    let sql = "SELECT der, role, added, learned FROM trust ORDER BY role DESC, added, fingerprint";
    let rows: Vec<(Vec<u8>, String, i64, Option<i64>)> =
        sqlx::query_as(sql).fetch_all(database).await?;
    let stored = rows.into_iter().map(|(der, role, added, learned)| {
        Ok(Stored {
            certificate: parse(der)?,
            // No default: a root read as an intermediate would make its certificates untrusted.
            role: parse_column("authority", &role)?,
            added: time(added),
            learned: learned == Some(1),
        })
    });
    stored.collect()
}

/// Says whether that changed anything. An intermediate can become a root, but not the reverse.
pub(crate) async fn add(
    change: &mut Change,
    certificate: &Certificate,
    role: Role,
    now: DateTime<Utc>,
) -> Result<bool> {
    let written = sqlx::query(
        "INSERT INTO trust (fingerprint, role, added, der) VALUES ($1, $2, $3, $4)
         ON CONFLICT (fingerprint) DO UPDATE SET role = excluded.role, learned = NULL
         WHERE trust.role <> 'root' AND (excluded.role = 'root' OR trust.learned = 1)",
    )
    .bind(certificate.fingerprint().to_string())
    .bind(role.as_str())
    .bind(now.timestamp())
    .bind(certificate.der().to_vec())
    .execute(change.connection())
    .await?;
    let changed = written.rows_affected() > 0;
    if changed {
        change.note(Topic::Trust, "add", describe(certificate, role));
    }
    Ok(changed)
}

/// Adds an intermediate that no administrator has given.
pub(crate) async fn add_learned(
    change: &mut Change,
    certificate: &Certificate,
    now: DateTime<Utc>,
) -> Result<()> {
    let written = sqlx::query(
        "INSERT INTO trust (fingerprint, role, added, der, learned)
         VALUES ($1, 'intermediate', $2, $3, 1) ON CONFLICT DO NOTHING",
    )
    .bind(certificate.fingerprint().to_string())
    .bind(now.timestamp())
    .bind(certificate.der().to_vec())
    .execute(change.connection())
    .await?;
    if written.rows_affected() > 0 {
        let detail = describe(certificate, Role::Intermediate);
        change.note(Topic::Trust, "add", detail);
    }
    Ok(())
}

pub(crate) async fn remove(change: &mut Change, stored: &Stored) -> Result<()> {
    sqlx::query("DELETE FROM trust WHERE fingerprint = $1")
        .bind(stored.certificate.fingerprint().to_string())
        .execute(change.connection())
        .await?;
    let detail = describe(&stored.certificate, stored.role);
    change.note(Topic::Trust, "remove", detail);
    Ok(())
}

/// Issuers that are known by name and key alone. They take no part in paths.
pub(crate) async fn issuer_keys(database: impl AnyExecutor<'_>) -> Result<Vec<Certificate>> {
    let query = sqlx::query_scalar("SELECT der FROM issuer_keys ORDER BY id");
    let rows = query.fetch_all(database).await?;
    rows.into_iter().map(parse).collect()
}

pub(crate) async fn add_issuer_key(change: &mut Change, issuer: &Certificate) -> Result<()> {
    let written =
        sqlx::query("INSERT INTO issuer_keys (id, der) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(issuer.holder_id())
            .bind(issuer.der().to_vec())
            .execute(change.connection())
            .await?;
    if written.rows_affected() > 0 {
        let detail = format_args!("the key of {issuer}, to verify its CRLs");
        change.note(Topic::Trust, "keep", detail);
    }
    Ok(())
}

fn describe(certificate: &Certificate, role: Role) -> String {
    let fingerprint = certificate.fingerprint();
    format!("{role} {certificate}, {fingerprint:.16}")
}
