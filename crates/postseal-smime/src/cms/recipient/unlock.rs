//! Gets the content key out of the entries that a credential fits.

use super::entry::{Entry, KeyManagement, RecipientInfos};
use super::{Credential, password};
use crate::asn1;
use crate::cms::identifier::CertificateId;
use crate::cms::{Error, Result};
use crate::crypto::{Cipher, KeyType, KeyWrap, Legacy, Secret};

/// Private-key operations for one certificate. A sender has no reason to name it twice.
const MAX_TRIES: usize = 4;

impl RecipientInfos {
    /// The content keys to try, of which there is at least one. `cipher` is `None` for a MAC key.
    ///
    /// A bad RSA block gives a substitute key and no error, so that success depends on the content
    /// alone (Bleichenbacher's attack; RFC 3218 section 2.3.2).
    pub fn unlock(
        &self,
        credential: Credential,
        cipher: Option<Cipher>,
        legacy: Legacy,
    ) -> Result<Vec<Secret>> {
        let mut attempt = KeyUnwrapper::new(self, cipher, legacy);
        let is_search = matches!(credential, Credential::Key(key, None) if key.key_type().is_rsa());
        let (mut keys, mut substitutes) = (Vec::new(), Vec::new());
        let mut failure = Error::NotARecipient;
        for (_, entry) in self.candidates(credential) {
            match attempt.open(entry, credential) {
                Ok(key) if !is_search => return Ok(vec![key]),
                Ok(key) if entry.has_valid_padding(credential, &key) => keys.push(key),
                Ok(key) => substitutes.push(key),
                // Of all the failures, keep one that the user can do something about.
                Err(error) if matches!(failure, Error::NotARecipient | Error::Decryption) => {
                    failure = error;
                }
                Err(_) => {}
            }
        }
        // Any key passes CBC's padding once in 256, so each entry must get its chance. None but the
        // right one passes a tag.
        if cipher.is_none_or(Cipher::is_aead) {
            substitutes.truncate(1);
        }
        keys.append(&mut substitutes);
        if keys.is_empty() {
            return Err(failure);
        }
        Ok(keys)
    }

    /// The entry that the credential is for. A Bleichenbacher oracle if a sender sees the result.
    pub fn fit(&self, credential: Credential) -> Option<usize> {
        if let Credential::Key(_, Some(certificate)) = credential {
            return self.entries().iter().position(|it| it.names(certificate));
        }
        let mut attempt = KeyUnwrapper::new(self, None, Legacy::Allow);
        let mut candidates = self.candidates(credential).into_iter();
        let found = candidates.find(|(_, entry)| {
            let key = attempt.open(entry, credential);
            key.is_ok_and(|key| entry.has_valid_padding(credential, &key))
        });
        found.map(|(index, _)| index)
    }

    /// The entries that the credential may open, the likeliest first, each with its place.
    fn candidates(&self, credential: Credential) -> Vec<(usize, &Entry)> {
        let entries = self.entries().iter().enumerate();
        let mut candidates: Vec<_> = entries.filter(|(_, it)| it.suits(credential)).collect();
        match credential {
            Credential::Key(_, Some(_)) => candidates.truncate(MAX_TRIES),
            Credential::Key(key, None) => {
                let named = |id: &CertificateId| id.names_key(key.public_key());
                candidates.sort_by_cached_key(|(_, entry)| !entry.id.as_ref().is_some_and(named));
            }
            _ => {}
        }
        candidates
    }
}

impl Entry {
    /// Whether `content_key` really came out of this entry, and is no substitute.
    fn has_valid_padding(&self, credential: Credential, content_key: &Secret) -> bool {
        let (Credential::Key(key, _), KeyManagement::Transport(Ok(padding), _)) =
            (credential, &self.method)
        else {
            return true;
        };
        let found = key.try_decrypt_key(padding, &self.encrypted_key, Legacy::Allow);
        found.is_ok_and(|found| found == *content_key)
    }

    fn suits(&self, credential: Credential) -> bool {
        match (credential, &self.method) {
            (Credential::Key(_, Some(certificate)), _) => self.names(certificate),
            (Credential::Key(key, None), KeyManagement::Transport(..)) => matches!(
                key.key_type(),
                KeyType::Rsa { bits } if self.encrypted_key.len().abs_diff(bits.div_ceil(8) as usize) <= 1
            ),
            (Credential::Key(key, None), KeyManagement::Agreement(kari)) => {
                kari.suits(key.public_key())
            }
            (Credential::Key(key, None), KeyManagement::Kem(kem)) => kem.suits(key.public_key()),
            (Credential::Password(_), KeyManagement::Password { .. }) => true,
            (Credential::Secret(_), KeyManagement::Secret { .. }) => true,
            _ => false,
        }
    }
}

struct KeyUnwrapper<'a> {
    recipients: &'a RecipientInfos,
    cipher: Option<Cipher>,
    legacy: Legacy,
    /// What is left for all password entries together.
    iterations: u32,
}

impl<'a> KeyUnwrapper<'a> {
    fn new(recipients: &'a RecipientInfos, cipher: Option<Cipher>, legacy: Legacy) -> Self {
        Self {
            recipients,
            cipher,
            legacy,
            iterations: password::MAX_ITERATIONS,
        }
    }

    fn open(&mut self, entry: &Entry, credential: Credential) -> Result<Secret> {
        let (wrapped, legacy) = (&entry.encrypted_key[..], self.legacy);
        let key = match (credential, &entry.method) {
            (Credential::Key(key, _), KeyManagement::Transport(padding, _)) => {
                key.decrypt_key(&padding.clone()?, wrapped, self.cipher, legacy)?
            }
            (Credential::Key(key, _), KeyManagement::Agreement(kari)) => {
                kari.unwrap(key, &self.recipients.originator, wrapped, legacy)?
            }
            (Credential::Key(key, _), KeyManagement::Kem(kem)) => kem.unwrap(key, legacy)?,
            (Credential::Secret(key), KeyManagement::Secret { wrap, .. }) => {
                let wrap = KeyWrap::from_identifier(&asn1::encode(wrap)?)?;
                wrap.unwrap(key, wrapped, legacy)?
            }
            (Credential::Password(text), KeyManagement::Password { kdf, wrap }) => {
                password::unwrap(
                    text,
                    kdf.as_ref(),
                    wrap,
                    wrapped,
                    &mut self.iterations,
                    legacy,
                )?
            }
            _ => return Err(Error::NotARecipient),
        };
        match self.cipher {
            Some(cipher) if !cipher.accepts_key_len(key.len()) => Err(Error::Decryption),
            _ => Ok(key),
        }
    }
}
