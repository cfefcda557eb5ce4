//! The configuration file.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::listener::Listener;
use super::{Error, Result, log};
use crate::mail::Domain;
use crate::setting::file::{self, Limit};
use crate::setting::{self, ConfigError, Secret};
use crate::{admin, directory, gateway, net, store, text};

pub(crate) const SYSTEM_DATA_DIR: &str = "/var/lib/postseal";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(default = "system_data_dir")]
    pub data_dir: PathBuf,
    pub database: Option<Secret>,
    pub master_key: Option<PathBuf>,
    #[serde(default)]
    pub local_domains: Vec<Domain>,
    #[serde(default = "machine_name")]
    pub hostname: String,
    #[serde(default)]
    pub legacy: bool,
    #[serde(default, rename = "listener")]
    pub listeners: Vec<Listener>,
    #[serde(default)]
    pub limits: net::Limits,
    pub admin: Option<admin::Settings>,
    #[serde(default)]
    pub directory: directory::Settings,
    #[serde(default)]
    pub dns: net::Dns,
    #[serde(default)]
    pub events: store::EventSettings,
    #[serde(default)]
    pub log: log::Settings,
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        let unreadable = |cause| Error::Unreadable {
            path: path.into(),
            cause,
        };
        let bytes =
            file::open(path).and_then(|it| file::read_rest(&it, Vec::new(), Limit::SETTINGS));
        let bytes = zeroize::Zeroizing::new(bytes.map_err(unreadable)?);
        let absolute = std::path::absolute(path).map_err(unreadable)?;
        let folder = absolute.parent().unwrap_or(&absolute);
        Self::parse(&bytes, folder).map_err(|cause| Error::Invalid {
            path: path.into(),
            cause,
        })
    }

    /// What is valid, but can hardly be meant.
    pub fn warnings(&self) -> Vec<&'static str> {
        let mut warnings = Vec::new();
        if self.local_domains.is_empty() {
            warnings.push("`local_domains` is empty, so nothing will be signed");
        }
        if self.listeners.is_empty() {
            warnings.push("there is no [[listener]], so no mail will pass");
        }
        warnings
    }

    /// Relative paths start from `folder`, so that they mean the same wherever a command is run.
    pub fn parse(bytes: &[u8], folder: &Path) -> std::result::Result<Self, ConfigError> {
        let text = zeroize::Zeroizing::new(text::decode(bytes)?);
        // With every setting at its default, a command would quietly work on another database.
        if text.trim().is_empty() {
            return Err(ConfigError::whole(
                "the file is empty; write it with `postseal init --force`",
            ));
        }
        let mut config: Self = setting::from_toml_in(folder, &text)?;
        let hostname = &config.hostname;
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if hostname.is_empty() || !hostname.chars().all(is_allowed) {
            let message =
                format!("`hostname` is \"{hostname}\"; set it to a name like mail.example.com");
            let is_setting = |line: &str| line.trim_start().starts_with("hostname");
            let line = text.lines().position(is_setting).map(|index| index + 1);
            return Err(ConfigError { line, message });
        }
        config.data_dir = folder.join(&config.data_dir);
        config.master_key = config.master_key.map(|path| folder.join(path));
        for listener in &mut config.listeners {
            listener.resolve(folder);
        }
        if let Some(admin) = &mut config.admin {
            admin.resolve(folder);
        }
        config.directory.resolve(folder);
        Ok(config)
    }

    pub fn gateway(&self) -> gateway::Settings {
        gateway::Settings {
            hostname: self.hostname.clone(),
            local_domains: self.local_domains.clone(),
            legacy: self.legacy.into(),
            dns: self.dns.clone(),
        }
    }
}

fn system_data_dir() -> PathBuf {
    SYSTEM_DATA_DIR.into()
}

fn machine_name() -> String {
    let system = rustix::system::uname();
    system.nodename().to_string_lossy().into_owned()
}
