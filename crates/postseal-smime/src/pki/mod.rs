//! Certificates, paths and revocation.
//!
//! [`read_certificates`] reads the files that people have, and a [`Validator`] decides whether a
//! certificate leads to a trusted root. Nothing here fetches anything or looks at a clock.

mod certificate;
mod constraints;
mod crl;
mod file;
pub mod issue;
mod keyfile;
mod name;
pub mod ocsp;
mod path;
pub mod pem;
mod problem;
mod revocation;
mod syntax;
#[cfg(test)]
mod tests;
mod usage;

pub use certificate::{Certificate, Fingerprint};
pub use crl::{Crl, CrlFault};
pub use file::{Found, Skipped, read_certificates};
pub use keyfile::{Identity, KeyFileError, read_keys, read_keys_with, write_pkcs12};
pub use name::Name;
pub use path::{Purpose, Validator, VerifiedPath};
pub use problem::{PathError, Problem};
pub use revocation::{CLOCK_SKEW, Reason, Revocation, RevocationStatus};
pub use syntax::Malformed;
pub use usage::{EncryptionCertificate, Unusable};
