//! Radios that all move at once, again and again, under steady traffic.
//!
//! Nodes lie in a square, sized so that each has about six others in range. A link that goes out of range falls silent,
//! and nobody is told. One that comes into range is up at once. Traffic does not pause for a move.

use std::collections::BTreeSet;
use std::f64::consts::{PI, TAU};
use std::time::Duration;

use mesh_proto::Via;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use crate::Map;
use crate::map::DEFAULT_LATENCY;
use crate::network::{Network, Options};

/// In metres.
const RANGE: f64 = 100.0;
/// The others in range of a node that is far from the edges.
const DENSITY: f64 = 7.0;
/// Each move is a walk of up to this many metres, in any direction.
const STRIDE: f64 = 20.0;
const PERIOD: Duration = Duration::from_secs(10);
/// Each node has one flow, which sends once in each tick. The flows take turns.
const TICK: Duration = Duration::from_millis(100);

/// What became of the packets.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Mobility {
    /// The radios.
    pub nodes: usize,
    /// The times that all of them moved.
    pub moves: usize,
    /// The links that went out of range.
    pub links_broken: usize,
    /// The packets sent while their two ends were connected.
    pub packets: usize,
    /// Those that arrived.
    pub delivered: usize,
}

impl Mobility {
    /// Runs at least two nodes with the daemon's own schemes.
    pub fn run(nodes: usize, moves: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let side = RANGE * (PI * nodes as f64 / DENSITY).sqrt();
        let mut places: Vec<_> = (0..nodes)
            .map(|_| [(); 2].map(|()| rng.random_range(0.0..side)))
            .collect();
        let flows: Vec<_> = (0..nodes)
            .map(|from| (from, (from + rng.random_range(1..nodes)) % nodes))
            .collect();
        let mut links = in_range(&places);
        let map = Map::from_edges(nodes, &Vec::from_iter(links.iter().copied()));
        let mut net = Network::new(
            &map,
            Options {
                seed,
                ..Options::default()
            },
        );
        net.run_for(PERIOD);
        let (mut links_broken, mut sent) = (0, Vec::new());
        for _ in 0..moves {
            for place in &mut places {
                let (angle, length) = (rng.random_range(0.0..TAU), rng.random_range(0.0..STRIDE));
                let moved = [
                    place[0] + length * angle.cos(),
                    place[1] + length * angle.sin(),
                ];
                *place = moved.map(|coordinate| coordinate.clamp(0.0, side));
            }
            let old = std::mem::replace(&mut links, in_range(&places));
            links_broken += old.difference(&links).map(|&(a, b)| net.cut(a, b)).count();
            (links.difference(&old)).for_each(|&(a, b)| net.link(a, b, DEFAULT_LATENCY));
            let graph = net.graph();
            let connected: Vec<_> = flows
                .iter()
                .map(|&(from, to)| graph.hops_from(from)[to].is_some())
                .collect();
            for _ in 0..PERIOD.as_millis() / TICK.as_millis() {
                for (&(from, to), &connected) in flows.iter().zip(&connected) {
                    let probe = net.send(from, to, Via::Auto);
                    sent.extend(connected.then_some(probe));
                    net.run_for(TICK / nodes as u32);
                }
            }
        }
        net.run_for(PERIOD);
        let delivered = sent
            .iter()
            .filter(|&&probe| net.outcome(probe).delivered)
            .count();
        Self {
            nodes,
            moves,
            links_broken,
            packets: sent.len(),
            delivered,
        }
    }
}

fn in_range(places: &[[f64; 2]]) -> BTreeSet<(usize, usize)> {
    let pairs = (0..places.len()).flat_map(|a| (a + 1..places.len()).map(move |b| (a, b)));
    let apart = |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]);
    pairs
        .filter(|&(a, b)| apart(places[a], places[b]) <= RANGE)
        .collect()
}
