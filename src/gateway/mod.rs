//! One message in, a plan out.
