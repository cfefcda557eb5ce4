//! Addresses, header fields and MIME entities.
//!
//! A [`Message`] is mail as it arrived and an [`Outgoing`] is mail ready to send. Both share the
//! bytes they were made from: nothing is serialised anew, so what was not changed stays as it was.

mod address;
mod authors;
mod body;
mod content_type;
mod encoded_word;
pub mod encoding;
mod field;
mod header;
mod lexer;
pub mod lines;
mod media_types;
mod message;
pub(crate) mod multipart;
mod reading;
mod report;
#[cfg(test)]
pub(crate) mod tests;

pub use address::{Address, Domain};
pub use authors::Authors;
pub use body::{Body, BodyReader};
pub(crate) use body::{Chunks, Source};
pub use content_type::ContentType;
pub use field::Field;
pub use header::Header;
pub use media_types::{MediaTypes, media_types};
pub use message::{Message, Outgoing};
pub use reading::{DecodingLoss, FieldText};
pub use report::{bare_report, report_without_body};

/// Why mail or an address could not be read or written. The text never quotes a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Text that should be an address is not one.
    #[error("{text:?} is not a mail address: {reason}")]
    #[non_exhaustive]
    Address {
        /// The text, cut short if it is long.
        text: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// Text that should be a domain is not one.
    #[error("{0:?} is not a domain; write it like partner.example")]
    Domain(String),
    /// A header field that should list addresses cannot be read without guessing.
    #[error("the {0} field is not a list of mail addresses")]
    AddressList(String),
    /// The message is past one of the bounds on its header or its structure.
    #[error("the message has {0}")]
    Limit(&'static str),
    /// A body that is generated while it is read could not be.
    #[error("the message body could not be written: {0}")]
    Body(String),
}

/// The result of reading or writing mail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Makes serde treat a type as the string of its `Display` and `FromStr`.
macro_rules! serde_as_string {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = <String as serde::Deserialize>::deserialize(deserializer)?;
                text.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
use serde_as_string;
