//! The `[[listener]]` tables, and the doors that they open.
