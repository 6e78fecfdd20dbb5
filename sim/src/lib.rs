//! Runs many real routers on a network map, in virtual time.

pub mod map;
pub mod network;

pub use map::Map;
