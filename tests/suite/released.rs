//! The library of each release, as code that calls every function and names every variant, field
//! and trait. It compiles only while a program written against that release does.

#![allow(irrefutable_let_patterns, clippy::all)]

mod at_2b1d970 {
    include!("../released/2b1d970.rs");
}
