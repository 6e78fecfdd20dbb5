//! Seeds, maps and faults for property tests.

use std::ops::Range;
use std::time::Duration;

use mesh_sim::Map;
use mesh_sim::network::Network;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Runs `case` on each seed below `count`. `MESH_SEEDS` gives another count, or a range such as `700..701`.
/// A failure shows its seed last.
pub(crate) fn for_each_seed(count: u64, case: impl Fn(u64, &mut ChaCha8Rng)) {
    let parse = |text: String| -> Range<u64> {
        let (from, to) = text.split_once("..").unwrap_or(("0", &text));
        from.parse().unwrap()..to.parse().unwrap()
    };
    for seed in std::env::var("MESH_SEEDS").map_or(0..count, parse) {
        println!("seed {seed}");
        case(seed, &mut ChaCha8Rng::seed_from_u64(seed));
    }
}

/// A connected map: anything from a line or a star to a dense mesh, with latencies up to 40 ms.
pub(crate) fn connected_map(rng: &mut ChaCha8Rng, most_nodes: usize) -> Map {
    let nodes = rng.random_range(2..=most_nodes);
    let shape = rng.random_range(0..3);
    let mut edges = Vec::new();
    for node in 1..nodes {
        let parents = [0..node, node.saturating_sub(2)..node, 0..node.min(2)];
        edges.push((node, rng.random_range(parents[shape].clone())));
    }
    for _ in 0..[0, nodes / 4, nodes, 2 * nodes][rng.random_range(0..4)] {
        edges.push((rng.random_range(0..nodes), rng.random_range(0..nodes)));
    }
    let mut map = Map::from_edges(nodes, &edges);
    for link in &mut map.links {
        link.latency = latency(rng);
    }
    map
}

fn latency(rng: &mut ChaCha8Rng) -> Duration {
    Duration::from_millis(40f64.powf(rng.random()) as u64)
}

/// Does one random thing to the mesh, then lets anything from no time to half a minute pass.
pub(crate) fn disturb(net: &mut Network, map: &Map, rng: &mut ChaCha8Rng) {
    let [node, other] = [(); 2].map(|()| rng.random_range(0..net.size()));
    let link = map.links.choose(rng).unwrap();
    match rng.random_range(0..10) {
        0 => net.kill(node),
        1 => net.stop(node),
        2 => (0..net.size()).for_each(|node| net.revive(node)),
        3 => {
            net.kill(node);
            net.revive(node);
        }
        4 | 5 => net.cut(link.a, link.b),
        6 => map.links.iter().for_each(|link| net.mend(link.a, link.b)),
        7 => net.unlink(link.a, link.b),
        8 if node != other => net.link(node, other, latency(rng)),
        _ => {
            let across = map
                .links
                .iter()
                .filter(|link| (link.a < node) != (link.b < node));
            across.for_each(|link| net.cut(link.a, link.b));
        }
    }
    let pause = [0, 3, 40, 400, 3_000, 30_000].choose(rng).unwrap();
    net.run_for(Duration::from_millis(rng.random_range(0..=*pause)));
}
