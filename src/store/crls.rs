//! CRLs that were imported or came in mail.

use sqlx::AnyExecutor;

use super::{Change, Error, Result, Topic};
use crate::pki::{Certificate, Crl};

#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub crl: Crl,
    /// An administrator imported it, or an earlier one of its scope.
    pub imported: bool,
}

/// Those signed under this certificate's name and key.
pub(crate) async fn of_signer(
    database: impl AnyExecutor<'_>,
    signer: &Certificate,
) -> Result<Vec<Stored>> {
    let query = sqlx::query_as("SELECT der, imported FROM crls WHERE signer = $1");
    let rows: Vec<(Vec<u8>, i64)> = query.bind(signer.holder_id()).fetch_all(database).await?;
    let stored = rows.into_iter().map(|(der, imported)| {
        Ok(Stored {
            crl: Crl::from_der(der).map_err(|cause| Error::corrupt("CRL", cause))?,
            imported: imported != 0,
        })
    });
    stored.collect()
}

/// Replaces the signer's CRL of the same scope.
pub(crate) async fn put(change: &mut Change, signer: &Certificate, stored: &Stored) -> Result<()> {
    let crl = &stored.crl;
    sqlx::query(
        "INSERT INTO crls (signer, scope, imported, der) VALUES ($1, $2, $3, $4)
         ON CONFLICT (signer, scope) DO UPDATE SET imported = excluded.imported, der = excluded.der",
    )
    .bind(signer.holder_id())
    .bind(crl.scope_id())
    .bind(i64::from(stored.imported))
    .bind(crl.der().to_vec())
    .execute(change.connection())
    .await?;
    change.note(Topic::Revocations, "add", format_args!("{crl:?}"));
    Ok(())
}
