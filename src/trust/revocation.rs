//! The status of a certificate, from the store, CRLs and OCSP.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::future::try_join_all;

use super::crls::Listing;
use super::download::{CachedDownload, Content, CrlRequest, Request};
use super::{Error, Provenance, Result, Roots, Verifier};
use crate::pki::{Certificate, Crl, Purpose, Revocation, RevocationStatus, ocsp};
use crate::store::{self, Actor, Page};

/// Addresses of one kind that are contacted for a certificate. Authorities name one or two.
const MAX_URLS: usize = 3;

/// What the addresses in a certificate have answered.
struct Answers {
    status: RevocationStatus,
    /// When the newest answer was issued.
    issued: Option<DateTime<Utc>>,
}

impl Answers {
    fn is_good_since(&self, time: DateTime<Utc>) -> bool {
        matches!(self.status, RevocationStatus::Good { .. }) && self.issued >= Some(time)
    }
}

impl Verifier {
    /// The status of the first certificate in `path`, which either ends at a trusted root or holds
    /// no more than the issuer. `None` if there is nobody to ask.
    pub(super) async fn status_of(
        &self,
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Option<RevocationStatus>> {
        let [certificate, above @ ..] = path else {
            return Ok(None);
        };
        let recorded = store::revocation::recorded(&self.store, certificate).await?;
        if let Some(recorded) = recorded
            && (recorded.unproven_since.is_none() || above.is_empty())
        {
            return Ok(Some(RevocationStatus::Revoked(recorded.revocation)));
        }
        let can_ask = self.settings.fetch && certificate.names_status_source();
        let [issuer, above @ ..] = above else {
            let is_root = certificate.is_self_issued() || roots.anchors.contains(certificate);
            let cause = "its issuer's certificate is not known; import that too";
            return Ok((can_ask && !is_root).then(|| RevocationStatus::Unknown(cause.into())));
        };
        let roots = &self.without_revoked_signers(path, roots, now).await?;
        let listing = self.listing(path, roots, now).await?;
        let answers = if can_ask && !matches!(listing, Some(Listing::Revoked(_))) {
            let request = CrlRequest {
                certificate: certificate.clone(),
                issuer: issuer.clone(),
                above: above.to_vec(),
                delta: false,
            };
            Some(self.ask(request, path, roots, now).await?)
        } else {
            None
        };
        let is_good_since = |time| answers.as_ref().is_some_and(|all| all.is_good_since(time));
        let listed = match listing {
            // Anyone can send in an old CRL, from before the hold was lifted.
            Some(Listing::Held { issued, .. }) if is_good_since(issued) => None,
            Some(Listing::Revoked(revocation) | Listing::Held { revocation, .. }) => {
                Some(RevocationStatus::Revoked(revocation))
            }
            Some(Listing::Good { until }) => Some(RevocationStatus::Good { until }),
            None => None,
        };
        let unproven = recorded.filter(|one| !one.unproven_since.is_some_and(is_good_since));
        let status = listed
            .into_iter()
            .chain(answers.map(|all| all.status))
            .min_by_key(RevocationStatus::precedence);
        if let Some(RevocationStatus::Revoked(revocation)) = status {
            self.record(certificate, issuer, revocation).await;
        } else if recorded.is_some() && unproven.is_none() {
            let mut change = self.store.begin(&Actor::gateway()).await?;
            store::revocation::withdraw_unproven(&mut change, certificate).await?;
            change.commit().await?;
        }
        Ok(unproven
            .map(|one| RevocationStatus::Revoked(one.revocation))
            .or(status))
    }

    /// Checks the certificates of our own keys. The keyring reads the revocations that this records.
    pub async fn check_own_keys(&self, now: DateTime<Utc>) -> Result<()> {
        self.revoked_own_keys(|_| true, now).await.map(drop)
    }

    /// Checks the `wanted` ones among our own certificates and the issuers that came with them,
    /// and gives the owner of each key that has a revoked one.
    pub async fn revoked_own_keys(
        &self,
        wanted: impl Fn(&Certificate) -> bool,
        now: DateTime<Utc>,
    ) -> Result<Vec<String>> {
        // The built-in authority records its revocations itself.
        let ours = store::authority::root(&self.store).await?;
        let mut keys = store::keys::list(&self.store, &Page::all()).await?.items;
        keys.retain(|own| own.certificate.is_valid_at(now));
        if let Some(root) = ours {
            keys.retain(|own| !own.chain.contains(&root.certificate));
        }
        let mut owners = Vec::new();
        for own in keys {
            // The administrator gave this chain, so each of its links counts without a trusted root.
            for link in [&own.certificate].into_iter().chain(&own.chain) {
                if !wanted(link) {
                    continue;
                }
                let check = self.assess(link, &own.chain, Provenance::Vouched, Purpose::Any, now);
                match check.await {
                    Ok(_) | Err(Error::Undecided(_)) => {}
                    Err(error) => return Err(error),
                }
                if store::revocation::find(&self.store, link).await?.is_some() {
                    owners.push(own.owner.clone());
                }
            }
        }
        owners.dedup();
        Ok(owners)
    }

    /// The certificates published where this one says that its issuer's is.
    pub(super) async fn fetch_issuers(
        &self,
        certificate: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<Vec<Certificate>> {
        let request = Request::Issuer(certificate.clone());
        let mut failure = None;
        for download in self.open(certificate.issuer_urls(), &request, now).await? {
            self.downloads.await_answer(&download, false).await;
            match download.content() {
                Ok(Content::Issuers(issuers)) => return Ok(issuers),
                other => failure = failure.or(other.err()),
            }
        }
        failure.map_or(Ok(Vec::new()), |cause| {
            Err(Error::Undecided(format!(
                "the issuer of certificate {certificate} cannot be fetched ({cause}); \
                 `postseal trust add` can supply it"
            )))
        })
    }

    /// Asks every responder and distribution point at once. One "revoked" outweighs the rest.
    async fn ask(
        &self,
        request: CrlRequest,
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Answers> {
        let certificate = &request.certificate;
        let query = Request::Ocsp(ocsp::Query {
            certificate: certificate.clone(),
            issuer: request.issuer.clone(),
        });
        let delta = Request::Crl(CrlRequest {
            delta: true,
            ..request.clone()
        });
        let mut downloads = self.open(certificate.ocsp_urls(), &query, now).await?;
        let base = Request::Crl(request.clone());
        downloads.extend(self.open(certificate.crl_urls(), &base, now).await?);

        let complete = downloads.len();
        let status_from = |downloads: &[Arc<CachedDownload>]| {
            self.status_from(downloads.split_at(complete), path, roots, now)
        };
        let mut index = 0;
        while let Some(download) = downloads.get(index).cloned() {
            let known = !matches!(status_from(&downloads), RevocationStatus::Unknown(_));
            self.downloads
                .await_answer(&download, known && index < complete)
                .await;
            if index < complete
                && let Ok(Content::Crl(crl)) = download.content()
            {
                downloads.extend(self.open(crl.delta_urls().to_vec(), &delta, now).await?);
            }
            index += 1;
        }
        let contents = downloads.iter().flat_map(|download| download.content());
        Ok(Answers {
            issued: contents.map(|content| content.issued()).max(),
            status: status_from(&downloads),
        })
    }

    async fn open(
        &self,
        urls: Vec<String>,
        request: &Request,
        now: DateTime<Utc>,
    ) -> Result<Vec<Arc<CachedDownload>>> {
        let urls = urls.iter().filter_map(|url| url::Url::parse(url).ok());
        let urls = urls.filter(|url| matches!(url.scheme(), "http" | "https"));
        let urls = urls.filter(|_| self.settings.fetch).take(MAX_URLS);
        try_join_all(urls.map(|url| self.downloads.open(url, request, now))).await
    }

    fn status_from(
        &self,
        (downloads, deltas): (&[Arc<CachedDownload>], &[Arc<CachedDownload>]),
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> RevocationStatus {
        let mut crls: Vec<Crl> = Vec::new();
        let mut statuses = Vec::new();
        for download in downloads.iter().chain(deltas) {
            match download.content() {
                Ok(Content::Crl(crl)) => crls.push(crl),
                Ok(Content::Ocsp(answer)) => statuses.push(answer.status(now)),
                Ok(Content::Issuers(_)) => {}
                Err(cause) => statuses.push(RevocationStatus::Unknown(cause.to_string())),
            }
        }
        if !crls.is_empty() {
            // Whoever blocks the delta must not thereby hide what it lists.
            let lacks_delta =
                !deltas.is_empty() && !crls.iter().any(|crl| crl.is_delta() && crl.is_current(now));
            let validator = roots.crl_validator(now, self.legacy).crls(&crls);
            statuses.push(match validator.status(path) {
                RevocationStatus::Good { .. } if lacks_delta => {
                    RevocationStatus::Unknown("its delta CRL is out of date".into())
                }
                status => status,
            });
        }
        let decisive = statuses
            .into_iter()
            .min_by_key(RevocationStatus::precedence);
        decisive
            .unwrap_or_else(|| RevocationStatus::Unknown("it names no HTTP address to ask".into()))
    }

    /// Records a revocation for good and for every node. A hold is not recorded: it can be lifted.
    async fn record(
        &self,
        certificate: &Certificate,
        issuer: &Certificate,
        revocation: Revocation,
    ) {
        if !revocation.is_final() {
            return;
        }
        tracing::warn!("certificate {certificate} {revocation}");
        let record = async {
            let mut change = self.store.begin(&Actor::gateway()).await?;
            store::revocation::record_by_issuer(&mut change, certificate, issuer, revocation)
                .await?;
            change.commit().await
        };
        if let Err(error) = record.await {
            tracing::warn!(%error, "cannot record a revocation");
        }
    }
}
