//! Private keys in the files that people have.
