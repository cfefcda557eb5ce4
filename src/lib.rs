//! Postseal is an S/MIME mail gateway. Its CMS and S/MIME layer is the crate [`postseal_smime`], whose
//! modules are re-exported here. A program that needs only those should depend on that crate.

// A module imports only from the groups above its own.

use postseal_smime::text;
pub use postseal_smime::{cms, crypto, mail, pki, smime};

mod net;
mod primitives;
mod setting;

mod policy;
mod smtp;

mod store;

mod trust;

mod directory;
mod keys;

mod gateway;

mod ops;

mod admin;
mod milter;
mod proxy;

mod server;

#[doc(hidden)]
pub mod cli;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzz;
