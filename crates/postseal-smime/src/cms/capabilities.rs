//! SMIMECapabilities (RFC 8551 section 2.5.2): what someone's software can open.

use std::sync::LazyLock;

use bytes::Bytes;

use super::{Error, Oid, Result};
use crate::asn1::der::{self, OID, SEQUENCE};
use crate::asn1::{Arcs, SharedElement, SharedReader, oid};
use crate::crypto::{Cipher, Kdf, KeyWrap, RsaPadding};

/// Real lists have a few dozen entries at most.
const MAX_CAPABILITIES: usize = 256;

/// A list of algorithms, the most preferred first.
///
/// ```
/// use postseal_smime::cms::Capabilities;
/// use postseal_smime::crypto::{Cipher, Kdf, KeyWrap};
///
/// let list = Capabilities::default()
///     .cipher(Cipher::Aes256Gcm)
///     .key_agreement(Kdf::HkdfSha256, KeyWrap::Aes256);
/// let read = Capabilities::from_der(&list.to_der())?;
/// assert!(read.has_cipher(Cipher::Aes256Gcm) && !read.has_cipher(Cipher::Aes256Cbc));
/// # Ok::<(), postseal_smime::cms::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Capabilities(Vec<Capability>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Capability {
    oid: Oid,
    /// Empty if absent.
    parameters: Vec<u8>,
}

impl Capabilities {
    /// What this library opens without legacy algorithms, the strongest first.
    pub fn ours() -> &'static Self {
        static OURS: LazyLock<Capabilities> = LazyLock::new(|| {
            use Cipher::*;
            use Kdf::*;
            let ciphers = [
                Aes256Gcm,
                Aes192Gcm,
                Aes128Gcm,
                ChaCha20Poly1305,
                Aes256Ccm,
                Aes192Ccm,
                Aes128Ccm,
                Aes256Cbc,
                Aes192Cbc,
                Aes128Cbc,
            ];
            let mut list = ciphers
                .into_iter()
                .fold(Capabilities::default(), Capabilities::cipher);
            for wrap in [KeyWrap::Aes256, KeyWrap::Aes128] {
                for kdf in [
                    HkdfSha512, HkdfSha384, HkdfSha256, X963Sha512, X963Sha384, X963Sha256,
                ] {
                    list = list.key_agreement(kdf, wrap);
                }
            }
            list.oaep().with(oid::CEK_HKDF_SHA256, Vec::new())
        });
        &OURS
    }

    /// Reads the value of the signed attribute, or of the certificate extension (RFC 4262).
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let mut value = SharedReader::named(Bytes::copy_from_slice(der), "SMIMECapabilities");
        let list = value.required(SEQUENCE, "list")?;
        value.end()?;
        let members = list.members("capabilities", MAX_CAPABILITIES)?;
        let list: Result<_> = members.iter().map(Capability::read).collect();
        list.map(Self)
    }

    /// The value of the attribute or extension.
    pub fn to_der(&self) -> Vec<u8> {
        let encode = |it: &Capability| der::algorithm(it.oid.arcs(), &it.parameters);
        der::sequence(&[&self.0.iter().flat_map(encode).collect::<Vec<u8>>()])
    }

    /// Adds a content cipher.
    #[must_use]
    pub fn cipher(self, cipher: Cipher) -> Self {
        self.with(cipher.oid(), cipher_parameters(cipher))
    }

    /// Adds ECDH with a key derivation and a wrap (RFC 8418 section 8).
    #[must_use]
    pub fn key_agreement(self, kdf: Kdf, wrap: KeyWrap) -> Self {
        self.with(kdf.oid(), wrap.identifier())
    }

    /// Adds RSA-OAEP with SHA-256 (RFC 3560 section 5).
    #[must_use]
    pub fn oaep(mut self) -> Self {
        let identifier = SharedElement::whole(RsaPadding::OAEP_SHA256.identifier().into(), "");
        self.0.extend(identifier.iter().flat_map(Capability::read));
        self
    }

    /// Adds KEA with the FORTEZZA wrap (RFC 2876 section 7).
    #[must_use]
    pub fn kea(self) -> Self {
        self.with(oid::KEA_KEY_ENCRYPTION, KeyWrap::Fortezza.identifier())
    }

    /// Whether the list has a content cipher.
    pub fn has_cipher(&self, cipher: Cipher) -> bool {
        // Only RC2's parameter means anything; others are written as NULL or a tag length too.
        let wanted = cipher_parameters(cipher);
        self.parameters(cipher.oid())
            .any(|given| wanted.is_empty() || given == wanted)
    }

    /// Whether the list has ECDH with this key derivation and wrap.
    pub fn has_key_agreement(&self, kdf: Kdf, wrap: KeyWrap) -> bool {
        self.parameters(kdf.oid())
            .any(|given| KeyWrap::from_identifier(given) == Ok(wrap))
    }

    /// Whether the list has RSA-OAEP, with SHA-256 or with no digest named.
    pub fn has_oaep(&self) -> bool {
        self.parameters(oid::RSA_OAEP).any(|given| {
            let identifier = der::algorithm(oid::RSA_OAEP, given);
            matches!(given, [] | der::NULL)
                || RsaPadding::from_identifier(&identifier) == Ok(RsaPadding::OAEP_SHA256)
        })
    }

    /// Whether the list has KEA.
    pub fn has_kea(&self) -> bool {
        self.parameters(oid::KEA_KEY_ENCRYPTION).next().is_some()
    }

    fn with(mut self, arcs: &Arcs, parameters: Vec<u8>) -> Self {
        let oid = Oid::new(arcs);
        self.0.push(Capability { oid, parameters });
        self
    }

    fn parameters(&self, arcs: &Arcs) -> impl Iterator<Item = &[u8]> {
        let named = self.0.iter().filter(move |it| it.oid.arcs() == arcs);
        named.map(|it| &it.parameters[..])
    }
}

impl Capability {
    fn read(element: &SharedElement) -> Result<Self> {
        if element.tag != SEQUENCE {
            return Err(Error::malformed("a capability is not a SEQUENCE"));
        }
        let mut fields = element.fields("a capability");
        let oid = fields.required(OID, "identifier")?.oid()?;
        let parameters = fields.rest.to_vec();
        Ok(Self { oid, parameters })
    }
}

fn cipher_parameters(cipher: Cipher) -> Vec<u8> {
    match cipher {
        Cipher::Rc2 { bits } => der::uint(bits.into()),
        _ => Vec::new(),
    }
}
