//! Our own certificates, revoked by their issuers.

use postseal_smime::testing::{Party, crl_at, day};

use super::Keyring;
use crate::crypto::Legacy;
use crate::pki::{Certificate, Identity, RevocationReason};
use crate::setting::Span;
use crate::store::{Actor, Page, Store};
use crate::trust::Verifier;
use crate::trust::web::{ALLOW, Web};

const TO: &str = "a@b.example";

/// Imports the key of `person` with its `chain`.
async fn start(person: Party, chain: Vec<Certificate>) -> (Verifier, Keyring) {
    let (store, settings) = (Store::temporary().await, toml::from_str(ALLOW).unwrap());
    let (keyring, actor) = (Keyring::new(store.clone(), None), Actor::gateway());
    let identity = Identity::new(person.key, person.certificate, chain);
    let imported = keyring.import(&actor, vec![identity], &[], day(0)).await;
    imported.unwrap();
    let retry = Span::seconds(30);
    let verifier = Verifier::new(store, settings, <_>::default(), Legacy::Refuse, retry);
    (verifier, keyring)
}

#[tokio::test]
async fn our_own_key_stops_signing_when_its_issuer_revokes_it() {
    let (web, root, owner) = (Web::start().await, Party::root("root"), TO.parse().unwrap());
    let person = root.person(TO, &[crl_at(&web.url("/crl"))]);
    let empty = root.crl(1, &[]);
    let revoking = root.crl(2, &[(&person.certificate, RevocationReason::KeyCompromise)]);
    let (verifier, keyring) = start(person, vec![root.certificate]).await;
    for (on, crl, signs) in [(1, empty, true), (2, revoking, false)] {
        web.publish("/crl", crl.der());
        verifier.check_own_keys(day(on)).await.unwrap();
        let key = keyring.signing(&owner, day(on)).await.unwrap();
        assert_eq!(key.is_some(), signs, "day {on}");
    }
}

#[tokio::test]
async fn our_own_key_stops_signing_when_its_intermediate_is_revoked_but_not_when_it_is_held() {
    let (web, root, owner) = (Web::start().await, Party::root("root"), TO.parse().unwrap());
    let issuer = root.authority("issuer", &[crl_at(&web.url("/crl"))]);
    let chain = vec![issuer.certificate.clone(), root.certificate.clone()];
    let (verifier, keyring) = start(issuer.person(TO, &[]), chain).await;
    for (on, reason, status) in [
        (1, RevocationReason::Hold, "valid"),
        (2, RevocationReason::KeyCompromise, "revoked"),
    ] {
        web.publish("/crl", root.crl(on, &[(&issuer.certificate, reason)]).der());
        verifier.check_own_keys(day(on)).await.unwrap();
        let key = keyring.signing(&owner, day(on)).await.unwrap();
        assert_eq!(key.is_some(), status == "valid");
        let listed = keyring.list(&Page::all(), day(on)).await.unwrap();
        assert_eq!(listed.items[0].status.to_string(), status);
    }
    assert_eq!(keyring.decryption(&owner).await.unwrap().len(), 1);
}
