//! Errors as problem details (RFC 9457).

use std::fmt::Display;
use std::panic::AssertUnwindSafe;

use axum::body::to_bytes;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt as _;
use serde::Serialize;
use utoipa::ToSchema;

use super::{BODY_LIMIT, UPLOAD_LIMIT};
use crate::setting::{ConfigError, Size};
use crate::{directory, ops, store};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// Enough to show the pattern in a file that is wrong throughout.
const MAX_FAULTS: usize = 100;

pub(super) type Result<T> = std::result::Result<T, Problem>;

/// Why a request failed (RFC 9457).
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// Always `about:blank`: the status tells the kinds apart.
    r#type: &'static str,
    pub title: &'static str,
    pub status: u16,
    /// What is wrong, and what to do about it.
    pub detail: String,
    /// The faults in a file that was sent.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub errors: Vec<Fault>,
    #[serde(skip)]
    retry_after: Option<u64>,
}

/// Something wrong or doubtful in a file.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Fault {
    pub line: Option<usize>,
    pub message: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Display) -> Self {
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.to_string(),
            errors: Vec::new(),
            retry_after: None,
        }
    }

    /// The request was understood, but what it holds is not acceptable.
    pub fn invalid(detail: impl Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    }

    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    /// Our own failure, which is logged too.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("an admin request failed: {cause}");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, cause)
    }

    pub fn unavailable(detail: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail).retry_after(2)
    }

    /// A database failure, for someone who has not signed in. Its cause may name users and tables.
    pub fn withheld(cause: store::Error) -> Self {
        // An outage is logged once, by the poll.
        if !matches!(cause, store::Error::Unavailable(_)) {
            tracing::error!("an admin request failed: {cause}");
        }
        Self::unavailable("the database is unavailable; see the log")
    }

    pub fn retry_after(mut self, seconds: u64) -> Self {
        self.retry_after = Some(seconds);
        self
    }

    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let media_type = [(header::CONTENT_TYPE, MEDIA_TYPE)];
        let mut response = (self.status(), media_type, axum::Json(&self)).into_response();
        let headers = response.headers_mut();
        if self.status() == StatusCode::UNAUTHORIZED {
            let challenge = HeaderValue::from_static("Bearer realm=\"postseal\"");
            headers.insert(header::WWW_AUTHENTICATE, challenge);
        }
        if let Some(seconds) = self.retry_after {
            headers.insert(header::RETRY_AFTER, seconds.into());
        }
        response
    }
}

/// Answers 500 if a handler panics, where the connection would otherwise just close.
pub(super) async fn from_panic(request: Request, next: Next) -> Result<Response> {
    let answer = AssertUnwindSafe(next.run(request)).catch_unwind().await;
    answer.map_err(|_| Problem::internal("the handler panicked; see the log"))
}

/// Rewrites the errors that the framework answers by itself, in plain text or with no body.
pub(super) async fn from_plain_error(response: Response) -> Response {
    let status = response.status();
    let media_type = response.headers().get(header::CONTENT_TYPE);
    if status.as_u16() < 400
        || media_type.is_some_and(|value| !value.as_bytes().starts_with(b"text/plain"))
    {
        return response;
    }
    let detail = match status {
        StatusCode::NOT_FOUND => "there is no such route; /api/v1/openapi.json lists them".into(),
        StatusCode::METHOD_NOT_ALLOWED => {
            "the route does not take this method; see the Allow field".into()
        }
        StatusCode::PAYLOAD_TOO_LARGE => format!(
            "the body is too large: the limit is {} for imports and `explain`, and {} elsewhere",
            Size(UPLOAD_LIMIT),
            Size(BODY_LIMIT),
        ),
        _ => {
            let text = to_bytes(response.into_body(), BODY_LIMIT).await;
            String::from_utf8_lossy(&text.unwrap_or_default()).into_owned()
        }
    };
    Problem::new(status, detail).into_response()
}

impl From<ops::Error> for Problem {
    fn from(error: ops::Error) -> Self {
        use ops::Error::*;
        match error {
            Store(cause) => cause.into(),
            Directory(cause) => cause.into(),
            Keys(cause) => cause.into(),
            Gateway(_) => Self::unavailable(error),
            StoredPolicy(_) => Self::internal(error),
            NoSuchEntry(ref key) if key.recipient.is_none() => {
                Self::not_found(format_args!("{error} for everyone"))
            }
            NoSuchVersion(_) | NoSuchEntry(_) => Self::not_found(error),
            Wildcard(_) | NothingImported(_) | NothingTrusted(_) => Self::invalid(error),
        }
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Stale { .. } => Self::new(StatusCode::PRECONDITION_FAILED, error),
            store::Error::NotFound(_) => Self::not_found(error),
            store::Error::Invalid(_) => Self::invalid(error),
            store::Error::Unavailable(_) => Self::unavailable(error),
            _ => Self::internal(error),
        }
    }
}

impl From<directory::Error> for Problem {
    fn from(error: directory::Error) -> Self {
        match error {
            directory::Error::NotFound(_) => Self::not_found(error),
            directory::Error::Request(_) => Self::invalid(error),
            _ => Self::unavailable(error),
        }
    }
}

impl From<crate::keys::Error> for Problem {
    fn from(error: crate::keys::Error) -> Self {
        match error {
            crate::keys::Error::NotFound(_) => Self::not_found(error),
            crate::keys::Error::Refused(_) => Self::invalid(error),
            _ => Self::unavailable(error),
        }
    }
}

impl From<Vec<ConfigError>> for Problem {
    fn from(mistakes: Vec<ConfigError>) -> Self {
        let detail = match &mistakes[..] {
            [] => String::new(),
            [only] => only.to_string(),
            [first, others @ ..] => format!("{first} (and {} more)", others.len()),
        };
        let shown = mistakes.into_iter().take(MAX_FAULTS);
        Self {
            errors: shown.map(Fault::from).collect(),
            ..Self::invalid(detail)
        }
    }
}

impl From<ConfigError> for Problem {
    fn from(mistake: ConfigError) -> Self {
        vec![mistake].into()
    }
}

impl From<ConfigError> for Fault {
    fn from(ConfigError { line, message }: ConfigError) -> Self {
        Self { line, message }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_on_another_thread_is_answered_with_500() {
        use hyper::service::Service as _;
        let handler = async || crate::net::run_blocking(|| -> &'static str { panic!("bug") }).await;
        let router = axum::Router::new().fallback(handler);
        let router = router.layer(axum::middleware::from_fn(from_panic));
        let service = hyper_util::service::TowerToHyperService::new(router);
        let answer = service.call(Request::new(axum::body::Body::empty())).await;
        assert_eq!(answer.unwrap().status(), 500);
    }

    #[test]
    fn a_stranger_learns_no_cause() {
        let cause = "password authentication failed for user \"postseal\"";
        let problem = Problem::withheld(store::Error::Unavailable(cause.into()));
        assert_eq!(problem.status, 503);
        assert!(!problem.detail.contains("postseal"), "{problem:?}");
    }
}
