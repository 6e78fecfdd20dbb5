//! What the nodes of a settled network have made of the hierarchy.

use mesh_proto::HierarchySnapshot;
use serde::Serialize;

use super::Study;
use crate::network::Network;

/// The state of the hierarchy over all nodes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HierarchyReport {
    /// The lowest level at which each node is in the highest cluster that it knows of.
    pub top_level: usize,
    /// The nodes whose table has had to leave centres out.
    pub capped: usize,
    /// The stretch that no route by the hierarchy exceeds, or `None` if a table is capped.
    pub stretch_bound: Option<f64>,
}

impl HierarchyReport {
    /// `None` if no node runs the hierarchy.
    pub fn of(network: &Network) -> Option<Self> {
        let live = network.live().into_iter();
        live.map(|node| network.router(node).hierarchy())
            .filter(|snapshot| snapshot.enabled)
            .map(|snapshot| Self::of_one(&snapshot))
            .reduce(Self::merge)
    }

    fn of_one(snapshot: &HierarchySnapshot) -> Self {
        Self {
            top_level: snapshot.top_level(),
            capped: snapshot.capped.into(),
            stretch_bound: (!snapshot.capped).then_some(snapshot.stretch_bound),
        }
    }

    fn merge(self, other: Self) -> Self {
        let bounds = self.stretch_bound.zip(other.stretch_bound);
        Self {
            top_level: self.top_level.max(other.top_level),
            capped: self.capped + other.capped,
            stretch_bound: bounds.map(|(a, b)| a.max(b)),
        }
    }
}

impl Study<'_> {
    /// For each node, the centre of its cluster of `level`. A node that is in none stands for itself.
    pub fn clusters(&self, level: u8) -> Vec<usize> {
        let network = &self.network;
        let centre = |node| {
            let snapshot = network
                .is_live(node)
                .then(|| network.router(node).hierarchy())?;
            network.node(snapshot.centre(level.into())?)
        };
        let nodes = 0..network.size();
        nodes.map(|node| centre(node).unwrap_or(node)).collect()
    }
}
