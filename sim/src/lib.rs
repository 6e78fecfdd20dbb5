//! Runs many real routers on a network map, in virtual time.

pub mod doubling;
pub mod experiment;
pub mod map;
pub mod network;
pub mod picture;
pub mod study;
pub mod testbed;

pub use map::Map;
