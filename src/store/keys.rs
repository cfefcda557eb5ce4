//! Our own users' certificates. Their private keys are in the vault.

use chrono::{DateTime, Utc};

use super::certificates::{join, parse as certificate};
use super::{Change, Error, Page, Paged, Result, Store, time};
use crate::pki::Certificate;

/// A certificate whose key we hold for an address or a domain.
#[derive(Clone)]
pub(crate) struct OwnKey {
    /// The canonical text of a `mail::Pattern`.
    pub owner: String,
    pub certificate: Certificate,
    pub chain: Vec<Certificate>,
    pub added: DateTime<Utc>,
}

impl OwnKey {
    /// The private key's name in the vault. It binds the key to both owner and certificate, so that
    /// someone who can only write to the database cannot hand it to another mailbox.
    pub fn vault_name(&self) -> String {
        format!("{} {}", self.owner, self.certificate.fingerprint())
    }
}

macro_rules! select {
    ($rest:literal) => {
        sqlx::query_as::<_, Row>(concat!(
            "SELECT owner, certificate, chain, added FROM own_keys ",
            $rest
        ))
    };
}

/// Says whether the key is new. A known one takes the chain, if that is the longer.
pub(crate) async fn add(change: &mut Change, key: &OwnKey) -> Result<bool> {
    let fingerprint = key.certificate.fingerprint().to_string();
    let chain = join(&key.chain);
    let inserted = sqlx::query(
        "INSERT INTO own_keys (owner, fingerprint, chain, certificate, added) \
         VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
    )
    .bind(&key.owner)
    .bind(&fingerprint)
    .bind(&chain)
    .bind(&key.certificate.der()[..])
    .bind(key.added.timestamp())
    .execute(change.connection())
    .await?;
    let is_new = inserted.rows_affected() == 1;
    if !is_new {
        sqlx::query("UPDATE own_keys SET chain = $3 WHERE owner = $1 AND fingerprint = $2 AND length(chain) < length($3)")
            .bind(&key.owner)
            .bind(&fingerprint)
            .bind(&chain)
            .execute(change.connection())
            .await?;
    }
    Ok(is_new)
}

pub(crate) async fn remove(change: &mut Change, key: &OwnKey) -> Result<()> {
    sqlx::query("DELETE FROM own_keys WHERE owner = $1 AND fingerprint = $2")
        .bind(&key.owner)
        .bind(key.certificate.fingerprint().to_string())
        .execute(change.connection())
        .await?;
    Ok(())
}

/// Everyone for whom a key is held.
pub(crate) async fn owners(store: &Store) -> Result<Vec<String>> {
    let query = sqlx::query_scalar("SELECT DISTINCT owner FROM own_keys");
    Ok(query.fetch_all(store.pool()).await?)
}

pub(crate) async fn of_owner(store: &Store, owner: &str) -> Result<Vec<OwnKey>> {
    let query = select!("WHERE owner = $1 ORDER BY added, fingerprint").bind(owner);
    parse_all(query.fetch_all(store.pool()).await?)
}

/// The keys whose fingerprint starts with these hexadecimal digits.
pub(crate) async fn by_fingerprint(store: &Store, digits: &str) -> Result<Vec<OwnKey>> {
    let query = select!("WHERE fingerprint LIKE $1 ORDER BY owner").bind(format!("{digits}%"));
    parse_all(query.fetch_all(store.pool()).await?)
}

pub(crate) async fn list(store: &Store, page: &Page) -> Result<Paged<OwnKey>> {
    let query = select!(
        "WHERE owner LIKE $1 ESCAPE '\\' OR fingerprint LIKE $1 ESCAPE '\\' \
         ORDER BY owner, added, fingerprint LIMIT $2 OFFSET $3"
    );
    let query = query.bind(page.pattern()).bind(page.rows());
    let rows = query.bind(page.offset()).fetch_all(store.pool()).await?;
    page.finish(rows).try_map(parse)
}

type Row = (String, Vec<u8>, Vec<u8>, i64);

fn parse_all(rows: Vec<Row>) -> Result<Vec<OwnKey>> {
    rows.into_iter().map(parse).collect()
}

fn parse((owner, own, chain, added): Row) -> Result<OwnKey> {
    Ok(OwnKey {
        owner,
        certificate: certificate(own)?,
        chain: Certificate::from_concatenated_der(&chain)
            .map_err(|e| Error::corrupt("chain", e))?,
        added: time(added),
    })
}
