//! CompactFT's promises, with re-forming held off.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mesh_proto::{Event, Via};
use mesh_sim::network::{Network, Options};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::{
    alone, degree, dialling, generate, heir, hub, place, random_tree, roots, settled, total,
};
use crate::random::for_each_seed;

#[derive(Clone, Copy, Debug)]
enum Order {
    Random,
    HighestDegree,
    RootFirst,
    AlwaysTheHeir,
}

fn held_off(seed: u64, trees: u8) -> Options {
    let mut options = dialling(seed);
    (options.tree.count, options.tree.reform_after) = (trees, None);
    options
}

/// The first tree before any death.
struct Original {
    parents: Vec<Option<usize>>,
    labels: Vec<Option<String>>,
    degrees: Vec<usize>,
    /// The hops that a dead node's helpers may add: twice the height of a trie over the most children.
    toll: usize,
    diameter: usize,
}

impl Original {
    fn of(net: &Network) -> Self {
        let places: Vec<_> = (0..net.size()).map(|node| place(net, node)).collect();
        let children = places
            .iter()
            .map(|place| place.children.len())
            .max()
            .unwrap();
        let mut tree = Self {
            parents: places.iter().map(|place| net.node(place.parent?)).collect(),
            labels: places.into_iter().map(|place| place.label).collect(),
            degrees: (0..net.size()).map(|node| degree(net, node)).collect(),
            toll: 2 * children.next_power_of_two().ilog2() as usize,
            diameter: 0,
        };
        let lengths = net
            .connected_pairs()
            .into_iter()
            .map(|(a, b)| tree.way(a, b).len() - 1);
        tree.diameter = lengths.max().unwrap();
        tree
    }

    fn ancestors(&self, node: usize) -> Vec<usize> {
        std::iter::successors(Some(node), |&node| self.parents[node]).collect()
    }

    /// The nodes on the way between two, both included.
    fn way(&self, a: usize, b: usize) -> Vec<usize> {
        let (ours, theirs) = (self.ancestors(a), self.ancestors(b));
        let turn = ours.iter().position(|node| theirs.contains(node)).unwrap();
        let down = theirs.iter().take_while(|&&node| node != ours[turn]);
        ours[..=turn].iter().chain(down).copied().collect()
    }
}

/// Deletes nodes down to the last two, and calls `check` when each death has been dealt with.
fn delete_all(
    net: &mut Network,
    order: Order,
    rng: &mut ChaCha8Rng,
    mut check: impl FnMut(&mut Network, &Original, &str),
) {
    let original = Original::of(net);
    let mut last_heir = None;
    while net.live().len() > 2 {
        let live = net.live();
        let victim = match order {
            Order::Random => *live.choose(rng).unwrap(),
            Order::HighestDegree => hub(net),
            Order::RootFirst => *live
                .iter()
                .min_by_key(|&&n| original.ancestors(n).len())
                .unwrap(),
            Order::AlwaysTheHeir => last_heir.unwrap_or_else(|| hub(net)),
        };
        last_heir = heir(net, victim);
        if rng.random() {
            net.kill(victim)
        } else {
            net.stop(victim)
        }
        net.settle().unwrap();
        let context = format!("{order:?}, after {victim} with {} left", live.len() - 1);
        for node in net.live() {
            assert_eq!(
                place(net, node).label,
                original.labels[node],
                "{context}: node {node}"
            );
            assert!(
                degree(net, node) <= original.degrees[node] + 3,
                "{context}: node {node}"
            );
        }
        assert_eq!(
            net.connected_pairs().len(),
            (live.len() - 1) * (live.len() - 2),
            "{context}"
        );
        check(net, &original, &context);
    }
}

const ORDERS: [Order; 4] = [
    Order::Random,
    Order::HighestDegree,
    Order::RootFirst,
    Order::AlwaysTheHeir,
];

#[test]
fn one_tree_keeps_the_papers_bounds_down_to_the_last_two_nodes() {
    for_each_seed(24, |seed, rng| {
        let order = ORDERS[seed as usize % ORDERS.len()];
        let map = match seed / 4 % 6 {
            0 => generate("star:24", seed),
            1 => generate("line:12", seed),
            kind => random_tree(32, kind % 2 == 0, seed),
        };
        let mut net = settled(&map, held_off(seed, 1));
        delete_all(&mut net, order, rng, |net, original, context| {
            let pairs = net.connected_pairs();
            for (route, &(a, b)) in net.routes(&pairs, Via::Tree).iter().zip(&pairs) {
                let (way, hops) = (original.way(a, b), route.path.len() - 1);
                let dead = way.iter().filter(|&&node| !net.is_live(node)).count();
                let context = format!("{context}: {a} to {b} went {:?}", route.path);
                assert!(route.delivered, "{context}");
                assert!(hops < way.len() + dead * original.toll, "{context}");
                assert!(
                    hops <= original.diameter * (1 + original.toll / 2),
                    "{context}"
                );
                assert_eq!(
                    route.path.iter().collect::<BTreeSet<_>>().len(),
                    hops + 1,
                    "{context}"
                );
            }
        });
    });
}

#[test]
fn any_mesh_delivers_by_its_first_labels_down_to_the_last_two_nodes() {
    for_each_seed(24, |seed, rng| {
        let order = ORDERS[seed as usize % ORDERS.len()];
        let map = generate(["grid:5x4", "ba:24", "geo:20"][seed as usize / 4 % 3], seed);
        let mut net = settled(&map, held_off(seed, if seed % 24 < 12 { 1 } else { 8 }));
        let first: BTreeMap<_, _> = net
            .live()
            .into_iter()
            .map(|n| (n, net.router(n).locator()))
            .collect();
        delete_all(&mut net, order, rng, |net, _, context| {
            let pairs = net.connected_pairs();
            for route in net.routes(&pairs, Via::Tree) {
                assert!(route.delivered, "{context}: lost after {:?}", route.path);
            }
            // The labels from before any death are by now stale in every tree but the first.
            let sent = pairs
                .iter()
                .map(|&(a, b)| net.send_with_locator(a, b, first[&b].clone(), Via::Tree));
            let sent: Vec<_> = sent.collect();
            net.run_for(Duration::from_secs(1));
            for route in sent.into_iter().map(|probe| net.outcome(probe)) {
                assert!(
                    route.delivered,
                    "{context}: old labels lost after {:?}",
                    route.path
                );
            }
        });
    });
}

#[test]
fn a_portion_is_small_however_many_children_there_are() {
    let net = settled(&generate("star:300", 1), alone(1));
    let will = net.router(hub(&net)).tree().will;
    assert_eq!(will.len(), 299);
    assert!(will.iter().all(|portion| portion.contacts.len() <= 6));
}

#[test]
fn a_sender_to_a_dead_node_is_told_so() {
    for seed in 0..6 {
        let options = Options {
            via: Via::Auto,
            ..held_off(seed, 8)
        };
        let mut net = settled(&random_tree(12, true, seed), options);
        let dead = [hub(&net), roots(&net, 0)[0], 11][seed as usize % 3];
        let pairs: Vec<_> = (0..12).filter(|&n| n != dead).map(|n| (n, dead)).collect();
        net.routes(&pairs, Via::Tree);
        net.stop(dead);
        net.run_for(Duration::from_secs(10));
        net.take_events();
        let routes = net.probe(&pairs, Via::Tree);
        assert!(
            routes.iter().all(|route| route.path.len() < 12),
            "seed {seed}: {routes:?}"
        );
        let (events, target) = (net.take_events(), net.address(dead));
        for (sender, _) in pairs {
            assert!(
                events.contains(&(sender, Event::Unreachable { target })),
                "seed {seed}: {sender}"
            );
        }
    }
}

#[test]
fn with_no_dial_a_healing_edge_is_a_detour() {
    for seed in 0..6 {
        let mut options = Options {
            via: Via::Auto,
            ..held_off(seed, 1)
        };
        options.tree.heal_dial = false;
        let mut net = settled(&generate("ring:14", seed), options);
        let original = Original::of(&net);
        let dead = roots(&net, 0)[0];
        net.stop(dead);
        net.settle().unwrap();
        assert_eq!(net.working_links().len(), 12, "seed {seed}");
        assert_eq!(total(&net, "mesh_tree_heals_total"), 2.0, "seed {seed}");
        let pairs = net.connected_pairs();
        assert!(
            net.routes(&pairs, Via::Tree)
                .iter()
                .all(|route| route.delivered),
            "seed {seed}"
        );
        assert!(
            net.live()
                .into_iter()
                .all(|n| place(&net, n).label == original.labels[n])
        );
    }
}
