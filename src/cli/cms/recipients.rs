//! The recipients of `cms encrypt` and `cms mac`.

use std::fs;
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};

use super::input::Input;
use super::keys::{Keys, from_hex, read_all};
use crate::cli::{Error, Result};
use crate::cms::{KeyAgreementMode, Layer, Padding, Recipient};
use crate::crypto::{Kdf, KeyWrap, Legacy, Secret};
use crate::pki::{EncryptionCertificate, pem, read_certificates};
use crate::text;

/// Far more than one recipient's certificates take. A larger file is not searched for any.
const LARGEST_CERTIFICATE_FILE: u64 = 1 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "Recipients")]
pub(super) struct RecipientArgs {
    /// The file to protect, or - for standard input. Any before it are further --to certificates.
    /// If it is a certificate itself, write -- before it
    #[arg(
        value_name = "FILE",
        required_unless_present = "marked",
        help_heading = "Arguments"
    )]
    files: Vec<PathBuf>,
    /// Those after `--`.
    #[arg(value_name = "FILE", last = true, hide = true)]
    marked: Vec<PathBuf>,
    /// A recipient's certificate. May be repeated
    #[arg(long, value_name = "CERT")]
    to: Vec<PathBuf>,
    /// hkdf-sha256, -sha384, -sha512 or x963-sha256, -sha384, -sha512 [default: by the key]
    #[arg(long, value_name = "NAME")]
    kdf: Option<Kdf>,
    /// aes-128-wrap, aes-192-wrap or aes-256-wrap [default: as long as the content key]
    #[arg(long, value_name = "NAME")]
    wrap: Option<KeyWrap>,
    /// Add random user keying material
    #[arg(long)]
    ukm: bool,
    /// For RSA keys [default: pkcs1 with a CBC cipher, else oaep]
    #[arg(long, value_name = "NAME")]
    padding: Option<PaddingName>,
    /// Name certificates by key identifier, not by issuer and serial number
    #[arg(long)]
    key_id: bool,
    /// Whether recipients on one curve share an entry [default: unique; for KEA shared]
    #[arg(long, value_name = "HOW")]
    entries: Option<EntriesName>,
    /// Makes the holders of --secret-key-file recipients, under this name for the key
    #[arg(long, value_name = "HEX", value_parser = from_hex, requires = "secret_key_file")]
    secret_key_id: Option<Secret>,
    /// PBKDF2 iterations for the message's password [default: 600000]
    #[arg(long, value_name = "NUMBER", requires = "password_file")]
    iterations: Option<u32>,
    /// The time at which the certificates must be valid [default: now]
    #[arg(long, value_name = "RFC3339", value_parser = super::parse_time)]
    at: Option<DateTime<Utc>>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum PaddingName {
    Oaep,
    Pkcs1,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum EntriesName {
    Unique,
    Shared,
}

impl RecipientArgs {
    /// The file to protect, and the certificates to protect it for.
    pub fn read(&self, legacy: Legacy) -> Result<(&Path, Vec<EncryptionCertificate>)> {
        let mut more: Vec<_> = self.files.iter().chain(&self.marked).collect();
        let file = match more.pop() {
            Some(file) if more.is_empty() || !self.to.is_empty() => file,
            _ => bail_usage!("give one file, and certificates after --to"),
        };
        if self.marked.is_empty() && !self.to.is_empty() && is_certificate_file(file) {
            bail_usage!(
                "{0} is a certificate, so the file to protect seems to be missing; name that \
                 last, or write `-- {0}` to protect the certificate itself",
                file.display()
            );
        }
        let now = self.at.unwrap_or_else(Utc::now);
        let mut certificates = Vec::new();
        for path in self.to.iter().chain(more) {
            certificates.extend(usable(path, now, legacy)?);
        }
        Ok((file, certificates))
    }

    /// The secret key, if it is to be the content key itself.
    pub fn content_key<'a>(&self, keys: &'a Keys) -> Option<&'a [u8]> {
        let (_, key) = keys.secret.as_ref()?;
        self.secret_key_id.is_none().then_some(&key[..])
    }

    pub fn recipients<'a>(
        &'a self,
        certificates: &'a [EncryptionCertificate],
        keys: &'a Keys,
        usual: Padding,
    ) -> Result<Vec<Recipient<'a>>> {
        let mut all: Vec<_> = certificates.iter().map(Recipient::certificate).collect();
        all.extend(keys.password.iter().map(|(_, it)| Recipient::password(it)));
        match (&keys.secret, &self.secret_key_id) {
            (Some((_, key)), Some(id)) => all.push(Recipient::secret(id, key)),
            (Some(_), None) => bail_usage!("name the secret key with --secret-key-id"),
            _ => {}
        }
        if all.is_empty() {
            bail_usage!("name a recipient with --to, --password-file or --secret-key-file");
        }
        let padding = self.padding.map_or(usual, |name| match name {
            PaddingName::Oaep => Padding::Oaep,
            PaddingName::Pkcs1 => Padding::Pkcs1,
        });
        let with_options = |mut it: Recipient<'a>| {
            it = self.kdf.into_iter().fold(it, Recipient::kdf);
            it = self.wrap.into_iter().fold(it, Recipient::wrap);
            it = self.iterations.into_iter().fold(it, Recipient::iterations);
            it.padding(padding).ukm(self.ukm).by_key_id(self.key_id)
        };
        Ok(all.into_iter().map(with_options).collect())
    }

    pub fn entries(&self) -> Option<KeyAgreementMode> {
        self.entries.map(|name| match name {
            EntriesName::Unique => KeyAgreementMode::Unique,
            EntriesName::Shared => KeyAgreementMode::Shared,
        })
    }
}

/// Whether the file looks meant for `--to`, unlike a signed message or a text that quotes a
/// certificate. A pipe is not looked at, since it can be read only once.
fn is_certificate_file(path: &Path) -> bool {
    let is_small = |file: fs::Metadata| file.is_file() && file.len() <= LARGEST_CERTIFICATE_FILE;
    if path == Path::new("-") || !path.metadata().is_ok_and(is_small) {
        return false;
    }
    let bytes = fs::read(path).unwrap_or_default();
    let is_quoted = || {
        !pem::blocks(&bytes).is_empty() && !text::decode_lossy(&bytes).trim_end().ends_with("-----")
    };
    let is_signed = || {
        let layer = Input::read(path).and_then(|input| input.layer());
        matches!(layer, Ok(Layer::Signed(signed)) if signed.signer_count() > 0)
    };
    !read_certificates(&bytes).certificates.is_empty() && !is_quoted() && !is_signed()
}

/// The certificates in a file that can be encrypted to. Their issuers are not recipients.
fn usable(path: &Path, now: DateTime<Utc>, legacy: Legacy) -> Result<Vec<EncryptionCertificate>> {
    let mut certificates = read_all(&[path])?.certificates;
    if certificates.len() > 1 {
        certificates.retain(|it| !it.is_authority());
    }
    let (mut usable, mut refusals) = (Vec::new(), Vec::new());
    for certificate in &certificates {
        match certificate.for_encryption(now, legacy) {
            Ok(it) => usable.push(it),
            Err(why) => refusals.push(format!("the certificate {certificate} {why}")),
        }
    }
    if usable.is_empty() {
        let cause = refusals
            .first()
            .map_or("it holds no recipient's certificate", String::as_str);
        return Err(Error::about(path.display(), cause));
    }
    for refusal in refusals {
        note!("{}: left out: {refusal}", path.display());
    }
    Ok(usable)
}
