//! The built-in authority's records.
