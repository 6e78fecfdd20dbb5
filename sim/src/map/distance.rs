//! True shortest distances, against which routes are judged. No router ever sees them.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use super::Link;

/// The neighbours of every node, with the latency to each.
#[derive(Clone, Debug)]
pub struct Graph {
    neighbours: Vec<Vec<(usize, Duration)>>,
}

impl Graph {
    /// Nodes `0..n` joined by `links`.
    pub fn new(n: usize, links: impl IntoIterator<Item = Link>) -> Self {
        let mut neighbours = vec![Vec::new(); n];
        for Link { a, b, latency } in links {
            neighbours[a].push((b, latency));
            neighbours[b].push((a, latency));
        }
        for list in &mut neighbours {
            list.sort_unstable();
        }
        Self { neighbours }
    }

    /// The neighbours of `node` in ascending order, with the latency to each.
    pub fn neighbours(&self, node: usize) -> &[(usize, Duration)] {
        &self.neighbours[node]
    }

    /// The latency of the link between `a` and `b`, if there is one.
    pub fn latency(&self, a: usize, b: usize) -> Option<Duration> {
        let list = self.neighbours(a);
        let found = list.binary_search_by_key(&b, |&(node, _)| node).ok()?;
        Some(list[found].1)
    }

    /// The fewest hops from `source` to each node, or `None` where there is no way.
    pub fn hops_from(&self, source: usize) -> Vec<Option<u32>> {
        let mut hops = vec![None; self.neighbours.len()];
        hops[source] = Some(0);
        let mut queue = VecDeque::from([(source, 0)]);
        while let Some((node, so_far)) = queue.pop_front() {
            for &(next, _) in self.neighbours(node) {
                if hops[next].is_none() {
                    hops[next] = Some(so_far + 1);
                    queue.push_back((next, so_far + 1));
                }
            }
        }
        hops
    }

    /// The least latency from `source` to each node, or `None` where there is no way.
    pub fn latencies_from(&self, source: usize) -> Vec<Option<Duration>> {
        let mut least = vec![None; self.neighbours.len()];
        least[source] = Some(Duration::ZERO);
        let mut queue = BinaryHeap::from([Reverse((Duration::ZERO, source))]);
        while let Some(Reverse((so_far, node))) = queue.pop() {
            if least[node] != Some(so_far) {
                continue;
            }
            for &(next, latency) in self.neighbours(node) {
                let total = so_far + latency;
                if least[next].is_none_or(|known| total < known) {
                    least[next] = Some(total);
                    queue.push(Reverse((total, next)));
                }
            }
        }
        least
    }

    /// The connected components, each as its nodes in ascending order. A node with no link is one.
    pub fn components(&self) -> Vec<Vec<usize>> {
        let mut seen = vec![false; self.neighbours.len()];
        let mut components = Vec::new();
        for first in 0..seen.len() {
            if std::mem::replace(&mut seen[first], true) {
                continue;
            }
            let mut members = vec![first];
            let mut visited = 0;
            while let Some(&node) = members.get(visited) {
                visited += 1;
                for &(next, _) in self.neighbours(node) {
                    if !std::mem::replace(&mut seen[next], true) {
                        members.push(next);
                    }
                }
            }
            members.sort_unstable();
            components.push(members);
        }
        components
    }
}
