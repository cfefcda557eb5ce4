//! Certificates, paths and revocation.

pub(crate) mod issue;
mod keyfile;

pub use keyfile::*;
