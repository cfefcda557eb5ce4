//! Keys, key agreement, KDFs, key wraps and ciphers.
