//! The Key Exchange Algorithm in its e-mail form (RFC 2876), with RFC 2528 keys.
//!
//! A KEA certificate holds only a hash of p, q and g, so they come from the private key. No standard
//! encodes that key: here it is PKCS #8 laid out like DSA's, under the KEA object identifier.

use std::fmt;

use crypto_bigint::BoxedUint;
use crypto_bigint::modular::BoxedMontyForm;
use zeroize::Zeroizing;

use super::group::GroupKey;
use super::skipjack::Skipjack;
use crate::asn1::der;
use crate::crypto::key::Material;
use crate::crypto::{Digest, Error, KeyType, Legacy, PrivateKey, PublicKey, Secret, random_secret};

const PAD: [u8; 10] = [0x72, 0xf1, 0xa8, 0x7e, 0x92, 0x82, 0x41, 0x98, 0xab, 0x0b];

/// The sender's random value for one message, or for one recipient of it.
pub(crate) struct KeaEphemeral {
    r: Zeroizing<BoxedUint>,
    ukm: Vec<u8>,
}

impl KeaEphemeral {
    /// The public value Ra, in 128 bytes.
    pub fn ukm(&self) -> &[u8] {
        &self.ukm
    }

    pub(super) fn new(key: &GroupKey, r: &[u8]) -> Option<Self> {
        let r = key.group.exponent(r)?;
        let ukm = key
            .group
            .power(&key.group.g, &r)
            .retrieve()
            .to_be_bytes()
            .into();
        Some(Self { r, ukm })
    }
}

impl fmt::Debug for KeaEphemeral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeaEphemeral").finish_non_exhaustive()
    }
}

impl PrivateKey {
    /// A KEA key from its domain parameters and private value, all big-endian.
    #[cfg(test)]
    pub(crate) fn from_kea(p: &[u8], q: &[u8], g: &[u8], x: &[u8]) -> Result<Self, Error> {
        let parameters = der::sequence(&[&der::integer(p), &der::integer(q), &der::integer(g)]);
        Self::from_group(KeyType::Kea, &parameters, x)
    }

    /// A fresh random value in this KEA key's group.
    pub(crate) fn kea_ephemeral(&self) -> Result<KeaEphemeral, Error> {
        let key = self.kea(Legacy::Allow)?;
        // q has its top bit set, so at least every second draw is below it.
        let mut draws = std::iter::repeat_with(|| KeaEphemeral::new(key, &random_secret(20)));
        draws
            .find_map(|draw| draw)
            .ok_or(Error::Failed("key generation"))
    }

    /// The sender's side: the key-encryption key for `recipient`.
    pub(crate) fn kea_originate(
        &self,
        recipient: &PublicKey,
        ephemeral: &KeaEphemeral,
        legacy: Legacy,
    ) -> Result<Secret, Error> {
        let key = self.kea(legacy)?;
        if recipient.key_type() != KeyType::Kea {
            return Err(recipient.key_type().unfit_for("KEA"));
        }
        let y = key.group.member(recipient.bits()).ok_or(Error::Agreement)?;
        combine(
            key.group.power(&y, &ephemeral.r),
            key.group.power(&y, &key.x),
        )
    }

    /// The recipient's side, from the originator's public value and the ukm.
    pub(crate) fn kea_receive(
        &self,
        originator: &[u8],
        ra: &[u8],
        legacy: Legacy,
    ) -> Result<Secret, Error> {
        let key = self.kea(legacy)?;
        let power = |value| {
            Ok(key
                .group
                .power(&key.group.member(value).ok_or(Error::Agreement)?, &key.x))
        };
        combine(power(ra)?, power(originator)?)
    }

    pub(super) fn kea(&self, legacy: Legacy) -> Result<&GroupKey, Error> {
        match (&self.material, self.key_type()) {
            (Material::Group(key), KeyType::Kea) => legacy.permit(true, KeyType::Kea).map(|()| key),
            (_, other) => Err(other.unfit_for("KEA")),
        }
    }
}

impl GroupKey {
    /// RFC 2528 section 3.1.1: the parameter is the two halves of SHA-1 of `Dss-Parms`, xored.
    pub fn kea_public(&self, parameters: &[u8]) -> Result<PublicKey, Error> {
        if self.group.p.modulus().bit_width() != 1024 || self.group.q.bit_width() != 160 {
            return Err(Error::Malformed("KEA key: p must have 1024 bits and q 160"));
        }
        let hash = Digest::Sha1.digest([parameters]);
        let domain = der::octets(&xor(&hash[..10], &hash[10..]));
        PublicKey::from_parts(KeyType::Kea, &domain, &self.public_value())
    }
}

/// The key that the two Diffie-Hellman values t and u give.
pub(super) fn combine(t: BoxedMontyForm, u: BoxedMontyForm) -> Result<Secret, Error> {
    let (t, u) = (Zeroizing::new(t), Zeroizing::new(u));
    let w = Zeroizing::new(Zeroizing::new(t.add(&u)).retrieve());
    let bytes = Secret::new(w.to_be_bytes().into());
    let key = Skipjack::new(&xor(&bytes[..10], &PAD)).and_then(|cipher| cipher.mix(&bytes[10..20]));
    key.filter(|_| w.bit_width() > 0).ok_or(Error::Agreement)
}

fn xor(a: &[u8], b: &[u8]) -> Secret {
    Secret::new(a.iter().zip(b).map(|(a, b)| a ^ b).collect())
}
