//! `/api/v1/keys`. Private keys go in, and nothing here lets one out.

use axum::extract::Path;
use axum::{Extension, Json};
use base64::prelude::{BASE64_STANDARD, Engine as _};
use chrono::Utc;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::certificates::Named;
use super::{Paging, field};
use crate::admin::access::Caller;
use crate::admin::problem::{Problem, Result};
use crate::admin::{AppState, upload};
use crate::keys::{Imported, KeyInfo};
use crate::net::run_blocking;
use crate::ops;
use crate::pki::{self, KeyFileError};
use crate::policy::parse_sender;
use crate::store::{Page, Paged};

#[derive(Deserialize, ToSchema, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyUpload {
    /// PEM text, or a PKCS #12 or DER file in base64.
    key: String,
    /// Likewise, if the key's file does not hold its certificate.
    certificate: Option<String>,
    password: Option<String>,
    /// Addresses, `@domain` or `.domain`. By default, the addresses in the certificate.
    #[serde(default)]
    owners: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct RemovedKeys {
    items: Vec<KeyInfo>,
    /// The mail that can no longer be decrypted.
    warnings: Vec<String>,
}

/// Our own users' keys, without anything secret
#[utoipa::path(get, path = "/api/v1/keys", tag = "keys", params(Paging),
    responses((status = 200, description = "One page", body = Paged<KeyInfo>)),
)]
pub(super) async fn list_keys(app: AppState, page: Page) -> Result<Json<Paged<KeyInfo>>> {
    Ok(Json(app.gateway.keyring().list(&page, Utc::now()).await?))
}

/// Import private keys with their certificates
#[utoipa::path(post, path = "/api/v1/keys", tag = "keys", request_body = KeyUpload,
    responses((status = 200, description = "What became of each key", body = Imported)),
)]
pub(super) async fn import_keys(
    app: AppState,
    caller: Extension<Caller>,
    Json(upload): Json<KeyUpload>,
) -> Result<Json<Imported>> {
    let owners = upload.owners.iter().map(|owner| parse_sender(owner));
    let owners = field("owners", owners.collect::<std::result::Result<Vec<_>, _>>())?;
    let files = upload.certificate.iter();
    let files = files.map(|text| axum::body::Bytes::from(file(text).to_vec()).into());
    let found = upload::certificates(files.collect(), ops::certificates::read).await?;
    let certificates = found.certificates;
    let read =
        move || pki::read_keys_with(&file(&upload.key), upload.password.as_deref(), certificates);
    let identities = match run_blocking(read).await {
        Err(KeyFileError::PasswordNeeded) => Err(Problem::invalid(
            "key: it is protected; send `password` too",
        )),
        read => field("key", read),
    }?;
    let (keyring, local_domains) = (app.gateway.keyring(), &app.local_domains);
    let report = ops::keys::import(keyring, &caller.actor, identities, &owners, local_domains);
    Ok(Json(report.await?.value))
}

/// Remove a key
///
/// Mail that was encrypted to it can then no longer be decrypted.
#[utoipa::path(delete, path = "/api/v1/keys/{fingerprint}", tag = "keys", params(Named),
    responses((status = 200, description = "What was removed", body = RemovedKeys)),
)]
pub(super) async fn remove_key(
    app: AppState,
    caller: Extension<Caller>,
    named: Path<Named>,
) -> Result<Json<RemovedKeys>> {
    let report =
        ops::keys::remove(app.gateway.keyring(), &caller.actor, &named.fingerprint).await?;
    let (items, warnings) = (report.value, report.warnings);
    Ok(Json(RemovedKeys { items, warnings }))
}

/// The file that a JSON string stands for. PEM has dashes, so it is never valid base64.
fn file(text: &str) -> Zeroizing<Vec<u8>> {
    let mut joined = Zeroizing::new(text.as_bytes().to_vec());
    joined.retain(|byte| !byte.is_ascii_whitespace());
    let decoded = BASE64_STANDARD.decode(&joined);
    Zeroizing::new(decoded.unwrap_or_else(|_| text.into()))
}
