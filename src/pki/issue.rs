//! Making certificates and CRLs.
