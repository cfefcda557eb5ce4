//! The directory on a real store, with a web server on loopback. LDAP and DNS are in the interop
//! tests.

mod learning;
mod revocation;
mod stored;

use std::sync::Arc;

use super::{
    ChosenBy, Directory, Error, Filter, HarvestedCertificate, Import, Learned, Lookup, Result,
    Selector, SignerTrust,
};
use crate::crypto::Legacy;
use crate::mail::Address;
use crate::pki::{Certificate, CertificateBundle, Purpose};
use crate::store::{self, Actor, Page, Store};
use crate::trust::{self, Provenance};
use postseal_smime::testing::{Party, day};

const ALICE: &str = "a@b.example";

async fn directory(settings: &str) -> Directory {
    on(Store::temporary().await, settings)
}

fn on(store: Store, settings: &str) -> Directory {
    let settings = toml::from_str(settings).unwrap();
    Directory::new(store, settings, <_>::default(), Legacy::Refuse).unwrap()
}

fn address(text: &str) -> Address {
    Address::parse(text).unwrap()
}

fn selector(text: impl ToString) -> Selector {
    Selector::parse(&text.to_string(), None).unwrap()
}

fn file(certificates: &[&Certificate]) -> CertificateBundle {
    let mut found = CertificateBundle::default();
    found.certificates = certificates.iter().copied().cloned().collect();
    found
}

fn harvested(person: &Party, signed: i64, capabilities: &[u8]) -> HarvestedCertificate {
    HarvestedCertificate {
        address: address(ALICE),
        certificate: person.certificate.clone(),
        chosen_by: ChosenBy::Signer,
        others: Vec::new(),
        capabilities: Some(capabilities.to_vec()),
        signing_time: Some(day(signed)),
        signer_trusted: true,
    }
}

impl Directory {
    async fn take(&self, certificates: &[&Certificate], owner: Option<&str>) -> Import {
        let owner = owner.map(|owner| owner.parse().unwrap());
        let (actor, file) = (Actor::gateway(), file(certificates));
        self.import(&actor, &file, owner.as_ref(), None, day(0))
            .await
            .unwrap()
    }

    async fn trust(&self, certificates: &[&Certificate]) {
        let (actor, all) = (Actor::gateway(), file(certificates).certificates);
        trust::add(&self.store, &actor, &all, day(0)).await.unwrap();
    }

    async fn authorities(&self) -> Vec<store::trust::Stored> {
        store::trust::all(self.store.pool()).await.unwrap()
    }

    async fn lookup_on(&self, to: &str, on: i64) -> Result<Arc<Lookup>> {
        self.lookup(&address(to), day(on)).await
    }

    async fn hear(&self, harvested: HarvestedCertificate, on: i64) -> Learned {
        self.learn(harvested, day(on)).await.unwrap()
    }

    async fn signer(&self, signer: &Certificate, others: &[Certificate], on: i64) -> SignerTrust {
        self.check_signer(signer, others, day(on)).await.unwrap()
    }

    /// The first letter of each listed owner.
    async fn initials(&self, page: &Page, filter: Filter) -> String {
        let listed = self.list(page, filter).await.unwrap().items;
        listed.iter().map(|one| &one.owner[..1]).collect()
    }

    /// What mail to this address is encrypted to on that day.
    async fn chosen(&self, to: &str, on: i64) -> Vec<Certificate> {
        let lookup = self.lookup_on(to, on).await.unwrap();
        let usable = lookup.usable.iter();
        usable
            .map(|one| one.certificate.certificate().clone())
            .collect()
    }

    async fn why_none(&self, to: &str, on: i64) -> String {
        let lookup = self.lookup_on(to, on).await.unwrap();
        assert!(lookup.usable.is_empty(), "{lookup:?}");
        lookup.why_none()
    }
}
