//! Building paths, and finding the issuers whose revocations count for a certificate.
//!
//! Anyone can certify an issuer's name and key, and then revoke or restrict that copy. So an
//! issuer's certificate counts only on a path to a trusted root; off such a path, only its key does.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::future::try_join_all;

use super::{Assessment, Error, Result, Roots, Verifier};
use crate::net::run_blocking;
use crate::pki::{Certificate, PathError, PathErrorKind, Purpose, RevocationStatus, Validator};

/// Rounds of fetching a missing issuer for one certificate.
const MAX_FETCHES: usize = 4;
/// Paths tried for one certificate, each of which had a revoked authority.
const MAX_PATHS: usize = 8;

/// What a path may be built from.
#[derive(Clone)]
pub(super) struct Search {
    pub leaf: Certificate,
    pub others: Vec<Certificate>,
    pub revoked: Vec<Certificate>,
    /// See [`Roots::learned_only`].
    pub takes_learned: bool,
    pub roots: Arc<Roots>,
}

impl Verifier {
    /// Checks the paths to trusted roots. The inner error says why there is none.
    pub(super) async fn assess_paths(
        &self,
        search: &mut Search,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Result<Assessment, PathError>> {
        let mut refusal = None;
        let mut error = PathError::new(&search.leaf, PathErrorKind::TooComplex);
        for _ in 0..MAX_PATHS {
            let path = match self.find_path(search, purpose, now).await {
                Ok(path) => path,
                Err(cause) => {
                    error = cause;
                    break;
                }
            };
            let each =
                (0..path.len()).map(|index| self.status_of(&path[index..], &search.roots, now));
            let assessment = self.combine(&path, try_join_all(each).await?, now)?;
            match &assessment.result {
                // The authority may have another certificate, from another root.
                Err(revoked) if revoked.certificate != search.leaf => {
                    search.revoked.push(revoked.certificate.clone());
                    refusal.get_or_insert(assessment);
                }
                _ => return Ok(Ok(assessment)),
            }
        }
        // A search that was given up has not shown that there is no path.
        if error.problem == PathErrorKind::TooComplex && purpose == Purpose::Encryption {
            return Err(Error::Undecided(error.to_string()));
        }
        Ok(refusal.ok_or(error))
    }

    /// For a certificate from a configured source, whose missing issuers are fetched.
    pub(super) async fn assess_published(
        &self,
        mut search: Search,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let roots = search.roots.clone();
        let mut rests_on_download = false;
        let mut round = 0;
        loop {
            let error = match self.assess_paths(&mut search, purpose, now).await? {
                Ok(assessment) => {
                    if assessment.result.is_ok() {
                        self.keep_issuers(&assessment.issuers, &roots, now).await;
                    }
                    return Ok(assessment);
                }
                Err(error) => error,
            };
            // A namesake of the missing issuer shows as a bad signature.
            let lacks_issuer = matches!(
                error.problem,
                PathErrorKind::UnknownIssuer(_) | PathErrorKind::Signature
            );
            let mut more = Vec::new();
            if lacks_issuer && !roots.anchors.is_empty() {
                let orphan = &error.certificate;
                more = self.fetch_issuers(orphan, now).await?;
                // Only the issuer's own key can have made a self-signed certificate.
                let is_root = |one: &Certificate| orphan.is_issued_by(one) && one.is_issued_by(one);
                rests_on_download |= !more.is_empty() && !more.iter().any(is_root);
                if more.is_empty() {
                    more = orphan.issuer_keys(&roots.unanchored);
                }
                more.retain(|one| !search.others.contains(one));
            }
            if more.is_empty() && !rests_on_download {
                return Ok(self.without_path(error, now));
            }
            // Whoever can change a download could otherwise have mail sent in clear.
            if more.is_empty() || round == MAX_FETCHES {
                return Err(Error::Undecided(format!(
                    "the issuers fetched for certificate {} give no path ({error}); \
                     add the right ones with `postseal trust add`, or import the certificate",
                    search.leaf
                )));
            }
            search.others.extend(more);
            round += 1;
        }
    }

    /// For a certificate that needs no path. One that it has can still refuse it: through stored
    /// issuers, or else through the `others` that came with it and fetched ones. Those are not kept.
    pub(super) async fn assess_vouched(
        &self,
        mut search: Search,
        others: Vec<Certificate>,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        if let Ok(assessment) = self.assess_paths(&mut search, purpose, now).await? {
            return Ok(assessment);
        }
        let by_key = self.assess_unanchored(&search, others.clone(), now).await;
        if search.roots.anchors.is_empty() || by_key.as_ref().is_ok_and(|one| one.result.is_err()) {
            return by_key;
        }
        let (mut offered, mut orphan) = (others, search.leaf.clone());
        for _ in 0..MAX_FETCHES {
            let fetched = match self.fetch_issuers(&orphan, now).await {
                Err(Error::Undecided(_)) => Vec::new(),
                fetched => fetched?,
            };
            let next = orphan.issuer_keys(&fetched).into_iter().next();
            offered.extend(fetched);
            if offered.is_empty() {
                break;
            }
            let (roots, pool) = (search.roots.clone(), offered.clone());
            search.others = run_blocking(move || roots.descendants(pool)).await;
            if let Ok(assessment) = self.assess_paths(&mut search, purpose, now).await? {
                return Ok(assessment);
            }
            let Some(next) = next else { break };
            orphan = next;
        }
        by_key
    }

    /// For a certificate that needs no path and has none: only the key that issued it counts.
    /// That key may be stored, be among the `others` that came with it, or be fetched.
    async fn assess_unanchored(
        &self,
        search: &Search,
        others: Vec<Certificate>,
        now: DateTime<Utc>,
    ) -> Result<Assessment> {
        let (leaf, roots) = (search.leaf.clone(), search.roots.clone());
        let issuers = run_blocking(move || leaf.issuer_keys(roots.all().chain(&others))).await;
        let (leaf, roots) = (&search.leaf, &search.roots);
        let mut answers = Vec::new();
        for issuer in &issuers {
            let path = vec![leaf.clone(), issuer.clone()];
            answers.push((self.status_of(&path, roots, now).await?, path));
        }
        let is_unknown = |status: &Option<RevocationStatus>| {
            matches!(status, None | Some(RevocationStatus::Unknown(_)))
        };
        if answers.iter().all(|(status, _)| is_unknown(status))
            && leaf.names_status_source()
            && !leaf.is_self_issued()
        {
            let fetched = match self.fetch_issuers(leaf, now).await {
                // Its status stays unknown, and the setting for that decides.
                Err(Error::Undecided(_)) => Vec::new(),
                fetched => leaf.issuer_keys(&fetched?),
            };
            for issuer in fetched {
                if issuers.iter().all(|tried| tried.spki() != issuer.spki()) {
                    let path = vec![leaf.clone(), issuer];
                    answers.push((self.status_of(&path, roots, now).await?, path));
                }
            }
        }
        let decisive = answers.into_iter().min_by_key(|(status, _)| {
            status
                .as_ref()
                .map_or(u8::MAX, RevocationStatus::precedence)
        });
        let Some((status, path)) = decisive else {
            let path = std::slice::from_ref(leaf);
            let status = self.status_of(path, roots, now).await?;
            return self.combine(path, vec![status], now);
        };
        let issuer = &path[1];
        if matches!(status, Some(RevocationStatus::Good { .. }))
            && roots.all().all(|known| known != issuer)
        {
            self.keep_issuer_key(issuer).await;
        }
        self.combine(&path, vec![status], now)
    }

    async fn find_path(
        &self,
        search: &Search,
        purpose: Purpose,
        now: DateTime<Utc>,
    ) -> Result<Vec<Certificate>, PathError> {
        let (search, legacy) = (search.clone(), self.legacy);
        run_blocking(move || {
            let is_live = |one: &&Certificate| !search.revoked.contains(one);
            let roots = &search.roots;
            let anchors: Vec<_> = roots.anchors.iter().filter(is_live).cloned().collect();
            let stored = roots.intermediates.iter();
            let stored = stored.filter(|one| search.takes_learned || !roots.is_learned_only(one));
            let pool = stored.chain(&search.others);
            let validator = Validator::new(&anchors, now).legacy(legacy);
            let path = validator
                .intermediates(pool.filter(is_live))
                .validate(&search.leaf, purpose)?;
            Ok(path.certificates().to_vec())
        })
        .await
    }
}
