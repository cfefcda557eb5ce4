//! Private key files: PEM or DER; PKCS #8, PKCS #1, SEC 1 or PKCS #12; encrypted or not.

mod pkcs12;

use super::{Certificate, ParseError, pem, read_certificates};
use crate::asn1::{Element, Reader, der};
use crate::crypto::{self, Password, PrivateKey};
use crate::text::printable;

pub use pkcs12::write_pkcs12;

/// A private key with what its file held for it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Identity {
    /// The key.
    pub key: PrivateKey,
    /// The certificate of its public half.
    pub certificate: Option<Certificate>,
    /// That certificate's issuer, then the issuer's issuer, and so on.
    pub chain: Vec<Certificate>,
}

impl Identity {
    /// A key with its certificate and that one's issuers.
    pub fn new(key: PrivateKey, certificate: Certificate, chain: Vec<Certificate>) -> Self {
        let certificate = Some(certificate);
        Self {
            key,
            certificate,
            chain,
        }
    }
}

/// Why a key file could not be read. The text follows the file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyFileError {
    /// The file is encrypted and no password was given.
    #[error("it is protected by a password; give that with --password-file")]
    PasswordNeeded,
    /// The password does not open the file.
    #[error("the password is wrong, or the file is damaged")]
    WrongPassword,
    /// The file holds certificates or public keys only.
    #[error("it holds no private key, only public parts; export it again with the private key")]
    NoKey,
    /// The file is of some other kind.
    #[error("it is not a private key in PEM or DER, nor a PKCS #12 (.p12, .pfx) file")]
    Unrecognised,
    /// The file is cut short or garbled.
    #[error("{0}; get a fresh copy of the file")]
    Damaged(String),
    /// A key or its protection is malformed, or of a kind that is not supported.
    #[error(transparent)]
    Crypto(#[from] crypto::Error),
}

type Result<T, E = KeyFileError> = std::result::Result<T, E>;

impl From<ParseError> for KeyFileError {
    fn from(cause: ParseError) -> Self {
        Self::Damaged(format!("a certificate in it cannot be read: {cause}"))
    }
}

/// Reads every private key in a file; there is at least one.
///
/// Keys are paired with certificates by their public halves, never by a label. A key with several
/// certificates, as after a renewal, gives one identity for each.
pub fn read_keys(bytes: &[u8], password: Option<&str>) -> Result<Vec<Identity>> {
    read_keys_with(bytes, password, Vec::new())
}

/// Like [`read_keys`], with more certificates from elsewhere.
pub fn read_keys_with(
    bytes: &[u8],
    password: Option<&str>,
    certificates: Vec<Certificate>,
) -> Result<Vec<Identity>> {
    let mut contents = Contents {
        password,
        keys: Vec::new(),
        certificates,
    };
    contents.read_file(bytes)?;
    let certificates = contents.certificates;
    let mut identities: Vec<Identity> = Vec::new();
    for key in contents.keys {
        let is_this_key = |seen: &Identity| seen.key.matches(key.public_key());
        if identities.iter().any(is_this_key) {
            continue;
        }
        let before = identities.len();
        for certificate in &certificates {
            let fits = certificate.public_key().is_ok_and(|it| key.matches(it));
            let has_it = |seen: &Identity| seen.certificate.as_ref() == Some(certificate);
            if fits && !identities.iter().any(has_it) {
                let copy = PrivateKey::from_pkcs8(&key.to_pkcs8())?;
                let chain = certificate.issuers(&certificates);
                identities.push(Identity::new(copy, certificate.clone(), chain));
            }
        }
        if identities.len() == before {
            identities.push(Identity {
                key,
                certificate: None,
                chain: Vec::new(),
            });
        }
    }
    if identities.is_empty() {
        return Err(KeyFileError::NoKey);
    }
    Ok(identities)
}

/// What has been found in a file so far.
struct Contents<'a> {
    password: Option<&'a str>,
    keys: Vec<PrivateKey>,
    certificates: Vec<Certificate>,
}

impl Contents<'_> {
    fn read_file(&mut self, bytes: &[u8]) -> Result<()> {
        // Text may begin with "0" too, but is not one whole element.
        let is_padding = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1a);
        let first = Reader::new(bytes).take(der::SEQUENCE);
        if let Some(first) = first.filter(|first| bytes[first.raw.len()..].iter().all(is_padding)) {
            return self.read_der(first.raw);
        }
        let blocks = pem::blocks(bytes);
        if blocks.is_empty() {
            return match (pem::bare(bytes), bytes) {
                (Some(der), _) => self.read_der(&der),
                (None, [der::SEQUENCE, 0x80..=0x84, ..]) => Err(cut_short()),
                (None, _) => Err(KeyFileError::Unrecognised),
            };
        }
        blocks.iter().try_for_each(|block| self.read_block(block))?;
        self.certificates
            .extend(read_certificates(bytes).certificates);
        Ok(())
    }

    fn read_block(&mut self, block: &pem::Block) -> Result<()> {
        let (label, line) = (printable(&block.label), block.line);
        let der = block.der.as_ref().map_err(|cause| {
            KeyFileError::Damaged(format!(
                "the {label} on line {line} cannot be read: {cause}"
            ))
        })?;
        if label.starts_with("OPENSSH") || label.starts_with("PGP") {
            return Err(crypto::Error::Unsupported(format!("a key of the kind {label}")).into());
        }
        if !label.ends_with("PRIVATE KEY") && label != "PKCS12" {
            return Ok(());
        }
        match block
            .headers
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case("DEK-Info"))
        {
            Some((_, dek_info)) => {
                self.read_encrypted(|password| password.decrypt_pem(dek_info, der))
            }
            None => self.read_der(der),
        }
    }

    /// Tells the forms apart by their first two fields, since labels are often wrong.
    fn read_der(&mut self, der: &[u8]) -> Result<()> {
        let fields = Element::parse(der)
            .and_then(Element::sequence)
            .and_then(Reader::all);
        match fields.ok_or_else(cut_short)?[..] {
            [version, safe, ref mac @ ..] if version.uint() == Some(3u8) => {
                self.read_pkcs12(safe, mac.first().copied())
            }
            [version, second, ..] if matches!(version.uint(), Some(0u8 | 1)) => {
                self.keys.push(match second.tag {
                    der::SEQUENCE => PrivateKey::from_pkcs8(der)?,
                    _ => PrivateKey::from_traditional(der)?,
                });
                Ok(())
            }
            [scheme, data] if scheme.tag == der::SEQUENCE && data.tag != der::BIT_STRING => {
                let data = data.octets().ok_or_else(cut_short)?;
                self.read_encrypted(|password| password.decrypt(scheme.raw, &data))
            }
            [_, key] if key.tag == der::BIT_STRING => Err(KeyFileError::NoKey),
            _ if !read_certificates(der).certificates.is_empty() => Err(KeyFileError::NoKey),
            _ => Err(KeyFileError::Unrecognised),
        }
    }

    fn read_encrypted(
        &mut self,
        decrypt: impl Fn(&Password) -> Result<crypto::Secret, crypto::Error>,
    ) -> Result<()> {
        let der = self.unlock(|password| plaintext(decrypt(password)))?;
        let key = PrivateKey::from_pkcs8(&der)
            .or_else(|error| PrivateKey::from_traditional(&der).map_err(|_| error))?;
        self.keys.push(key);
        Ok(())
    }

    /// Tries each encoding of the password, or of the empty one if none was given.
    fn unlock<T>(&self, mut open: impl FnMut(&Password) -> Result<Option<T>>) -> Result<T> {
        let given = self.password.unwrap_or_default();
        let mut passwords = Password::variants(given);
        // `echo secret > file` on Windows keeps the space.
        if given.trim() != given {
            passwords.extend(Password::variants(given.trim()));
        }
        let opened = passwords
            .iter()
            .find_map(|password| open(password).transpose());
        opened.unwrap_or(Err(match self.password {
            Some(_) => KeyFileError::WrongPassword,
            None => KeyFileError::PasswordNeeded,
        }))
    }
}

/// `None` for a wrong password. One in 256 passes the padding check, but does not give a SEQUENCE.
fn plaintext(decrypted: Result<crypto::Secret, crypto::Error>) -> Result<Option<crypto::Secret>> {
    match decrypted {
        Ok(der) => Ok(Element::parse(&der)
            .and_then(Element::sequence)
            .is_some()
            .then_some(der)),
        Err(crypto::Error::Decryption) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

fn cut_short() -> KeyFileError {
    KeyFileError::Damaged("it is cut short or garbled".into())
}

#[cfg(test)]
mod tests;
