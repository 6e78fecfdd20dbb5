//! The grid paper's experiment: the synchronous rounds that its rules take to shorten a random walk.
//!
//! It calls the rule function that a router calls, on directions alone, since a walk of 10,000 steps is longer than
//! any path that routers carry.

use mesh_proto::{Direction, GridUpdate};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

/// What became of some random walks in an endless 3D grid.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Walks {
    /// The length of each.
    pub steps: usize,
    /// How many there were.
    pub walks: usize,
    /// How many ended at the Manhattan distance.
    pub shortest: usize,
    /// The mean number of rounds in which any rule was executed.
    pub rounds: f64,
}

impl Walks {
    /// Each step takes any of the six directions with equal chance.
    pub fn run(steps: usize, walks: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (mut rounds, mut shortest) = (0, 0);
        for _ in 0..walks {
            let mut walk: Vec<_> = (0..steps)
                .map(|_| Direction::ALL[rng.random_range(0..6)])
                .collect();
            let along = |axis: usize| {
                walk.iter()
                    .map(|hop| hop.step()[axis])
                    .sum::<i32>()
                    .unsigned_abs()
            };
            let distance: u32 = (0..3).map(along).sum();
            while let Some(next) = round(&walk) {
                (walk, rounds) = (next, rounds + 1);
            }
            shortest += usize::from(walk.len() == distance as usize);
        }
        let rounds = f64::from(rounds) / walks as f64;
        Self {
            steps,
            walks,
            shortest,
            rounds,
        }
    }
}

/// The walk after every relay has had its turn, unless none had anything to do.
fn round(walk: &[Direction]) -> Option<Vec<Direction>> {
    let (mut next, mut claimed) = (Vec::with_capacity(walk.len()), 0);
    for relay in 1..walk.len() {
        let after = walk.get(relay + 1).copied();
        if let Some(update) = GridUpdate::at(relay, claimed, walk[relay - 1], walk[relay], after) {
            next.extend(&walk[claimed..update.hops.start]);
            next.extend(update.with);
            claimed = update.hops.end;
        }
    }
    next.extend(&walk[claimed..]);
    (claimed > 0).then_some(next)
}
