//! A node's cluster address and table, as plain values.

use serde::{Deserialize, Serialize};

use crate::Address;

/// A node's cluster address and table. All is empty or zero where the hierarchy is off.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HierarchySnapshot {
    /// Whether the node runs the hierarchy.
    pub enabled: bool,
    /// The centre of the node's cluster at each level, from the node itself at level 0 up to the root.
    pub address: Vec<Address>,
    /// The same for each decomposition after the first.
    pub other_addresses: Vec<Vec<Address>>,
    /// The highest level at which the node is a centre.
    pub level: u8,
    /// A centre of level i is in the table if it is within `reach` × 2^i.
    pub reach: f64,
    /// The most that a route can be, as a multiple of the shortest, where no table is capped.
    pub stretch_bound: f64,
    /// The size at which the table stops growing.
    pub max_entries: usize,
    /// The table has had to leave centres out, so the tree carries this node's traffic.
    pub capped: bool,
    /// The table, by address.
    pub entries: Vec<HierarchyEntry>,
}

/// The way to one centre.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HierarchyEntry {
    /// The centre.
    pub centre: Address,
    /// The highest level at which it is one.
    pub level: u8,
    /// The cost of the shortest path to it.
    pub distance: u32,
    /// The first node on that path. None while a lost route is being sought.
    pub next: Option<Address>,
}

impl HierarchySnapshot {
    /// The level at which the address ends.
    pub fn top_level(&self) -> usize {
        self.address.len().saturating_sub(1)
    }

    /// The centre of the node's cluster at `level`. The root is that of every level above the address.
    pub fn centre(&self, level: usize) -> Option<Address> {
        self.address.get(level).or(self.address.last()).copied()
    }
}
