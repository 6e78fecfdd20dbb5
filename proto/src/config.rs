//! What a router is told when it starts.

use serde::{Deserialize, Serialize};

use crate::{Address, Cell, HierarchyConfig, NameRecord, TreeConfig};

/// The settings of one router.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The node's own address.
    pub address: Address,
    /// Seeds every random choice. A daemon draws it anew at each start.
    pub seed: [u8; 32],
    /// The name to publish.
    pub name: Option<NameRecord>,
    /// The node's cell in a virtual grid.
    pub cell: Option<Cell>,
    /// Carry other nodes' flows only where there is no other way.
    pub last_resort: bool,
    /// Run the ring. Only a simulation of another scheme on its own turns it off.
    pub ring: bool,
    /// Move lasting flows to explicit paths.
    pub paths: bool,
    /// Run the trees.
    pub tree: Option<TreeConfig>,
    /// Run the hierarchy.
    pub hierarchy: Option<HierarchyConfig>,
}

impl Config {
    /// The daemon's defaults: every scheme but the hierarchy.
    pub fn new(address: Address, seed: [u8; 32]) -> Self {
        Self {
            address,
            seed,
            name: None,
            cell: None,
            last_resort: false,
            ring: true,
            paths: true,
            tree: Some(TreeConfig::default()),
            hierarchy: None,
        }
    }
}

/// The schemes that may carry a packet.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::FromRepr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
#[repr(u8)]
pub enum Via {
    /// The best rung that works, stepping down where one does not.
    #[default]
    Auto,
    /// The ring alone.
    Ring,
    /// The trees alone.
    Tree,
    /// The hierarchy alone.
    Hierarchy,
}
