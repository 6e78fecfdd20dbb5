//! The trees' state as plain values, and their metrics.

use serde::{Deserialize, Serialize};

use super::helper::{Seat, Seats};
use super::label::{HEAVY, Label};
use super::message::Bequest;
use super::spanning::Spanning;
use super::{FIRST, Tree};
use crate::links::Links;
use crate::{Address, Counters};

/// A node's place in each tree.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TreeSnapshot {
    /// The trees. Only the first heals by wills.
    pub trees: Vec<PlaceSnapshot>,
    /// What each neighbour is to do if this node dies.
    pub will: Vec<PortionSnapshot>,
    /// The helper that this node runs for a dead one.
    pub helper: Option<HelperSnapshot>,
    /// The nodes whose helpers stand in the places of dead children.
    pub adopted: Vec<Address>,
}

/// A node's place in one tree.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlaceSnapshot {
    /// The root. There is none for a moment after a parent is lost.
    pub root: Option<Address>,
    /// The parent. If that is dead, the node whose helper stands in for it.
    pub parent: Option<Address>,
    /// The cost down the root's heavy edges, then `/key+cost` for each light edge and the heavy ones after it.
    pub label: Option<String>,
    /// The label's size on the wire.
    pub label_bytes: usize,
    /// The cost of the way to the root.
    pub depth: u64,
    /// The children, in order of key.
    pub children: Vec<ChildSnapshot>,
}

/// A child in one tree.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChildSnapshot {
    /// The child.
    pub address: Address,
    /// Its number in labels.
    pub key: u32,
    /// Whether it is the heavy child, which labels leave out.
    pub heavy: bool,
    /// The nodes in its subtree.
    pub nodes: u32,
}

/// One neighbour's portion of a will.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PortionSnapshot {
    /// The neighbour.
    pub address: Address,
    /// What it becomes.
    pub duty: Duty,
    /// The nodes that it warns and links to.
    pub contacts: Vec<Address>,
}

/// What a will asks of a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Duty {
    /// To take the dead node's place, and any helper that it ran.
    Heir,
    /// To run a helper over some of the dead node's children.
    Helper,
    /// To take an edge in place of the one to the dead node.
    Relink,
}

/// A helper that stands in for a dead node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HelperSnapshot {
    /// The dead node.
    pub dead: Address,
    /// Whether it holds that node's place under the parent, as opposed to choosing among its children.
    pub heir: bool,
    /// The node above it, unless it is the top of the tree.
    pub above: Option<Address>,
    /// The nodes below it.
    pub below: Vec<Address>,
}

impl PlaceSnapshot {
    fn new(tree: &Spanning, links: &Links) -> Self {
        let peer = |port| Some(links.get(port)?.peer);
        let children = tree.children.iter().filter_map(|(key, port, nodes)| {
            Some(ChildSnapshot {
                address: peer(port)?,
                key,
                heavy: key == HEAVY,
                nodes,
            })
        });
        let label = tree.label.as_ref();
        Self {
            root: tree.election.root(),
            parent: tree.election.parent().and_then(peer),
            label: label.map(Label::to_string),
            label_bytes: label.map_or(0, |label| label.as_bytes().len()),
            depth: label.map_or(0, Label::depth),
            children: children.collect(),
        }
    }
}

impl HelperSnapshot {
    fn new(seats: &Seats) -> Self {
        let node = |seat: Seat| seat.node;
        Self {
            dead: seats.span.node,
            heir: seats.span.split == 0,
            above: seats.above.map(node),
            below: seats.below.into_iter().flatten().map(node).collect(),
        }
    }
}

impl Tree {
    pub(crate) fn snapshot(&self, links: &Links) -> TreeSnapshot {
        let mut trees: Vec<_> = self
            .trees
            .iter()
            .map(|t| PlaceSnapshot::new(t, links))
            .collect();
        let moved = self.healing.moved.as_ref();
        trees[FIRST].parent = moved.map(|seats| seats.over_own).or(trees[FIRST].parent);
        let inherited = moved.map(|seats| &seats.span);
        let will = self.neighbours.iter().filter_map(|(port, neighbour)| {
            let portion = neighbour.issued.as_ref()?;
            let duty = match &portion.bequest {
                Some(Bequest::Helper { span, .. })
                    if span.split == 0 || Some(span) == inherited =>
                {
                    Duty::Heir
                }
                Some(Bequest::Helper { .. }) => Duty::Helper,
                Some(Bequest::Move { .. }) | None => Duty::Relink,
            };
            let contacts = portion.leads.iter().map(|lead| lead.contact.node).collect();
            Some(PortionSnapshot {
                address: links.get(port)?.peer,
                duty,
                contacts,
            })
        });
        TreeSnapshot {
            trees,
            will: will.collect(),
            helper: moved.map(HelperSnapshot::new),
            adopted: self.healing.adopted.values().copied().collect(),
        }
    }

    pub(super) fn add_readings(&self, counters: &mut Counters) {
        let sum = |count: fn(&Spanning) -> u64| self.trees.iter().map(count).sum::<u64>() as f64;
        counters.add(
            "mesh_tree_root_changes_total",
            "Times that this node took a label under a different root, over all trees.",
            sum(|tree| tree.root_changes),
        );
        counters.add(
            "mesh_tree_label_changes_total",
            "Times that this node took a new label, over all trees.",
            sum(|tree| tree.label_changes),
        );
        counters.add(
            "mesh_tree_label_bytes",
            "The size of this node's labels, over all trees.",
            sum(|tree| tree.label.as_ref().map_or(0, |l| l.as_bytes().len() as u64)),
        );
        counters.add(
            "mesh_tree_heals_total",
            "Times that this node carried out a will and got all its healing edges.",
            self.healing.heals as f64,
        );
        counters.add(
            "mesh_tree_heal_seconds_total",
            "The time that those heals took, from the loss of a link to the last edge.",
            self.healing.heal_time.as_secs_f64(),
        );
        counters.add(
            "mesh_tree_heals_abandoned_total",
            "Heals given up for a new election, as after a cut link or two deaths at once.",
            self.healing.abandoned as f64,
        );
        counters.add(
            "mesh_tree_dial_failures_total",
            "Healing dials that gave no link.",
            self.dialler.failures as f64,
        );
    }
}
