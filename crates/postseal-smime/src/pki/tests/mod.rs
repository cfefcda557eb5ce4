//! Reading certificates, paths and revocation. NIST's PKITS runs with the interop tests.

mod paths;
mod reading;
mod revocation;
