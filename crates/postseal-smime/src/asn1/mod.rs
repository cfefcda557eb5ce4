//! ASN.1 for the whole crate: one BER reader, a DER writer and object identifiers.
//!
//! rasn handles the small CMS structures, through [`decode`] and [`encode`]. It cannot serve for
//! the rest: it copies what it decodes, which is costly for content and leaves private keys unwiped
//! on the heap, and it re-sorts a SET OF, which breaks signatures.

pub mod ber;
pub mod der;
pub mod oid;
mod reader;

pub use oid::{Arcs, Oid};
pub use reader::{Algorithm, Element, Reader, SharedElement, SharedReader};

type Result<T> = std::result::Result<T, Error>;

/// Why bytes are not the structure that was expected. It never quotes them: they may be secret.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("{0} lacks its {1}")]
    MissingField(&'static str, &'static str),
    #[error("{1} trailing byte{s} after {0}", s = if *.1 == 1 { "" } else { "s" })]
    TrailingBytes(&'static str, usize),
    #[error("cannot decode {0}")]
    Undecodable(&'static str),
    #[error("elements are nested more than {0} deep")]
    TooDeep(usize),
    #[error("more than {1} {0}")]
    TooMany(&'static str, usize),
    #[error("{0} is larger than 1 MiB")]
    TooLarge(&'static str),
}

/// Decodes a small structure. rasn's own message is dropped, since it may quote decrypted bytes.
pub fn decode<T: rasn::Decode>(ber: &[u8], name: &'static str) -> Result<T> {
    rasn::ber::decode(ber).map_err(|_| Error::Undecodable(name))
}

pub fn encode(value: &impl rasn::Encode) -> Result<Vec<u8>> {
    rasn::der::encode(value).map_err(|_| Error::Malformed("a field cannot be encoded"))
}

/// rasn's form of an `AlgorithmIdentifier`. `parameters` is a whole element.
pub fn algorithm(oid: &'static Arcs, parameters: Option<Vec<u8>>) -> rasn_cms::AlgorithmIdentifier {
    rasn_cms::AlgorithmIdentifier {
        algorithm: rasn::types::ObjectIdentifier::new_unchecked(oid.into()),
        parameters: parameters.map(rasn::types::Any::new),
    }
}
