//! Certificates and CRLs for tests.
