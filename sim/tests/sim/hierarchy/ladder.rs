//! The hierarchy among the other schemes: where it is off, differs, is capped or is mending.

use super::*;

fn assert_all_deliver(net: &mut Network, pairs: &[(usize, usize)], via: Via) {
    let routes = net.probe(pairs, via);
    let lost: Vec<_> = routes.iter().filter(|route| !route.delivered).collect();
    assert!(lost.is_empty(), "{lost:?}");
}

/// The daemon's schemes but for explicit paths, which would soon take the flows off the hierarchy.
fn ladder(map: &Map, seed: u64, mut config: impl FnMut() -> Option<HierarchyConfig>) -> Network {
    let options = options(seed, Via::Auto, HierarchyConfig::default());
    let mut net = Network::with_configs(map, options, |_, node| {
        (node.hierarchy, node.paths) = (config(), false);
    });
    net.settle().unwrap();
    net
}

fn total(net: &Network, name: &str) -> f64 {
    let live = net.live().into_iter();
    live.filter_map(|node| net.router(node).counters().total(name))
        .sum()
}

#[test]
fn every_pair_delivers_where_nodes_have_it_off_or_have_other_settings() {
    for_each_seed(12, |seed, rng| {
        let map = random_map(rng, 24);
        let mut net = ladder(&map, seed, || match rng.random_range(0..5) {
            0 => None,
            1 => random_config(rng)
                .with_max_entries(rng.random_range(1..12))
                .ok(),
            _ => Some(random_config(rng)),
        });
        let pairs = net.connected_pairs();
        // The first packets go by the ring, and bring the cluster addresses for the second.
        (0..2).for_each(|_| assert_all_deliver(&mut net, &pairs, Via::Auto));
    });
}

#[test]
fn nodes_with_other_reaches_and_decompositions_deliver_by_the_hierarchy_alone() {
    for_each_seed(20, |seed, rng| {
        let map = random_map(rng, 50);
        let options = options(seed, Via::Hierarchy, HierarchyConfig::default());
        let mut net = Network::with_configs(&map, options, |_, node| {
            node.hierarchy = Some(random_config(rng));
        });
        net.settle().unwrap();
        let pairs = net.connected_pairs();
        assert_all_deliver(&mut net, &pairs, Via::Hierarchy);
    });
}

#[test]
fn packets_caught_by_the_death_of_a_centre_step_down() {
    let mut net = ladder(&generated("grid:8x8"), 0, || {
        Some(HierarchyConfig::default())
    });
    let root = *net.router(0).hierarchy().address.last().unwrap();
    let root = net.node(root).unwrap();
    let mut pairs = net.connected_pairs();
    pairs.retain(|&(from, to)| from != root && to != root && (from + to) % 3 == 0);
    assert_all_deliver(&mut net, &pairs, Via::Auto);
    net.stop(root);
    // Its neighbours have heard, and most other nodes have not.
    net.run_for(Duration::from_millis(2));
    let before = total(&net, "mesh_packets_stepped_down_total");
    assert_all_deliver(&mut net, &pairs, Via::Auto);
    assert!(total(&net, "mesh_packets_stepped_down_total") > before);
}

#[test]
fn tables_stop_at_the_cap_and_fill_again_when_the_mesh_shrinks() {
    let config = HierarchyConfig::default().with_max_entries(16).unwrap();
    let mut net = ladder(&generated("star:30"), 0, || Some(config));
    for node in net.live() {
        let snapshot = net.router(node).hierarchy();
        assert!(snapshot.entries.len() <= 16, "{node}");
    }
    let hub = net.router(0);
    assert!(hub.hierarchy().capped);
    assert_eq!(hub.counters().total("mesh_hierarchy_capped"), Some(1.0));
    let pairs = net.connected_pairs();
    (0..2).for_each(|_| assert_all_deliver(&mut net, &pairs, Via::Auto));

    (10..30).for_each(|leaf| net.stop(leaf));
    net.settle().unwrap();
    invariants::assert_sound(&net);
}

#[test]
fn with_it_off_a_node_holds_no_entry_and_is_offered_none() {
    let map = generated("grid:6x6");
    let bytes_with = |on: fn(usize) -> bool| {
        let options = options(0, Via::Hierarchy, HierarchyConfig::default());
        let mut net = Network::with_configs(&map, options, |node, config| {
            config.hierarchy.take_if(|_| !on(node));
        });
        net.settle().unwrap();
        assert_eq!(mean_entries(&net), 0.0);
        net.control_bytes()
    };
    // Each end of a link proposes its cost in three bytes. A node that has it on says hello in two.
    let links = map.links.len() as u64;
    assert_eq!(bytes_with(|_| false), 6 * links);
    assert_eq!(bytes_with(|node| (node / 6 + node % 6) % 2 == 0), 8 * links);
}
