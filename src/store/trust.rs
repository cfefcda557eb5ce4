//! Trusted roots.
