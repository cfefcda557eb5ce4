//! The contentEncryptionAlgorithm of an envelope, with the key derivation of RFC 9709.
//!
//! Nothing else in CMS ties a content key to its algorithm, so whoever relays a GCM message can
//! relabel it as CBC and learn from what the recipient makes of the garbage. A key derived from
//! the algorithm's identifier is useless under any other.

use rasn_cms::AlgorithmIdentifier;

use super::{Error, Result};
use crate::asn1::{self, SharedElement, der, oid};
use crate::crypto::{Cipher, CipherParameters, Kdf, Secret};

/// RFC 9709 section 2.
const SALT: &[u8] = b"The Cryptographic Message Syntax";

#[derive(Clone)]
pub(super) struct ContentCipher {
    /// The cipher's own identifier, as it is on the wire.
    identifier: Vec<u8>,
    pub derives_key: bool,
}

impl ContentCipher {
    pub fn new(parameters: &CipherParameters, derives_key: bool) -> Self {
        Self {
            identifier: parameters.identifier(),
            derives_key,
        }
    }

    /// An unknown cipher is no error yet: the layer can still be told apart and described.
    pub fn read(element: &SharedElement) -> Result<Self> {
        let outer: AlgorithmIdentifier = element.decode("the content encryption algorithm")?;
        let derives_key = outer.algorithm == *oid::CEK_HKDF_SHA256;
        let identifier = match outer.parameters {
            Some(inner) if derives_key => inner.into_bytes(),
            None if derives_key => return Err(Error::malformed("the derived key has no cipher")),
            _ => element.raw.to_vec(),
        };
        Ok(Self {
            identifier,
            derives_key,
        })
    }

    pub fn to_der(&self) -> Vec<u8> {
        if self.derives_key {
            return der::algorithm(oid::CEK_HKDF_SHA256, &self.identifier);
        }
        self.identifier.clone()
    }

    pub fn parameters(&self) -> Result<CipherParameters> {
        Ok(CipherParameters::from_identifier(&self.identifier)?)
    }

    pub fn name(&self) -> String {
        if let Ok(parameters) = self.parameters() {
            return parameters.cipher().to_string();
        }
        match asn1::decode::<AlgorithmIdentifier>(&self.identifier, "") {
            Ok(identifier) => oid::name(&identifier.algorithm, Cipher::from_oid),
            Err(_) => "an unreadable cipher".into(),
        }
    }

    /// The cipher's key, from the one in the recipient entries.
    pub fn key(&self, content_key: Secret) -> Result<Secret> {
        if !self.derives_key {
            return Ok(content_key);
        }
        Ok(Kdf::HkdfSha256.derive(&content_key, SALT, &self.identifier, content_key.len())?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_match_rfc_9709_appendix_b() {
        for (identifier, expected) in [
            (
                "301b0609608648016503040106300e040c5c79058ba2f43447639d29e2",
                "2124ffb29fac4e0fbbc7d5d87492bff3",
            ),
            (
                "301d06096086480165030401020410651f722ffd512c52fe072e507d72b377",
                "9cd102c52f1e19ece8729b35bfeceb50",
            ),
        ] {
            let outer = der::algorithm(oid::CEK_HKDF_SHA256, &hex::decode(identifier).unwrap());
            let cipher =
                ContentCipher::read(&SharedElement::whole(outer.into(), "").unwrap()).unwrap();
            let content_key = hex::decode("c702e7d0a9e064b09ba55245fb733cf3").unwrap();
            assert_eq!(
                hex::encode(&*cipher.key(content_key.into()).unwrap()),
                expected
            );
        }
    }
}
