//! The mesh router daemon's parts. The binary joins them.

mod discover;
pub mod identity;
pub mod link;
pub mod node;
mod tun;
