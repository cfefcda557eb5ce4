//! Shared secrets: elliptic-curve key agreement and ML-KEM.

use aws_lc_rs::kem;

use super::evp::{self, Operation, Padding};
use super::key::{Material, evp_public, split_spki};
use super::x448::{x448, x448_public};
use super::{Error, KeyType, PrivateKey, PublicKey, Secret, nonzero, random_secret};

const AGREEMENT: &str = "key agreement";
const KEM: &str = "key encapsulation";

/// The sender's side of an ephemeral-static key agreement.
pub(crate) struct Agreement {
    /// The ephemeral public key, as the contents of its BIT STRING.
    pub public: Vec<u8>,
    /// The shared secret.
    pub secret: Secret,
}

impl PublicKey {
    /// Agrees a secret with this key, from an ephemeral key that is then destroyed.
    pub(crate) fn agree_ephemeral(&self) -> Result<Agreement, Error> {
        let key_type = self.key_type();
        if key_type == KeyType::X448 {
            let scalar = random_secret(56);
            return Ok(Agreement {
                public: x448_public(&scalar)?,
                secret: x448(&scalar, self.bits())?,
            });
        }
        if !key_type.can_agree() {
            return Err(key_type.unfit_for(AGREEMENT));
        }
        let failed = || Error::Failed("key generation");
        let ephemeral = evp::Key::generate(key_type).ok_or_else(failed)?;
        let public = ephemeral
            .spki()
            .and_then(|spki| Some(split_spki(&spki)?.1.to_vec()));
        Ok(Agreement {
            public: public.ok_or_else(failed)?,
            secret: nonzero(ephemeral.derive(self.evp(AGREEMENT)?))?,
        })
    }

    /// ML-KEM: gives a ciphertext and the secret that it carries.
    pub(crate) fn encapsulate(&self) -> Result<(Vec<u8>, Secret), Error> {
        let algorithm = match self.key_type() {
            KeyType::MlKem512 => &kem::ML_KEM_512,
            KeyType::MlKem768 => &kem::ML_KEM_768,
            KeyType::MlKem1024 => &kem::ML_KEM_1024,
            other => return Err(other.unfit_for(KEM)),
        };
        let key = kem::EncapsulationKey::new(algorithm, self.bits()).ok();
        let (ciphertext, secret) = key
            .and_then(|key| key.encapsulate().ok())
            .ok_or(Error::Malformed("ML-KEM public key"))?;
        Ok((
            ciphertext.as_ref().to_vec(),
            Secret::new(secret.as_ref().to_vec()),
        ))
    }
}

impl PrivateKey {
    /// Agrees a secret with `peer`, the contents of a public key's BIT STRING on the same curve.
    pub(crate) fn agree(&self, peer: &[u8]) -> Result<Secret, Error> {
        match (&self.material, self.key_type()) {
            (Material::X448(scalar), _) => x448(scalar, peer),
            (Material::Evp(key), key_type) if key_type.can_agree() => {
                nonzero(evp_public(key_type, peer).and_then(|peer| key.derive(&peer)))
            }
            (_, key_type) => Err(key_type.unfit_for(AGREEMENT)),
        }
    }

    /// ML-KEM: the secret in a ciphertext. A changed ciphertext gives another secret, not an error.
    pub(crate) fn decapsulate(&self, ciphertext: &[u8]) -> Result<Secret, Error> {
        if !self.key_type().is_kem() {
            return Err(self.key_type().unfit_for(KEM));
        }
        self.evp(KEM)?
            .apply(Operation::Decapsulate, &Padding::Default, ciphertext)
            .ok_or(Error::Decryption)
    }
}
