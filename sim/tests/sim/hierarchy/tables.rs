//! A mesh that has settled from a cold start.

use super::invariants::{assert_sound, assert_stretch_within};
use super::*;

#[test]
fn clusters_nest_and_tables_match_dijkstra_on_random_weighted_maps() {
    for_each_seed(60, |seed, rng| {
        let config = random_config(rng);
        let mut net = settled(&random_map(rng, 60), seed, config);
        assert_sound(&net);
        assert_stretch_within(&mut net, config.stretch_bound());
    });
}

#[test]
fn no_pair_exceeds_one_plus_tau_where_tables_are_smaller_than_the_map() {
    for (seed, (tau, nodes)) in (0..).zip(TAUS.into_iter().zip([120, 180, 260])) {
        let map = band(&mut ChaCha8Rng::seed_from_u64(seed), nodes, 2, 3);
        let mut net = settled(&map, seed, HierarchyConfig::from_stretch(tau).unwrap());
        let entries = mean_entries(&net);
        assert!(entries < 0.7 * nodes as f64, "{entries} entries at {tau}");
        assert_sound(&net);
        assert_stretch_within(&mut net, 1.0 + tau);
    }
}

#[test]
fn more_decompositions_give_other_clusters_from_the_same_table() {
    let (map, one) = (generated("grid:12x12"), HierarchyConfig::default());
    let [one, three] = [one, one.with_decompositions(3).unwrap()].map(|c| settled(&map, 0, c));
    assert_eq!(mean_entries(&one), mean_entries(&three));
    let differs = |node| {
        let snapshot = three.router(node).hierarchy();
        snapshot
            .other_addresses
            .iter()
            .any(|a| *a != snapshot.address)
    };
    assert!((0..three.size()).any(differs));
}

#[test]
fn a_settled_hierarchy_sets_no_timer() {
    let net = settled(&generated("grid:6x6"), 0, HierarchyConfig::default());
    assert!((0..net.size()).all(|node| net.router(node).poll_timeout().is_none()));
}

#[test]
fn links_of_the_greatest_cost_are_crossed() {
    let mut net = settled(&generated("line:12"), 0, HierarchyConfig::default());
    (1..12)
        .step_by(2)
        .for_each(|node| net.add_cost(node, node - 1, u32::MAX));
    net.settle().unwrap();
    let routes = net.routes(&net.connected_pairs(), Via::Hierarchy);
    assert!(routes.iter().all(|route| route.delivered));
}
