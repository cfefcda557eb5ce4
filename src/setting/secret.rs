//! Passwords and the like, written in place or kept in a file or the environment.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, de};
use zeroize::Zeroizing;

use super::FOLDER;
use crate::text;

/// A password or the like: `"text"`, `{ file = "PATH" }` or `{ env = "NAME" }`. It never prints.
#[derive(Clone)]
pub(crate) struct Secret(Zeroizing<String>);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    fn read(file: &Path) -> Result<Self, Box<dyn std::error::Error>> {
        let path = FOLDER.with_borrow(|folder| folder.join(file));
        let bytes = Zeroizing::new(super::file::read(&path, super::file::Limit::SECRET)?);
        Ok(Self(text::password(&bytes)?))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, deny_unknown_fields)]
        #[serde(
            expecting = "write a secret as \"text\", { file = \"PATH\" } or { env = \"NAME\" }"
        )]
        enum Written {
            Text(String),
            File { file: PathBuf },
            Environment { env: String },
        }

        match Written::deserialize(deserializer)? {
            Written::Text(text) => Ok(Self::new(text)),
            Written::File { file } => Self::read(&file)
                .map_err(|cause| format!("cannot read the secret in {}: {cause}", file.display())),
            Written::Environment { env } => std::env::var(&env)
                .map(Self::new)
                .map_err(|_| format!("the environment variable {env} is not set")),
        }
        .map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_comes_from_a_file_and_never_prints() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "hunter2\r\n").unwrap();
        let secret = Secret::deserialize(serde_json::json!({ "file": file.path() })).unwrap();
        assert_eq!(secret.expose(), "hunter2");
        assert_eq!(format!("{secret:?}"), "Secret");
        let error =
            Secret::deserialize(serde_json::json!({ "env": "POSTSEAL_UNSET" })).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the environment variable POSTSEAL_UNSET is not set"
        );
    }
}
