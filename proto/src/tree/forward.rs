//! Forwarding by labels: to the neighbour nearest the target on any tree, or else along the healed first tree.
//!
//! A packet cannot loop, whatever the nodes believe. It carries the least distance at which it has been, and goes
//! greedily only from a node that is nearer still. Between two such nodes it climbs and then descends, through
//! levels that must fall and then rise.

use super::helper::{Role, Seat, own_level};
use super::label::Bearing;
use super::{FIRST, MAX_TREES, Tree};
use crate::scheme::{Context, Forward, Heading, Step};
use crate::{Address, Port};

/// How a packet came to this node: greedily, or along the healed tree to one of its seats.
#[derive(Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
enum Mode {
    Greedy,
    UpToOwn,
    UpToHelper,
    DownToOwn,
    DownToHelper,
}

/// The part of a section that relays rewrite. The labels follow it.
#[derive(Clone, Copy)]
struct Cursor {
    mode: Mode,
    nearest: u32,
    /// The level of the seat that the packet last left.
    level: u32,
}

/// The target's label in each tree. One that is not known is empty.
type Labels<'a> = [&'a [u8]; MAX_TREES];

impl Cursor {
    const LEN: usize = 9;
    const START: Self = Self {
        mode: Mode::Greedy,
        nearest: u32::MAX,
        level: 0,
    };

    fn decode([mode, a, b, c, d, level @ ..]: [u8; Self::LEN]) -> Option<Self> {
        Some(Self {
            mode: Mode::from_repr(mode)?,
            nearest: u32::from_be_bytes([a, b, c, d]),
            level: u32::from_be_bytes(level),
        })
    }

    fn encode(self) -> [u8; Self::LEN] {
        let ([a, b, c, d], [e, f, g, h]) = (self.nearest.to_be_bytes(), self.level.to_be_bytes());
        [self.mode as u8, a, b, c, d, e, f, g, h]
    }

    /// Records a step up to `seat` from a seat at `level`, if that is progress.
    fn climb(&mut self, level: u64, seat: Seat) -> Option<Address> {
        let level = u32::try_from(level).ok()?;
        let progress = match self.mode {
            Mode::Greedy => true,
            Mode::UpToOwn | Mode::UpToHelper => level < self.level,
            Mode::DownToOwn | Mode::DownToHelper => false,
        };
        self.level = level;
        self.mode = match seat.role {
            Role::Own => Mode::UpToOwn,
            Role::Helper => Mode::UpToHelper,
        };
        progress.then_some(seat.node)
    }

    /// Records a step down to `seat` from a seat at `level`, if that is progress.
    fn descend(&mut self, level: u64, seat: Seat) -> Option<Address> {
        let level = u32::try_from(level).ok()?;
        let progress =
            !matches!(self.mode, Mode::DownToOwn | Mode::DownToHelper) || level > self.level;
        self.level = level;
        self.mode = match seat.role {
            Role::Own => Mode::DownToOwn,
            Role::Helper => Mode::DownToHelper,
        };
        progress.then_some(seat.node)
    }

    fn is_for_helper(self) -> bool {
        matches!(self.mode, Mode::UpToHelper | Mode::DownToHelper)
    }
}

/// Splits a locator, in which each label follows a byte that gives its length.
fn split(mut locator: &[u8]) -> Labels<'_> {
    std::array::from_fn(|_| {
        let next = locator
            .split_first()
            .and_then(|(&len, rest)| rest.split_at_checked(len.into()));
        let label;
        (label, locator) = next.unwrap_or_default();
        label
    })
}

fn join<'a>(labels: impl Iterator<Item = &'a [u8]>, mut bytes: Vec<u8>) -> Vec<u8> {
    for label in labels {
        bytes.push(label.len() as u8);
        bytes.extend_from_slice(label);
    }
    bytes
}

impl Forward for Tree {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, section: &mut Vec<u8>) -> Step {
        let Some((header, locator)) = section.split_first_chunk_mut() else {
            return Step::Stuck;
        };
        let Some(mut cursor) = Cursor::decode(*header) else {
            return Step::Stuck;
        };
        let step = self.steer(cx, heading.target, &split(locator), &mut cursor);
        *header = cursor.encode();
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
        &self,
        cx: &Context<'_>,
        target: Address,
        labels: &Labels<'_>,
        cursor: &mut Cursor,
    ) -> Option<Step> {
        let direct = cx.links.to(target).filter(|link| !link.suspect);
        // No way is cheaper than one link of the least cost.
        if let Some(link) = direct.filter(|link| link.cost == 1) {
            return Some(Step::Link(link.port));
        }
        let trees = self.trees.iter().zip(labels);
        let here = trees
            .filter_map(|(tree, label)| tree.label.as_ref()?.distance(label))
            .min();
        let here = here.and_then(|here| u32::try_from(here).ok());
        // A node that runs a helper for the dead may be anywhere, so its own distance says nothing of the packet's.
        let in_gap = cursor.is_for_helper() && self.healing.moved.is_some();
        if let Some(here) = here.filter(|&here| here < cursor.nearest && !in_gap) {
            cursor.nearest = here;
            match (self.nearest(cx, labels, here.into()), direct) {
                (Some((false, cost, port)), _)
                    if direct.is_none_or(|link| cost < link.cost.into()) =>
                {
                    cursor.mode = Mode::Greedy;
                    return Some(Step::Link(port));
                }
                (Some((true, ..)), None) => return None,
                _ => {}
            }
        }
        direct
            .map(|link| Step::Link(link.port))
            .or_else(|| self.walk(cx, target, labels[FIRST], cursor))
    }

    /// Of the neighbours nearer than `here`, the best: whether it is suspect, the cost through it, and its port.
    fn nearest(
        &self,
        cx: &Context<'_>,
        labels: &Labels<'_>,
        here: u64,
    ) -> Option<(bool, u64, Port)> {
        let mut best: Option<(bool, u64, Port)> = None;
        for (index, (tree, label)) in self.trees.iter().zip(labels).enumerate() {
            if label.is_empty() {
                continue;
            }
            // Distances in the first tree mean nothing across a healed gap.
            let gapped = index == FIRST && self.healing.mourned.is_some();
            for (port, peer) in tree.peers.iter() {
                if let Some(distance) = peer.label.as_ref().and_then(|l| l.distance(label))
                    && distance < here
                    && let Some(link) = cx.links.get(port)
                    && !(gapped && peer.cost > link.cost)
                {
                    let way = (link.suspect, distance + u64::from(link.cost), port);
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
