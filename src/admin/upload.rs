//! Files that were sent to the API or the console.

use axum::body::Bytes;

use super::problem::{Problem, Result};
use crate::net::run_blocking;
use crate::ops::certificates::FileError;
use crate::pki::CertificateBundle;

#[derive(Clone)]
pub(super) struct Upload {
    /// Empty for the body of a request.
    pub name: String,
    pub bytes: Bytes,
}

/// All that the files hold, or nothing if `read` refuses one of them.
pub(super) async fn certificates(
    files: Vec<Upload>,
    read: fn(&[u8]) -> std::result::Result<CertificateBundle, FileError>,
) -> Result<CertificateBundle> {
    let mut all = CertificateBundle::default();
    for Upload { name, bytes } in files {
        let found = run_blocking(move || read(&bytes)).await.map_err(|cause| {
            let summary = match (&cause, name.as_str()) {
                (FileError::Empty(_), "") => "no certificate was found".into(),
                (FileError::Empty(_), _) => format!("there is no certificate in {name}"),
                (FileError::Damaged(_), "") => "the file is damaged".into(),
                (FileError::Damaged(_), _) => format!("{name} is damaged"),
            };
            Problem::invalid(format_args!("{summary}: {cause}"))
        })?;
        all.certificates.extend(found.certificates);
        all.crls.extend(found.crls);
        all.skipped.extend(found.skipped);
    }
    Ok(all)
}

impl From<Bytes> for Upload {
    fn from(bytes: Bytes) -> Self {
        let name = String::new();
        Self { name, bytes }
    }
}
