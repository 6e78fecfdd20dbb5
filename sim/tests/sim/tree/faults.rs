//! What wills do not cover: joins, cuts, deaths together, returns, partition and reunion.

use std::time::Duration;

use mesh_proto::Via;
use mesh_sim::Map;
use mesh_sim::network::{Network, Options};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{alone, assert_delivers, assert_well_formed, generate, place, seeds, settled};

/// Longer than any hold-down, so that the last challenge is over.
const CALM: Duration = Duration::from_secs(2400);

fn strike(net: &mut Network, map: &Map, rng: &mut ChaCha8Rng) {
    let node = rng.random_range(0..net.size());
    let link = map.links.choose(rng).unwrap();
    match rng.random_range(0..9) {
        0 => net.kill(node),
        1 => net.stop(node),
        2 => (0..net.size())
            .filter(|_| rng.random())
            .for_each(|node| net.revive(node)),
        3 => net.cut(link.a, link.b),
        4 => net.unlink(link.a, link.b),
        5 => net.link(link.a, link.b, link.latency),
        6 if net.is_live(node) => {
            let parent = place(net, node).parent.and_then(|parent| net.node(parent));
            parent
                .into_iter()
                .chain([node])
                .for_each(|node| net.kill(node));
        }
        7 => {
            let across = map
                .links
                .iter()
                .filter(|link| (link.a < node) != (link.b < node));
            across.for_each(|link| net.cut(link.a, link.b));
        }
        _ => map.links.iter().for_each(|link| net.mend(link.a, link.b)),
    }
}

/// Runs one schedule of faults under traffic, and then lets the mesh rest.
fn endure(options: Options) -> Network {
    let seed = options.seed;
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let specs = [
        "grid:4x4", "ring:9", "ba:18", "geo:20", "star:7", "line:6", "gnp:12",
    ];
    let map = generate(specs.choose(&mut rng).unwrap(), seed);
    let mut net = Network::new(&map, options);
    let mut probes = Vec::new();
    for _ in 0..16 {
        let longest = *[10, 200, 4000, 40_000].choose(&mut rng).unwrap();
        net.run_for(Duration::from_millis(rng.random_range(0..longest)));
        for _ in 0..8 {
            let live = net.live();
            if let (Some(&a), Some(&b)) = (live.choose(&mut rng), live.choose(&mut rng)) {
                probes.push(net.send(a, b, Via::Tree));
            }
        }
        strike(&mut net, &map, &mut rng);
    }
    net.run_for(CALM);
    assert_eq!(net.settle(), Ok(Duration::ZERO), "seed {seed}");
    for probe in probes {
        let path = &net.outcome(probe).path;
        let visits = path
            .iter()
            .map(|node| path.iter().filter(|&n| n == node).count());
        // A packet with a stale label may have to retrace its steps, but never goes round.
        assert!(visits.max().unwrap() <= 4, "seed {seed}: {path:?}");
    }
    net
}

#[test]
fn with_no_dialling_every_connected_pair_delivers_after_any_faults() {
    for seed in seeds(150) {
        let mut net = endure(alone(seed));
        assert_well_formed(&net, &format!("seed {seed}"));
        assert_delivers(&mut net, &format!("seed {seed}"));
    }
}

#[test]
fn with_dialling_every_connected_pair_delivers_after_any_faults() {
    for seed in seeds(150) {
        let mut net = endure(Options {
            dialling: true,
            ..alone(seed)
        });
        assert_delivers(&mut net, &format!("seed {seed}"));
    }
}

#[test]
fn detours_over_the_ring_do_no_harm_under_any_faults() {
    for seed in seeds(30) {
        let mut net = endure(Options {
            seed,
            ..Options::default()
        });
        assert_well_formed(&net, &format!("seed {seed}"));
        assert_delivers(&mut net, &format!("seed {seed}"));
    }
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
