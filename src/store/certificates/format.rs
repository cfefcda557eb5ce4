//! The format that an administrator has stated for a certificate.

use std::collections::{HashMap, HashSet};

use chrono::{DateTime, Utc};
use serde::Serialize;
use sqlx::AssertSqlSafe;

use super::{Binding, INTO, Source, note_all};
use crate::store::bulk::parameters;
use crate::store::{Change, Result, insert_rows, parse_column};

/// The format of mail to a certificate, where no rule sets one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = CertificateFormat)]
pub(crate) enum StatedFormat {
    /// By the holder's capabilities, or else by the type of the key.
    #[default]
    Auto,
    Aead,
    Compatible,
}

words!(StatedFormat, "format": Auto = "auto", Aead = "aead", Compatible = "compatible");

impl StatedFormat {
    pub(super) fn read(column: Option<String>) -> Result<Self> {
        column.map_or(Ok(Self::Auto), |word| parse_column("certificate", &word))
    }
}

/// For each owner in `bindings`, the fingerprints of current certificates whose format is not
/// [`StatedFormat::Auto`].
pub(crate) async fn stated_formats(
    change: &mut Change,
    bindings: &[Binding],
    now: DateTime<Utc>,
) -> Result<HashMap<String, HashMap<String, StatedFormat>>> {
    let mut stated: HashMap<_, HashMap<_, _>> = HashMap::new();
    for chunk in bindings.chunks(128) {
        let sql = format!(
            "SELECT owner, fingerprint, format FROM certificates
             WHERE owner IN ({}) AND format IS NOT NULL AND not_after + 0 >= ${}",
            parameters(chunk.len()),
            chunk.len() + 1
        );
        let query = sqlx::query_as::<_, (String, String, String)>(AssertSqlSafe(sql));
        let query = chunk.iter().fold(query, |q, one| q.bind(&one.owner));
        let query = query.bind(now.timestamp());
        for (owner, fingerprint, word) in query.fetch_all(change.connection()).await? {
            let format = StatedFormat::read(Some(word))?;
            stated.entry(owner).or_default().insert(fingerprint, format);
        }
    }
    Ok(stated)
}

/// Sets the format of certificates that are stored already.
pub(crate) async fn set_format(
    change: &mut Change,
    mut bindings: Vec<&Binding>,
    format: StatedFormat,
    now: DateTime<Utc>,
) -> Result<()> {
    let mut seen = HashSet::new();
    bindings.retain(|one| seen.insert(one.key()));
    let word = (format != StatedFormat::Auto).then(|| format.as_str());
    let row = |one: &&Binding| [&one.cells(Source::Imported, now)[..], &[word.into()]].concat();
    // Both engines write many rows in one statement only by inserting.
    let into = INTO.replace(')', ", format)");
    let ending = "ON CONFLICT (owner, fingerprint) DO UPDATE SET format = excluded.format";
    let rows = bindings.iter().map(row).collect();
    insert_rows(change.connection(), &into, ending, rows).await?;
    note_all(change, "format", &format!("{format} for "), &bindings);
    Ok(())
}
