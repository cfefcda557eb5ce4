//! `cms encrypt`, `sign`, `digest` and `mac`.

use std::path::{Path, PathBuf};

use chrono::Utc;

use super::input::Input;
use super::keys::{Identity, KeyArgs, Keys, from_hex, read_all};
use super::recipients::RecipientArgs;
use crate::cli::Result;
use crate::cli::output::{read_content, write_file};
use crate::cms::{
    self, Attribute, Authenticator, Capabilities, Content, Encoded, Encryptor, Layer, Oid, Padding,
    Signer,
};
use crate::crypto::{self, Cipher, KeyType};
use crate::pki::{Crl, pem};

#[derive(clap::Args)]
pub(in crate::cli) struct Encrypt {
    /// aes-128-gcm ... aes-256-gcm, likewise -ccm and -cbc, or chacha20-poly1305 [default: aes-256-gcm]
    #[arg(long, value_name = "NAME")]
    cipher: Option<Cipher>,
    /// Bind the content key to the cipher (RFC 9709)
    #[arg(long)]
    derive_key: bool,
    /// Also sign with --key, as PKCS #7 SignedAndEnvelopedData
    #[arg(long, requires = "key")]
    sign: bool,
    #[command(flatten)]
    attributes: Attributes,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    recipient_args: RecipientArgs,
    #[command(flatten)]
    keys: KeyArgs,
}

impl Encrypt {
    pub(super) fn run(self) -> Result {
        let (keys, legacy) = (self.keys.load()?, self.format.legacy.into());
        let (file, certificates) = self.recipient_args.read(legacy)?;
        let alone = certificates.is_empty() && keys.password.is_none();
        let content_key = self.recipient_args.content_key(&keys).filter(|_| alone);
        let cipher = self.cipher.unwrap_or(match content_key.map(<[u8]>::len) {
            Some(16) => Cipher::Aes128Cbc,
            Some(24) => Cipher::Aes192Cbc,
            None if !self.sign => Cipher::Aes256Gcm,
            _ => Cipher::Aes256Cbc,
        });
        let mut encryptor = if let Some(key) = content_key {
            Encryptor::with_key(cipher, key)
        } else {
            let padding = if cipher.is_aead() {
                Padding::Oaep
            } else {
                Padding::Pkcs1
            };
            let recipients = self
                .recipient_args
                .recipients(&certificates, &keys, padding);
            Encryptor::new(cipher).recipients(recipients?)
        };
        if self.sign {
            for signer in signers(&keys, &[])? {
                let signer = signer.without_attributes(!self.format.is_typed());
                encryptor = encryptor.signer(signer.legacy(legacy));
            }
        } else if let Some(sender) = keys.identities.first() {
            if sender.key.key_type() != KeyType::Kea {
                bail_usage!(
                    "here --key is for --sign or for a KEA originator; name recipients with --to"
                );
            }
            encryptor = encryptor.originator(&sender.key, sender.certificate()?);
        }
        for attribute in self.attributes.attribute {
            encryptor = encryptor.authenticated_attribute(attribute);
        }
        for attribute in self.attributes.unprotected_attribute {
            encryptor = encryptor.unprotected_attribute(attribute);
        }
        if let Some(entries) = self.recipient_args.entries() {
            encryptor = encryptor.entries(entries);
        }
        encryptor = encryptor.derive_key(self.derive_key).legacy(legacy);
        self.format
            .write(&encryptor.seal(self.format.read(file)?)?.to_vec()?)
    }
}

#[derive(clap::Args)]
pub(in crate::cli) struct Mac {
    /// The digest of the HMAC: sha256, sha384 or sha512
    #[arg(long, value_name = "NAME", default_value = "sha256")]
    digest: crypto::Digest,
    #[command(flatten)]
    attributes: Attributes,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    recipient_args: RecipientArgs,
    #[command(flatten)]
    keys: KeyArgs,
}

impl Mac {
    pub(super) fn run(self) -> Result {
        let (keys, legacy) = (self.keys.load()?, self.format.legacy.into());
        if !keys.identities.is_empty() {
            bail_usage!("a MAC takes no --key; name recipients with --to");
        }
        let (file, certificates) = self.recipient_args.read(legacy)?;
        let recipients = self
            .recipient_args
            .recipients(&certificates, &keys, Padding::Oaep)?;
        let mut mac = Authenticator::new(self.digest)
            .recipients(recipients)
            .legacy(legacy);
        for attribute in self.attributes.attribute {
            mac = mac.authenticated_attribute(attribute);
        }
        for attribute in self.attributes.unprotected_attribute {
            mac = mac.unprotected_attribute(attribute);
        }
        if let Some(entries) = self.recipient_args.entries() {
            mac = mac.entries(entries);
        }
        self.format
            .write(&mac.authenticate(self.format.read(file)?)?.to_vec())
    }
}

#[derive(clap::Args)]
pub(in crate::cli) struct Digest {
    /// The file to digest, or - for standard input
    file: PathBuf,
    /// sha256, sha384 or sha512
    #[arg(long, value_name = "NAME", default_value = "sha256")]
    digest: crypto::Digest,
    #[command(flatten)]
    format: FormatArgs,
}

impl Digest {
    pub(super) fn run(self) -> Result {
        let content = self.format.read(&self.file)?;
        self.format
            .write(&cms::digest(content, self.digest, self.format.legacy.into())?.to_vec())
    }
}

#[derive(clap::Args)]
pub(in crate::cli) struct Sign {
    /// The file to sign, or - for standard input
    #[arg(required_unless_present = "certificates_only", requires = "key")]
    file: Option<PathBuf>,
    /// Leave the content out of the result
    #[arg(long)]
    detached: bool,
    /// FILE is signed already: countersign each of its signatures
    #[arg(long, conflicts_with_all = ["detached", "nest", "content_type"])]
    countersign: bool,
    /// Sign nothing: bundle the --cert and --crl files, as in a .p7b
    #[arg(long, conflicts_with_all = ["file", "key"])]
    certificates_only: bool,
    /// sha256, sha384 or sha512 [default: by the key]
    #[arg(long, value_name = "NAME")]
    digest: Option<crypto::Digest>,
    /// Use PSS with RSA keys
    #[arg(long)]
    pss: bool,
    /// Name the certificate by key identifier, not by issuer and serial number
    #[arg(long)]
    key_id: bool,
    /// A CRL to send along. May be repeated
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// A signed attribute, with its DER value in hexadecimal. May be repeated
    #[arg(long, value_name = "OID=HEX", value_parser = attribute)]
    attribute: Vec<Attribute>,
    /// Sign the content itself, with no signing time or other attribute
    #[arg(long, conflicts_with = "attribute")]
    no_attributes: bool,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    keys: KeyArgs,
}

impl Sign {
    pub(super) fn run(self) -> Result {
        let (keys, crls) = (self.keys.load()?, read_all(&self.crl)?.crls);
        let Some(file) = &self.file else {
            if keys.certificates.is_empty() && crls.is_empty() {
                bail_usage!("name what to bundle with --cert or --crl");
            }
            let bundle = cms::certificates_only(&keys.certificates, &crls);
            return self.format.write(&bundle.to_vec());
        };
        let signers = signers(&keys, &crls)?.into_iter();
        let signers: Vec<_> = signers.map(|it| self.with_options(it)).collect();
        let signed = match (self.countersign, self.detached) {
            (true, _) => countersign(file, &signers)?,
            (_, true) => cms::sign_detached(self.format.read(file)?, &signers)?,
            _ => cms::sign(self.format.read(file)?, &signers)?,
        };
        self.format.write(&signed.to_vec())
    }

    fn with_options<'a>(&self, mut signer: Signer<'a>) -> Signer<'a> {
        if !self.countersign {
            signer = signer.capabilities(Capabilities::ours());
        }
        signer = self.digest.into_iter().fold(signer, Signer::digest);
        for attribute in &self.attribute {
            signer = signer.attribute(attribute.clone());
        }
        signer
            .pss(self.pss)
            .by_key_id(self.key_id)
            .without_attributes(self.no_attributes)
            .legacy(self.format.legacy.into())
    }
}

fn countersign(file: &Path, signers: &[Signer]) -> Result<Encoded> {
    let [signer] = signers else {
        bail_usage!("countersign with one key at a time");
    };
    match Input::read(file)?.content.parse()? {
        Layer::Signed(signed) => Ok(signed.countersign(signer)?),
        other => {
            let found = other.content_type();
            bail!("{}: it is {found}, not SignedData", file.display())
        }
    }
}

/// A signer for each key that can sign: a PKCS #12 file often has an encryption key too.
fn signers<'a>(keys: &'a Keys, crls: &'a [Crl]) -> Result<Vec<Signer<'a>>> {
    let can_sign = |it: &&Identity| {
        it.key.key_type().can_sign() && !it.certificate().is_ok_and(|own| !own.may_sign())
    };
    let mut signers = Vec::new();
    for identity in keys.identities.iter().filter(can_sign) {
        let certificate = identity.certificate()?;
        if let Err(why) = certificate.check_validity(Utc::now()) {
            note!("warning: certificate {certificate} {why}, so readers will refuse the signature");
        }
        let signer = Signer::new(&identity.key, certificate);
        signers.push(signer.chain(&keys.certificates).crls(crls).time(Utc::now()));
    }
    if signers.is_empty() {
        bail!("the key, or its certificate's key usage, does not allow signing");
    }
    Ok(signers)
}

/// Which attributes go beside the content.
#[derive(clap::Args)]
struct Attributes {
    /// An authenticated attribute, with its DER value in hexadecimal. May be repeated
    #[arg(long, value_name = "OID=HEX", value_parser = attribute)]
    attribute: Vec<Attribute>,
    /// Likewise, one that nothing protects
    #[arg(long, value_name = "OID=HEX", value_parser = attribute)]
    unprotected_attribute: Vec<Attribute>,
}

fn attribute(
    text: &str,
) -> std::result::Result<Attribute, Box<dyn std::error::Error + Send + Sync>> {
    let (oid, value) = text.split_once('=').ok_or("expected OID=HEX")?;
    Ok(Attribute::new(oid.parse()?, from_hex(value)?.to_vec())?)
}

/// How the file goes in, and how the result comes out.
#[derive(clap::Args)]
struct FormatArgs {
    /// Write to this file, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write PEM, not DER
    #[arg(long)]
    pem: bool,
    /// FILE is CMS: nest it under its own content type, not as data
    #[arg(long, group = "typed")]
    nest: bool,
    /// The content's type, if it is not data
    #[arg(long, value_name = "OID", group = "typed")]
    content_type: Option<Oid>,
    /// Embed such content by the rule of PKCS #7, not that of CMS
    #[arg(long, requires = "typed")]
    pkcs7: bool,
    /// Allow weak algorithms and keys
    #[arg(long)]
    legacy: bool,
}

impl FormatArgs {
    fn is_typed(&self) -> bool {
        self.nest || self.content_type.is_some()
    }

    fn read(&self, file: &Path) -> Result<Content> {
        let content = match &self.content_type {
            Some(oid) => Content::new(oid.clone().into(), read_content(file)?),
            None if self.nest => {
                let input = Input::read(file)?;
                if input.detached.is_some() {
                    bail_usage!("--nest would drop the text of a clear-signed mail; leave it out");
                }
                input.content
            }
            None => read_content(file)?.into(),
        };
        if self.pkcs7 {
            return Ok(content.by_pkcs7_rule()?);
        }
        Ok(content)
    }

    fn write(&self, der: &[u8]) -> Result {
        let armoured = self.pem.then(|| pem::encode("CMS", der));
        let bytes = armoured.as_ref().map_or(der, String::as_bytes);
        write_file(self.output.as_deref(), bytes)
    }
}
