//! Which envelope a recipient gets.

use std::fmt;

use crate::cms::{Capabilities, Padding};
use crate::crypto::{Cipher, KeyType};
use crate::pki::EncryptionCertificate;

/// The ciphers that mail is written in, strongest first.
const CIPHERS: [Cipher; 6] = [
    Cipher::Aes256Gcm,
    Cipher::Aes192Gcm,
    Cipher::Aes128Gcm,
    Cipher::Aes256Cbc,
    Cipher::Aes192Cbc,
    Cipher::Aes128Cbc,
];

/// The cipher of an envelope, which decides its content type, and the padding for RSA keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Format {
    pub(super) cipher: Cipher,
    pub(super) padding: Padding,
}

impl Format {
    /// AuthEnvelopedData with AES-256-GCM, and RSA keys by OAEP with SHA-256.
    pub const AEAD: Self = Self {
        cipher: Cipher::Aes256Gcm,
        padding: Padding::Oaep,
    };

    /// EnvelopedData with AES-256-CBC, and RSA keys by PKCS #1 v1.5: what every reader opens.
    pub const COMPATIBLE: Self = Self {
        cipher: Cipher::Aes256Cbc,
        padding: Padding::Pkcs1,
    };

    /// The strongest format that the recipient is known to open.
    ///
    /// `capabilities` is the DER of the SMIMECapabilities from a verified message of theirs.
    /// Without it the certificate's own count (RFC 4262), and without those the type of the key.
    pub fn choose(recipient: &EncryptionCertificate, capabilities: Option<&[u8]>) -> Self {
        let is_rsa = recipient.public_key().key_type().is_rsa();
        let listed = [capabilities, recipient.certificate().capabilities()]
            .into_iter()
            .flatten()
            .find_map(|der| Capabilities::from_der(der).ok());
        let Some(listed) = listed else {
            return if is_rsa { Self::COMPATIBLE } else { Self::AEAD };
        };
        let Some(cipher) = CIPHERS
            .into_iter()
            .find(|&cipher| listed.has_cipher(cipher))
        else {
            // Readers that list only weaker ciphers do open AES, but none of them opens GCM.
            return Self::COMPATIBLE;
        };
        // Other keys have no padding. They take the usual one, so that they can share a copy.
        let oaep = if is_rsa {
            listed.has_oaep()
        } else {
            cipher.is_aead()
        };
        let padding = if oaep { Padding::Oaep } else { Padding::Pkcs1 };
        Self { cipher, padding }
    }

    /// The strongest format that the readers of both open.
    #[must_use]
    pub fn shared(self, other: Self) -> Self {
        let aead = self.is_aead() && other.is_aead();
        let key_len = self.cipher.key_len().min(other.cipher.key_len());
        let fits = |cipher: &Cipher| cipher.is_aead() == aead && cipher.key_len() == key_len;
        Self {
            cipher: CIPHERS
                .into_iter()
                .find(fits)
                .unwrap_or(Self::COMPATIBLE.cipher),
            padding: if self.padding == other.padding {
                self.padding
            } else {
                Padding::Pkcs1
            },
        }
    }

    /// Whether this is AuthEnvelopedData, in which a change on the way is noticed.
    pub fn is_aead(self) -> bool {
        self.cipher.is_aead()
    }

    /// The cipher's name, such as `aes-256-gcm`.
    pub fn name(self) -> &'static str {
        self.cipher.name().unwrap_or_default()
    }

    /// Why a desktop client will not open this format sent to such a key, if that is so.
    pub fn desktop_warning(self, key: KeyType) -> Option<&'static str> {
        if matches!(key, KeyType::X25519 | KeyType::X448) || key.is_kem() {
            Some(
                "desktop clients such as Thunderbird open no mail to this type of key; \
                 the recipient needs a gateway that does",
            )
        } else if self.is_aead() {
            Some(
                "desktop clients such as Thunderbird do not open AuthEnvelopedData; \
                 if the recipient uses one, import it again with `cert import --format compatible`",
            )
        } else {
            None
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.is_aead() {
            "AuthEnvelopedData"
        } else {
            "EnvelopedData"
        };
        write!(f, "{kind} {}", self.name().to_ascii_uppercase())
    }
}
