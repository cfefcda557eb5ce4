//! CMS and S/MIME, as the Postseal gateway uses them.
//!
//! - [`cms`] reads and writes every content type of the Cryptographic Message Syntax.
//! - [`smime`] wraps mail in those, and unwraps it again.
//! - [`crypto`], [`pki`] and [`mail`] hold the keys, certificates and messages that they take.
//! - [`text`] reads files as people save them.
//!
//! Nothing here needs a runtime, or touches a socket, a database or a clock: time is an argument.
//!
//! What is documented here keeps working from release to release. Enums, and structs with public
//! fields, may grow, and the text of an error may change. Signatures name four other crates:
//! `bytes` 1, `chrono` 0.4, `serde` 1 and `zeroize` 1.

// A module imports only from the groups above its own.

mod asn1;

pub mod crypto;
pub mod text;

pub mod mail;
pub mod pki;

pub mod cms;

pub mod smime;

#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
pub mod testing;
