//! Wrapping mail in CMS, and unwrapping it.
