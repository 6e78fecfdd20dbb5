//! Nets: which nodes are centres, and up to which level.
//!
//! Every node is a centre of level 0. Once settled, the centres of each level are more than its spacing apart,
//! and every centre of the level below is within that spacing of one. A node rises when no centre of the next
//! level is near, and falls when a stronger centre is too near. The paper picks nets off line. Here a centre
//! keeps its place for as long as it may, so a join unseats nobody and a death only lets neighbours rise.

use super::routes::Routes;
use super::scales::{self, TOP_LEVEL};
use crate::Address;

/// One node's place among the centres that it knows.
pub(super) struct Standing<'a> {
    pub(super) me: Address,
    pub(super) level: u8,
    pub(super) routes: &'a Routes,
}

impl Standing<'_> {
    /// The highest level, up to the present one, at which no stronger centre is too near.
    ///
    /// The higher centre is the stronger, since more depends on it. Addresses are hashes, and settle ties.
    pub(super) fn tenable_level(&self) -> u8 {
        self.routes
            .iter()
            .filter(|&(centre, route)| (route.level, centre) > (self.level, self.me))
            .map(|(_, route)| scales::level_spanning(route.distance) - 1)
            .fold(self.level, u8::min)
    }

    /// If the next level has no centre near, how many near nodes have a better claim to become one.
    pub(super) fn place_in_queue(&self) -> Option<u32> {
        if self.level == TOP_LEVEL {
            return None;
        }
        let mut ahead = 0;
        for (centre, route) in self.routes.iter() {
            if route.distance <= scales::spacing(self.level + 1) {
                if route.level > self.level {
                    return None;
                }
                ahead += u32::from(route.level == self.level && centre > self.me);
            }
        }
        Some(ahead)
    }

    /// The next level, or a higher one if nobody could contest those between.
    ///
    /// Any centre of this level that is not in the table is at least `horizon` away.
    pub(super) fn next_level(&self, horizon: u32) -> u8 {
        let rivals = self.routes.iter().filter(|(_, r)| r.level >= self.level);
        let nearest = rivals.map(|(_, r)| r.distance).fold(horizon, u32::min);
        (scales::level_spanning(nearest) - 1)
            .max(self.level + 1)
            .min(TOP_LEVEL)
    }
}
