//! The milter door.
