//! Our own users' private keys.
