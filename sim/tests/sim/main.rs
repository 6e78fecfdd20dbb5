//! The protocol's tests: many real routers, in virtual time.

mod doubling;
mod hierarchy;
mod network;
mod path;
mod random;
mod ring;
mod schedules;
mod study;
mod testbed;
mod tree;
