//! The trees: elections, labels, wills, and what wills do not cover.

mod election;
mod faults;
mod healing;
mod labels;
mod wills;

use std::collections::BTreeSet;

use mesh_proto::{Duty, PlaceSnapshot, Via};
use mesh_sim::Map;
use mesh_sim::network::{Network, Options};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The trees with no other scheme, so that nothing else can be what delivers.
fn alone(seed: u64) -> Options {
    Options {
        seed,
        via: Via::Tree,
        ..Options::default()
    }
}

fn dialling(seed: u64) -> Options {
    Options {
        dialling: true,
        ..alone(seed)
    }
}

fn degree(net: &Network, node: usize) -> usize {
    net.graph().neighbours(node).len()
}

fn hub(net: &Network) -> usize {
    net.live()
        .into_iter()
        .max_by_key(|&node| degree(net, node))
        .unwrap()
}

fn heir(net: &Network, node: usize) -> Option<usize> {
    let will = net.router(node).tree().will;
    net.node(
        will.iter()
            .find(|portion| portion.duty == Duty::Heir)?
            .address,
    )
}

/// A tree in which a node's parent is any earlier one, or with `hubs` the parent of any earlier one.
fn random_tree(nodes: usize, hubs: bool, seed: u64) -> Map {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut edges = vec![(0, 1)];
    for node in 2..nodes {
        let (parent, child) = *edges.choose(&mut rng).unwrap();
        edges.push((
            if hubs && rng.random_bool(0.7) {
                parent
            } else {
                child
            },
            node,
        ));
    }
    Map::from_edges(nodes, &edges)
}

fn generate(spec: &str, seed: u64) -> Map {
    Map::generate(spec, seed).unwrap()
}

fn settled(map: &Map, options: Options) -> Network {
    let mut net = Network::new(map, options);
    net.settle().unwrap();
    net
}

/// The place of `node` in the first tree.
fn place(net: &Network, node: usize) -> PlaceSnapshot {
    net.router(node).tree().trees.swap_remove(0)
}

/// The root of each tree, as `node` sees it.
fn roots(net: &Network, node: usize) -> Vec<usize> {
    let trees = net.router(node).tree().trees;
    trees
        .iter()
        .map(|tree| net.node(tree.root.unwrap()).unwrap())
        .collect()
}

fn total(net: &Network, metric: &str) -> f64 {
    let live = net.live().into_iter();
    live.map(|node| net.router(node).counters().total(metric).unwrap())
        .sum()
}

/// Every connected pair delivers by tree alone, and no packet comes to a node twice.
fn assert_delivers(net: &mut Network, context: &str) {
    let pairs = net.connected_pairs();
    for route in net.routes(&pairs, Via::Tree) {
        assert!(route.delivered, "{context}: lost after {:?}", route.path);
        let distinct: BTreeSet<_> = route.path.iter().collect();
        assert_eq!(
            distinct.len(),
            route.path.len(),
            "{context}: {:?}",
            route.path
        );
    }
}

/// In each component and tree, all follow one live member, along shortest paths, and no helper is left.
pub(crate) fn assert_well_formed(net: &Network, context: &str) {
    let graph = net.graph();
    for members in graph
        .components()
        .iter()
        .filter(|members| net.is_live(members[0]))
    {
        for (tree, root) in roots(net, members[0]).into_iter().enumerate() {
            assert!(
                members.contains(&root),
                "{context}: tree {tree} has a ghost"
            );
            let hops = graph.hops_from(root);
            for &node in members {
                let snapshot = net.router(node).tree();
                let place = &snapshot.trees[tree];
                let context = format!("{context}: node {node}, tree {tree}");
                assert_eq!(place.root, Some(net.address(root)), "{context}");
                assert_eq!(Some(place.depth), hops[node].map(u64::from), "{context}");
                assert_eq!(snapshot.helper, None, "{context}");
            }
        }
    }
}
