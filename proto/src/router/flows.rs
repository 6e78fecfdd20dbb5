//! What a sender knows of the nodes that it talks to, and the ladder that it builds from that.
//!
//! A flow is driven by its own packets: one that is idle sends nothing, and is soon forgotten.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Router;
use super::forward::Origin;
use crate::counters::{Dropped, Limit};
use crate::time::fired;
use crate::wire::packet::{Header, Packet, Rung, Section};
use crate::{Address, Time, Via};

/// Nodes talked to at once. Past it, the rest are reached by the ring.
const MAX_FLOWS: usize = 16_384;
/// The most bytes of one scheme's locator. Eight labels on the largest maps take a tenth of it.
const MAX_LOCATOR: usize = 4096;
/// A flow is forgotten between one and two of these after its last packet.
const IDLE: Duration = Duration::from_secs(60);
/// A flow of this many packets is worth an explicit path.
const LASTING: u32 = 3;
/// Surveys come this soon after a change, and half as often each time, down to `SLOWEST_SURVEY`.
const FASTEST_SURVEY: Duration = Duration::from_millis(100);
const SLOWEST_SURVEY: Duration = Duration::from_secs(5);
/// Packets that wait, over all flows, for a label that a named scheme needs: a few QUIC handshakes.
const MAX_HELD: usize = 64;

/// Where a node is, in the terms of the schemes that need more than its address.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Locator {
    tree: Vec<u8>,
    hierarchy: Vec<u8>,
}

#[derive(Default)]
struct Flow {
    locator: Locator,
    /// Header sections made from the locator. `brief` is the one that rides behind an explicit path.
    tree: Option<Vec<u8>>,
    brief: Option<Vec<u8>>,
    hierarchy: Option<Vec<u8>>,
    packets: u32,
    used: Time,
    surveyed: Option<Time>,
    pause: Duration,
    /// The last survey has not been answered, so the locator may lead nowhere.
    unanswered: bool,
}

#[derive(Default)]
pub(super) struct Flows {
    by_target: BTreeMap<Address, Flow>,
    held: Vec<(Header, Vec<u8>)>,
    sweep_at: Option<Time>,
}

impl Flows {
    fn open(&mut self, now: Time, target: Address) -> Option<&mut Flow> {
        if self.by_target.len() >= MAX_FLOWS && !self.by_target.contains_key(&target) {
            return None;
        }
        self.sweep_at.get_or_insert(now + IDLE);
        let flow = self.by_target.entry(target).or_default();
        flow.used = now;
        Some(flow)
    }

    /// Has the flow survey its target soon, since something about it has changed.
    pub(super) fn doubt(&mut self, target: Address) {
        if let Some(flow) = self.by_target.get_mut(&target) {
            flow.pause = FASTEST_SURVEY;
        }
    }

    pub(super) fn lasts(&self, target: Address) -> bool {
        let flow = self.by_target.get(&target);
        flow.is_some_and(|flow| flow.packets >= LASTING)
    }

    pub(super) fn answered(&mut self, target: Address) {
        if let Some(flow) = self.by_target.get_mut(&target) {
            flow.unanswered = false;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.by_target.len()
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        if fired(&mut self.sweep_at, now) {
            self.by_target.retain(|_, flow| now - flow.used < IDLE);
            let flows = &self.by_target;
            self.held
                .retain(|(held, _)| flows.contains_key(&held.target));
            self.sweep_at = (!flows.is_empty()).then_some(now + IDLE);
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.sweep_at
    }
}

impl Flow {
    /// Counts a packet. If a survey is due, gives the schemes that it should go by.
    fn count(&mut self, now: Time, via: Via) -> Option<Via> {
        self.packets = self.packets.saturating_add(u32::from(via == Via::Auto));
        let became_lasting = via == Via::Auto && self.packets == LASTING;
        if !became_lasting && self.surveyed.is_some_and(|at| now - at < self.pause) {
            return None;
        }
        self.surveyed = Some(now);
        self.pause = (self.pause * 2).clamp(FASTEST_SURVEY, SLOWEST_SURVEY);
        // Taking turns with the ring finds a target that has moved, yet does not depend on the ring.
        self.unanswered = !self.unanswered;
        Some(if self.unanswered {
            Via::Auto
        } else {
            Via::Ring
        })
    }
}

impl Router {
    /// This node's locator, as its surveys carry it.
    pub fn locator(&self) -> Locator {
        let (tree, hierarchy) = (&self.schemes.tree, &self.schemes.hierarchy);
        Locator {
            tree: tree.as_ref().map_or_else(Vec::new, |s| s.locator()),
            hierarchy: hierarchy.as_ref().map_or_else(Vec::new, |s| s.locator()),
        }
    }

    /// Hands over `target`'s locator, as a survey would. A simulation with no ring needs this.
    pub fn learn(&mut self, now: Time, target: Address, locator: Locator) {
        self.input(now, |router| router.locate(target, locator));
    }

    /// Records where `target` is, and sends what waited for that. Says whether it was news.
    pub(super) fn locate(&mut self, target: Address, locator: Locator) -> bool {
        let small = locator.tree.len().max(locator.hierarchy.len()) <= MAX_LOCATOR;
        let Some(flow) = self.flows.open(self.node.now, target).filter(|_| small) else {
            self.node.out.tally.limited(Limit::Flows);
            return false;
        };
        let (tree, hierarchy) = (self.schemes.tree.as_ref(), self.schemes.hierarchy.as_ref());
        flow.tree = tree.and_then(|s| s.section(&locator.tree, false));
        flow.brief = tree.and_then(|s| s.section(&locator.tree, true));
        flow.hierarchy = hierarchy.and_then(|s| s.section(&locator.hierarchy));
        let news = flow.locator != locator;
        flow.locator = locator;
        let held = self.flows.held.extract_if(.., |(h, _)| h.target == target);
        for (header, payload) in held.collect::<Vec<_>>() {
            if !self.launch(header, &payload, true) {
                self.node.out.tally.dropped(Dropped::NoLabel);
            }
        }
        news
    }

    /// Sends a packet of the driver's, and keeps its flow up to date.
    pub(super) fn send_on_flow(&mut self, header: Header, payload: &[u8]) {
        let (now, target, via) = (self.node.now, header.target, header.via());
        if via == Via::Ring || target == self.node.me {
            return self.send_by_ring(header, payload);
        }
        let flow = self.flows.open(now, target);
        let survey = flow.map(|flow| flow.count(now, via));
        if !self.launch(header, payload, true) {
            if self.flows.held.len() >= MAX_HELD {
                self.flows.held.remove(0);
                self.node.out.tally.dropped(Dropped::NoLabel);
            }
            self.flows.held.push((header, payload.to_vec()));
        }
        match survey {
            Some(Some(via)) if self.schemes.ring.is_some() => self.start_survey(target, via),
            Some(_) => {}
            None => self.node.out.tally.limited(Limit::Flows),
        }
    }

    /// Sends a packet on the best ladder known. False if its scheme needs a label that we lack.
    pub(super) fn launch(&mut self, header: Header, payload: &[u8], by_path: bool) -> bool {
        let flow = self.flows.by_target.get(&header.target);
        let tree = flow.and_then(|f| Some(Section::new(Rung::Tree, f.tree.as_ref()?)));
        let brief = flow.and_then(|f| Some(Section::new(Rung::Tree, f.brief.as_ref()?)));
        let hierarchy =
            flow.and_then(|f| Some(Section::new(Rung::Hierarchy, f.hierarchy.as_ref()?)));
        let sections = match header.via() {
            _ if header.target == self.node.me => [None, None],
            Via::Ring => [None, None],
            Via::Tree if tree.is_some() => [tree, None],
            Via::Hierarchy if hierarchy.is_some() => [hierarchy, None],
            Via::Tree | Via::Hierarchy => return false,
            Via::Auto => {
                let capped = (self.schemes.hierarchy.as_ref()).is_some_and(|h| h.is_capped());
                let paths = self.schemes.paths.as_mut().filter(|_| by_path);
                match paths.and_then(|paths| paths.section(self.node.now, header.target)) {
                    Some(path) => [Some(Section::new(Rung::Path, path)), brief],
                    None if capped => [tree, None],
                    None => [hierarchy, tree],
                }
            }
        };
        let mut ladder = std::mem::take(&mut self.ladder);
        ladder.clear();
        for section in sections.into_iter().flatten() {
            section.encode(&mut ladder);
        }
        let packet = Packet {
            header,
            ladder: &ladder,
            payload,
        };
        self.route(packet, Origin::Own);
        self.ladder = ladder;
        true
    }
}
