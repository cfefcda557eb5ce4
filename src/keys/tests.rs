use chrono::TimeDelta;

use super::*;
use crate::crypto::KeyType;
use crate::keys::authority::{Authority, Order, Placement, RootParams};
use crate::pki::{RevocationReason, read_keys};
use crate::store::{Actor, Page};

fn address(text: &str) -> Address {
    text.parse().unwrap()
}

async fn keyring() -> Keyring {
    Keyring::new(Store::temporary().await, None)
}

async fn import(keyring: &Keyring, name: &str, owners: &[&str]) -> Result<Imported> {
    let read = |ending| {
        std::fs::read(format!(
            "{}/tests/fixtures/{name}.{ending}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap()
    };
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
    assert_eq!(
        signer(&keyring, "Alice+news@Example.com").await.unwrap(),
        "CN=alice"
    );
    assert_eq!(
        signer(&keyring, "carol@example.com").await.unwrap(),
        "CN=p256"
    );
    assert_eq!(signer(&keyring, "carol@sub.example.com").await, None);
    assert_eq!(
        readers(&keyring, "alice@example.com").await,
        ["CN=alice", "CN=p256"]
    );
    assert_eq!(readers(&keyring, "carol@example.com").await, ["CN=p256"]);
}

#[tokio::test]
async fn a_signing_key_announces_its_owners_encryption_certificate() {
    let keyring = keyring().await;
    import(&keyring, "bob", &[]).await.unwrap();
    import(&keyring, "bob-signing", &[]).await.unwrap();
    let key = keyring
        .signing(&address("bob@example.com"), Utc::now())
        .await
        .unwrap()
        .unwrap();
    assert_eq!(key.key.key_type(), KeyType::Ed25519);
    assert_eq!(
        key.encryption_certificate
            .as_ref()
            .unwrap()
            .subject()
            .to_string(),
        "CN=bob"
    );
    assert_eq!(readers(&keyring, "bob@example.com").await, ["CN=bob"]);
}

#[tokio::test]
async fn expired_keys_and_other_peoples_keys_only_decrypt() {
    let keyring = keyring().await;
    let report = import(&keyring, "rsa-expired", &[]).await.unwrap();
    assert!(report.warnings[0].ends_with("its key is kept for decryption"));
    assert_eq!(
        readers(&keyring, "expired@partner.example").await,
        ["CN=rsa-expired"]
    );

    let report = import(&keyring, "alice", &["info@example.com"])
        .await
        .unwrap();
    assert!(report.warnings[0].ends_with("it will not sign for that address"));
    assert_eq!(signer(&keyring, "info@example.com").await, None);
    assert_eq!(readers(&keyring, "info@example.com").await, ["CN=alice"]);
    assert!(matches!(
        import(&keyring, "root", &["@example.com"]).await,
        Err(Error::Refused(_))
    ));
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
    keyring
        .remove(&Actor::gateway(), &digits, Utc::now())
        .await
        .unwrap();
    assert_eq!(signer(&keyring, "alice@example.com").await, None);
    assert!(
        keyring
            .list(&Page::all(), Utc::now())
            .await
            .unwrap()
            .items
            .is_empty()
    );
    assert_eq!(keyring.check().await.unwrap(), "no private keys are stored");
    assert!(matches!(
        keyring.remove(&Actor::gateway(), &digits, Utc::now()).await,
        Err(Error::NotFound(_))
    ));
}

#[tokio::test]
async fn a_key_that_cannot_be_opened_is_an_error_and_never_no_key() {
    let keyring = keyring().await;
    import(&keyring, "alice", &[]).await.unwrap();
    let stolen = "UPDATE own_keys SET owner = 'mallory@example.com'";
    sqlx::query(stolen)
        .execute(keyring.store.pool())
        .await
        .unwrap();
    assert!(
        keyring
            .decryption(&address("mallory@example.com"))
            .await
            .is_err()
    );

    import(&keyring, "alice", &[]).await.unwrap();
    std::fs::remove_file(keyring.master_key_path()).unwrap();
    assert!(
        keyring
            .signing(&address("alice@example.com"), Utc::now())
            .await
            .is_err()
    );
}

#[tokio::test]
async fn a_decrypted_key_is_dropped_without_any_further_request() {
    let keyring = Keyring {
        kept_for: Duration::from_millis(100),
        ..keyring().await
    };
    import(&keyring, "bob", &[]).await.unwrap();
    let key = Arc::downgrade(
        &keyring
            .decryption(&address("bob@example.com"))
            .await
            .unwrap()[0]
            .key,
    );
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
    let owner: Pattern = "ann@example.com".parse().unwrap();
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
        let issued = authority
            .record(
                &actor,
                &prepared,
                Placement::choose(&owner, true, false),
                now,
            )
            .await;
        serials.push(issued.unwrap().remove(0).serial);
    }
    assert!(
        signer(&keyring, "ann@example.com")
            .await
            .unwrap()
            .contains("CN=New")
    );
    let later = now + TimeDelta::days(30);
    assert!(
        keyring
            .signing(&address("ann@example.com"), later)
            .await
            .unwrap()
            .is_none()
    );

    authority
        .revoke(&actor, &serials[0], RevocationReason::KeyCompromise, now)
        .await
        .unwrap();
    assert!(
        signer(&keyring, "ann@example.com")
            .await
            .unwrap()
            .contains("CN=Old")
    );
    assert_eq!(
        authority
            .revoke(&actor, "ann@example.com", RevocationReason::Superseded, now)
            .await
            .unwrap()
            .len(),
        1
    );
    assert_eq!(signer(&keyring, "ann@example.com").await, None);
    assert_eq!(readers(&keyring, "ann@example.com").await.len(), 2);
}
