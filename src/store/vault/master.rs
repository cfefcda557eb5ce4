//! The master key and its file: one key on each line, the newest last.

use std::fs::File;
use std::io::{self, Read as _, Write as _};
use std::os::unix::fs::{MetadataExt as _, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::error::Unspecified;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use super::{Error, Result};
use crate::crypto::{self, Secret};
use crate::primitives::{self, random};
use crate::store::{Existing, NewFile};
use crate::text;

const KEY_LEN: usize = 32;

/// Room for hundreds of keys. A setting that names some other file must not exhaust memory.
const MAX_FILE: usize = 64 * 1024;

const HEADING: &str =
    "# Postseal master key. The private keys in the database cannot be read without it.\n";

pub(super) struct MasterKey(Secret);

impl MasterKey {
    /// Names the key without revealing anything of it.
    pub fn id(&self) -> String {
        hex::encode(&self.derive("identifier")[..8])
    }

    /// AES-256-GCM with the name as associated data, so that a key cannot be moved to another row.
    pub fn seal(&self, name: &str, plaintext: &[u8]) -> Result<Vec<u8>, crypto::Error> {
        let nonce = random::<NONCE_LEN>();
        let mut sealed = Secret::new([&nonce, plaintext].concat());
        let tag = self.cipher().and_then(|cipher| {
            let nonce = Nonce::assume_unique_for_key(nonce);
            cipher.seal_in_place_separate_tag(nonce, Aad::from(name), &mut sealed[NONCE_LEN..])
        });
        let tag = tag.map_err(|_| crypto::Error::Failed("encrypting a key"))?;
        Ok([&sealed[..], tag.as_ref()].concat())
    }

    pub fn open(&self, name: &str, sealed: &[u8]) -> Option<Secret> {
        let (nonce, rest) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let (cipher, mut buffer) = (self.cipher().ok()?, Secret::new(rest.to_vec()));
        let opened = cipher.open_in_place(nonce.into(), Aad::from(name), &mut buffer);
        let len = opened.ok()?.len();
        buffer.truncate(len);
        Some(buffer)
    }

    fn cipher(&self) -> Result<LessSafeKey, Unspecified> {
        UnboundKey::new(&AES_256_GCM, &self.derive("seal")).map(LessSafeKey::new)
    }

    fn generate() -> Self {
        Self(primitives::random_secret(KEY_LEN))
    }

    /// Takes what `openssl rand -hex 32` or `-base64 32` prints.
    fn parse(line: &str) -> Option<Self> {
        let mut key = Secret::new(vec![0; KEY_LEN]);
        let whole = hex::decode_to_slice(line, &mut key).is_ok()
            || STANDARD.decode_slice(line, &mut key) == Ok(KEY_LEN);
        whole.then_some(Self(key))
    }

    fn derive(&self, purpose: &str) -> Secret {
        let label: [&[u8]; 2] = [b"postseal vault ", purpose.as_bytes()];
        Secret::new(primitives::hmac_sha256(&self.0, &label))
    }
}

pub(super) struct MasterFile {
    path: PathBuf,
    older: Vec<MasterKey>,
    newest: MasterKey,
}

impl MasterFile {
    pub fn read(path: &Path) -> Result<Self> {
        let malformed = |cause: String| Error::Malformed {
            path: path.to_owned(),
            cause,
        };
        let mut bytes = Secret::new(Vec::with_capacity(MAX_FILE + 1));
        match File::open(path).and_then(|file| file.take(MAX_FILE as u64).read_to_end(&mut bytes)) {
            Ok(_) => {}
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Err(Error::Missing(path.to_owned()));
            }
            Err(cause) => return Err(failed("read", path)(cause)),
        }
        let text = Zeroizing::new(text::decode_lossy(&bytes));
        let mut older = Vec::new();
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            if !line.is_empty() && !line.starts_with('#') {
                let not_a_key = || malformed(format!("line {number} is not a key"));
                older.push(MasterKey::parse(line).ok_or_else(not_a_key)?);
            }
        }
        let newest = older.pop().ok_or_else(|| malformed("it is empty".into()))?;
        Ok(Self {
            path: path.to_owned(),
            older,
            newest,
        })
    }

    /// Makes the file. It never replaces one, nor a dangling symbolic link.
    pub fn create(path: &Path) -> Result<Self> {
        let newest = MasterKey::generate();
        save(path, &[&newest], Existing::Keep).map_err(failed("create", path))?;
        Ok(Self {
            path: path.to_owned(),
            older: Vec::new(),
            newest,
        })
    }

    pub fn newest(&self) -> &MasterKey {
        &self.newest
    }

    pub fn find(&self, id: &str) -> Result<&MasterKey> {
        let key = self.keys().find(|key| key.id() == id);
        key.ok_or_else(|| Error::Wrong {
            path: self.path.clone(),
            id: text::printable(id).into_owned(),
        })
    }

    pub fn is_rotating(&self) -> bool {
        !self.older.is_empty()
    }

    pub fn add_key(&mut self) -> Result<()> {
        self.older
            .push(std::mem::replace(&mut self.newest, MasterKey::generate()));
        self.replace_with(&self.keys().collect::<Vec<_>>())
    }

    /// Moves all keys but the newest to a file beside this one, and gives its path.
    pub fn retire_old_keys(self) -> Result<PathBuf> {
        let last = self.older.last().ok_or(Error::Overtaken)?;
        let extension = format!("retired-{}", last.id());
        let retired = self.path.with_added_extension(extension);
        let older: Vec<_> = self.older.iter().collect();
        save(&retired, &older, Existing::Replace).map_err(failed("retire", &self.path))?;
        self.replace_with(&[&self.newest])?;
        Ok(retired)
    }

    fn keys(&self) -> impl Iterator<Item = &MasterKey> {
        self.older.iter().chain([&self.newest])
    }

    /// Writes through a symbolic link, so that the key stays where it was put.
    fn replace_with(&self, keys: &[&MasterKey]) -> Result<()> {
        let target = self.path.canonicalize();
        let saved = target.and_then(|path| save(&path, keys, Existing::Replace));
        saved.map_err(failed("write", &self.path))
    }
}

/// Writes the file whole or not at all, and has it on disk before any row depends on it.
fn save(path: &Path, keys: &[&MasterKey], existing: Existing) -> io::Result<()> {
    let new = NewFile::at(path)?;
    let mut file = new.file();
    let previous = path.metadata().ok();
    if let Some(previous) = &previous {
        file.set_permissions(PermissionsExt::from_mode(previous.mode() & 0o660))?;
    }
    // Under sudo, the file must stay with the service's user.
    if rustix::process::geteuid().is_root() {
        let model = previous.map_or_else(|| path.with_file_name(".").metadata(), Ok)?;
        fchown(file, Some(model.uid()), Some(model.gid()))?;
    }
    file.write_all(HEADING.as_bytes())?;
    for key in keys {
        let digits = Zeroizing::new(hex::encode(&*key.0));
        writeln!(file, "# {}\n{}", key.id(), *digits)?;
    }
    new.place(existing)
}

fn failed(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Io {
        action,
        path: path.to_owned(),
        cause,
    }
}
