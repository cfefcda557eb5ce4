//! What a browser sent: a query, a plain form or one with files, all read the same way.

use std::fmt::Display;

use axum::body::Bytes;
use axum::extract::multipart::MultipartError;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::{Method, StatusCode, header};
use chrono::{DateTime, Utc};
use url::form_urlencoded;

use crate::admin::problem::{Problem, Result};
use crate::admin::upload::Upload;
use crate::admin::{BODY_LIMIT, UPLOAD_LIMIT};
use crate::policy::parse_expiry_term;
use crate::setting::Size;
use crate::store::Page;

/// Rows on one page of a list.
const ROWS: u32 = 50;

/// Far more than any of our forms has, or than a file dialog is good for.
const MAX_FIELDS: usize = 2000;

/// No `Debug`: a field may hold a token.
#[derive(Clone, Default)]
pub(super) struct Form {
    fields: Vec<(String, String)>,
    pub files: Vec<Upload>,
}

impl Form {
    /// Reads the body of a POST, and the query of anything else.
    pub async fn read(request: Request) -> Result<Self> {
        if request.method() != Method::POST {
            let query = request.uri().query().unwrap_or_default();
            return Ok(Self::parse(query.as_bytes()));
        }
        let media_type = request.headers().get(header::CONTENT_TYPE);
        if !media_type.is_some_and(|value| value.as_bytes().starts_with(b"multipart/")) {
            let body = Bytes::from_request(request, &()).await;
            let body = body.map_err(|error| unreadable(error.status()))?;
            return Ok(Self::parse(&body));
        }
        let parts = Multipart::from_request(request, &()).await;
        let mut parts = parts.map_err(|error| unreadable(error.status()))?;
        let broken = |error: MultipartError| unreadable(error.status());
        let mut form = Self::default();
        for _ in 0..MAX_FIELDS {
            let Some(part) = parts.next_field().await.map_err(broken)? else {
                return Ok(form);
            };
            let field = part.name().unwrap_or_default().to_owned();
            let file = part.file_name().map(str::to_owned);
            let bytes = part.bytes().await.map_err(broken)?;
            match file {
                // What a browser sends when no file was chosen.
                Some(name) if name.is_empty() && bytes.is_empty() => {}
                Some(name) => form.files.push(Upload { name, bytes }),
                None => form
                    .fields
                    .push((field, storable(&String::from_utf8_lossy(&bytes)))),
            }
        }
        let advice = "there are too many files; join them into one";
        Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, advice))
    }

    pub fn parse(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded).take(MAX_FIELDS);
        Self {
            fields: pairs
                .map(|(name, value)| (name.into_owned(), storable(&value)))
                .collect(),
            files: Vec::new(),
        }
    }

    /// A field exactly as it was sent, if it was.
    pub fn raw(&self, name: &str) -> Option<&str> {
        let (_, value) = self.fields.iter().find(|(field, _)| field == name)?;
        Some(value)
    }

    /// A field without the space around it. It is empty if it is absent.
    pub fn text(&self, name: &str) -> &str {
        self.raw(name).unwrap_or_default().trim()
    }

    pub fn optional(&self, name: &str) -> Option<&str> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    /// Parses a field that may be left empty. A fault names the field.
    pub fn parsed<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<Option<T>> {
        let parsed = self.optional(name).map(parse).transpose();
        parsed.map_err(|cause| Problem::invalid(format_args!("{name}: {cause}")))
    }

    pub fn required<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<T> {
        self.parsed(name, parse)?
            .ok_or_else(|| Problem::invalid(format_args!("{name}: fill this in")))
    }

    /// `Some(None)` is never.
    pub fn expiry(&self) -> Result<Option<Option<DateTime<Utc>>>> {
        self.parsed("expires", |text| parse_expiry_term(text, Utc::now()))
    }

    /// The part of a list that `search` and `after` ask for.
    pub fn page(&self) -> Page {
        Page {
            limit: ROWS,
            after: self.text("after").parse().ok(),
            search: self.optional("search").map(str::to_owned),
        }
    }

    /// The chosen files, of which there must be one at least.
    pub fn uploads(&self) -> Result<&[Upload]> {
        Some(&self.files[..])
            .filter(|files| !files.is_empty())
            .ok_or_else(|| Problem::invalid("choose a file"))
    }

    /// A link to `path` with these fields of the form, and then `extra`. Empty ones are left out.
    pub fn link(&self, path: &str, kept: &[&str], extra: &[(&str, &str)]) -> String {
        let kept = kept.iter().map(|name| (*name, self.text(name)));
        link(path, &kept.chain(extra.iter().copied()).collect::<Vec<_>>())
    }
}

/// A link to `path` with a query. Empty values are left out.
pub(super) fn link(path: &str, pairs: &[(&str, &str)]) -> String {
    let pairs = pairs.iter().filter(|(_, value)| !value.is_empty());
    let mut query = form_urlencoded::Serializer::new(String::new());
    match query.extend_pairs(pairs).finish() {
        query if query.is_empty() => path.to_owned(),
        query => format!("{path}?{query}"),
    }
}

/// `target` if a browser will take it for a page of ours, or else the overview.
pub(super) fn local_path(target: &str) -> &str {
    let is_plain = target.bytes().all(|c| c.is_ascii_graphic() && c != b'\\');
    if is_plain && target.starts_with('/') && !target.starts_with("//") {
        target
    } else {
        "/"
    }
}

/// PostgreSQL refuses NUL in text.
fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

fn unreadable(status: StatusCode) -> Problem {
    if status != StatusCode::PAYLOAD_TOO_LARGE {
        let advice = "the form did not arrive whole; send it again";
        return Problem::new(StatusCode::BAD_REQUEST, advice);
    }
    let (files, forms) = (Size(UPLOAD_LIMIT), Size(BODY_LIMIT));
    let advice = format!(
        "the console takes {files} of files and {forms} of text; use the command line for more"
    );
    Problem::new(status, advice)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_pages_are_places_to_return_to() {
        assert_eq!(
            local_path("/messages?search=a%40b"),
            "/messages?search=a%40b"
        );
        for elsewhere in [
            "",
            "https://x.example",
            "//x.example",
            "/\\x.example",
            "/\t/x.example",
            "/é",
        ] {
            assert_eq!(local_path(elsewhere), "/", "{elsewhere}");
        }
    }
}
