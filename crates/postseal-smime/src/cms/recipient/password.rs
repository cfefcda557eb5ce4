//! PasswordRecipientInfo (RFC 3211).

use rasn::prelude::*;
use rasn_cms::{AlgorithmIdentifier, PasswordRecipientInfo, RecipientInfo};

use super::content_key::ContentKey;
use crate::asn1::{self, Arcs, der, oid};
use crate::cms::digested::permit_without_signature;
use crate::cms::{self, Error, Result};
use crate::crypto::{self, Cipher, CipherParameters, Digest, Legacy, Secret};

/// OWASP's figure for PBKDF2 with HMAC-SHA-256.
const DEFAULT_ITERATIONS: u32 = 600_000;
/// For all the entries of a message together: a few seconds of one core.
pub(super) const MAX_ITERATIONS: u32 = 5_000_000;

/// PBKDF2-params (RFC 8018 appendix A.2).
#[derive(AsnType, Decode, Encode)]
struct Pbkdf2 {
    salt: OctetString,
    iterations: u64,
    key_length: Option<u16>,
    prf: Option<AlgorithmIdentifier>,
}

impl Pbkdf2 {
    fn read(kdf: Option<&AlgorithmIdentifier>) -> Result<Self> {
        let parameters = parameters_of(kdf, oid::PBKDF2, "password key derivation")?;
        Ok(asn1::decode(parameters, "the PBKDF2 parameters")?)
    }

    fn prf(&self) -> Result<Digest> {
        match &self.prf {
            Some(prf) => Ok(Digest::from_hmac_oid(&prf.algorithm)?),
            None => Ok(Digest::Sha1),
        }
    }
}

/// `budget` is the number of iterations that the message may still ask for.
pub(super) fn unwrap(
    password: &str,
    kdf: Option<&AlgorithmIdentifier>,
    wrap: &AlgorithmIdentifier,
    wrapped: &[u8],
    budget: &mut u32,
    legacy: Legacy,
) -> Result<Secret> {
    let (pbkdf2, wrap) = (Pbkdf2::read(kdf)?, wrap_cipher(wrap)?);
    let (prf, cipher) = (pbkdf2.prf()?, wrap.cipher());
    legacy.permit(cipher.is_legacy(), cipher)?;
    permit_without_signature(prf, legacy)?;
    let iterations = u32::try_from(pbkdf2.iterations)
        .ok()
        .filter(|iterations| iterations <= budget)
        .ok_or_else(|| Error::too_many("password iterations", MAX_ITERATIONS as usize))?;
    *budget -= iterations;
    let len = pbkdf2.key_length.map_or(cipher.key_len(), usize::from);
    if iterations == 0 || len > 32 || !cipher.accepts_key_len(len) {
        return Err(Error::malformed("the PBKDF2 parameters are out of range"));
    }
    let kek = crypto::pbkdf2(prf, password.as_bytes(), &pbkdf2.salt, iterations, len)?;
    Ok(crypto::password_unwrap(&wrap, &kek, wrapped, legacy)?)
}

pub(super) fn write(
    password: &str,
    iterations: Option<u32>,
    content: ContentKey,
) -> Result<Vec<u8>> {
    let iterations = iterations.unwrap_or(DEFAULT_ITERATIONS);
    if !(1..=MAX_ITERATIONS).contains(&iterations) {
        return Err(Error::Usage(format!(
            "the number of iterations must be from 1 to {MAX_ITERATIONS}"
        )));
    }
    if password.is_empty() {
        return Err(Error::usage("the password is empty"));
    }
    let (prf, cipher) = (Digest::Sha256, Cipher::Aes256Cbc);
    let salt = crypto::random::<16>();
    let len = cipher.key_len();
    let kek = crypto::pbkdf2(prf, password.as_bytes(), &salt, iterations, len)?;
    let wrap = CipherParameters::generate(cipher, 0);
    let pbkdf2 = Pbkdf2 {
        salt: salt.into(),
        iterations: iterations.into(),
        key_length: None,
        prf: prf
            .hmac_oid()
            .map(|oid| asn1::algorithm(oid, Some(der::NULL.to_vec()))),
    };
    let pwri = PasswordRecipientInfo {
        version: 0.into(),
        key_derivation_algorithm: Some(asn1::algorithm(oid::PBKDF2, Some(asn1::encode(&pbkdf2)?))),
        key_encryption_algorithm: asn1::algorithm(oid::PASSWORD_WRAP, Some(wrap.identifier())),
        encrypted_eey: crypto::password_wrap(&wrap, &kek, content.key, content.legacy)?.into(),
    };
    Ok(asn1::encode(&RecipientInfo::PasswordRecipientInfo(pwri))?)
}

/// The key derivation and the wrap, as far as they can be read.
pub(super) fn algorithms(
    kdf: Option<&AlgorithmIdentifier>,
    wrap: &AlgorithmIdentifier,
) -> Vec<String> {
    let derivation = Pbkdf2::read(kdf).and_then(|it| {
        Ok(format!(
            "pbkdf2-{} with {} iterations",
            it.prf()?,
            it.iterations
        ))
    });
    let wrap = wrap_cipher(wrap).map(|it| it.cipher().to_string());
    let text = |part: Result<String>| part.unwrap_or_else(|why| why.to_string());
    vec![text(derivation), text(wrap)]
}

fn wrap_cipher(wrap: &AlgorithmIdentifier) -> Result<CipherParameters> {
    let parameters = parameters_of(Some(wrap), oid::PASSWORD_WRAP, "password key wrap")?;
    Ok(CipherParameters::from_identifier(parameters)?)
}

fn parameters_of<'a>(
    identifier: Option<&'a AlgorithmIdentifier>,
    expected: &Arcs,
    role: &str,
) -> Result<&'a [u8]> {
    match identifier {
        Some(it) if it.algorithm == *expected => {
            Ok(it.parameters.as_ref().map_or(&[], Any::as_bytes))
        }
        Some(it) => {
            let found = cms::Oid::new(&it.algorithm);
            Err(Error::Unsupported(format!("the {role} {found}")))
        }
        None => Err(Error::Unsupported(format!("an entry with no {role}"))),
    }
}
