//! Lists as CSV, in which a stranger's text stays text.

use std::io;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::Value;

use crate::admin::problem::Result;
use crate::store::{self, Page, Paged};
use crate::text::printable;

/// Rows that are in memory at once, however long the export.
const PAGE: u32 = 1000;

/// Streams every page that `fetch` gives, with the named fields of each item as the columns.
pub(super) async fn csv<T, F>(
    name: &str,
    columns: &'static [&'static str],
    search: Option<String>,
    fetch: impl Fn(Page) -> F + Send + 'static,
) -> Result<Response>
where
    T: Serialize + Send + 'static,
    F: Future<Output = store::Result<Paged<T>>> + Send + 'static,
{
    let page = move |after| {
        fetch(Page {
            limit: PAGE,
            after,
            search: search.clone(),
        })
    };
    // Until the first page is here, a failure can still be a proper answer. Later, it breaks off
    // the transfer, which the client notices.
    let first = page(None).await?;
    let later = stream::try_unfold(first.next, move |after| {
        let fetching = after.map(|after| page(Some(after)));
        async move {
            let Some(fetching) = fetching else {
                return Ok(None);
            };
            let paged = fetching.await.map_err(io::Error::other)?;
            Ok(Some((rows(columns, &paged.items)?, paged.next)))
        }
    });
    // Without the byte-order mark, Excel takes the file to be in the local code page.
    let titles = format!("\u{feff}{}\r\n", columns.join(",")).into_bytes();
    let body = stream::iter([Ok(titles), rows(columns, &first.items)]).chain(later);
    let disposition = format!("attachment; filename=\"postseal-{name}.csv\"");
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (header::CONTENT_DISPOSITION, disposition),
    ];
    Ok((headers, Body::from_stream(body)).into_response())
}

fn rows(columns: &[&str], items: &[impl Serialize]) -> io::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    for item in items {
        let item = serde_json::to_value(item)?;
        writer.write_record(columns.iter().map(|column| match &item[column] {
            Value::Null => String::new(),
            Value::String(text) => defuse(text),
            other => other.to_string(),
        }))?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

/// Puts an apostrophe before anything that a spreadsheet would run as a formula. Where the list
/// separator is a semicolon, a cell may also start after one, in spite of the quotes.
fn defuse(text: &str) -> String {
    let mut safe = String::with_capacity(text.len() + 1);
    let mut at_start = true;
    for character in printable(text).chars() {
        if at_start && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        safe.push(character);
        at_start =
            character == ';' || (at_start && (character.is_whitespace() || character == '"'));
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_are_defused_and_other_text_is_left_alone() {
        for (text, expected) in [
            ("=1+1@x.example", "'=1+1@x.example"),
            ("+1", "'+1"),
            ("-1", "'-1"),
            ("@SUM(A1)", "'@SUM(A1)"),
            ("  ＝1", "  '＝1"),
            ("a;=1; \"=2", "a;'=1; \"'=2"),
            ("a-b+c@x.example", "a-b+c@x.example"),
        ] {
            assert_eq!(defuse(text), expected);
        }
        assert!(!defuse("\t=1\r\n=2").contains(['\t', '\r', '\n']));
    }

    #[tokio::test]
    async fn every_page_is_exported() {
        let response = csv("test", &["n", "text", "none"], None, async |page: Page| {
            let n = page.offset();
            let items = vec![serde_json::json!({ "n": n, "text": "=\"é\"" })];
            Ok(Paged {
                items,
                next: (n < 2).then_some(n + 1),
            })
        });
        let body = axum::body::to_bytes(response.await.unwrap().into_body(), 1000).await;
        let row = |n| format!("\"{n}\",\"'=\"\"é\"\"\",\"\"\r\n");
        assert_eq!(
            body.unwrap(),
            format!("\u{feff}n,text,none\r\n{}{}{}", row(0), row(1), row(2))
        );
    }
}
