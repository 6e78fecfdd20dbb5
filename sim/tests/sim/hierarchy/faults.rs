//! Deaths, joins, cuts and changes of cost.

use std::collections::{BTreeMap, BTreeSet};

use super::invariants::{assert_sound, assert_stretch_within};
use super::*;

fn inflict_random_fault(net: &mut Network, map: &Map, rng: &mut ChaCha8Rng) {
    let node = rng.random_range(0..net.size());
    let link = map.links[rng.random_range(0..map.links.len())];
    match rng.random_range(0..8) {
        0 => net.kill(node),
        1 => net.stop(node),
        2 => (0..net.size()).for_each(|node| net.revive(node)),
        3 => net.cut(link.a, link.b),
        4 => map.links.iter().for_each(|link| net.mend(link.a, link.b)),
        5 => {
            let level = |&node: &usize| net.router(node).hierarchy().level;
            let root = net.live().into_iter().max_by_key(level);
            root.into_iter().for_each(|root| net.stop(root));
        }
        6 if node != link.a => {
            net.unlink(node, link.a);
            net.link(node, link.a, random_latency(rng, 20));
        }
        _ => {
            // The cost goes up and comes back down, perhaps before the mesh has taken in the first change.
            net.add_cost(link.a, link.b, rng.random_range(1..50));
            net.run_for(random_latency(rng, 500));
            net.add_cost(link.a, link.b, 0);
        }
    }
}

#[test]
fn everything_holds_again_after_random_faults() {
    for_each_seed(150, |seed, rng| {
        let (map, config) = (random_map(rng, 40), random_config(rng));
        let mut net = Network::new(&map, options(seed, Via::Hierarchy, config));
        for _ in 0..rng.random_range(1..12) {
            net.run_for(random_latency(rng, 8_000));
            inflict_random_fault(&mut net, &map, rng);
        }
        net.settle().unwrap();
        assert_sound(&net);
        assert_stretch_within(&mut net, config.stretch_bound());
        for node in net.live() {
            let counters = net.router(node).counters();
            let given_up = counters.labelled("mesh_router_limit_hits_total", "hierarchy_search");
            assert_eq!(given_up, Some(0.0));
        }
    });
}

#[test]
fn tables_follow_a_change_of_cost_either_way() {
    for_each_seed(20, |seed, rng| {
        let map = band(rng, 40, 4, 20);
        let mut net = settled(&map, seed, HierarchyConfig::default());
        for link in map.links.iter().step_by(5) {
            // Far enough from the old latency that the cost follows it.
            let old = link.latency.as_millis() as u64;
            let new = if old > 3 { old / 3 } else { old * 9 };
            net.link(link.a, link.b, Duration::from_millis(new));
        }
        net.settle().unwrap();
        assert_sound(&net);
    });
}

#[test]
fn next_hops_form_no_loop_at_any_moment() {
    for_each_seed(12, |seed, rng| {
        let map = band(rng, 16, 5, 20);
        let mut net = settled(&map, seed, HierarchyConfig::default());
        for _ in 0..4 {
            inflict_random_fault(&mut net, &map, rng);
        }
        let quiet = Duration::from_secs(30);
        net.settle_with(quiet, assert_no_loop).unwrap();
    });
}

/// A node may not know yet that a link is dead, but no packet goes round by that link.
fn assert_no_loop(net: &Network) {
    let (graph, mut next) = (net.graph(), BTreeMap::new());
    for node in net.live() {
        let works = |next| graph.latency(node, net.node(next).unwrap()).is_some();
        let entries = net.router(node).hierarchy().entries.into_iter();
        let entries = entries.filter(|entry| entry.next.is_some_and(works));
        next.extend(entries.filter_map(|e| Some(((e.centre, net.address(node)), e.next?))));
    }
    for &(centre, start) in next.keys() {
        let mut walk = std::iter::successors(Some(start), |&at| next.get(&(centre, at)).copied());
        assert_eq!(walk.nth(net.size()), None, "a loop toward {centre}");
    }
}

#[test]
fn a_dead_root_is_forgotten_without_counting_to_infinity() {
    let mut net = settled(&generated("ring:30"), 0, HierarchyConfig::default());
    let root = *net.router(0).hierarchy().address.last().unwrap();
    net.stop(net.node(root).unwrap());
    // Twice round the ring, at a millisecond a link.
    net.run_for(Duration::from_millis(60));
    for node in net.live() {
        let entries = net.router(node).hierarchy().entries;
        assert!(entries.iter().all(|entry| entry.centre != root));
    }
}

#[test]
fn a_join_changes_no_other_address() {
    let mut net = settled(&generated("grid:10x10"), 0, HierarchyConfig::default());
    let is_plain = |&node: &usize| net.router(node).hierarchy().level == 0;
    // No shortest path needs a corner.
    let corner = [0, 9, 90, 99].into_iter().find(is_plain).unwrap();
    net.stop(corner);
    net.settle().unwrap();
    let addresses = |net: &Network| -> BTreeSet<_> {
        let live = net.live().into_iter();
        live.map(|node| net.router(node).hierarchy().address)
            .collect()
    };
    let before = addresses(&net);
    net.revive(corner);
    net.settle().unwrap();
    assert!(before.is_subset(&addresses(&net)));
}

#[test]
fn the_median_death_in_a_grid_costs_under_a_twentieth_of_a_cold_start() {
    let mut net = settled(&generated("grid:32x32"), 0, HierarchyConfig::default());
    let (cold, mut rng) = (net.control_bytes(), ChaCha8Rng::seed_from_u64(0));
    let mut shares: Vec<_> = (0..31)
        .map(|_| {
            let (node, before) = (rng.random_range(0..net.size()), net.control_bytes());
            net.kill(node);
            net.settle().unwrap();
            let cost = net.control_bytes() - before;
            net.revive(node);
            net.settle().unwrap();
            100.0 * cost as f64 / cold as f64
        })
        .collect();
    shares.sort_by(f64::total_cmp);
    println!("median {:.2}%, greatest {:.2}%", shares[15], shares[30]);
    assert!(shares[15] < 5.0);
}
