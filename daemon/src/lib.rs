//! The mesh router daemon's parts. The binary joins them.

pub mod identity;
pub mod link;
pub mod node;
