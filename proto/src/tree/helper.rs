//! The healed tree, whose vertices are *seats*: each node's own, and that of the one helper that it runs.
//!
//! It follows CompactFT (Castañeda, Dolev and Trehan). Here every node has a helper from the start, idle, just
//! above its own seat; that is the paper's ready heir, and it spares a case in every rule. Healing keeps three
//! things true:
//!
//! - a node's helper is an ancestor of its own seat;
//! - a node's own seat hangs from a helper, and has only one-child helpers below it;
//! - a helper has at most two children, so a node has at most three edges that it did not start with.

use serde::{Deserialize, Serialize};

use super::label::{Bearing, Key, Label};
use crate::Address;

/// Levels to each unit of depth: a one-child helper, one for each bit of a key, and the node's own seat.
const LEVELS: u64 = Key::BITS as u64 + 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Role {
    Own,
    Helper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seat {
    pub(super) node: Address,
    pub(super) role: Role,
}

/// The labels that lie under a helper.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Span {
    /// The node that the helper stands in for, and its label.
    pub(super) node: Address,
    pub(super) label: Label,
    /// 0 for that node's whole subtree, under one child. Otherwise the helper has the node's children whose
    /// keys match `split` above its lowest set bit, and that bit picks the side.
    pub(super) split: Key,
}

/// Where a node's two seats are.
#[derive(Clone)]
pub(super) struct Seats {
    /// Whose helper the node's own seat hangs from.
    pub(super) over_own: Address,
    pub(super) span: Span,
    /// What its helper hangs from, unless that is the top of the tree.
    pub(super) above: Option<Seat>,
    /// What hangs from its helper, on each side.
    pub(super) below: [Option<Seat>; 2],
}

impl Seat {
    pub(super) fn own(node: Address) -> Self {
        Self {
            node,
            role: Role::Own,
        }
    }

    pub(super) fn helper(node: Address) -> Self {
        Self {
            node,
            role: Role::Helper,
        }
    }
}

impl Span {
    /// The side of the helper on which `target` lies, if it lies under it at all.
    pub(super) fn side(&self, target: &[u8]) -> Option<usize> {
        match (self.label.bearing(target)?, self.split) {
            (Bearing::Here | Bearing::Below(_), 0) => Some(0),
            (Bearing::Below(key), split) => {
                let bit = split.trailing_zeros();
                ((key ^ split) >> bit <= 1).then_some((key >> bit & 1) as usize)
            }
            (Bearing::Here | Bearing::Outside, _) => None,
        }
    }

    /// A number that grows along every way down the healed tree.
    pub(super) fn level(&self) -> u64 {
        self.label.depth() * LEVELS + u64::from(Key::BITS - self.split.trailing_zeros())
    }
}

/// The level of the own seat of the node with `label`.
pub(super) fn own_level(label: &Label) -> u64 {
    (label.depth() + 1) * LEVELS - 1
}

impl Seats {
    /// The seats of a node whose parent is alive.
    pub(super) fn idle(node: Address, label: Label, parent: Option<Address>) -> Self {
        Self {
            over_own: node,
            span: Span {
                node,
                label,
                split: 0,
            },
            above: parent.map(Seat::own),
            below: [Some(Seat::own(node)), None],
        }
    }

    /// What the seat in `role` hangs from.
    pub(super) fn over(&self, role: Role) -> Option<Seat> {
        match role {
            Role::Own => Some(Seat::helper(self.over_own)),
            Role::Helper => self.above,
        }
    }

    pub(super) fn hang(&mut self, role: Role, from: Address) {
        match role {
            Role::Own => self.over_own = from,
            Role::Helper => self.above = Some(Seat::helper(from)),
        }
    }

    /// The nodes at the other ends of the seats' edges. The node itself may be among them.
    pub(super) fn adjacent(&self) -> impl Iterator<Item = Address> {
        let seats = self.below.into_iter().chain([self.above]).flatten();
        seats.map(|seat| seat.node).chain([self.over_own])
    }
}
