//! Gets the content key out of the entries that a credential fits.

use super::entry::{Entry, Method, RecipientInfos};
use super::{Credential, password};
use crate::cms::{Error, Result, der};
use crate::crypto::{self, Cipher, KeyType, Legacy, PrivateKey, RsaPadding, Secret, Wrap};

/// Private-key operations for one certificate. A sender has no reason to name it twice.
const MAX_TRIES: usize = 4;

/// A content key, which may be a stand-in.
pub(in crate::cms) struct Unlocked {
    pub key: Secret,
    /// The RSA block is known to be bad. The content is still put through the cipher, so that the
    /// failure takes as long as any other (RFC 3218 section 2.3.2).
    pub doomed: bool,
    /// Which entry it came from.
    pub index: usize,
}

impl RecipientInfos {
    /// `cipher` is `None` for a MAC key.
    pub fn unlock(
        &self,
        credential: Credential,
        cipher: Option<Cipher>,
        legacy: Legacy,
    ) -> Result<Unlocked> {
        let entries = self.entries().iter().enumerate();
        let mut candidates: Vec<_> = entries.filter(|(_, it)| it.suits(credential)).collect();
        match credential {
            Credential::Key(_, Some(_)) => candidates.truncate(MAX_TRIES),
            Credential::Key(key, None) => {
                let named = |it: &Entry| {
                    it.id
                        .as_ref()
                        .is_some_and(|id| id.names_key(key.public_key()))
                };
                candidates.sort_by_cached_key(|(_, entry)| !named(entry));
            }
            _ => {}
        }

        let mut attempt = Attempt {
            recipients: self,
            cipher,
            legacy,
            iterations: password::MAX_ITERATIONS,
        };
        let mut failure = Error::NotARecipient;
        for &(index, entry) in &candidates {
            match attempt.open(entry, credential) {
                Ok(key) => {
                    let doomed = false;
                    return Ok(Unlocked { key, doomed, index });
                }
                // Of all the failures, keep one that the user can do something about.
                Err(error) if matches!(failure, Error::NotARecipient | Error::Decryption) => {
                    failure = error;
                }
                Err(_) => {}
            }
        }
        match credential {
            Credential::Key(key, None)
                if key.key_type().is_rsa() && failure == Error::Decryption =>
            {
                Ok(Unlocked {
                    key: crypto::random_secret(cipher.map_or(32, Cipher::key_len)),
                    doomed: true,
                    index: 0,
                })
            }
            _ => Err(failure),
        }
    }

    /// The entry that the credential is for. It tells bad RSA padding, so it is not for a service.
    pub fn fit(&self, credential: Credential) -> Option<usize> {
        if let Credential::Key(_, Some(certificate)) = credential {
            return self.entries().iter().position(|it| it.names(certificate));
        }
        let unlocked = self.unlock(credential, None, Legacy::Allow).ok()?;
        (!unlocked.doomed).then_some(unlocked.index)
    }
}

impl Entry {
    fn suits(&self, credential: Credential) -> bool {
        match (credential, &self.method) {
            (Credential::Key(_, Some(certificate)), _) => self.names(certificate),
            (Credential::Key(key, None), Method::Transport(_)) => matches!(
                key.key_type(),
                KeyType::Rsa { bits } if self.encrypted_key.len().abs_diff(bits.div_ceil(8) as usize) <= 1
            ),
            (Credential::Key(key, None), Method::Agreement(kari)) => kari.suits(key.public_key()),
            (Credential::Key(key, None), Method::Kem(kem)) => kem.suits(key.public_key()),
            (Credential::Password(_), Method::Password { .. }) => true,
            (Credential::Secret(_), Method::Secret { .. }) => true,
            _ => false,
        }
    }
}

struct Attempt<'a> {
    recipients: &'a RecipientInfos,
    cipher: Option<Cipher>,
    legacy: Legacy,
    /// What is left for all password entries together.
    iterations: u32,
}

impl Attempt<'_> {
    fn open(&mut self, entry: &Entry, credential: Credential) -> Result<Secret> {
        let (wrapped, legacy) = (&entry.encrypted_key[..], self.legacy);
        let key = match (credential, &entry.method) {
            (Credential::Key(key, certificate), Method::Transport(algorithm)) => {
                let padding = RsaPadding::from_identifier(&der::encode(algorithm)?)?;
                self.transported(key, certificate.is_some(), &padding, wrapped)?
            }
            (Credential::Key(key, _), Method::Agreement(kari)) => {
                kari.unwrap(key, &self.recipients.originator, wrapped, legacy)?
            }
            (Credential::Key(key, _), Method::Kem(kem)) => kem.unwrap(key, legacy)?,
            (Credential::Secret(key), Method::Secret { wrap, .. }) => {
                let wrap = Wrap::from_identifier(&der::encode(wrap)?)?;
                wrap.unwrap(key, wrapped, legacy)?
            }
            (Credential::Password(text), Method::Password { kdf, wrap }) => password::unwrap(
                text,
                kdf.as_ref(),
                wrap,
                wrapped,
                &mut self.iterations,
                legacy,
            )?,
            _ => return Err(Error::NotARecipient),
        };
        match self.cipher {
            Some(cipher) if !cipher.accepts_key_len(key.len()) => Err(Error::Decryption),
            _ => Ok(key),
        }
    }

    /// An entry that is known to be ours never fails: a bad block gives a key that opens nothing.
    fn transported(
        &self,
        key: &PrivateKey,
        is_ours: bool,
        padding: &RsaPadding,
        block: &[u8],
    ) -> Result<Secret> {
        Ok(if is_ours {
            key.decrypt_key(padding, block, self.cipher, self.legacy)?
        } else {
            key.try_decrypt_key(padding, block, self.legacy)?
        })
    }
}
