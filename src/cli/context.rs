//! What a command works on, opened only when the command asks for it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use tokio::sync::OnceCell;

use super::Result;
use crate::directory::Directory;
use crate::gateway::Gateway;
use crate::keys::Keyring;
use crate::server::config::Config;
use crate::setting::Secret;
use crate::store::Store;

pub(super) const LOCAL_PATH: &str = "postseal.toml";
const SYSTEM_PATH: &str = "/etc/postseal/postseal.toml";

#[derive(Default)]
pub(super) struct Context {
    path: Option<PathBuf>,
    config: OnceLock<Config>,
    store: OnceCell<Store>,
    directory: OnceCell<Arc<Directory>>,
    keyring: OnceCell<Arc<Keyring>>,
    gateway: OnceCell<Arc<Gateway>>,
}

impl Context {
    pub fn new(path: Option<PathBuf>) -> Self {
        Self {
            path,
            ..Self::default()
        }
    }

    /// The configuration file that the user named, if they did.
    pub fn named_path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub fn path(&self) -> Result<&Path> {
        let mut defaults = [LOCAL_PATH, SYSTEM_PATH].into_iter().map(Path::new);
        let default = || defaults.find(|path| path.exists());
        match self.named_path().or_else(default) {
            Some(path) => Ok(path),
            None => bail!(
                "there is no configuration at ./{LOCAL_PATH} or {SYSTEM_PATH}; write one with \
                 `postseal init`, or name yours with --config"
            ),
        }
    }

    pub fn config(&self) -> Result<&Config> {
        if let Some(config) = self.config.get() {
            return Ok(config);
        }
        let config = Config::read(self.path()?)?;
        if self.path.is_none() && hides(LOCAL_PATH.as_ref(), SYSTEM_PATH.as_ref()) {
            note!(
                "warning: using ./{LOCAL_PATH}, but the service reads {SYSTEM_PATH}; \
                 choose one with --config or POSTSEAL_CONFIG"
            );
        }
        Ok(self.config.get_or_init(|| config))
    }

    pub async fn store(&self) -> Result<&Store> {
        let config = self.config()?;
        let database = config.database.as_ref().map(Secret::expose);
        let open = || async {
            let store = Store::open(&config.data_dir, database).await?;
            if store.is_on_standby() {
                note!(
                    "warning: {}: only a standby answers. It may be behind, so it takes no change \
                     and decides no mail; name the primary in `database`",
                    store.describe()
                );
            }
            Ok(store)
        };
        self.store.get_or_try_init(open).await
    }

    pub async fn directory(&self) -> Result<&Arc<Directory>> {
        let (config, store) = (self.config()?, self.store().await?);
        let open = || async {
            let (settings, dns) = (config.directory.clone(), config.dns.clone());
            Directory::new(store.clone(), settings, dns, config.legacy.into()).map(Arc::new)
        };
        Ok(self.directory.get_or_try_init(open).await?)
    }

    pub async fn keyring(&self) -> Result<&Arc<Keyring>> {
        let (config, store) = (self.config()?, self.store().await?);
        let open = || async { Arc::new(Keyring::new(store.clone(), config.master_key.as_deref())) };
        Ok(self.keyring.get_or_init(open).await)
    }

    pub async fn gateway(&self) -> Result<&Arc<Gateway>> {
        let (config, store) = (self.config()?, self.store().await?);
        let (directory, keyring) = (self.directory().await?, self.keyring().await?);
        let open = || async {
            let (directory, keyring) = (directory.clone(), keyring.clone());
            let gateway = Gateway::new(config.gateway(), store.clone(), directory, keyring);
            gateway.await.map(Arc::new)
        };
        Ok(self.gateway.get_or_try_init(open).await?)
    }

    pub async fn close(&self) {
        if let Some(store) = self.store.get() {
            store.close().await;
        }
    }
}

/// Whether both files exist and are not the same one. What is imported by way of the first would
/// then never reach the server.
fn hides(first: &Path, second: &Path) -> bool {
    matches!((first.canonicalize(), second.canonicalize()), (Ok(first), Ok(second)) if first != second)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_hides_another_but_not_itself() {
        let folder = tempfile::tempdir().unwrap();
        let [local, system, link] =
            ["local", "system", "link"].map(|name| folder.path().join(name));
        std::fs::write(&local, "").unwrap();
        assert!(!hides(&local, &system));
        std::fs::write(&system, "").unwrap();
        assert!(hides(&local, &system));
        std::os::unix::fs::symlink(&system, &link).unwrap();
        assert!(!hides(&link, &system));
    }
}
