//! Recipients' certificates.
