//! Password protection of key files: PKCS #5, PKCS #12 and OpenSSL's PEM encryption.
//!
//! Weak schemes are read without [`Legacy`]: Windows still exports with them, and the file's
//! protection says nothing about the strength of the key inside.

use ::pkcs12::kdf::{Pkcs12KeyType as Purpose, derive_key};
use zeroize::Zeroizing;

use super::{
    Cipher, CipherParameters, Digest, Error, Legacy, Secret, equal, hmac, pbkdf2, random_secret,
    zeroed,
};
use crate::asn1::oid::PBKDF2;
use crate::asn1::{Algorithm, Arcs, Element, Reader, der};

const PBES2: &Arcs = &[1, 2, 840, 113549, 1, 5, 13];
const PBMAC1: &Arcs = &[1, 2, 840, 113549, 1, 5, 14];
const SCRYPT: &Arcs = &[1, 3, 6, 1, 4, 1, 11591, 4, 11];

/// The most iterations read: a few seconds of work. NSS, the highest seen, writes 600,000.
const MAX_ITERATIONS: u32 = 5_000_000;

/// The most scrypt work read, as N × r × p: 256 MB of memory. OpenSSL writes a sixteenth of it.
const MAX_SCRYPT_COST: u64 = 1 << 21;

/// The iterations written. Windows refuses more than 600,000, in newer versions summed over the
/// file, which holds up to four derivations.
const ITERATIONS: u32 = if cfg!(test) { 100 } else { 100_000 };

const MALFORMED: Error = Error::Malformed("password encryption parameters");

/// How a file that we write is protected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pkcs12Protection {
    /// PBKDF2 with SHA-256, AES-256-CBC and an HMAC with SHA-256.
    #[default]
    Modern,
    /// Triple-DES and SHA-1, for importers that know nothing newer.
    Compatible,
}

/// A password in the two encodings that the schemes use.
pub(crate) struct Password {
    utf8: Secret,
    /// UTF-16 with a terminator (RFC 7292 B.1).
    wide: Secret,
}

impl Password {
    pub fn new(text: &str) -> Self {
        Self::with_units(text, text.encode_utf16())
    }

    /// Each way in which a PKCS #12 writer may have encoded this password.
    pub fn variants(text: &str) -> Vec<Self> {
        let mut variants = vec![Self::new(text)];
        if text.is_empty() {
            // "No password", as opposed to the empty one, has no terminator.
            variants.push(Self {
                utf8: Secret::default(),
                wide: Secret::default(),
            });
        } else if !text.is_ascii() {
            // OpenSSL before 1.1.0 widened each UTF-8 byte.
            variants.push(Self::with_units(text, text.bytes().map(u16::from)));
        }
        variants
    }

    /// Decrypts `ciphertext` by the scheme that `identifier` names.
    pub fn decrypt(&self, identifier: &[u8], ciphertext: &[u8]) -> Result<Secret, Error> {
        let (parameters, key) = self.derive(identifier)?;
        decrypt(&parameters, &key, ciphertext)
    }

    /// Gives the scheme's identifier and the ciphertext.
    pub fn encrypt(
        &self,
        protection: Pkcs12Protection,
        plaintext: &[u8],
    ) -> Result<(Vec<u8>, Vec<u8>), Error> {
        let (salt, iterations) = (
            der::octets(&random_secret(16)),
            der::uint(ITERATIONS.into()),
        );
        let identifier = match protection {
            Pkcs12Protection::Modern => {
                let prf = der::algorithm(&[1, 2, 840, 113549, 2, 9], der::NULL);
                let kdf = der::algorithm(PBKDF2, &der::sequence(&[&salt, &iterations, &prf]));
                let cipher = CipherParameters::generate(Cipher::Aes256Cbc, 0).identifier();
                der::algorithm(PBES2, &der::sequence(&[&kdf, &cipher]))
            }
            Pkcs12Protection::Compatible => der::algorithm(
                &[1, 2, 840, 113549, 1, 12, 1, 3],
                &der::sequence(&[&salt, &iterations]),
            ),
        };
        let (parameters, key) = self.derive(&identifier)?;
        let (ciphertext, _) = parameters.encrypt(&key, &[], plaintext, Legacy::Allow)?;
        Ok((identifier, ciphertext))
    }

    /// Decrypts a PEM block by its `DEK-Info` header, such as `AES-256-CBC,0123...`.
    pub fn decrypt_pem(&self, dek_info: &str, ciphertext: &[u8]) -> Result<Secret, Error> {
        let malformed = || Error::Malformed("DEK-Info header");
        let (name, iv) = dek_info.split_once(',').ok_or_else(malformed)?;
        let cipher: Cipher = name.trim().parse().map_err(|_| {
            Error::Unsupported(format!("PEM encryption with {}", name.escape_debug()))
        })?;
        let parameters =
            CipherParameters::new(cipher, &hex::decode(iv.trim()).map_err(|_| malformed())?)?;
        // OpenSSL's EVP_BytesToKey with MD5, one round, salted with the start of the IV.
        let salt = parameters.iv().get(..8).ok_or_else(malformed)?;
        let first = Secret::new(Digest::Md5.digest([&self.utf8[..], salt]));
        let second = Secret::new(Digest::Md5.digest([&first[..], &self.utf8, salt]));
        let key = Secret::new([&first[..], &second].concat());
        decrypt(&parameters, &key[..cipher.key_len()], ciphertext)
    }

    /// Whether a PKCS #12 `MacData` is this password's over `content`.
    pub fn verify_mac(&self, mac_data: Element, content: &[u8]) -> Result<bool, Error> {
        let split = || {
            let mut fields = mac_data.sequence()?;
            let mut info = fields.any()?.sequence()?;
            Some((info.any()?.algorithm()?, info.any()?.octets()?, fields))
        };
        let (algorithm, mac, mut fields) = split().ok_or(MALFORMED)?;
        let (digest, key) = if algorithm.oid.arcs() == PBMAC1 {
            // RFC 9579.
            let (kdf, scheme) = two_algorithms(&algorithm)?;
            let digest = Digest::from_hmac_oid(&Algorithm::parse(scheme)?.oid)?;
            (digest, self.stretch(kdf, digest.size())?)
        } else {
            let digest = Digest::from_oid(&algorithm.oid)?;
            let (salt, iterations) = salt_and_iterations(&mut fields)?;
            (
                digest,
                self.pkcs12_key(digest, Purpose::Mac, &salt, iterations, digest.size())?,
            )
        };
        Ok(equal(&hmac(digest, &key, &[content]), &mac))
    }

    /// A PKCS #12 `MacData` over `content`.
    pub fn mac(&self, protection: Pkcs12Protection, content: &[u8]) -> Result<Vec<u8>, Error> {
        let digest = match protection {
            Pkcs12Protection::Modern => Digest::Sha256,
            Pkcs12Protection::Compatible => Digest::Sha1,
        };
        let salt = random_secret(16);
        let key = self.pkcs12_key(digest, Purpose::Mac, &salt, ITERATIONS, digest.size())?;
        let info = der::sequence(&[
            &digest.identifier(),
            &der::octets(&hmac(digest, &key, &[content])),
        ]);
        Ok(der::sequence(&[
            &info,
            &der::octets(&salt),
            &der::uint(ITERATIONS.into()),
        ]))
    }

    fn with_units(text: &str, units: impl Iterator<Item = u16>) -> Self {
        let mut wide = Secret::new(Vec::with_capacity(2 * text.len() + 2));
        wide.extend(units.chain([0]).flat_map(u16::to_be_bytes));
        Self {
            utf8: Secret::new(text.into()),
            wide,
        }
    }

    /// The cipher and key of a password-based encryption scheme.
    fn derive(&self, identifier: &[u8]) -> Result<(CipherParameters, Secret), Error> {
        let algorithm = Algorithm::parse(identifier)?;
        let unsupported = || Error::unsupported("password encryption scheme", &algorithm.oid);
        let salted = || salt_and_iterations(&mut algorithm.fields().ok_or(MALFORMED)?);
        match algorithm.oid[..] {
            [1, 2, 840, 113549, 1, 5, 13] => {
                let (kdf, scheme) = two_algorithms(&algorithm)?;
                let parameters = CipherParameters::from_identifier(scheme)?;
                let key = self.stretch(kdf, parameters.cipher().key_len())?;
                Ok((parameters, key))
            }
            // PBES1, RFC 8018 section 6.1.
            [1, 2, 840, 113549, 1, 5, scheme] => {
                let (digest, cipher) = match scheme {
                    1 => (Digest::Md2, Cipher::Des),
                    3 => (Digest::Md5, Cipher::Des),
                    4 => (Digest::Md2, Cipher::Rc2 { bits: 64 }),
                    6 => (Digest::Md5, Cipher::Rc2 { bits: 64 }),
                    10 => (Digest::Sha1, Cipher::Des),
                    11 => (Digest::Sha1, Cipher::Rc2 { bits: 64 }),
                    _ => return Err(unsupported()),
                };
                let (salt, iterations) = salted()?;
                let start = Secret::new([&self.utf8[..], &salt].concat());
                let hash =
                    (0..iterations).fold(start, |hash, _| Secret::new(digest.digest([&hash[..]])));
                Ok((
                    CipherParameters::new(cipher, &hash[8..16])?,
                    Secret::new(hash[..8].to_vec()),
                ))
            }
            // RFC 7292 appendix C.
            [1, 2, 840, 113549, 1, 12, 1, scheme] => {
                let (cipher, len) = match scheme {
                    3 => (Cipher::TripleDes, 24),
                    4 => (Cipher::TripleDes, 16),
                    5 => (Cipher::Rc2 { bits: 128 }, 16),
                    6 => (Cipher::Rc2 { bits: 40 }, 5),
                    _ => return Err(unsupported()),
                };
                let (salt, iterations) = salted()?;
                let derive =
                    |purpose, len| self.pkcs12_key(Digest::Sha1, purpose, &salt, iterations, len);
                // Two-key Triple-DES repeats its first key.
                let key = derive(Purpose::EncryptionKey, len)?;
                let key = key.iter().copied().cycle().take(cipher.key_len()).collect();
                Ok((
                    CipherParameters::new(cipher, &derive(Purpose::Iv, 8)?)?,
                    Secret::new(key),
                ))
            }
            _ => Err(unsupported()),
        }
    }

    /// Runs PBKDF2 or scrypt, for `len` bytes unless the parameters state a length.
    fn stretch(&self, kdf: &[u8], len: usize) -> Result<Secret, Error> {
        let kdf = Algorithm::parse(kdf)?;
        let mut fields = kdf.fields().ok_or(MALFORMED)?;
        match &kdf.oid[..] {
            PBKDF2 => {
                let (salt, iterations) = salt_and_iterations(&mut fields)?;
                // Each further block of output repeats all the iterations.
                let len = fields
                    .take(der::INTEGER)
                    .map_or(Some(len), Element::uint)
                    .filter(|&len| len <= 128);
                let prf = match fields.any() {
                    Some(prf) => Digest::from_hmac_oid(&Algorithm::parse(prf.raw)?.oid)?,
                    None => Digest::Sha1,
                };
                pbkdf2(prf, &self.utf8, &salt, iterations, len.ok_or(MALFORMED)?)
            }
            SCRYPT => {
                let salt = fields.any().and_then(Element::octets).ok_or(MALFORMED)?;
                let mut number = || fields.any().and_then(Element::uint::<u32>).ok_or(MALFORMED);
                let (n, r, p) = (number()?, number()?, number()?);
                if !n.is_power_of_two()
                    || (u64::from(n) * u64::from(r)).saturating_mul(p.into()) > MAX_SCRYPT_COST
                {
                    return Err(Error::Unsupported(format!(
                        "scrypt with N = {n}, r = {r} and p = {p}"
                    )));
                }
                let parameters =
                    scrypt::Params::new(n.ilog2() as u8, r, p).map_err(|_| MALFORMED)?;
                let mut key = zeroed(len);
                scrypt::scrypt(&self.utf8, &salt, &parameters, &mut key).map_err(|_| MALFORMED)?;
                Ok(key)
            }
            oid => Err(Error::unsupported("key derivation function", oid)),
        }
    }

    /// RFC 7292 appendix B.
    fn pkcs12_key(
        &self,
        digest: Digest,
        purpose: Purpose,
        salt: &[u8],
        iterations: u32,
        len: usize,
    ) -> Result<Secret, Error> {
        let derive = match digest {
            Digest::Sha1 => derive_key::<sha1::Sha1>,
            Digest::Sha224 => derive_key::<sha2::Sha224>,
            Digest::Sha256 => derive_key::<sha2::Sha256>,
            Digest::Sha384 => derive_key::<sha2::Sha384>,
            Digest::Sha512 => derive_key::<sha2::Sha512>,
            Digest::Md5 => derive_key::<md5::Md5>,
            Digest::Md2 => return Err(Error::Unsupported("a PKCS #12 MAC with md2".into())),
        };
        derive(&self.wide, salt, purpose, iterations.cast_signed(), len)
            .map(Zeroizing::new)
            .map_err(|_| MALFORMED)
    }
}

fn decrypt(parameters: &CipherParameters, key: &[u8], ciphertext: &[u8]) -> Result<Secret, Error> {
    parameters
        .decrypt(key, &[], ciphertext.to_vec(), &[], Legacy::Allow)
        .map(Secret::new)
}

fn two_algorithms<'a>(algorithm: &Algorithm<'a>) -> Result<(&'a [u8], &'a [u8]), Error> {
    match algorithm.fields().and_then(Reader::all).as_deref() {
        Some([kdf, scheme]) => Ok((kdf.raw, scheme.raw)),
        _ => Err(MALFORMED),
    }
}

fn salt_and_iterations(fields: &mut Reader) -> Result<(Vec<u8>, u32), Error> {
    let salt = fields.any().and_then(Element::octets).ok_or(MALFORMED)?;
    match fields.take(der::INTEGER).map_or(Some(1), Element::uint) {
        Some(iterations @ 1..=MAX_ITERATIONS) => Ok((salt.into_owned(), iterations)),
        Some(0) => Err(MALFORMED),
        _ => Err(Error::Unsupported(format!(
            "a password hash of more than {MAX_ITERATIONS} iterations"
        ))),
    }
}
