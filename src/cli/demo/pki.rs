//! A throw-away root, and the keys of the demo's correspondents.

use chrono::{TimeDelta, Utc};

use crate::cli::Result;
use crate::crypto::{KeyType, Legacy, PrivateKey};
use crate::mail::Message;
use crate::pki::issue::{self, Issuer, Subject};
use crate::pki::{Certificate, Identity};
use crate::smime::Layer;

pub(super) struct DemoPki {
    root_key: PrivateKey,
    pub root: Certificate,
    keys: Vec<(PrivateKey, Certificate)>,
}

impl DemoPki {
    pub fn new() -> Result<Self> {
        let (root_key, now) = (PrivateKey::generate(KeyType::P256)?, Utc::now());
        let until = now + TimeDelta::days(400);
        let root = issue::root(&root_key, "Postseal demo root", &[], now, until)?;
        Ok(Self {
            root_key,
            root,
            keys: Vec::new(),
        })
    }

    /// A certificate whose owner keeps the key.
    pub fn certify(&mut self, address: &str, key_type: KeyType, days: i64) -> Result<Certificate> {
        let (key, certificate) = self.issue(address, key_type, days)?;
        self.keys.push((key, certificate.clone()));
        Ok(certificate)
    }

    /// Keys for a gateway to hold: Ed25519 to sign, X25519 to decrypt.
    pub fn identity(&self, address: &str) -> Result<Vec<Identity>> {
        let identity = |key_type| {
            let (key, certificate) = self.issue(address, key_type, 365)?;
            Ok(Identity::new(key, certificate, vec![self.root.clone()]))
        };
        let key_types = [KeyType::Ed25519, KeyType::X25519];
        key_types.into_iter().map(identity).collect()
    }

    /// The cipher and the plaintext, if the message is an envelope for a key of this recipient's.
    pub fn open(&self, recipient: &str, message: &Message) -> Result<Option<(String, Message)>> {
        let is_theirs = |own: &Certificate| own.addresses().iter().any(|own| own == recipient);
        let found = self.keys.iter().find(|(_, own)| is_theirs(own));
        let (Layer::Enveloped(envelope), Some((key, certificate))) = (Layer::of(message), found)
        else {
            return Ok(None);
        };
        let opened = envelope.open(key, certificate, Legacy::Refuse)?;
        Ok(Some((envelope.cipher_name(), opened)))
    }

    fn issue(
        &self,
        address: &str,
        key_type: KeyType,
        days: i64,
    ) -> Result<(PrivateKey, Certificate)> {
        let (key, now) = (PrivateKey::generate(key_type)?, Utc::now());
        let issuer = Issuer {
            key: &self.root_key,
            certificate: &self.root,
            crl_url: None,
        };
        let subject = Subject {
            common_name: address,
            addresses: &[address.to_owned()],
            key: key.public_key(),
        };
        let certificate = issuer.issue(&subject, now, now + TimeDelta::days(days))?;
        Ok((key, certificate))
    }
}
