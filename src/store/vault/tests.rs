use std::fs;
use std::os::unix::fs::MetadataExt as _;

use super::*;
use crate::crypto::KeyType;

async fn put(vault: &Vault, name: &str) -> Result<PrivateKey> {
    let key = PrivateKey::generate(KeyType::X25519).unwrap();
    let mut change = vault.store.begin(&Actor::gateway()).await?;
    vault.put(&mut change, &[(name.into(), &key)]).await?;
    change.commit().await?;
    Ok(key)
}

async fn filled() -> (Vault, PrivateKey) {
    let vault = Vault::new(Store::temporary().await, None);
    let key = put(&vault, "a").await.unwrap();
    (vault, key)
}

async fn rotate(vault: &Vault) -> PathBuf {
    loop {
        if let Rotation::Finished { retired, .. } = vault.rotate(&Actor::gateway()).await.unwrap() {
            return retired;
        }
    }
}

#[tokio::test]
async fn a_key_is_stored_encrypted_under_a_private_file() {
    let (vault, key) = filled().await;
    assert!(vault.get("a").await.unwrap().matches(key.public_key()));
    assert_eq!(vault.path().metadata().unwrap().mode() & 0o777, 0o600);
    let (.., sealed) = all_rows(vault.store.pool()).await.unwrap().remove(0);
    assert!(memchr::memmem::find(&sealed, &key.to_pkcs8()[16..]).is_none());
}

#[tokio::test]
async fn a_key_moved_to_another_row_does_not_open() {
    let (vault, _) = filled().await;
    vault.store.run_sql("UPDATE vault SET name = 'b'").await;
    assert!(matches!(vault.get("b").await, Err(Error::Damaged(_))));
    assert!(matches!(vault.check().await, Err(Error::Damaged(_))));
}

#[tokio::test]
async fn a_lost_master_key_is_never_replaced_by_a_new_one() {
    let (vault, _) = filled().await;
    fs::remove_file(vault.path()).unwrap();
    assert!(matches!(vault.get("a").await, Err(Error::Missing(_))));
    assert!(matches!(put(&vault, "b").await, Err(Error::Missing(_))));
    let rotation = vault.rotate(&Actor::gateway()).await;
    assert!(matches!(rotation, Err(Error::Missing(_))));
    assert!(!vault.path().exists());

    fs::write(vault.path(), "11".repeat(32)).unwrap();
    assert!(matches!(vault.get("a").await, Err(Error::Wrong { .. })));
    assert!(matches!(put(&vault, "b").await, Err(Error::Wrong { .. })));
    let rotation = vault.rotate(&Actor::gateway()).await;
    assert!(matches!(rotation, Err(Error::Wrong { .. })));
    assert_eq!(fs::read_to_string(vault.path()).unwrap(), "11".repeat(32));
}

#[tokio::test]
async fn a_master_key_may_be_supplied_in_hexadecimal_or_base64() {
    let vault = Vault::new(Store::temporary().await, None);
    fs::write(vault.path(), format!("\u{feff}{}\r\n", "00".repeat(32))).unwrap();
    put(&vault, "a").await.unwrap();
    fs::write(vault.path(), "A".repeat(43) + "=\n").unwrap();
    assert_eq!(vault.check().await.unwrap(), 1);
    for text in ["", "hunter2", "AAAA", &"00".repeat(31)] {
        fs::write(vault.path(), text).unwrap();
        let checked = vault.check().await;
        assert!(matches!(checked, Err(Error::Malformed { .. })), "{text}");
    }
}

#[tokio::test]
async fn after_a_rotation_only_the_new_master_key_opens() {
    let (vault, key) = filled().await;
    let before = fs::read(vault.path()).unwrap();
    let retired = rotate(&vault).await;
    assert!(vault.get("a").await.unwrap().matches(key.public_key()));
    assert!(!MasterFile::read(vault.path()).unwrap().is_rotating());
    assert_eq!(fs::read(&retired).unwrap(), before);
    let old = Vault::new(vault.store.clone(), Some(&retired));
    assert!(matches!(old.get("a").await, Err(Error::Wrong { .. })));
}

#[tokio::test]
async fn a_rotation_cut_off_at_either_step_loses_nothing_and_completes() {
    let (vault, _) = filled().await;
    let unprepared = vault.path().with_file_name("other-node.key");
    fs::copy(vault.path(), &unprepared).unwrap();
    let mut file = MasterFile::read(vault.path()).unwrap();
    file.add_key().unwrap();
    let both = fs::read(vault.path()).unwrap();

    // Before the rows are sealed anew, a node that lacks the new key still reads them all.
    put(&vault, "b").await.unwrap();
    let other_node = Vault::new(vault.store.clone(), Some(&unprepared));
    assert_eq!(other_node.check().await.unwrap(), 2);
    rotate(&vault).await;

    // Before the old key is retired.
    fs::write(vault.path(), both).unwrap();
    assert_eq!(vault.check().await.unwrap(), 2);
    rotate(&vault).await;
    let rotated = MasterFile::read(vault.path()).unwrap();
    assert_eq!(rotated.newest().id(), file.newest().id());
    assert_eq!(vault.check().await.unwrap(), 2);
}
