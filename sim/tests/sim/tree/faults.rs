//! What wills do not cover: joins, cuts, deaths together, returns, partition and reunion.

use std::time::Duration;

use mesh_proto::Via;
use mesh_sim::network::{Network, Options};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::{alone, assert_delivers, assert_well_formed, generate, place, settled};
use crate::random::{disturb, for_each_seed};

/// Longer than any hold-down, so that the last challenge is over.
const CALM: Duration = Duration::from_secs(2400);

fn kill_with_parent(net: &mut Network, node: usize) {
    let parent = place(net, node).parent.and_then(|parent| net.node(parent));
    net.kill(node);
    parent.into_iter().for_each(|parent| net.kill(parent));
}

/// Runs one schedule of faults under traffic, and then lets the mesh rest.
fn endure(options: Options, rng: &mut ChaCha8Rng) -> Network {
    let seed = options.seed;
    let specs = [
        "grid:4x4", "ring:9", "ba:18", "geo:20", "star:7", "line:6", "gnp:12",
    ];
    let map = generate(specs.choose(rng).unwrap(), seed);
    // A packet with a stale label may retrace its steps, but never goes round. On a detour to a node that is
    // gone, the ring may also pass by once for each nearer node that it aims at.
    let most_visits = match options.via {
        Via::Tree => 4,
        _ => 4 + map.nodes.len(),
    };
    let mut net = Network::new(&map, options);
    let mut probes = Vec::new();
    for _ in 0..16 {
        for _ in 0..8 {
            let live = net.live();
            if let (Some(&a), Some(&b)) = (live.choose(rng), live.choose(rng)) {
                probes.push(net.send(a, b, Via::Tree));
            }
        }
        if let Some(&node) = net.live().choose(rng).filter(|_| rng.random_bool(0.1)) {
            kill_with_parent(&mut net, node);
        }
        disturb(&mut net, &map, rng);
    }
    net.run_for(CALM);
    assert_eq!(net.settle(), Ok(Duration::ZERO), "seed {seed}");
    for probe in probes {
        let path = &net.outcome(probe).path;
        let visits = path
            .iter()
            .map(|node| path.iter().filter(|&n| n == node).count());
        assert!(
            visits.max().unwrap() <= most_visits,
            "seed {seed}: {path:?}"
        );
    }
    net
}

#[test]
fn with_no_dialling_every_connected_pair_delivers_after_any_faults() {
    for_each_seed(150, |seed, rng| {
        let mut net = endure(alone(seed), rng);
        assert_well_formed(&net, &format!("seed {seed}"));
        assert_delivers(&mut net, &format!("seed {seed}"));
    });
}

#[test]
fn with_dialling_every_connected_pair_delivers_after_any_faults() {
    for_each_seed(150, |seed, rng| {
        let mut net = endure(
            Options {
                dialling: true,
                ..alone(seed)
            },
            rng,
        );
        assert_delivers(&mut net, &format!("seed {seed}"));
    });
}

#[test]
fn detours_over_the_ring_do_no_harm_under_any_faults() {
    for_each_seed(30, |seed, rng| {
        let mut net = endure(
            Options {
                seed,
                ..Options::default()
            },
            rng,
        );
        assert_well_formed(&net, &format!("seed {seed}"));
        assert_delivers(&mut net, &format!("seed {seed}"));
    });
}

#[test]
fn a_packet_that_meets_a_suspect_link_goes_on_by_another_way() {
    let mut net = settled(&generate("ring:8", 1), Options::default());
    assert_eq!(net.route(0, 3, Via::Auto).path, [0, 1, 2, 3]);
    net.cut(1, 2);
    net.probe(&[(0, 3)], Via::Auto);
    assert!(net.probe(&[(0, 3)], Via::Auto)[0].delivered);
}

#[test]
fn a_sender_learns_new_labels_with_no_packet_lost() {
    let mut net = settled(&generate("grid:6x6", 2), Options::default());
    net.probe(&[(0, 35)], Via::Tree);
    net.link(35, 2, Duration::ZERO);
    for old in [29, 34] {
        net.unlink(35, old);
    }
    net.run_for(Duration::from_secs(10));
    let routes: Vec<_> = (0..3)
        .flat_map(|_| net.probe(&[(0, 35)], Via::Auto))
        .collect();
    assert!(routes.iter().all(|route| route.delivered), "{routes:?}");
    assert_eq!(net.probe(&[(0, 35)], Via::Tree)[0].path, [0, 1, 2, 35]);
}
