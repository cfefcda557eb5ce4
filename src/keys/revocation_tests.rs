//! Our own certificates, revoked by their issuers.

use postseal_smime::testing::{Party, crl_at, day};

use super::Keyring;
use crate::crypto::Legacy;
use crate::pki::{Identity, RevocationReason};
use crate::setting::Span;
use crate::store::{Actor, Page, Store};
use crate::trust::Verifier;
use crate::trust::web::{ALLOW, Web};

const TO: &str = "a@b.example";

async fn start() -> (Verifier, Keyring, Web) {
    let (store, settings) = (Store::temporary().await, toml::from_str(ALLOW).unwrap());
    let keyring = Keyring::new(store.clone(), None);
    let verifier = Verifier::new(
        store,
        settings,
        <_>::default(),
        Legacy::Refuse,
        Span::seconds(30),
    );
    (verifier, keyring, Web::start().await)
}

#[tokio::test]
async fn our_own_key_stops_signing_when_its_issuer_revokes_it() {
    let (verifier, keyring, web) = start().await;
    let root = Party::root("root");
    let Party { key, certificate } = root.person(TO, &[crl_at(&web.url("/crl"))]);
    let (nobody, person) = (
        root.crl(1, &[]),
        root.crl(2, &[(&certificate, RevocationReason::KeyCompromise)]),
    );
    let identity = Identity::new(key, certificate, vec![root.certificate]);
    keyring
        .import(&Actor::gateway(), vec![identity], &[], day(0))
        .await
        .unwrap();
    for (on, crl, signs) in [(1, nobody, true), (2, person, false)] {
        web.publish("/crl", crl.der());
        verifier.check_own_keys(day(on)).await.unwrap();
        let key = keyring
            .signing(&TO.parse().unwrap(), day(on))
            .await
            .unwrap();
        assert_eq!(key.is_some(), signs, "day {on}");
    }
}

#[tokio::test]
async fn our_own_key_stops_signing_when_its_intermediate_is_revoked_but_not_when_it_is_held() {
    let (verifier, keyring, web) = start().await;
    let root = Party::root("root");
    let issuer = root.authority("issuer", &[crl_at(&web.url("/crl"))]);
    let Party { key, certificate } = issuer.person(TO, &[]);
    let identity = Identity::new(
        key,
        certificate,
        vec![issuer.certificate.clone(), root.certificate.clone()],
    );
    let actor = Actor::gateway();
    let importing = keyring.import(&actor, vec![identity], &[], day(0));
    importing.await.unwrap();
    for (on, reason, status) in [
        (1, RevocationReason::Hold, "valid"),
        (2, RevocationReason::KeyCompromise, "revoked"),
    ] {
        web.publish("/crl", root.crl(on, &[(&issuer.certificate, reason)]).der());
        verifier.check_own_keys(day(on)).await.unwrap();
        let key = keyring
            .signing(&TO.parse().unwrap(), day(on))
            .await
            .unwrap();
        let listed = keyring.list(&Page::all(), day(on)).await.unwrap();
        assert_eq!(
            (key.is_some(), &*listed.items[0].status.to_string()),
            (status == "valid", status)
        );
    }
    assert_eq!(
        keyring
            .decryption(&TO.parse().unwrap())
            .await
            .unwrap()
            .len(),
        1
    );
}
