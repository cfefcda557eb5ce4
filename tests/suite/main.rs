//! The `postseal` binary, run as its users run it. Needs no service and no other program.

mod admin;
mod certificates;
mod cms;
mod console;
mod gateway;
mod keys;
mod layers;
mod operations;
mod protocols;
mod released;
mod support;
