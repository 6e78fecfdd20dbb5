//! The protocol's tests: many real routers, in virtual time.

mod doubling;
mod hierarchy;
mod network;
mod study;
mod testbed;
mod tree;
