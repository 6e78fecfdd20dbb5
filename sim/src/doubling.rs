//! Estimates a map's doubling dimension, and whether hierarchical tables would pay on it.
//!
//! The doubling dimension is log₂ of the number of balls of radius r that it takes to cover one of
//! radius 2r. Finding it exactly is NP-hard, so this covers the whole map greedily at each radius,
//! in hops, and compares the counts. It is advice about a map: no router sees it.

use std::collections::VecDeque;
use std::fmt;

use mesh_proto::HierarchyConfig;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use crate::map::{Graph, Map};

/// Tables vary about twofold over a map, so the mean of this many is within a tenth or so.
const SAMPLES: usize = 32;
/// Added to both counts of balls, or the last few would decide: three balls against one is chance.
const SMOOTHING: f64 = 2.0;

/// What the shape of a map promises for the hierarchy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Doubling {
    /// About 1 for a line, 2 for a plane, and 4 or more where hubs put most nodes a few hops apart.
    pub dimension: f64,
    /// The forecast of the mean entries in a table, at the default reach and with no cap.
    pub entries: f64,
    /// Whether that is under the cap, and under half of a full table.
    pub pays: bool,
}

impl Doubling {
    /// Takes a few dozen passes over `map`, and always gives it the same answer.
    pub fn estimate(map: &Map) -> Self {
        let graph = map.graph();
        let mut nodes: Vec<usize> = (0..map.nodes.len()).collect();
        nodes.shuffle(&mut ChaCha8Rng::seed_from_u64(0));

        // A node's span is twice the radius of the widest balls that it is a centre of.
        let mut spans = vec![1_u32; nodes.len()];
        let (mut centres, mut radius) = (nodes.clone(), 1);
        let components = graph.components().len();
        let count = |centres: &[usize]| (centres.len() - components + 1) as f64 + SMOOTHING;
        // Each cover's least hops between centres, and its size.
        let mut covers = vec![(1.0, count(&centres))];
        while centres.len() > components {
            centres = cover(&graph, nodes.len(), &centres, radius);
            covers.push((f64::from(radius + 1), count(&centres)));
            radius *= 2;
            centres.iter().for_each(|&centre| spans[centre] = radius);
        }
        covers.push((f64::from(radius + 1), count(&centres)));
        // Two doublings at a time, since at one the grain of a hop shows.
        let slopes = covers.iter().zip(&covers[2..]);
        let dimension = slopes
            .map(|((near, many), (far, few))| (many / few).log(far / near))
            .fold(0.0, f64::max);

        let config = HierarchyConfig::default();
        let (mut seen, mut reachable) = (0, 0);
        // The first of the shuffled nodes are all centres, so they are no fair sample.
        let samples: Vec<usize> = nodes.iter().rev().take(SAMPLES).copied().collect();
        for &sample in &samples {
            for (hops, span) in graph.hops_from(sample).into_iter().zip(&spans) {
                let Some(hops @ 1..) = hops else { continue };
                reachable += 1;
                seen += usize::from(f64::from(hops) <= f64::from(*span) * config.reach());
            }
        }
        let entries = seen as f64 / samples.len().max(1) as f64;
        Self {
            dimension,
            entries,
            pays: 2 * seen < reachable && entries < config.max_entries() as f64,
        }
    }
}

/// Takes `candidates` in order, keeping each that is over `radius` hops from all those kept so far.
fn cover(graph: &Graph, nodes: usize, candidates: &[usize], radius: u32) -> Vec<usize> {
    let mut nearest = vec![u32::MAX; nodes];
    let mut kept = Vec::new();
    for &candidate in candidates {
        if nearest[candidate] <= radius {
            continue;
        }
        kept.push(candidate);
        nearest[candidate] = 0;
        let mut queue = VecDeque::from([candidate]);
        while let Some(node) = queue.pop_front() {
            let hops = nearest[node] + 1;
            for &(next, _) in graph.neighbours(node) {
                if hops <= radius && hops < nearest[next] {
                    nearest[next] = hops;
                    queue.push_back(next);
                }
            }
        }
    }
    kept
}

impl fmt::Display for Doubling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.pays {
            "would pay"
        } else {
            "would not pay"
        };
        write!(
            f,
            "about {:.1}: hierarchy tables {verdict}, at about {:.0} entries a node",
            self.dimension, self.entries
        )
    }
}
