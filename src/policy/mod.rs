//! Rules in, decisions out.
