//! A table's columns as the database describes them, and their values as a backup writes them.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde_json::Value;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row as _};

use super::Result;
use crate::store::Cell;
use crate::store::engine::Engine;

pub(super) struct Column {
    pub name: String,
    pub kind: Kind,
    pub has_sequence: bool,
}

pub(super) async fn columns(connection: &mut AnyConnection, table: &str) -> Result<Vec<Column>> {
    let catalogue = match Engine::of(connection) {
        Engine::Sqlite => "SELECT name, lower(type), 0 FROM pragma_table_info($1) ORDER BY cid",
        Engine::Postgres => {
            "SELECT attname::text, format_type(atttypid, NULL), \
               (pg_get_serial_sequence($1, attname::text) IS NOT NULL)::int \
             FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped \
             ORDER BY attnum"
        }
    };
    let query = sqlx::query_as(catalogue).bind(table);
    let rows: Vec<(String, String, i64)> = query.fetch_all(connection).await?;
    let columns = rows.into_iter().map(|(name, kind, has_sequence)| {
        let kind = match kind.as_str() {
            "text" => Kind::Text,
            "blob" | "bytea" => Kind::Bytes,
            _ => Kind::Integer,
        };
        Column {
            name,
            kind,
            has_sequence: has_sequence != 0,
        }
    });
    Ok(columns.collect())
}

pub(super) fn names(columns: &[Column]) -> String {
    let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
    names.join(", ")
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Integer,
    Text,
    Bytes,
}

impl Kind {
    pub fn read(self, row: &AnyRow, index: usize) -> sqlx::Result<Value> {
        Ok(match self {
            Self::Integer => row.try_get::<Option<i64>, _>(index)?.into(),
            Self::Text => row.try_get::<Option<String>, _>(index)?.into(),
            Self::Bytes => {
                let bytes: Option<Vec<u8>> = row.try_get(index)?;
                bytes.map(|bytes| BASE64_STANDARD.encode(bytes)).into()
            }
        })
    }

    fn cell(self, value: Value) -> Option<Cell> {
        Some(match (self, value) {
            (Self::Integer, Value::Null) => Cell::Integer(None),
            (Self::Text, Value::Null) => Cell::Text(None),
            (Self::Bytes, Value::Null) => Cell::Bytes(None),
            (Self::Integer, Value::Number(number)) => number.as_i64()?.into(),
            (Self::Text, Value::String(text)) => text.into(),
            (Self::Bytes, Value::String(text)) => BASE64_STANDARD.decode(text).ok()?.into(),
            _ => return None,
        })
    }
}

pub(super) fn row(columns: &[Column], values: Vec<Value>) -> Option<Vec<Cell>> {
    let fits = columns.len() == values.len();
    let pairs = columns.iter().zip(values);
    let cells = pairs.map(|(column, value)| column.kind.cell(value));
    fits.then(|| cells.collect())?
}
