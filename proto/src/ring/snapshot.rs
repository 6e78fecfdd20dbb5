//! The ring's state as plain values.

use serde::{Deserialize, Serialize};

use crate::Address;

/// A node's ring neighbours and fingers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RingSnapshot {
    /// The next node clockwise. A node that is alone is its own.
    pub successor: Address,
    /// The next node anticlockwise. A node that is alone is its own.
    pub predecessor: Address,
    /// The nearest known node on each side of every ±2^i, clockwise from here, each once.
    pub fingers: Vec<FingerSnapshot>,
}

/// A finger and the way to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FingerSnapshot {
    /// The node.
    pub address: Address,
    /// The way there, both ends included.
    pub path: Vec<Address>,
}

/// The VRR path entries that a node holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RoutesSnapshot {
    /// One for each path that starts, ends or passes here.
    pub routes: Vec<RouteSnapshot>,
}

/// One VRR path entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouteSnapshot {
    /// The node that set the path up.
    pub from: Address,
    /// Its first or second successor.
    pub to: Address,
    /// The neighbour toward `to`, unless this is `to`.
    pub next: Option<Address>,
    /// The neighbour toward `from`, unless this is `from`.
    pub prev: Option<Address>,
}

impl RingSnapshot {
    pub(crate) fn alone(me: Address) -> Self {
        Self {
            successor: me,
            predecessor: me,
            fingers: Vec::new(),
        }
    }
}
