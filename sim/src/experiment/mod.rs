//! Experiments that make their own network, and so take no map.

mod mobility;
mod walks;

pub use mobility::Mobility;
pub use walks::Walks;
