//! The mesh router daemon.

fn main() {}
