//! The Cryptographic Message Syntax: RFC 5652, 5083, 8418, 9629, 2315 and 2876.
//!
//! A message is a stack of layers around some [`Content`]. [`parse`] reads the outermost one as a
//! [`Layer`]; opening that gives the content inside, which may be another layer.
//!
//! | Content type | Write | Read |
//! |---|---|---|
//! | AuthEnvelopedData, EnvelopedData, EncryptedData, SignedAndEnvelopedData | [`Encryptor`] | [`Envelope`] |
//! | SignedData | [`sign()`], [`sign_detached`], [`certificates_only`] | [`Signed`] |
//! | AuthenticatedData | [`Authenticator`] | [`Authenticated`] |
//! | DigestedData | [`digest`] | [`Digested`] |
//! | CompressedData | | [`Compressed`] |
//!
//! Input may be BER or DER; output is DER. Weak algorithms need
//! [`Legacy::Allow`](crate::crypto::Legacy) in both directions.
//!
//! ```
//! use postseal_smime::cms::{self, Credential, Encryptor, Layer};
//! use postseal_smime::crypto::{Cipher, Legacy};
//! use postseal_smime::pki;
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let found = pki::read_certificates(&std::fs::read("tests/fixtures/x25519.crt")?);
//! let bob = found.certificates[0].for_encryption(chrono::Utc::now(), Legacy::Refuse)?;
//! let der = Encryptor::new(Cipher::Aes256Gcm).recipient(&bob).seal("Hello, Bob")?.to_vec()?;
//!
//! let keys = pki::read_keys(&std::fs::read("tests/fixtures/x25519.key")?, None)?;
//! let credential = Credential::Key(&keys[0].key, Some(bob.certificate()));
//! let Layer::Enveloped(envelope) = cms::parse(der)? else { panic!("not encrypted") };
//! assert_eq!(envelope.open(credential, Legacy::Refuse)?.into_bytes(), "Hello, Bob");
//! # Ok(()) }
//! ```

mod attribute;
mod authenticated;
mod capabilities;
mod cipher;
mod compressed;
mod content;
mod content_type;
mod digested;
mod encrypt;
mod envelope;
mod error;
mod frame;
mod identifier;
mod layer;
mod peek;
mod recipient;
mod sealed;
mod sign;
mod signature;
mod signed;
mod summary;

pub use crate::asn1::Oid;
pub use attribute::Attribute;
pub use authenticated::{Authenticated, Authenticator};
pub use capabilities::Capabilities;
pub use compressed::Compressed;
pub use content::{Content, Encoded};
pub use content_type::ContentType;
pub use digested::{Digested, digest};
pub use encrypt::Encryptor;
pub use envelope::Envelope;
pub use error::{Error, Result};
pub use layer::{Layer, MAX_LAYERS, parse, sniff};
pub use peek::InnerContent;
pub use recipient::{Credential, KeyAgreementMode, Padding, Recipient};
pub use sealed::{Sealed, SealedReader};
pub use sign::{Signer, certificates_only, sign, sign_detached};
pub use signature::Signature;
pub use signed::Signed;
pub use summary::{RecipientSummary, SignerSummary, Summary};

// The names of release 0.1.0.
#[doc(hidden)]
pub use self::KeyAgreementMode as Entries;

#[cfg(test)]
mod tests;
