//! Recipients' certificates, by address and by domain.

mod format;
mod removed;

use std::collections::HashSet;
use std::fmt;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use futures_util::TryStreamExt as _;
use serde::Serialize;
use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, AssertSqlSafe, Row as _};

use super::bulk::parameters;
use super::{
    Cell, Change, Error, Page, Paged, Result, Store, Topic, insert_rows, parse_column, time,
};
use crate::pki::{Certificate, read_certificates};

pub(crate) use format::{StatedFormat, set_format, stated_formats};
pub(crate) use removed::{Removed, forget_removals, remove_for_good, removed};

const SELECT: &str = "SELECT owner, source, der, added, signed, capabilities, issuer, format, preferred FROM certificates";
const INTO: &str = "certificates (owner, fingerprint, source, subject, not_after, added, der)";

/// How a certificate got into the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = CertificateSource)]
pub(crate) enum Source {
    Imported,
    /// By the built-in authority.
    Issued,
    /// It was pending, and an administrator accepted it.
    Approved,
    /// From a trusted signature.
    Learned,
    /// From an untrusted signature. It is not used.
    Pending,
}

impl Source {
    /// Whether an administrator chose to trust it, so that it needs no chain.
    pub fn is_vouched(self) -> bool {
        matches!(self, Self::Imported | Self::Issued | Self::Approved)
    }
}

words!(
    Source, "source":
    Imported = "imported",
    Issued = "issued",
    Approved = "approved",
    Learned = "learned",
    Pending = "pending",
);

/// A certificate and whose it is: the canonical text of a `mail::Pattern`.
#[derive(Clone, Debug)]
pub(crate) struct Binding {
    pub owner: String,
    pub certificate: Certificate,
}

impl Binding {
    fn key(&self) -> (String, String) {
        let fingerprint = self.certificate.fingerprint();
        (self.owner.clone(), fingerprint.to_string())
    }

    fn cells(&self, source: Source, now: DateTime<Utc>) -> [Cell; 7] {
        let (owner, fingerprint) = self.key();
        [
            owner.into(),
            fingerprint.into(),
            source.as_str().into(),
            self.certificate.subject().to_string().into(),
            self.certificate.not_after().timestamp().into(),
            now.timestamp().into(),
            self.certificate.der().to_vec().into(),
        ]
    }
}

impl fmt::Display for Binding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fingerprint = self.certificate.fingerprint();
        write!(f, "{fingerprint:.16} for {}", self.owner)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub binding: Binding,
    pub source: Source,
    pub added: DateTime<Utc>,
    pub signed: Option<DateTime<Utc>>,
    pub capabilities: Option<Bytes>,
    /// While it is pending, the issuers that came with it.
    pub issuers: Vec<Certificate>,
    pub format: StatedFormat,
    /// A signature by another certificate asked for replies to this one.
    pub preferred: bool,
}

impl Stored {
    fn read(row: AnyRow) -> Result<Self> {
        let issuers: Option<Vec<u8>> = row.try_get(6)?;
        Ok(Self {
            binding: Binding {
                owner: row.try_get(0)?,
                certificate: parse(row.try_get(2)?)?,
            },
            source: parse_column("certificate", row.try_get(1)?)?,
            added: time(row.try_get(3)?),
            signed: row.try_get::<Option<i64>, _>(4)?.map(time),
            capabilities: row.try_get::<Option<Vec<u8>>, _>(5)?.map(Bytes::from),
            issuers: issuers.as_deref().map_or(Ok(Vec::new()), parse_joined)?,
            format: StatedFormat::read(row.try_get(7)?)?,
            preferred: row.try_get::<Option<i64>, _>(8)? == Some(1),
        })
    }
}

/// Which certificates a list shows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Filter {
    /// Only those that wait for approval.
    pub pending: bool,
    /// Only those that have expired by then, the soonest first.
    pub expires_before: Option<DateTime<Utc>>,
}

/// The certificates of these owners, the newest first.
pub(crate) async fn of_owners(
    database: impl AnyExecutor<'_>,
    owners: &[String],
) -> Result<Vec<Stored>> {
    if owners.is_empty() {
        return Ok(Vec::new());
    }
    let list = parameters(owners.len());
    let sql = format!("{SELECT} WHERE owner IN ({list}) ORDER BY not_after DESC, fingerprint");
    let query = sqlx::query(AssertSqlSafe(sql));
    let query = owners.iter().fold(query, |query, owner| query.bind(owner));
    read_all(query.fetch_all(database).await?)
}

/// The rows whose fingerprint begins with these lower-case hexadecimal digits.
pub(crate) async fn with_fingerprint(
    database: impl AnyExecutor<'_>,
    prefix: &str,
) -> Result<Vec<Stored>> {
    let sql = format!("{SELECT} WHERE fingerprint BETWEEN $1 AND $2 ORDER BY fingerprint, owner");
    let query = sqlx::query(AssertSqlSafe(sql))
        .bind(format!("{prefix:0<64}"))
        .bind(format!("{prefix:f<64}"));
    read_all(query.fetch_all(database).await?)
}

/// The rows, other than pending ones, that are valid now and that `wanted` picks. It reads them all.
pub(crate) async fn scan(
    store: &Store,
    now: DateTime<Utc>,
    wanted: impl Fn(&Certificate) -> bool,
) -> Result<Vec<Stored>> {
    let sql = format!("{SELECT} WHERE source <> 'pending' AND not_after >= $1");
    let query = sqlx::query(AssertSqlSafe(sql)).bind(now.timestamp());
    let mut rows = query.fetch(store.pool());
    let mut picked = Vec::new();
    while let Some(row) = rows.try_next().await? {
        picked.extend(Some(Stored::read(row)?).filter(|row| wanted(&row.binding.certificate)));
    }
    Ok(picked)
}

pub(crate) async fn list(store: &Store, page: &Page, filter: Filter) -> Result<Paged<Stored>> {
    let mut sql = format!(
        r"{SELECT} WHERE (owner LIKE $1 ESCAPE '\' OR lower(subject) LIKE $1 ESCAPE '\'
          OR fingerprint LIKE substr($1, 2) ESCAPE '\')"
    );
    if filter.pending {
        sql += " AND source = 'pending'";
    }
    sql += &match filter.expires_before {
        Some(time) => {
            let pending = if filter.pending { "=" } else { "<>" };
            let time = time.timestamp();
            format!(" AND source {pending} 'pending' AND not_after < {time} ORDER BY not_after,")
        }
        None => " ORDER BY".into(),
    };
    sql += " owner, fingerprint LIMIT $2 OFFSET $3";
    let query = sqlx::query(AssertSqlSafe(sql)).bind(page.pattern());
    let query = query.bind(page.rows()).bind(page.offset());
    Ok(page.finish(read_all(query.fetch_all(store.pool()).await?)?))
}

/// Counts the rows, other than pending ones, whose validity ends within a span of time.
pub(crate) async fn count(store: &Store, from: DateTime<Utc>, to: DateTime<Utc>) -> Result<i64> {
    let sql = "SELECT (SELECT count(*) FROM certificates WHERE not_after BETWEEN $1 AND $2)
             - (SELECT count(*) FROM certificates WHERE source = 'pending'
                AND not_after + 0 BETWEEN $1 AND $2)";
    let query = sqlx::query_scalar(sql)
        .bind(from.timestamp())
        .bind(to.timestamp());
    Ok(query.fetch_one(store.pool()).await?)
}

/// Adds certificates, or gives learned and pending ones this source. Says of each whether that
/// changed anything.
pub(crate) async fn add(
    change: &mut Change,
    bindings: &[Binding],
    source: Source,
    now: DateTime<Utc>,
) -> Result<Vec<bool>> {
    let mut present = HashSet::new();
    // Few round trips, and few parameters for either engine.
    for chunk in bindings.chunks(128) {
        let sql = format!(
            "SELECT owner, fingerprint FROM certificates WHERE fingerprint IN ({})
             AND source NOT IN ('learned', 'pending')",
            parameters(chunk.len())
        );
        let query = sqlx::query_as::<_, (String, String)>(AssertSqlSafe(sql));
        let query = chunk.iter().fold(query, |q, one| q.bind(one.key().1));
        present.extend(query.fetch_all(change.connection()).await?);
    }
    let added: Vec<bool> = bindings.iter().map(|b| present.insert(b.key())).collect();
    let new = bindings.iter().zip(&added).filter(|(_, added)| **added);
    let new: Vec<&Binding> = new.map(|(binding, _)| binding).collect();

    let rows = new.iter().map(|one| one.cells(source, now)).collect();
    let ending =
        "ON CONFLICT (owner, fingerprint) DO UPDATE SET source = excluded.source, issuer = NULL";
    insert_rows(change.connection(), INTO, ending, rows).await?;
    let action = match source {
        Source::Imported => "import",
        Source::Issued => "issue",
        Source::Approved => "approve",
        Source::Learned | Source::Pending => "learn",
    };
    note_all(change, action, "", &new);
    Ok(added)
}

fn note_all(change: &mut Change, action: &str, prefix: &str, bindings: &[&Binding]) {
    // A bulk import would bury the rest of the audit log.
    if let [first, _, _, _, _, _, _, _, _, .., last] = bindings {
        let count = bindings.len();
        let detail = format_args!("{prefix}{count} certificates, from {first} to {last}");
        change.note(Topic::Certificates, action, detail);
    } else {
        for binding in bindings {
            change.note(Topic::Certificates, action, format!("{prefix}{binding}"));
        }
    }
}

pub(crate) async fn remove(change: &mut Change, binding: &Binding) -> Result<()> {
    let (owner, fingerprint) = binding.key();
    sqlx::query("DELETE FROM certificates WHERE owner = $1 AND fingerprint = $2")
        .bind(owner)
        .bind(fingerprint)
        .execute(change.connection())
        .await?;
    change.note(Topic::Certificates, "remove", binding);
    Ok(())
}

/// Keeps what a trusted message said, unless a newer one has been seen.
pub(crate) async fn note_signature(
    database: impl AnyExecutor<'_>,
    binding: &Binding,
    signed: DateTime<Utc>,
    capabilities: Option<&[u8]>,
) -> Result<()> {
    let (owner, fingerprint) = binding.key();
    sqlx::query(
        "UPDATE certificates SET signed = $3, capabilities = coalesce($4, capabilities)
         WHERE owner = $1 AND fingerprint = $2 AND (signed IS NULL OR signed <= $3)",
    )
    .bind(owner)
    .bind(fingerprint)
    .bind(signed.timestamp())
    .bind(capabilities.map(<[u8]>::to_vec))
    .execute(database)
    .await?;
    Ok(())
}

pub(crate) async fn mark_preferred(
    database: impl AnyExecutor<'_>,
    binding: &Binding,
) -> Result<()> {
    let (owner, fingerprint) = binding.key();
    sqlx::query("UPDATE certificates SET preferred = 1 WHERE owner = $1 AND fingerprint = $2")
        .bind(owner)
        .bind(fingerprint)
        .execute(database)
        .await?;
    Ok(())
}

/// Puts a certificate on the waiting list with its issuers, and drops the oldest beyond either limit.
///
/// Any stranger can cause this, so it neither makes caches stale nor fills the audit log.
pub(crate) async fn add_pending(
    store: &Store,
    binding: &Binding,
    issuers: &[Certificate],
    (for_owner, in_all): (u32, u32),
    now: DateTime<Utc>,
) -> Result<()> {
    let mut transaction = store.transaction().await?;
    let mut row = binding.cells(Source::Pending, now).to_vec();
    row.push(Some(join(issuers)).filter(|der| !der.is_empty()).into());
    let into = INTO.replace(')', ", issuer)");
    let ending = "ON CONFLICT (owner, fingerprint) DO UPDATE SET issuer = excluded.issuer
                  WHERE certificates.source = 'pending'";
    insert_rows(&mut transaction, &into, ending, vec![row]).await?;
    for (scope, limit) in [("AND owner = $1", for_owner), ("", in_all)] {
        let sql = format!(
            "DELETE FROM certificates WHERE source = 'pending' AND (owner, fingerprint) IN (
               SELECT owner, fingerprint FROM certificates WHERE source = 'pending' {scope}
               ORDER BY added DESC, (owner = $1 AND fingerprint = $2) DESC
               LIMIT 1000 OFFSET {limit})"
        );
        let (owner, fingerprint) = binding.key();
        let query = sqlx::query(AssertSqlSafe(sql)).bind(owner);
        query.bind(fingerprint).execute(&mut *transaction).await?;
    }
    Ok(transaction.commit().await?)
}

pub(super) fn parse(der: Vec<u8>) -> Result<Certificate> {
    Certificate::from_der(der).map_err(|cause| Error::corrupt("certificate", cause))
}

/// The certificates' DER, one after another.
pub(super) fn join(certificates: &[Certificate]) -> Vec<u8> {
    let each = certificates.iter().flat_map(|one| one.der().to_vec());
    each.collect()
}

fn parse_joined(der: &[u8]) -> Result<Vec<Certificate>> {
    let found = read_certificates(der);
    match found.skipped.first() {
        Some(cause) => Err(Error::corrupt("certificate", cause)),
        None => Ok(found.certificates),
    }
}

fn read_all(rows: Vec<AnyRow>) -> Result<Vec<Stored>> {
    rows.into_iter().map(Stored::read).collect()
}
