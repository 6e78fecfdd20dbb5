//! Marked packets, whose way is recorded as they cross each link.

use std::time::Duration;

use mesh_proto::{Cargo, Locator, Via};

use super::Network;

/// Ends a probe's payload, and so its every frame, after its number.
const MARK: &[u8; 8] = b"\xffprobe\x00\xfe";
/// Packets are over when no frame has moved for this long: more than it takes to suspect a link.
const LULL: Duration = Duration::from_millis(300);
/// A mesh that is busy with something else has still dealt with a packet after this long.
const LONGEST_TRIP: Duration = Duration::from_secs(10);
/// The packets that a flow sends in each of its first moments, each after the last have done their work.
const WARM_UP: [usize; 3] = [3, 1, 1];

/// Names a packet that [`Network::send`] has sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe(usize);

/// What became of a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// Whether it has reached its target.
    pub delivered: bool,
    /// The nodes that it has been at, from its sender on.
    pub path: Vec<usize>,
}

impl Network {
    /// Sends one packet, and lets no time pass. If no ring runs, the sender is handed the target's labels.
    pub fn send(&mut self, from: usize, to: usize, via: Via) -> Probe {
        if !self.hosts[from].config.ring {
            self.introduce(from, to);
        }
        self.send_marked(from, to, via)
    }

    /// As [`Self::send`], but the sender takes the target to be at `locator`, which may be out of date.
    pub fn send_with_locator(
        &mut self,
        from: usize,
        to: usize,
        locator: Locator,
        via: Via,
    ) -> Probe {
        let target = self.address(to);
        self.with_router(from, |router, now| router.learn(now, target, locator));
        self.send_marked(from, to, via)
    }

    fn send_marked(&mut self, from: usize, to: usize, via: Via) -> Probe {
        let (number, target) = (self.probes.len(), self.address(to));
        self.probes.push(Route {
            delivered: false,
            path: vec![from],
        });
        let payload = [(number as u64).to_be_bytes(), *MARK].concat();
        self.with_router(from, |router, now| {
            router.send(now, target, via, Cargo::Session, 0, &payload);
        });
        Probe(number)
    }

    /// What has become of a packet so far.
    pub fn outcome(&self, probe: Probe) -> &Route {
        &self.probes[probe.0]
    }

    /// Sends one packet for each pair, all at once, and waits for what becomes of them.
    pub fn probe(&mut self, pairs: &[(usize, usize)], via: Via) -> Vec<Route> {
        let sent: Vec<_> = pairs.iter().map(|&(a, b)| self.send(a, b, via)).collect();
        self.run_until_lull();
        sent.iter().map(|&p| self.outcome(p).clone()).collect()
    }

    /// The way that each pair's flow settles on. For a named scheme, the sender is handed the target's labels.
    pub fn routes(&mut self, pairs: &[(usize, usize)], via: Via) -> Vec<Route> {
        match via {
            Via::Ring => {}
            Via::Tree | Via::Hierarchy => pairs.iter().for_each(|&(a, b)| self.introduce(a, b)),
            Via::Auto => {
                for packets in WARM_UP {
                    self.probe(&pairs.repeat(packets), via);
                }
            }
        }
        self.probe(pairs, via)
    }

    /// [`Self::routes`] for one pair.
    pub fn route(&mut self, from: usize, to: usize, via: Via) -> Route {
        self.routes(&[(from, to)], via).swap_remove(0)
    }

    /// Every ordered pair of nodes that working links join.
    pub fn connected_pairs(&self) -> Vec<(usize, usize)> {
        let components = self.graph().components();
        let pairs = components.iter().flat_map(|members| {
            let from = |&a| members.iter().map(move |&b| (a, b));
            members.iter().flat_map(from)
        });
        pairs.filter(|(a, b)| a != b).collect()
    }

    /// Hands `from` the labels of `to`, as a first exchange over the ring would.
    fn introduce(&mut self, from: usize, to: usize) {
        if self.is_live(to) {
            let (target, locator) = (self.address(to), self.router(to).locator());
            self.with_router(from, |router, now| router.learn(now, target, locator));
        }
    }

    fn run_until_lull(&mut self) {
        let start = self.now;
        let end = |net: &Self| (net.busy_until.max(start) + LULL).min(start + LONGEST_TRIP);
        while self.step(end(self)) {}
        self.now = end(self);
    }

    fn marked(&mut self, bytes: &[u8]) -> Option<&mut Route> {
        let (_, number) = bytes.strip_suffix(MARK)?.split_last_chunk()?;
        self.probes.get_mut(u64::from_be_bytes(*number) as usize)
    }

    pub(super) fn note_hop(&mut self, node: usize, frame: &[u8]) {
        if let Some(route) = self.marked(frame) {
            route.path.push(node);
        }
    }

    pub(super) fn note_delivery(&mut self, payload: &[u8]) {
        if let Some(route) = self.marked(payload) {
            route.delivered = true;
        }
    }
}
