//! Writing PKCS #12 files, for `key export` and `ca issue`.

use std::io;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::cli::output::{create, read_password};
use crate::cli::{Error, Result};
use crate::crypto::Pkcs12Protection;
use crate::pki::{Identity, write_pkcs12};
use crate::primitives;
use crate::store::Existing;

#[derive(clap::Args)]
#[group(id = "bundle", requires = "output")]
pub(in crate::cli) struct Options {
    /// A file whose first line is the password to protect it with [default: make one up and print it]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Protect it with Triple-DES and SHA-1, for importers that do not know AES
    #[arg(long)]
    compatible: bool,
}

impl Options {
    /// Reads the password now, before anything is changed.
    pub fn writer(&self) -> Result<Writer> {
        let password = read_password(self.password_file.as_deref())?;
        if password.as_ref().is_some_and(|text| text.is_empty()) {
            bail!(
                "the password file's first line is empty; put a password there, or leave out --password-file to have one made up"
            );
        }
        let protection = if self.compatible {
            Pkcs12Protection::Compatible
        } else {
            Pkcs12Protection::Modern
        };
        Ok(Writer {
            password,
            protection,
        })
    }
}

pub(in crate::cli) struct Writer {
    password: Option<Zeroizing<String>>,
    protection: Pkcs12Protection,
}

impl Writer {
    /// Gives the password if it was made up.
    pub fn write(&self, path: &Path, identities: &[Identity]) -> Result<Option<Zeroizing<String>>> {
        if path == Path::new("-") {
            bail_usage!(
                "private keys are not written to standard output; give --output a file name"
            );
        }
        let certificates = identities.iter().flat_map(|one| &one.certificate);
        let mut addresses = certificates.flat_map(|own| own.addresses());
        let name = addresses.next().map_or("Postseal", String::as_str);
        let password = self.password.clone().unwrap_or_else(make_up_password);
        let bytes = write_pkcs12(identities, name, &password, self.protection)?;
        // The file may be the only copy of its keys, so it is on disk before they are put to use.
        create(path, &bytes, Existing::Keep).map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => Error::about(
                path.display(),
                "it exists, and may be the only copy of a key; move it or choose another name",
            ),
            _ => Error::cannot("write", path, cause),
        })?;
        Ok(self.password.is_none().then_some(password))
    }
}

/// 100 random bits, in groups that can be read out over the telephone.
fn make_up_password() -> Zeroizing<String> {
    const LETTERS: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";
    let mut password = Zeroizing::new(String::with_capacity(24));
    for group in primitives::random_secret(20).chunks(5) {
        let letter = |byte: &u8| char::from(LETTERS[usize::from(byte % 32)]);
        password.extend(group.iter().map(letter));
        password.push('-');
    }
    password.pop();
    password
}
