//! The directory on a real store, with a web server on loopback. LDAP and DNS are in the interop
//! tests.

mod learning;
mod revocation;
mod stored;

use super::{Directory, Import, Selector};
use crate::crypto::Legacy;
use crate::mail::Address;
use crate::pki::{Certificate, CertificateBundle};
use crate::store::{Actor, Store};
use postseal_smime::testing::day;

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

impl Directory {
    async fn take(&self, certificates: &[&Certificate], owner: Option<&str>) -> Import {
        let owner = owner.map(|owner| owner.parse().unwrap());
        let (actor, file) = (Actor::gateway(), file(certificates));
        self.import(&actor, &file, owner.as_ref(), None, day(0))
            .await
            .unwrap()
    }

    async fn trust(&self, certificates: &[&Certificate]) {
        let (actor, file) = (Actor::gateway(), file(certificates));
        self.trust_add(&actor, &file, day(0)).await.unwrap();
    }

    /// What mail to this address is encrypted to on that day.
    async fn chosen(&self, to: &str, on: i64) -> Vec<Certificate> {
        let lookup = self.lookup(&address(to), day(on)).await.unwrap();
        let usable = lookup.usable.iter();
        usable
            .map(|one| one.certificate.certificate().clone())
            .collect()
    }

    async fn why_none(&self, to: &str, on: i64) -> String {
        let lookup = self.lookup(&address(to), day(on)).await.unwrap();
        assert!(lookup.usable.is_empty(), "{lookup:?}");
        lookup.why_none()
    }
}
