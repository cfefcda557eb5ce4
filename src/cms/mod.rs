//! The Cryptographic Message Syntax.
