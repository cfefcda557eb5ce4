use chrono::TimeDelta;
use postseal_smime::testing::fixture;

use super::*;
use crate::crypto::KeyType;
use crate::keys::authority::{Authority, Order, Placement, RootParams};
use crate::pki::RevocationReason::{KeyCompromise, Superseded};
use crate::pki::read_keys;
use crate::store::{Actor, Page};

fn address(text: &str) -> Address {
    text.parse().unwrap()
}

async fn keyring() -> Keyring {
    Keyring::new(Store::temporary().await, None)
}

async fn import(keyring: &Keyring, name: &str, owners: &[&str]) -> Result<Imported> {
    let read = |ending| fixture(&format!("{name}.{ending}"));
    let identities = read_keys(&[read("key"), read("crt")].concat(), None).unwrap();
    let owners: Vec<Pattern> = owners.iter().map(|owner| owner.parse().unwrap()).collect();
    keyring
        .import(&Actor::gateway(), identities, &owners, Utc::now())
        .await
}

async fn signer(keyring: &Keyring, sender: &str) -> Option<String> {
    let key = keyring.signing(&address(sender), Utc::now()).await.unwrap();
    key.map(|key| key.certificate.subject().to_string())
}

async fn readers(keyring: &Keyring, recipient: &str) -> Vec<String> {
    let keys = keyring.decryption(&address(recipient)).await.unwrap();
    keys.iter()
        .map(|key| key.certificate.subject().to_string())
        .collect()
}

#[tokio::test]
async fn a_persons_key_comes_before_the_domains() {
    let keyring = keyring().await;
    assert_eq!(signer(&keyring, "alice@example.com").await, None);
    import(&keyring, "alice", &[]).await.unwrap();
    import(&keyring, "p256", &["@example.com"]).await.unwrap();
    for (sender, subject) in [
        ("Alice+news@Example.com", Some("CN=alice")),
        ("carol@example.com", Some("CN=p256")),
        ("carol@sub.example.com", None),
    ] {
        assert_eq!(signer(&keyring, sender).await.as_deref(), subject);
    }
    let subjects = readers(&keyring, "alice@example.com").await;
    assert_eq!(subjects, ["CN=alice", "CN=p256"]);
    assert_eq!(readers(&keyring, "carol@example.com").await, ["CN=p256"]);
}

#[tokio::test]
async fn a_signing_key_announces_its_owners_encryption_certificate() {
    let keyring = keyring().await;
    import(&keyring, "bob", &[]).await.unwrap();
    import(&keyring, "bob-signing", &[]).await.unwrap();
    let bob = address("bob@example.com");
    let key = keyring.signing(&bob, Utc::now()).await.unwrap().unwrap();
    assert_eq!(key.key.key_type(), KeyType::Ed25519);
    let announced = key.encryption_certificate.as_ref().unwrap();
    assert_eq!(announced.subject().to_string(), "CN=bob");
    assert_eq!(readers(&keyring, "bob@example.com").await, ["CN=bob"]);
}

#[tokio::test]
async fn expired_keys_and_other_peoples_keys_only_decrypt() {
    let keyring = keyring().await;
    let report = import(&keyring, "rsa-expired", &[]).await.unwrap();
    assert!(report.warnings[0].ends_with("its key is kept for decryption"));
    let subjects = readers(&keyring, "expired@partner.example").await;
    assert_eq!(subjects, ["CN=rsa-expired"]);

    let report = import(&keyring, "alice", &["info@example.com"])
        .await
        .unwrap();
    assert!(report.warnings[0].ends_with("it will not sign for that address"));
    assert_eq!(signer(&keyring, "info@example.com").await, None);
    assert_eq!(readers(&keyring, "info@example.com").await, ["CN=alice"]);
    let refused = import(&keyring, "root", &["@example.com"]).await;
    assert!(matches!(refused, Err(Error::Refused(_))));
}

#[tokio::test]
async fn importing_twice_changes_nothing_and_removal_takes_effect_at_once() {
    let keyring = keyring().await;
    let first = import(&keyring, "alice", &[]).await.unwrap();
    let second = import(&keyring, "alice", &[]).await.unwrap();
    assert_eq!(
        (first.added.len(), second.added.len(), second.known.len()),
        (1, 0, 1)
    );
    assert_eq!(second.known[0].added, first.added[0].added);
    assert!(signer(&keyring, "alice@example.com").await.is_some());

    let digits = first.added[0].fingerprint[..8].to_uppercase();
    let remove = async || keyring.remove(&Actor::gateway(), &digits, Utc::now()).await;
    remove().await.unwrap();
    assert_eq!(signer(&keyring, "alice@example.com").await, None);
    let listed = keyring.list(&Page::all(), Utc::now()).await.unwrap();
    assert!(listed.items.is_empty());
    assert_eq!(keyring.check().await.unwrap(), "no private keys are stored");
    assert!(matches!(remove().await, Err(Error::NotFound(_))));
}

#[tokio::test]
async fn a_key_that_cannot_be_opened_is_an_error_and_never_no_key() {
    let keyring = keyring().await;
    import(&keyring, "alice", &[]).await.unwrap();
    let steal = sqlx::query("UPDATE own_keys SET owner = 'mallory@example.com'");
    steal.execute(keyring.store.pool()).await.unwrap();
    let mallory = address("mallory@example.com");
    assert!(keyring.decryption(&mallory).await.is_err());

    import(&keyring, "alice", &[]).await.unwrap();
    std::fs::remove_file(keyring.master_key_path()).unwrap();
    let alice = address("alice@example.com");
    assert!(keyring.signing(&alice, Utc::now()).await.is_err());
}

#[tokio::test]
async fn a_decrypted_key_is_dropped_without_any_further_request() {
    let keyring = Keyring {
        kept_for: Duration::from_millis(100),
        ..keyring().await
    };
    import(&keyring, "bob", &[]).await.unwrap();
    let bob = address("bob@example.com");
    let key = Arc::downgrade(&keyring.decryption(&bob).await.unwrap()[0].key);
    tokio::time::sleep(2 * keyring.kept_for).await;
    tokio::task::yield_now().await;
    assert!(key.upgrade().is_none());
}

#[tokio::test]
async fn the_newest_issued_key_signs_until_it_is_revoked_or_expires() {
    let (keyring, actor, now) = (keyring().await, Actor::gateway(), Utc::now());
    let params = RootParams {
        name: "Root",
        key_type: KeyType::Ed25519,
        days: 99,
        crl_url: None,
        domains: &[],
    };
    let authority = Authority::create(&keyring, &actor, params, now - TimeDelta::days(9))
        .await
        .unwrap();
    let ann = "ann@example.com";
    let owner: Pattern = ann.parse().unwrap();
    let mut serials = Vec::new();
    for (name, age) in [("New", 1), ("Old", 2)] {
        let order = Order {
            name: Some(name),
            key_types: &[KeyType::P256],
            days: 30,
        };
        let prepared = authority
            .prepare(&owner, order, now - TimeDelta::days(age))
            .await
            .unwrap();
        let placement = Placement::choose(&owner, true, false);
        let issued = authority.record(&actor, &prepared, placement, now).await;
        serials.push(issued.unwrap().remove(0).serial);
    }
    assert!(signer(&keyring, ann).await.unwrap().contains("CN=New"));
    let later = now + TimeDelta::days(30);
    let expired = keyring.signing(&address(ann), later).await.unwrap();
    assert!(expired.is_none());

    let revoke = |selector, reason| authority.revoke(&actor, selector, reason, now);
    revoke(&serials[0], KeyCompromise).await.unwrap();
    assert!(signer(&keyring, ann).await.unwrap().contains("CN=Old"));
    assert_eq!(revoke(ann, Superseded).await.unwrap().len(), 1);
    assert_eq!(signer(&keyring, ann).await, None);
    assert_eq!(readers(&keyring, ann).await.len(), 2);
}
