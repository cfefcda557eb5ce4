//! Our own users' keys, by address.
