//! Certificates, paths and revocation.
//!
//! [`read_certificates`] reads the files that people have, and a [`Validator`] decides whether a
//! certificate leads to a trusted root. Nothing here fetches anything or looks at a clock.

mod certificate;
mod constraints;
mod crl;
mod crl_status;
mod file;
pub mod issue;
mod key_usage;
mod keyfile;
mod name;
pub mod ocsp;
mod path;
mod path_error;
pub mod pem;
mod revocation;
mod syntax;
#[cfg(test)]
mod tests;
mod usage;

pub use certificate::{Certificate, Fingerprint};
pub use crl::{Crl, CrlError};
pub use file::{CertificateBundle, Skipped, read_certificates};
pub use keyfile::{Identity, KeyFileError, read_keys, read_keys_with, write_pkcs12};
pub use name::Name;
pub use path::{Purpose, Validator, VerifiedPath};
pub use path_error::{PathError, PathErrorKind};
pub use revocation::{CLOCK_SKEW, Revocation, RevocationReason, RevocationStatus};
pub use syntax::ParseError;
pub use usage::{EncryptionCertificate, UsageError};

// The names of release 0.1.0.
#[doc(hidden)]
pub use self::{
    CertificateBundle as Found, ParseError as Malformed, PathErrorKind as Problem,
    RevocationReason as Reason, UsageError as Unusable,
};
