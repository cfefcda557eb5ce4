//! Importing CRLs.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Directory, ImportOutcome, Result};
use crate::net::run_blocking;
use crate::pki::Crl;
use crate::store::crls::Stored;
use crate::store::{self, Actor, Page};
use crate::trust::{Roots, find_crl_signer};

/// What became of a CRL in a file.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct ImportedCrl {
    /// `known` also if a newer one is there.
    pub outcome: ImportOutcome,
    pub issuer: String,
    pub this_update: DateTime<Utc>,
    pub next_update: Option<DateTime<Utc>>,
    /// Why it was skipped. The text continues a sentence that names the CRL.
    pub note: Option<String>,
}

impl ImportedCrl {
    pub fn is_taken(&self) -> bool {
        self.outcome != ImportOutcome::Skipped
    }
}

impl fmt::Display for ImportedCrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the CRL of \"{}\" ", self.issuer)?;
        let date = self.this_update;
        match (&self.note, self.outcome) {
            (Some(note), _) => f.write_str(note),
            (None, ImportOutcome::Added) => write!(f, "from {date} was imported"),
            (None, _) => write!(f, "from {date}, or a newer one, was known already"),
        }
    }
}

impl Directory {
    /// Stores the CRLs that a known authority signed, and warns about what they revoke.
    pub async fn import_crls(
        &self,
        actor: &Actor,
        crls: &[Crl],
        now: DateTime<Utc>,
    ) -> Result<(Vec<ImportedCrl>, Vec<String>)> {
        if crls.is_empty() {
            return Ok(<_>::default());
        }
        let mut known: Vec<_> = Roots::load(&self.store).await?.all().cloned().collect();
        let own = store::keys::list(&self.store, &Page::all()).await?.items;
        known.extend(own.into_iter().flat_map(|own| own.chain));
        let mut seen = HashSet::new();
        known.retain(|one| seen.insert(one.fingerprint()));
        let (known, legacy) = (Arc::new(known), self.verifier.legacy);
        let (mut reports, mut taken) = (Vec::new(), Vec::new());
        for crl in crls {
            let (copy, known) = (crl.clone(), known.clone());
            let signer =
                run_blocking(move || find_crl_signer(&copy, known.iter(), now, legacy)).await;
            let offered = Stored {
                crl: crl.clone(),
                imported: true,
            };
            let outcome = match &signer {
                Ok(signer) if self.verifier.keep_crl(actor, &offered, signer, now).await? => {
                    ImportOutcome::Added
                }
                Ok(_) => ImportOutcome::Known,
                Err(_) => ImportOutcome::Skipped,
            };
            if signer.is_ok() {
                taken.push(offered.crl);
            }
            reports.push(ImportedCrl {
                outcome,
                issuer: crl.issuer().to_string(),
                this_update: crl.this_update(),
                next_update: crl.next_update(),
                note: signer.err().map(|cause| cause.to_string()),
            });
        }
        Ok((reports, self.after_crls(&taken, now).await))
    }
}
