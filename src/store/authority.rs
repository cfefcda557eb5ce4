//! The built-in authority's root, and the register of what it has issued.

use sqlx::AnyConnection;

use super::certificates::parse as certificate;
use super::{Cell, Change, Result, Store, insert_rows};
use crate::pki::{Certificate, Revocation};

/// The authority. Its private key is in the vault.
pub(crate) struct Root {
    pub certificate: Certificate,
    /// Where its certificates say that its CRL is published.
    pub crl_url: Option<String>,
    /// The domains that it is limited to; all if empty.
    pub domains: Vec<String>,
}

impl Root {
    /// The private key's name in the vault, which no [`OwnKey`](super::keys::OwnKey) can have.
    pub fn vault_name(&self) -> String {
        format!("authority/{}", self.certificate.fingerprint())
    }
}

/// One entry of the register.
#[derive(Clone)]
pub(crate) struct Issued {
    /// The canonical text of a `mail::Pattern`.
    pub owner: String,
    pub certificate: Certificate,
    pub revocation: Option<Revocation>,
}

impl Issued {
    pub fn serial(&self) -> String {
        hex::encode(self.certificate.serial())
    }
}

/// Says `false`, and changes nothing, if there is an authority already.
pub(crate) async fn create(change: &mut Change, root: &Root) -> Result<bool> {
    let inserted = sqlx::query(
        "INSERT INTO authority (certificate, crl_url, domains, crl_number) \
         SELECT $1, $2, $3, 0 WHERE NOT EXISTS (SELECT 1 FROM authority)",
    )
    .bind(&root.certificate.der()[..])
    .bind(root.crl_url.as_deref())
    .bind(root.domains.join(" "))
    .execute(change.connection())
    .await?;
    Ok(inserted.rows_affected() == 1)
}

pub(crate) async fn root(store: &Store) -> Result<Option<Root>> {
    let query = sqlx::query_as("SELECT certificate, crl_url, domains FROM authority");
    let row: Option<(Vec<u8>, Option<String>, String)> = query.fetch_optional(store.pool()).await?;
    let root = row.map(|(der, crl_url, domains)| {
        let domains = domains.split_whitespace().map(str::to_owned).collect();
        Ok(Root {
            certificate: certificate(der)?,
            crl_url,
            domains,
        })
    });
    root.transpose()
}

/// Forgets the root and the register.
pub(crate) async fn remove(change: &mut Change) -> Result<()> {
    for statement in ["DELETE FROM issued", "DELETE FROM authority"] {
        sqlx::query(statement).execute(change.connection()).await?;
    }
    Ok(())
}

pub(crate) async fn register(change: &mut Change, issued: &[Issued]) -> Result<()> {
    let rows = issued.iter().map(|one| {
        [
            Cell::from(one.serial()),
            one.owner.as_str().into(),
            one.certificate.der().to_vec().into(),
            0i64.into(),
        ]
    });
    let into = "issued (serial, owner, certificate, reason)";
    insert_rows(change.connection(), into, "", rows.collect()).await?;
    Ok(())
}

pub(crate) async fn revoke(
    change: &mut Change,
    issued: &Issued,
    revocation: Revocation,
) -> Result<()> {
    sqlx::query("UPDATE issued SET revoked = $2, reason = $3 WHERE serial = $1")
        .bind(issued.serial())
        .bind(revocation.time.timestamp())
        .bind(i64::from(revocation.reason.code()))
        .execute(change.connection())
        .await?;
    Ok(())
}

/// The whole register.
pub(crate) async fn all(store: &Store) -> Result<Vec<Issued>> {
    let query = "SELECT owner, certificate, revoked, reason FROM issued ORDER BY owner, serial";
    read(&mut *store.pool().acquire().await?, query).await
}

/// The next CRL's number and entries. Both come from one change, so a higher number never has
/// fewer entries.
pub(crate) async fn next_crl(change: &mut Change) -> Result<(u64, Vec<Issued>)> {
    let count =
        sqlx::query_scalar("UPDATE authority SET crl_number = crl_number + 1 RETURNING crl_number");
    let number: i64 = count.fetch_one(change.connection()).await?;
    let query = "SELECT owner, certificate, revoked, reason FROM issued WHERE revoked IS NOT NULL ORDER BY serial";
    let revoked = read(change.connection(), query).await?;
    Ok((number.unsigned_abs(), revoked))
}

async fn read(connection: &mut AnyConnection, query: &'static str) -> Result<Vec<Issued>> {
    let rows: Vec<(String, Vec<u8>, Option<i64>, i64)> =
        sqlx::query_as(query).fetch_all(connection).await?;
    let parse = |(owner, der, revoked, reason): (_, _, Option<i64>, i64)| {
        let revocation = revoked.map(|at| super::revocation::read(at, reason));
        Ok(Issued {
            owner,
            certificate: certificate(der)?,
            revocation,
        })
    };
    rows.into_iter().map(parse).collect()
}
