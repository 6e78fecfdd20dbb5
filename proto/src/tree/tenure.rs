//! The hold-down: how long a node must stay in a settled mesh before its rank may displace a root.
//!
//! A node holds itself down, so all nodes still order offers alike. Its neighbours count its lost links for it,
//! since a restart wipes its own count.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::time::fired;
use crate::{Address, Time};

/// Nodes that link within this long of each other are starting together, and nobody is held down.
const COLD_START: Duration = Duration::from_secs(3);
/// The first hold-down: several times the longest pause between two dials.
const HOLD_DOWN: Duration = Duration::from_secs(30);
/// Each flap doubles it, up to 32 minutes.
const MAX_DOUBLINGS: u8 = 6;
/// Flaps are forgotten after this long without one. It outlasts the longest hold-down.
const MEMORY: Duration = Duration::from_secs(3600);
/// One return is seen by several trees, all within this time.
const ONE_FLAP: Duration = Duration::from_secs(1);
/// Former neighbours whose flaps are counted. Past it, the stalest is forgotten.
const MAX_REMEMBERED: usize = 256;

#[derive(Clone, Copy, Default)]
struct Flaps {
    count: u8,
    last: Time,
}

impl Flaps {
    fn recent(self, now: Time) -> u8 {
        if now - self.last < MEMORY {
            self.count
        } else {
            0
        }
    }

    fn add(&mut self, now: Time) {
        (self.count, self.last) = (self.recent(now).saturating_add(1), now);
    }
}

#[derive(Default)]
pub(super) struct Tenure {
    /// When the cold start ends. `None` until there is a neighbour.
    settled_at: Option<Time>,
    held_until: Option<Time>,
    own: Flaps,
    neighbours: BTreeMap<Address, Flaps>,
}

impl Tenure {
    pub(super) fn is_settled(&self, now: Time) -> bool {
        self.settled_at.is_some_and(|at| at <= now)
    }

    /// Takes a neighbour's word on whether the mesh is past its cold start.
    pub(super) fn hear(&mut self, now: Time, settled: bool) {
        let at = if settled { now } else { now + COLD_START };
        self.settled_at = Some(self.settled_at.map_or(at, |known| known.min(at)));
    }

    /// Starts a hold-down for a node that had no links. Its neighbour has lost it `flaps` times.
    pub(super) fn arrive(&mut self, now: Time, flaps: u8) {
        if flaps > self.own.recent(now) {
            self.own = Flaps {
                count: flaps,
                last: now,
            };
            self.held_until = None;
        }
        self.hold_down(now);
    }

    /// Starts the hold-down anew, unless the mesh is still starting.
    pub(super) fn hold_down(&mut self, now: Time) {
        let just_did = self.held_until.is_some() && now - self.own.last < ONE_FLAP;
        if self.is_settled(now) && !just_did {
            let doublings = self.own.recent(now).min(MAX_DOUBLINGS);
            self.held_until = Some(now + HOLD_DOWN * (1 << doublings));
            self.own.add(now);
        }
    }

    pub(super) fn held_until(&self) -> Option<Time> {
        self.held_until
    }

    /// Ends a hold-down that has been served.
    pub(super) fn expire(&mut self, now: Time) {
        fired(&mut self.held_until, now);
    }

    pub(super) fn lost(&mut self, now: Time, neighbour: Address) {
        self.neighbours.entry(neighbour).or_default().add(now);
        if self.neighbours.len() > MAX_REMEMBERED
            && let Some((&stalest, _)) = self.neighbours.iter().min_by_key(|(_, f)| f.last)
        {
            self.neighbours.remove(&stalest);
        }
    }

    pub(super) fn flaps_of(&self, now: Time, neighbour: Address) -> u8 {
        self.neighbours.get(&neighbour).map_or(0, |f| f.recent(now))
    }
}
