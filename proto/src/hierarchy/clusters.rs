//! CUT-CLUSTERS, and the cluster addresses that follow from it.
//!
//! Each centre cuts a ball of random radius, in a random order, and a cluster of the level below goes whole to
//! the first ball that holds its centre. So clusters nest. The radius and the order come from a hash, which lets
//! the lower centre work out its parent alone. Unlike in the paper, a centre always keeps its own cluster: a node
//! then has one parent, for its highest level, and one table entry serves all its levels.

use sha2::{Digest, Sha256};

use super::routes::Routes;
use super::scales::{self, TOP_LEVEL};
use crate::Address;

/// The ball that a centre cuts at one level of one decomposition.
struct Cut {
    turn: u64,
    radius: u32,
}

impl Cut {
    fn draw(centre: Address, level: u8, decomposition: u8) -> Self {
        let hash = Sha256::new()
            .chain_update(centre.as_bytes())
            .chain_update([level, decomposition])
            .finalize();
        let word = |at: usize| u64::from_be_bytes(std::array::from_fn(|i| hash[at + i]));
        let least = scales::spacing(level);
        let choices = u64::from(scales::widest_cut(level) - least) + 1;
        // The least of three draws leans to small radii, as the paper's coin flips do.
        let extra = [8, 16, 24].map(|at| word(at) % choices).into_iter().min();
        Self {
            turn: word(0),
            radius: least + extra.unwrap_or(0) as u32,
        }
    }
}

/// The parent, in each decomposition, of a centre of `level`. Empty for the root, and while no ball holds it.
pub(super) fn choose_parents(routes: &Routes, level: u8, decompositions: usize) -> Vec<Address> {
    if level == TOP_LEVEL {
        return Vec::new();
    }
    let widest = scales::widest_cut(level + 1);
    let first_to_hold = |decomposition| {
        routes
            .iter()
            .filter(|(_, route)| route.level > level && route.distance <= widest)
            .filter_map(|(centre, route)| {
                let cut = Cut::draw(centre, level + 1, decomposition);
                (route.distance <= cut.radius).then_some((cut.turn, centre))
            })
            .min()
            .map(|(_, centre)| centre)
    };
    (0..decompositions as u8).map_while(first_to_hold).collect()
}

/// The centres above a node of `level` with these `parents`, lowest first, each with its own highest level.
pub(super) fn ancestors<'a>(
    routes: &'a Routes,
    mut level: u8,
    mut parents: &'a [Address],
    decomposition: usize,
) -> impl Iterator<Item = (Address, u8)> + 'a {
    std::iter::from_fn(move || {
        // A centre with fewer decompositions than this node lends it those that it has.
        let centre = parents[decomposition.checked_rem(parents.len())?];
        level = routes.get(centre).filter(|r| r.level > level)?.level;
        parents = routes.parents(centre);
        Some((centre, level))
    })
}
