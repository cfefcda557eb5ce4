//! The keys, certificates and passwords on the command line.

use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::cli::output::{Limit, read_password, read_with, read_within};
use crate::cli::{Error, Result, sniff};
use crate::cms::{self, Credential};
use crate::crypto::{PrivateKey, Secret};
use crate::pki::{self, Certificate, CertificateBundle};
use crate::{ops, text};

#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub(super) struct KeyArgs {
    /// Your private key: PEM, DER or PKCS #12. May be repeated
    #[arg(long, value_name = "FILE")]
    key: Vec<PathBuf>,
    /// Its certificate, and any others that are needed. May be repeated
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// A file with the key's password; without --key, with the message's password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// A file with a shared secret key in hexadecimal
    #[arg(long, value_name = "FILE")]
    secret_key_file: Option<PathBuf>,
}

/// What [`KeyArgs`] names. Each thing is paired with the name of its file.
pub(super) struct Keys {
    pub identities: Vec<Identity>,
    /// From `--cert` and from the key files.
    pub certificates: Vec<Certificate>,
    pub password: Option<(String, Zeroizing<String>)>,
    pub secret: Option<(String, Secret)>,
}

pub(super) struct Identity {
    file: String,
    pub key: PrivateKey,
    /// The certificates for this key, those from `--cert` first.
    certificates: Vec<Certificate>,
    /// Whether `--cert` named one, so that entries for others are not to be tried.
    pinned: bool,
}

impl KeyArgs {
    pub fn load(&self) -> Result<Keys> {
        let password_file = self.password_file.as_deref();
        let file_name = password_file.map(|path| path.display().to_string());
        let password = file_name.zip(read_password(password_file)?);
        let named = read_all(&self.cert)?.certificates;
        let secret = self.secret_key_file.as_deref().map(read_secret);
        let mut keys = Keys {
            identities: Vec::new(),
            certificates: named.clone(),
            password: None,
            secret: secret.transpose()?,
        };
        for path in &self.key {
            let bytes = Zeroizing::new(read_within(path, Limit::KEYS)?);
            let found = pki::read_keys(&bytes, password.as_ref().map(|it| it.1.as_str()));
            for identity in found.map_err(|error| Error::about(path.display(), error))? {
                keys.add(path, identity, &named);
            }
        }
        match (self.key.first(), self.cert.first()) {
            (None, _) => match password {
                Some((file, text)) if text.is_empty() => {
                    return Err(Error::about(file, "its first line, the password, is empty"));
                }
                password => keys.password = password,
            },
            (Some(key), Some(cert))
                if keys.identities.iter().all(|it| it.certificates.is_empty()) =>
            {
                let (cert, key) = (cert.display(), key.display());
                bail!("the certificate in {cert} is not for the key in {key}");
            }
            _ => {}
        }
        Ok(keys)
    }
}

impl Keys {
    fn add(&mut self, path: &Path, identity: pki::Identity, named: &[Certificate]) {
        let (key, certificate, chain) = (identity.key, identity.certificate, identity.chain);
        let is_own = |it: &&Certificate| it.public_key().is_ok_and(|public| key.matches(public));
        let mut certificates: Vec<_> = named.iter().filter(is_own).cloned().collect();
        let pinned = !certificates.is_empty();
        certificates.extend(certificate.clone());
        self.certificates
            .extend(certificate.into_iter().chain(chain));
        self.identities.push(Identity {
            file: path.display().to_string(),
            key,
            certificates,
            pinned,
        });
    }

    /// Every way to open a message, the surest first.
    pub fn credentials(&self) -> Vec<(&str, Credential<'_>)> {
        let mut all = Vec::new();
        for it in &self.identities {
            for certificate in &it.certificates {
                all.push((&*it.file, Credential::Key(&it.key, Some(certificate))));
            }
        }
        // The key may have had another certificate when the message was written.
        let unpinned = self.identities.iter().filter(|it| !it.pinned);
        all.extend(unpinned.map(|it| (it.file.as_str(), Credential::Key(&it.key, None))));
        if let Some((file, password)) = &self.password {
            all.push((file.as_str(), Credential::Password(password)));
        }
        if let Some((file, secret)) = &self.secret {
            all.push((file.as_str(), Credential::Secret(secret)));
        }
        all
    }

    /// The first success with any credential, or else the most telling failure.
    pub fn try_each<T>(&self, open: impl Fn(Credential) -> cms::Result<T>) -> cms::Result<T> {
        let mut failure = cms::Error::NotARecipient;
        for (_, credential) in self.credentials() {
            match open(credential) {
                Ok(opened) => return Ok(opened),
                Err(error) if failure == cms::Error::NotARecipient => failure = error,
                Err(_) => {}
            }
        }
        Err(failure)
    }
}

impl Identity {
    /// The certificate to send with a signature or as an originator.
    pub fn certificate(&self) -> Result<&Certificate> {
        let signing = self.certificates.iter().find(|it| it.may_sign());
        let Some(certificate) = signing.or(self.certificates.first()) else {
            let file = &self.file;
            bail_usage!("{file} holds no certificate for its key; give one with --cert");
        };
        Ok(certificate)
    }
}

/// The certificates and CRLs of files, each of which must hold some.
pub(super) fn read_all<P: AsRef<Path>>(paths: &[P]) -> Result<CertificateBundle> {
    let mut all = CertificateBundle::default();
    for path in paths.iter().map(P::as_ref) {
        let found = ops::certificates::read(&read_with(path, sniff::read_bundle)?)
            .map_err(|cause| Error::about(path.display(), cause))?;
        for skipped in &found.skipped {
            note!("{}: skipped: {skipped}", path.display());
        }
        all.certificates.extend(found.certificates);
        all.crls.extend(found.crls);
    }
    Ok(all)
}

fn read_secret(path: &Path) -> Result<(String, Secret)> {
    let file = path.display().to_string();
    let bytes = Zeroizing::new(read_within(path, Limit::SECRET)?);
    let text = Zeroizing::new(text::decode_lossy(&bytes));
    let key = from_hex(&text).map_err(|cause| Error::about(&file, cause))?;
    Ok((file, key))
}

/// Hexadecimal as tools print it, with or without colons and spaces. The error quotes none of it.
pub(super) fn from_hex(text: &str) -> std::result::Result<Secret, &'static str> {
    let mut digits = Zeroizing::new(text.to_owned());
    digits.retain(|c| !c.is_whitespace() && c != ':');
    match hex::decode(digits.strip_prefix("0x").unwrap_or(&digits)) {
        Ok(bytes) if !bytes.is_empty() => Ok(bytes.into()),
        _ => Err("expected pairs of hexadecimal digits, as `openssl rand -hex 32` prints them"),
    }
}
