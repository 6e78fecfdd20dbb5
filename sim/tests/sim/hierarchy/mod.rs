//! The hierarchy: its structure, its bound on stretch, and how it mends.

mod faults;
pub(crate) mod invariants;
mod ladder;
mod tables;

use std::time::Duration;

use mesh_proto::{HierarchyConfig, Via};
use mesh_sim::Map;
use mesh_sim::network::{Metric, Network, Options};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::random::for_each_seed;

const TAUS: [f64; 3] = [1.0, 0.5, 0.25];

/// A connected map whose links join nodes at most `width` apart in a row, and cost from 1 to `dearest`.
///
/// It is long and thin if `width` is small, and has no shape if `width` is `nodes`.
fn band(rng: &mut ChaCha8Rng, nodes: usize, width: usize, dearest: u64) -> Map {
    let mut edges = Vec::new();
    for node in 1..nodes {
        for _ in 0..rng.random_range(1..=2) {
            edges.push((node, node - rng.random_range(1..=width.min(node))));
        }
    }
    let mut map = Map::from_edges(nodes, &edges);
    for link in &mut map.links {
        link.latency = random_latency(rng, dearest);
    }
    map
}

/// Each scale up to `dearest` is about as likely as any other.
fn random_latency(rng: &mut ChaCha8Rng, dearest: u64) -> Duration {
    Duration::from_millis((dearest as f64).powf(rng.random()).round() as u64)
}

fn random_map(rng: &mut ChaCha8Rng, most_nodes: usize) -> Map {
    let nodes = rng.random_range(2..=most_nodes);
    let width = [2, 3, 6, nodes][rng.random_range(0..4)];
    let dearest = [1, 3, 20, 200][rng.random_range(0..4)];
    band(rng, nodes, width, dearest)
}

/// The default or one of `TAUS`, with up to three decompositions.
fn random_config(rng: &mut ChaCha8Rng) -> HierarchyConfig {
    let tau = TAUS.get(rng.random_range(0..2 * TAUS.len()));
    let config = tau.map(|&tau| HierarchyConfig::from_stretch(tau).unwrap());
    let decompositions = rng.random_range(1..=3);
    (config
        .unwrap_or_default()
        .with_decompositions(decompositions))
    .unwrap()
}

fn options(seed: u64, via: Via, config: HierarchyConfig) -> Options {
    Options {
        seed,
        via,
        metric: Metric::Latency,
        hierarchy: Some(config),
        ..Options::default()
    }
}

/// A settled mesh that runs the hierarchy alone.
fn settled(map: &Map, seed: u64, config: HierarchyConfig) -> Network {
    let mut net = Network::new(map, options(seed, Via::Hierarchy, config));
    net.settle().unwrap();
    net
}

fn generated(spec: &str) -> Map {
    Map::generate(spec, 0).unwrap()
}

fn mean_entries(net: &Network) -> f64 {
    let entries = (0..net.size()).map(|node| net.router(node).entries(Via::Hierarchy));
    entries.sum::<usize>() as f64 / net.size() as f64
}
