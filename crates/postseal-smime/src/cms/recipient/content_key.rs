//! The content key on its way into a recipient entry.

use crate::asn1::der;
use crate::cms::{Error, Result};
use crate::crypto::{self, Cipher, KeyWrap, Legacy};

/// The key that the entries protect.
#[derive(Clone, Copy)]
pub(super) struct ContentKey<'a> {
    pub key: &'a [u8],
    /// `None` for a MAC key.
    pub cipher: Option<Cipher>,
    pub legacy: Legacy,
}

impl ContentKey<'_> {
    /// The wrap that goes with the cipher.
    pub fn wrap(self) -> KeyWrap {
        match self.cipher {
            Some(Cipher::Skipjack) => KeyWrap::Fortezza,
            Some(Cipher::TripleDes) => KeyWrap::TripleDes,
            _ => KeyWrap::for_key_len(self.key.len()),
        }
    }

    pub fn wrapped(self, wrap: KeyWrap, kek: &[u8]) -> Result<Vec<u8>> {
        wrap.wrap(kek, self.key, self.legacy)
            .map_err(|error| match error {
                crypto::Error::Legacy { .. } => error.into(),
                _ => Error::Usage(format!(
                    "{wrap} cannot wrap a content key of {} bytes; choose another wrap or cipher",
                    self.key.len()
                )),
            })
    }
}

/// `[number] EXPLICIT OCTET STRING OPTIONAL`.
pub(super) fn optional_ukm(number: u8, ukm: Option<&[u8]>) -> Vec<u8> {
    ukm.map_or(Vec::new(), |ukm| der::explicit(number, &der::octets(ukm)))
}
