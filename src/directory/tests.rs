//! The directory on a real store.
