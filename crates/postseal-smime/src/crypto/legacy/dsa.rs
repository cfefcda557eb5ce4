//! DSA (FIPS 186-4).

use dsa::signature::hazmat::{PrehashSigner, PrehashVerifier};
use dsa::{Components, Signature, SigningKey, VerifyingKey};

use super::group::{Group, GroupKey};
use crate::asn1::{Element, der};
use crate::crypto::{Error, PublicKey};

pub fn verify(key: &PublicKey, hash: &[u8], signature: &[u8]) -> Result<(), Error> {
    if key.lacks_parameters() {
        return Err(Error::Malformed(
            "DSA key: its parameters are its issuer's, whose certificate is missing",
        ));
    }
    let malformed = || Error::Malformed("DSA public key");
    let group = Group::parse(key.parameters()).ok_or_else(malformed)?;
    let y = Element::parse(key.bits()).and_then(Element::magnitude);
    let key = y
        .and_then(|y| verifying_key(&group, y))
        .ok_or_else(malformed)?;
    let check = || {
        let [r, s] = Element::parse(signature)?.sequence()?.all()?[..] else {
            return None;
        };
        let (r, s) = (
            group.exponent(r.magnitude()?)?,
            group.exponent(s.magnitude()?)?,
        );
        key.verify_prehash(
            hash,
            &Signature::from_components((*r).clone(), (*s).clone())?,
        )
        .ok()
    };
    check().ok_or(Error::Signature)
}

/// Signs with the deterministic nonce of RFC 6979.
pub fn sign(key: &GroupKey, hash: &[u8]) -> Option<Vec<u8>> {
    let public = verifying_key(&key.group, &key.public_value())?;
    let signature = SigningKey::from_components(public, (*key.x).clone())
        .ok()?
        .sign_prehash(hash)
        .ok()?;
    let [r, s] = [signature.r(), signature.s()].map(|half| der::integer(&half.to_be_bytes()));
    Some(der::sequence(&[&r, &s]))
}

fn verifying_key(group: &Group, y: &[u8]) -> Option<VerifyingKey> {
    let p = (**group.p.modulus()).clone();
    // "Unchecked" is about the sizes only, which `Group` has bounded.
    let components =
        Components::from_components_unchecked(p, group.q.clone(), group.g.clone()).ok()?;
    VerifyingKey::from_components(components, group.member(y)?).ok()
}
