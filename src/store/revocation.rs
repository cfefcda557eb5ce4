//! Cached revocation answers.
