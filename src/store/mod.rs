//! Everything that is kept, in SQLite or PostgreSQL.

pub(crate) mod authority;
pub(crate) mod certificates;
pub(crate) mod keys;
pub(crate) mod revocation;
pub(crate) mod trust;
pub(crate) mod vault;
