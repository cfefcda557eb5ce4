//! Addresses, header fields and MIME entities.
