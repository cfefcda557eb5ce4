//! From an address to its usable certificates.

pub(crate) mod authority;
pub(crate) mod keys;
