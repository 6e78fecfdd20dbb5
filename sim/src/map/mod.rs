//! A network map: nodes, and the links between them.
//!
//! Links are undirected and distinct, and none joins a node to itself. Nodes are known by their index.

mod distance;
mod generate;
mod read;

use std::collections::BTreeSet;
use std::time::Duration;

pub use distance::Graph;
pub use generate::GenerateError;
pub use read::{LoadError, Loaded, ParseError};

/// The one-way latency of a link whose map says nothing of it: about 200 km of fibre, or one radio hop.
pub const DEFAULT_LATENCY: Duration = Duration::from_millis(1);

/// Far enough above the 100,000 nodes that the simulator aims at that memory runs out first.
const MAX_NODES: usize = 1_000_000;
/// `gnp:100000` has 1.7 million links.
const MAX_LINKS: usize = 5_000_000;

/// A network to simulate or to deploy.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    /// The nodes, in the order in which the map gives them.
    pub nodes: Vec<Node>,
    /// The links, each pair of nodes once.
    pub links: Vec<Link>,
}

/// A router on a map.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// The map's own id for it, which is unique.
    pub id: String,
    /// Its name for people, which need not be.
    pub label: Option<String>,
    /// Where to draw it: east, then north.
    pub position: Option<(f64, f64)>,
    /// Its cell, if the map is a grid.
    pub cell: Option<[i32; 3]>,
}

/// A link between two nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The index of one end.
    pub a: usize,
    /// The index of the other.
    pub b: usize,
    /// The delay one way.
    pub latency: Duration,
}

impl Map {
    /// Nodes `0..n` joined by `edges` at the default latency, leaving out self-loops and repeats.
    pub fn from_edges(n: usize, edges: &[(usize, usize)]) -> Self {
        let node = |index: usize| Node {
            id: index.to_string(),
            ..Node::default()
        };
        let mut seen = BTreeSet::new();
        let links = edges
            .iter()
            .filter(|&&(a, b)| a != b && seen.insert((a.min(b), a.max(b))))
            .map(|&(a, b)| Link {
                a,
                b,
                latency: DEFAULT_LATENCY,
            });
        Self {
            nodes: (0..n).map(node).collect(),
            links: links.collect(),
        }
    }

    /// The map as neighbour lists, for asking many distances.
    pub fn graph(&self) -> Graph {
        Graph::new(self.nodes.len(), self.links.iter().copied())
    }

    /// The fewest hops from `node` to each node, or `None` where there is no way.
    pub fn hops_from(&self, node: usize) -> Vec<Option<u32>> {
        self.graph().hops_from(node)
    }
}
