//! The status of each certificate in a path, from the store, CRLs and OCSP.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::future::try_join_all;

use super::assess::{Candidate, Trust};
use super::feed::{Content, Feed, Request};
use super::trust::Roots;
use super::{Directory, Error, Result};
use crate::pki::{Certificate, Crl, Purpose, Reason, Revocation, Status, Validator, ocsp};
use crate::store::{self, Actor, Page};

/// Addresses of one kind that are contacted for a certificate. Authorities name one or two.
const MAX_URLS: usize = 3;

impl Directory {
    /// `None` stands for a certificate about which there is nobody to ask.
    pub(super) async fn statuses(
        &self,
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Vec<Option<Status>>> {
        let each = path
            .iter()
            .enumerate()
            .map(|(index, certificate)| async move {
                if let Some(revocation) = store::revocation::find(&self.store, certificate).await? {
                    return Ok(Some(Status::Revoked(revocation)));
                }
                let is_top = index + 1 == path.len();
                let is_root = certificate.is_self_issued() || roots.anchors.contains(certificate);
                if !self.settings.revocation.fetch || is_top && (index > 0 || is_root) {
                    return Ok(None);
                }
                let status = self.ask(certificate, &path[index..], roots, now).await?;
                if let Some(Status::Revoked(revocation)) = status {
                    self.remember(certificate, revocation).await;
                }
                Ok(status)
            });
        try_join_all(each).await
    }

    /// Asks after the certificates of our own keys. The keyring goes by what that records.
    pub(super) async fn check_own_keys(&self, now: DateTime<Utc>) -> Result<()> {
        // The built-in authority records its revocations itself.
        let ours = store::authority::root(&self.store).await?;
        let mut keys = store::keys::list(&self.store, &Page::all()).await?.items;
        keys.retain(|own| {
            let mut path = [&own.certificate].into_iter().chain(&own.chain);
            own.certificate.is_valid_at(now)
                && path.any(Certificate::names_status_source)
                && ours
                    .as_ref()
                    .is_none_or(|root| !own.chain.contains(&root.certificate))
        });
        for own in keys {
            let candidate = Candidate {
                others: own.chain,
                ..Candidate::new(own.certificate, String::new(), &own.owner, Trust::Given)
            };
            match self.assess(&candidate, Purpose::Any, now).await {
                Ok(_) | Err(Error::Undecided(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The certificates published where this one says that its issuer's is.
    pub(super) async fn fetch_issuers(
        &self,
        certificate: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<Vec<Certificate>> {
        let request = Request::Issuer(certificate.clone());
        let mut failure = None;
        for feed in self.open(certificate.issuer_urls(), &request, now).await? {
            self.feeds.settle(&feed, false).await;
            match feed.content() {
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
        certificate: &Certificate,
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Result<Option<Status>> {
        if !certificate.names_status_source() {
            return Ok(None);
        }
        let Some(issuer) = path.get(1) else {
            let cause = "its issuer's certificate is not known; import that too";
            return Ok(Some(Status::Unknown(cause.into())));
        };
        let question = Request::Ocsp(ocsp::Question {
            certificate: certificate.clone(),
            issuer: issuer.clone(),
        });
        let list = Request::Crl(issuer.clone());
        let mut feeds = self.open(certificate.ocsp_urls(), &question, now).await?;
        feeds.extend(self.open(certificate.crl_urls(), &list, now).await?);

        let complete = feeds.len();
        let mut index = 0;
        while let Some(feed) = feeds.get(index).cloned() {
            let known = !matches!(self.judge(&feeds, path, roots, now), Status::Unknown(_));
            self.feeds.settle(&feed, known && index < complete).await;
            if index < complete
                && let Ok(Content::Crl(crl)) = feed.content()
            {
                feeds.extend(self.open(crl.delta_urls().to_vec(), &list, now).await?);
            }
            index += 1;
        }
        Ok(Some(self.judge(&feeds, path, roots, now)))
    }

    async fn open(
        &self,
        urls: Vec<String>,
        request: &Request,
        now: DateTime<Utc>,
    ) -> Result<Vec<Arc<Feed>>> {
        let urls = urls.iter().filter_map(|url| url::Url::parse(url).ok());
        let urls = urls.filter(|url| matches!(url.scheme(), "http" | "https"));
        let urls = urls
            .filter(|_| self.settings.revocation.fetch)
            .take(MAX_URLS);
        try_join_all(urls.map(|url| self.feeds.open(url, request, now))).await
    }

    fn judge(
        &self,
        feeds: &[Arc<Feed>],
        path: &[Certificate],
        roots: &Roots,
        now: DateTime<Utc>,
    ) -> Status {
        let mut crls: Vec<Crl> = Vec::new();
        let mut statuses = Vec::new();
        for feed in feeds {
            match feed.content() {
                Ok(Content::Crl(crl)) => crls.push(crl),
                Ok(Content::Ocsp(answer)) => statuses.push(answer.status(now)),
                Ok(Content::Issuers(_)) => {}
                Err(cause) => statuses.push(Status::Unknown(cause)),
            }
        }
        if !crls.is_empty() {
            let validator = Validator::new(&roots.anchors, now).legacy(self.legacy);
            let validator = validator.intermediates(&roots.intermediates).crls(&crls);
            statuses.push(validator.status(path));
        }
        let decisive = statuses.into_iter().min_by_key(|status| match status {
            Status::Revoked(_) => 0,
            Status::Good { .. } => 1,
            Status::Unknown(_) => 2,
        });
        decisive.unwrap_or_else(|| Status::Unknown("it names no HTTP address to ask".into()))
    }

    /// Tells the other nodes, and outlasts the evidence. Only a hold can be lifted.
    async fn remember(&self, certificate: &Certificate, revocation: Revocation) {
        if revocation.reason == Reason::Hold {
            return;
        }
        tracing::warn!("certificate {certificate} {revocation}");
        let record = async {
            let mut change = self.store.begin(&Actor::gateway()).await?;
            store::revocation::record(&mut change, certificate, revocation).await?;
            change.commit().await
        };
        if let Err(error) = record.await {
            tracing::warn!(%error, "cannot record a revocation");
        }
    }
}
