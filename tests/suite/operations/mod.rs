//! What an administrator relies on: changes, the log, restores and the refusal of wrong files.

mod in_force;
mod junk;
mod log;
mod restore;
