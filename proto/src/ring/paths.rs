//! VRR path entries: each node sets up a path to its next two ring neighbours, and every relay records it.
//!
//! They give relays more nodes to aim at, and they are how ring neighbours hear at once of a dead link between
//! them. An entry always has its two neighbours on the path, or a message on the way to make or to remove them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::contacts::Standing;
use super::fingers::Circle;
use super::way::Leg;
use super::{Message, Ring};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::wire::MAX_PATH;
use crate::{Address, Port};

/// A node that relayed every path of a mesh of 100,000 would hold 200,000.
const MAX_ENTRIES: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct PathId {
    pub(super) from: Address,
    pub(super) to: Address,
    /// Tells a path from the one that it replaces.
    serial: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Setup {
    id: PathId,
    /// The links crossed so far, and the ports to come, last first.
    hops: u16,
    ahead: Vec<Port>,
}

/// Why a path is torn down.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cause {
    Unwanted,
    Broken,
    /// A relay's table is full. The owner does without the path until its next review.
    Refused,
}

/// The way toward one end of a path.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub(super) port: Port,
    pub(super) hops: u16,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) prev: Option<Side>,
    pub(super) next: Option<Side>,
}

#[derive(Default)]
pub(super) struct Paths {
    pub(super) entries: BTreeMap<PathId, Entry>,
    /// For each end of any path, the ways toward it, shortest first.
    ends: BTreeMap<Address, Vec<Side>>,
    /// The paths that this node has set up, with their lengths. A refused one stays, with no entry.
    own: Vec<(PathId, usize)>,
}

impl Paths {
    fn insert(&mut self, id: PathId, entry: Entry) {
        self.entries.insert(id, entry);
        for (end, side) in [(id.from, entry.prev), (id.to, entry.next)] {
            if let Some(side) = side {
                let sides = self.ends.entry(end).or_default();
                sides.insert(sides.partition_point(|s| s.hops <= side.hops), side);
            }
        }
    }

    fn remove(&mut self, id: PathId) -> Option<Entry> {
        let entry = self.entries.remove(&id)?;
        for (end, side) in [(id.from, entry.prev), (id.to, entry.next)] {
            if let Some(side) = side
                && let Some(sides) = self.ends.get_mut(&end)
                && let Some(at) = sides
                    .iter()
                    .position(|s| (s.port, s.hops) == (side.port, side.hops))
            {
                sides.remove(at);
                if sides.is_empty() {
                    self.ends.remove(&end);
                }
            }
        }
        Some(entry)
    }

    /// The shortest way toward `end`.
    pub(super) fn toward(&self, end: Address) -> Option<Side> {
        self.ends.get(&end)?.first().copied()
    }

    /// The end nearest `target` on the ring whose shortest way is `fit`.
    pub(super) fn nearest(
        &self,
        target: Address,
        fit: impl Fn(Side) -> bool,
    ) -> Option<(Address, Side)> {
        let round = || self.ends.range(target..).chain(self.ends.range(..target));
        let fit = |(&end, sides): (&Address, &Vec<Side>)| fit(sides[0]).then_some((end, sides[0]));
        let both = [round().find_map(fit)?, round().rev().find_map(fit)?];
        both.into_iter()
            .min_by_key(|(end, _)| end.remoteness(target))
    }

    pub(super) fn retry_refused(&mut self) {
        self.own.retain(|(id, _)| self.entries.contains_key(id));
    }
}

impl Ring {
    /// Brings our own paths into line with our successors, and with the ways to them.
    pub(super) fn renew_paths(&mut self, cx: &mut Context<'_>) {
        let circle = Circle::new(self.me, self.contacts.addresses());
        let successors: Vec<_> = circle.successors().collect();
        let stale = self.paths.own.extract_if(.., |(id, hops)| {
            let shorter = self
                .contacts
                .get(id.to)
                .is_some_and(|c| c.way.len() < *hops);
            shorter || !successors.contains(&id.to)
        });
        for (id, _) in stale.collect::<Vec<_>>() {
            self.tear_down(cx, id, None, Cause::Unwanted);
        }
        for to in successors {
            let missing = self.paths.own.iter().all(|(id, _)| id.to != to);
            if let Some(contact) = self.contacts.get(to)
                && missing
                && contact.standing == Standing::Sound
            {
                self.serial = self.serial.wrapping_add(1);
                let (from, serial) = (self.me, self.serial);
                let (id, ahead) = (PathId { from, to, serial }, Leg::from(&contact.way).ahead);
                self.paths.own.push((id, ahead.len()));
                self.set_up(cx, None, Setup { id, hops: 0, ahead });
            }
        }
    }

    pub(super) fn set_up(&mut self, cx: &mut Context<'_>, from: Option<Port>, mut setup: Setup) {
        let (id, hops, left) = (setup.id, setup.hops, setup.ahead.len());
        let onward = setup.ahead.pop();
        // An entry that turned back could not tell a teardown from ahead from one from behind.
        let leads_on = onward.map_or(id.to == self.me, |port| {
            id.to != self.me && Some(port) != from && cx.links.get(port).is_some()
        });
        let crossed_itself =
            self.paths.entries.contains_key(&id) || from.is_some() && id.from == self.me;
        let failure =
            if usize::from(hops) + left > MAX_PATH || self.paths.entries.len() >= MAX_ENTRIES {
                cx.out.tally.limited(Limit::RingEntries);
                Some(Cause::Refused)
            } else {
                (!leads_on || crossed_itself).then_some(Cause::Broken)
            };
        if let Some(cause) = failure {
            return from.map_or((), |port| cx.send(port, &Message::Teardown(id, cause)));
        }
        let side = |port: Option<Port>, hops| port.map(|port| Side { port, hops });
        let (prev, next) = (side(from, hops), side(onward, left as u16));
        self.paths.insert(id, Entry { prev, next });
        if let Some(port) = onward {
            setup.hops += 1;
            cx.send(port, &Message::Setup(setup));
        }
    }

    /// Removes a path, and passes that on. `from` is the link that the news came by, or that has died.
    pub(super) fn tear_down(
        &mut self,
        cx: &mut Context<'_>,
        id: PathId,
        from: Option<Port>,
        cause: Cause,
    ) {
        let on_path = |entry: &Entry| from.is_none_or(|port| entry.uses(port));
        if !self.paths.entries.get(&id).is_some_and(on_path) {
            return;
        }
        let sides = self
            .paths
            .remove(id)
            .into_iter()
            .flat_map(|e| [e.prev, e.next]);
        for side in sides.flatten().filter(|side| Some(side.port) != from) {
            cx.send(side.port, &Message::Teardown(id, cause));
        }
        if cause == Cause::Broken && id.from == self.me {
            self.paths.own.retain(|&(own, _)| own != id);
            self.timers.stir(cx.now);
            self.doubt(cx, id.to);
        } else if cause == Cause::Broken && id.to == self.me {
            self.doubt(cx, id.from);
        }
    }

    pub(super) fn tear_down_link(&mut self, cx: &mut Context<'_>, port: Port) {
        let through = self
            .paths
            .entries
            .iter()
            .filter(|(_, entry)| entry.uses(port));
        for id in through.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.tear_down(cx, id, Some(port), Cause::Broken);
        }
    }
}

impl Entry {
    fn uses(&self, port: Port) -> bool {
        [self.prev, self.next]
            .into_iter()
            .flatten()
            .any(|side| side.port == port)
    }
}
