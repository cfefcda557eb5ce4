//! Many rows in few statements.

use std::fmt::Write as _;
use std::sync::Arc;

use sqlx::{AnyConnection, AssertSqlSafe};

use super::Result;
use super::engine::Engine;

/// Rows in one statement: few round trips, and far below either engine's limit on parameters.
const ROWS: usize = 128;

/// One value of a row. PostgreSQL needs to know the type even of a NULL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cell {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

/// Runs `INSERT INTO {into} VALUES ... {ending}` for all rows, and counts those it wrote.
///
/// With `ON CONFLICT DO UPDATE`, no two rows may have the same key.
pub(crate) async fn insert_rows<R>(
    connection: &mut AnyConnection,
    into: &str,
    ending: &str,
    rows: Vec<R>,
) -> Result<u64>
where
    R: AsRef<[Cell]> + IntoIterator<Item = Cell>,
{
    let engine = Engine::of(connection);
    let columns = rows.first().map_or(0, |row| row.as_ref().len());
    let mut rows = rows.into_iter();
    let mut statement = (0, Arc::default());
    let mut written = 0;
    // Powers of two, so that only a few statements are ever prepared.
    while let Some(power) = rows.len().min(ROWS).checked_ilog2() {
        let count = 1 << power;
        if statement.0 != count {
            let values = placeholders(engine, count, columns);
            let sql = format!("INSERT INTO {into} VALUES {values} {ending}");
            statement = (count, Arc::new(sql));
        }
        let mut query = sqlx::query(AssertSqlSafe(statement.1.clone()));
        for cell in rows.by_ref().take(count).flatten() {
            query = match cell {
                Cell::Integer(value) => query.bind(value),
                // PostgreSQL cannot store a NUL, and would fail the whole batch for one.
                Cell::Text(Some(text)) if text.contains('\0') => {
                    query.bind(text.replace('\0', "\u{fffd}"))
                }
                Cell::Text(value) => query.bind(value),
                Cell::Bytes(value) => query.bind(value),
            };
        }
        written += query.execute(&mut *connection).await?.rows_affected();
    }
    Ok(written)
}

/// `$1,$2,...`, for an `IN` list.
pub(super) fn parameters(count: usize) -> String {
    let each: Vec<_> = (1..=count).map(|number| format!("${number}")).collect();
    each.join(",")
}

/// SQLite takes `$1` too, but looks each such name up in a list, which is quadratic.
fn placeholders(engine: Engine, rows: usize, columns: usize) -> String {
    let mut text = String::new();
    for index in 0..rows * columns {
        text.push_str(match index {
            0 => "(",
            _ if index % columns == 0 => "),(",
            _ => ",",
        });
        let _ = match engine {
            Engine::Sqlite => text.write_char('?'),
            Engine::Postgres => write!(text, "${}", index + 1),
        };
    }
    text + ")"
}

macro_rules! cell_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Cell {
            fn from(value: $source) -> Self {
                Some(value).into()
            }
        }

        impl From<Option<$source>> for Cell {
            fn from(value: Option<$source>) -> Self {
                Self::$variant(value.map(Into::into))
            }
        }
    )*};
}

cell_from!(
    i64 => Integer, bool => Integer,
    String => Text, &str => Text,
    Vec<u8> => Bytes, &[u8] => Bytes
);
