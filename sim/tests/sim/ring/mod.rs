//! The ring: its fingers and path entries, from a cold start and after faults.

pub(crate) mod invariants;
mod names;
mod papers;

use std::time::Duration;

use mesh_proto::{Event, Via};
use mesh_sim::Map;
use mesh_sim::map::DEFAULT_LATENCY;
use mesh_sim::network::{Metric, Network, Options};
use rand::Rng;

use self::invariants::{
    assert_all_deliver, assert_best_fingers, assert_no_orphans, assert_one_ring,
};
use crate::random::{connected_map, disturb, for_each_seed};

/// Far fingers that nobody uses are mended by then.
pub(crate) const DIGEST: Duration = Duration::from_secs(3600);

fn alone(seed: u64) -> Options {
    Options {
        seed,
        via: Via::Ring,
        metric: [Metric::Hops, Metric::Latency][seed as usize % 2],
        ..Options::default()
    }
}

fn assert_sound(net: &mut Network) {
    assert_one_ring(net);
    assert_best_fingers(net);
    assert_no_orphans(net);
    assert_all_deliver(net, Via::Ring);
}

#[test]
fn a_cold_start_ends_in_one_ring_with_the_best_fingers() {
    for_each_seed(60, |seed, rng| {
        let mut net = Network::new(&connected_map(rng, 50), alone(seed));
        net.settle().unwrap();
        assert_sound(&mut net);
    });
}

#[test]
fn the_ring_mends_after_any_faults() {
    for_each_seed(100, |seed, rng| {
        let map = connected_map(rng, 30);
        let mut net = Network::new(&map, alone(seed));
        net.run_for(Duration::from_millis(10u64.pow(rng.random_range(1..5))));
        for _ in 0..rng.random_range(1..12) {
            disturb(&mut net, &map, rng);
        }
        net.settle().unwrap();
        assert_one_ring(&net);
        assert_no_orphans(&net);
        assert_all_deliver(&mut net, Via::Ring);
        net.run_for(DIGEST);
        net.settle().unwrap();
        assert_sound(&mut net);
    });
}

#[test]
fn a_settled_ring_is_silent() {
    let mut net = Network::new(&Map::generate("grid:5x5", 0).unwrap(), alone(0));
    net.settle().unwrap();
    let before = net.control_bytes();
    net.run_for(DIGEST - 2 * net.now());
    assert_eq!(net.control_bytes(), before);
}

#[test]
fn packets_go_round_a_suspect_link_before_it_is_dead() {
    let map = Map::generate("grid:5x5", 0).unwrap();
    for link in map.links.iter().step_by(4) {
        let mut net = Network::new(&map, alone(0));
        net.settle().unwrap();
        net.cut(link.a, link.b);
        net.probe(&[(link.a, link.b), (link.b, link.a)], Via::Ring);
        let pairs = net.connected_pairs();
        let routes = net.probe(&pairs, Via::Ring);
        let lost: Vec<_> = routes.iter().filter(|route| !route.delivered).collect();
        assert!(lost.is_empty(), "{link:?}: {lost:?}");
    }
}

#[test]
fn two_settled_meshes_joined_by_one_link_become_one_ring() {
    let half = Map::generate("ba:500", 0).unwrap();
    let both = half
        .links
        .iter()
        .flat_map(|l| [(l.a, l.b), (l.a + 500, l.b + 500)]);
    let mut net = Network::new(&Map::from_edges(1000, &both.collect::<Vec<_>>()), alone(0));
    net.settle().unwrap();
    assert_one_ring(&net);
    net.link(499, 999, DEFAULT_LATENCY);
    net.settle().unwrap();
    assert_one_ring(&net);
    assert_no_orphans(&net);
}

#[test]
fn a_cloned_key_is_named_and_harms_nobody_else() {
    for_each_seed(6, |seed, rng| {
        let map = Map::generate("grid:5x5", 0).unwrap();
        let twins = [0, rng.random_range(12..25)];
        let mut key = None;
        let mut net = Network::with_configs(&map, alone(seed), |node, config| {
            if twins.contains(&node) {
                config.address = *key.get_or_insert(config.address);
            }
        });
        net.run_for(Duration::from_secs(60));
        let warned = net
            .take_events()
            .into_iter()
            .filter(|(_, event)| matches!(event, Event::Warning(_)));
        let mut warned: Vec<_> = warned.map(|(node, _)| node).collect();
        warned.sort();
        assert_eq!(warned, twins);

        let (before, mut pairs) = (net.control_bytes(), net.connected_pairs());
        net.run_for(Duration::from_secs(60));
        let rate = (net.control_bytes() - before) / 60 / 25;
        assert!(rate < 2_000, "{rate} bytes a second from each node");
        pairs.retain(|(a, b)| !twins.contains(a) && !twins.contains(b));
        let routes = net.probe(&pairs, Via::Ring);
        let lost: Vec<_> = routes
            .iter()
            .zip(&pairs)
            .filter(|(route, _)| !route.delivered)
            .collect();
        assert!(lost.is_empty(), "{twins:?}: {lost:?}");

        net.stop(twins[1]);
        net.run_for(Duration::from_secs(200));
        net.settle().unwrap();
        assert_one_ring(&net);
        assert_eq!(
            net.router(0).counters().total("mesh_ring_duplicate_key"),
            Some(0.0)
        );
    });
}
