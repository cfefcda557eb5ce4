//! Wrapping mail in CMS, and unwrapping it (RFC 8551), with header protection (RFC 9788).
//!
//! To send, make a [`MessageBuilder`] of a message, then sign it, encrypt it, or both. To read, ask for the
//! message's outermost [`Layer`] and take it off, until only [`Layer::Plain`] is left.
//!
//! Verifying proves that a certificate's key signed the content. Whether that certificate is to be
//! trusted, and whether it belongs to the sender, is a question for [`pki`](crate::pki).
//!
//! ```
//! use postseal_smime::crypto::Legacy;
//! use postseal_smime::mail::Message;
//! use postseal_smime::smime::{MessageBuilder, Format, Layer, Signer};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let identity = |name: &str| -> Result<_, Box<dyn std::error::Error>> {
//! #     let file = |kind| std::fs::read(format!("tests/fixtures/{name}.{kind}"));
//! #     let key = postseal_smime::pki::read_keys(&file("key")?, None)?.remove(0).key;
//! #     Ok((key, postseal_smime::pki::read_certificates(&file("crt")?).certificates.remove(0)))
//! # };
//! # let ((alice_key, alice), (bob_key, bob)) = (identity("alice")?, identity("bob")?);
//! let now = chrono::Utc::now();
//! let message = Message::parse("Subject: Lunch\r\n\r\nAt noon?\r\n".into())?;
//!
//! // Alice signs, and encrypts in the best format that Bob is known to open.
//! let recipient = bob.for_encryption(now, Legacy::Refuse)?;
//! let encrypted = MessageBuilder::new(&message)
//!     .sign(&Signer::new(&alice_key, &alice), now)?
//!     .encrypt(Format::choose(&recipient, None), &[recipient])?;
//! let sent = encrypted.message.to_vec()?;
//!
//! // Bob takes the layers off again.
//! let Layer::Enveloped(envelope) = Layer::of(&Message::parse(sent.into())?) else {
//!     panic!("not encrypted");
//! };
//! let opened = envelope.open(&bob_key, &bob, Legacy::Refuse)?;
//! let Layer::Signed(signed) = Layer::of(&opened) else {
//!     panic!("not signed");
//! };
//! for signature in signed.verify(Legacy::Refuse) {
//!     assert_eq!(signature?.certificate(), &alice);
//! }
//! assert_eq!(signed.content()?.body, "At noon?\r\n");
//! # Ok(())
//! # }
//! ```

mod builder;
mod carrier;
mod content_fields;
mod entity;
mod format;
mod header_protection;
mod label;
mod layer;
mod legacy_display;
mod noise;
mod payload;
mod pgp;
mod protection;
mod safe;
mod scan;
mod splice;
#[cfg(test)]
mod tests;

pub use builder::{Encrypted, MessageBuilder, Signer};
pub use carrier::{cms_of, cms_prefix};
pub use content_fields::{mixed, sanitize_content_fields};
pub use format::Format;
pub use header_protection::{HeaderProtection, restore_header};
pub use layer::{Envelope, Layer, Signed};
pub use protection::{Protection, claims_protection, protection};
pub use scan::{EncryptedPart, EncryptionKind, scan};
pub use splice::{is_garbled, unsigned_parts_are_text};

pub use crate::cms::Signature;
use crate::{cms, mail};

// The names of release 0.1.0.
#[doc(hidden)]
pub use self::MessageBuilder as Draft;

/// Why mail could not be wrapped or unwrapped. The text never quotes a message.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The CMS object could not be made, read or opened.
    #[error(transparent)]
    Cms(#[from] cms::Error),
    /// The mail around it or inside it is past a limit.
    #[error(transparent)]
    Mail(#[from] mail::Error),
    /// The MIME structure is not the one that its label promises.
    #[error("{0}")]
    Structure(&'static str),
}

impl Error {
    /// Whether a signature was checked and does not match, rather than could not be checked.
    pub fn is_bad_signature(&self) -> bool {
        matches!(self, Self::Cms(cms::Error::BadSignature))
    }
}

/// The result of wrapping or unwrapping mail.
pub type Result<T, E = Error> = std::result::Result<T, E>;
