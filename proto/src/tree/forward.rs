//! Forwarding by labels: to the neighbour nearest the target on any tree, or else along the healed first tree.
//!
//! A packet cannot loop, whatever the nodes believe. It carries the least distance at which it has been, and goes
//! greedily only from a node that is nearer still. Between two such nodes it climbs and then descends, through
//! levels that must fall and then rise. It may start afresh once, without the first tree's label.

use std::collections::BTreeMap;

use super::helper::{Seat, own_level};
use super::label::Bearing;
use super::section::{Cursor, Labels, Mode, join, split};
use super::{FIRST, Tree};
use crate::scheme::{Context, Forward, Heading, Step};
use crate::{Address, Port};

/// With fewer links than this, trying each is as quick as looking up an earlier answer.
const HUB_LINKS: usize = 8;
/// Targets whose next hop a hub remembers. Past it, all are forgotten and found again.
const MAX_REMEMBERED: usize = 1024;
/// Longer locators are not remembered. Eight labels on the largest maps take under half of it.
const MAX_REMEMBERED_LOCATOR: usize = 512;

/// A neighbour that is nearer the target than we are. The least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Way {
    suspect: bool,
    /// To the target, through that neighbour.
    cost: u64,
    port: Port,
}

/// A hub's best way by the target's locator, so that a flow's packets cost no work in its number of links.
pub(super) type Ways = BTreeMap<Box<[u8]>, Option<Way>>;

impl Forward for Tree {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, section: &mut Vec<u8>) -> Step {
        let Some((header, locator)) = section.split_first_chunk_mut() else {
            return Step::Stuck;
        };
        let Some(mut cursor) = Cursor::decode(*header) else {
            return Step::Stuck;
        };
        let step = self.steer(cx, heading.target, locator, &mut cursor);
        *header = cursor.encode();
        if step.is_none()
            && self.healing.mourned.is_some()
            && let [first, others @ ..] = split(locator)
            && !first.is_empty()
        {
            // The first tree's gap is not healed, but the other trees have re-formed round it.
            let others = others.into_iter().take(self.trees.len() - 1);
            *section = join(
                [&[][..]].into_iter().chain(others),
                Cursor::START.encode().to_vec(),
            );
            return self.next_hop(cx, heading, section);
        }
        step.unwrap_or(Step::Stuck)
    }
}

impl Tree {
    /// This node's labels, as others need them.
    pub(crate) fn locator(&self) -> Vec<u8> {
        let labels = self.trees.iter().map(|tree| tree.label.as_ref());
        join(
            labels.map(|label| label.map_or(&[][..], |l| l.as_bytes())),
            Vec::new(),
        )
    }

    /// The section that leads to the node at `locator`. A `brief` one has only the first tree's label.
    pub(crate) fn section(&self, locator: &[u8], brief: bool) -> Option<Vec<u8>> {
        let labels = split(locator);
        let labels = &labels[..if brief { 1 } else { self.trees.len() }];
        let known = labels.iter().any(|label| !label.is_empty());
        known.then(|| join(labels.iter().copied(), Cursor::START.encode().to_vec()))
    }

    fn steer(
        &mut self,
        cx: &Context<'_>,
        target: Address,
        locator: &[u8],
        cursor: &mut Cursor,
    ) -> Option<Step> {
        let direct = cx.links.to(target).filter(|link| !link.suspect);
        // No way is cheaper than one link of the least cost.
        if let Some(link) = direct.filter(|link| link.cost == 1) {
            return Some(Step::Link(link.port));
        }
        let labels = split(locator);
        let trees = self.trees.iter().zip(labels);
        let here = trees
            .filter_map(|(tree, label)| tree.label.as_ref()?.distance(label))
            .min();
        let here = here.and_then(|here| u32::try_from(here).ok());
        // A node that runs a helper for the dead may be anywhere, so its own distance says nothing of the packet's.
        let in_gap = cursor.is_for_helper() && self.healing.moved.is_some();
        if let Some(here) = here.filter(|&here| here < cursor.nearest && !in_gap) {
            cursor.nearest = here;
            let way = self.ways.get(locator).copied();
            let way = way.unwrap_or_else(|| {
                let way = self.best_way(cx, &labels, here.into());
                self.remember(locator, way);
                way
            });
            match way {
                Some(way)
                    if !way.suspect && direct.is_none_or(|link| way.cost < link.cost.into()) =>
                {
                    cursor.mode = Mode::Greedy;
                    return Some(Step::Link(way.port));
                }
                // Every nearer neighbour is suspect, and a lower rung can go round them.
                Some(_) if direct.is_none() => return None,
                _ => {}
            }
        }
        direct
            .map(|link| Step::Link(link.port))
            .or_else(|| self.walk(cx, target, labels[FIRST], cursor))
    }

    fn remember(&mut self, locator: &[u8], way: Option<Way>) {
        if self.ways.len() >= MAX_REMEMBERED {
            self.ways.clear();
        }
        if locator.len() <= MAX_REMEMBERED_LOCATOR
            && self.neighbours.iter().nth(HUB_LINKS - 1).is_some()
        {
            self.ways.insert(locator.into(), way);
        }
    }

    /// The best of the neighbours that are nearer the target than `here` on some tree.
    fn best_way(&self, cx: &Context<'_>, labels: &Labels<'_>, here: u64) -> Option<Way> {
        let mut best: Option<Way> = None;
        for (index, (tree, label)) in self.trees.iter().zip(labels).enumerate() {
            if label.is_empty() {
                continue;
            }
            let gapped = index == FIRST && self.healing.mourned.is_some();
            for (port, peer) in tree.peers.iter() {
                // Distances in the first tree mean nothing across a healed gap, whose links cost the trees extra.
                if let Some(distance) = peer.label.as_ref().and_then(|l| l.distance(label))
                    && distance < here
                    && let Some(link) = cx.links.get(port)
                    && !(gapped && peer.cost > link.cost)
                {
                    let way = Way {
                        suspect: link.suspect,
                        cost: distance + u64::from(link.cost),
                        port,
                    };
                    best = Some(best.map_or(way, |best| best.min(way)));
                }
            }
        }
        best
    }

    /// The next step along the first tree and its helpers.
    fn walk(
        &self,
        cx: &Context<'_>,
        target: Address,
        label: &[u8],
        cursor: &mut Cursor,
    ) -> Option<Step> {
        let first = &self.trees[FIRST];
        let own = first.label.as_ref()?;
        let next = match own.bearing(label)? {
            Bearing::Here => return None,
            Bearing::Below(key) => {
                let child = first.children.port(key).and_then(|port| cx.links.get(port));
                let adopted = || self.healing.adopted.get(&key).copied();
                let node = child.map(|link| link.peer).or_else(adopted)?;
                cursor.descend(own_level(own), Seat::helper(node))?
            }
            Bearing::Outside => {
                let seats = self.healing.seats(cx.me, cx.links, first)?;
                let span = &seats.span;
                if span.node == target
                    && span.label.as_bytes() == label
                    && !self.healing.is_repairing()
                {
                    return Some(Step::Gone);
                }
                match span.side(label) {
                    None => cursor.climb(span.level(), seats.above?)?,
                    // The turn lies between our own seat and our helper.
                    side if !cursor.is_for_helper() && side == span.side(own.as_bytes()) => {
                        cursor.climb(own_level(own), Seat::helper(seats.over_own))?
                    }
                    Some(side) => cursor.descend(span.level(), seats.below[side]?)?,
                }
            }
        };
        match cx.links.to(next) {
            Some(link) => (!link.suspect).then_some(Step::Link(link.port)),
            None => (next != cx.me).then_some(Step::Detour(next)),
        }
    }
}
