//! The simulator's core: one real [`Router`] for each node of a map, joined by links that delay their frames.
//!
//! Time jumps from one deadline to the next, and one seed gives one history. The routers are told no more than a
//! daemon would be: a link that is cut, or whose far end has crashed, just falls silent.

mod agenda;
mod links;
mod probes;

use std::collections::BTreeMap;
use std::time::Duration;

use mesh_proto::{
    Address, Cell, Channel, Config, Event, HierarchyConfig, Router, Time, TreeConfig, Via,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::agenda::{Agenda, Job};
use self::links::{End, Wire};
pub use self::probes::{Probe, Route};
use crate::Map;

/// A mesh that has sent nothing for this long has settled. It outlasts a keep-alive and a first hold-down.
pub(crate) const QUIET: Duration = Duration::from_secs(60);
/// A mesh that is still busy after this long never will settle.
const PATIENCE: Duration = Duration::from_secs(3600);
/// The grain of a daemon's timer.
const TIMER_GRAIN: Duration = Duration::from_millis(1);

/// What makes one route shorter than another.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, strum::Display, strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Metric {
    /// Every link has the default latency.
    #[default]
    Hops,
    /// Links have the map's latencies.
    Latency,
}

/// How to run a map.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Fixes the addresses and every random choice.
    pub seed: u64,
    /// Whether links have the map's latencies.
    pub metric: Metric,
    /// The one scheme to run, or `Auto` for the daemon's own set.
    pub via: Via,
    /// The settings of the trees.
    pub tree: TreeConfig,
    /// The settings of the hierarchy, which runs only if this is given or `via` names it.
    pub hierarchy: Option<HierarchyConfig>,
    /// Whether the underlay lets any node dial any other. If not, every healing dial fails.
    pub dialling: bool,
    /// The share of packets that each link loses. Control frames are resent, and so always arrive.
    pub loss: f64,
}

/// The routers were still sending control frames after an hour of virtual time.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the mesh did not settle within an hour of virtual time")]
pub struct Unsettled;

struct Host {
    config: Config,
    /// None while the node is dead.
    router: Option<Box<Router>>,
    ports: Vec<Option<End>>,
    /// When its next timer job is due.
    wake: Option<Time>,
}

/// Routers and links in virtual time. Nodes are known by their index in the map.
pub struct Network {
    options: Options,
    now: Time,
    rng: ChaCha8Rng,
    hosts: Vec<Host>,
    by_address: BTreeMap<Address, usize>,
    /// The links that are configured or healed, up or not, by their ends in ascending order.
    wires: BTreeMap<(usize, usize), Wire>,
    connections: u64,
    agenda: Agenda,
    probes: Vec<Route>,
    events: Vec<(usize, Event)>,
    control_bytes: u64,
    /// When the last control frame, and the last frame of any kind, arrives.
    control_until: Time,
    busy_until: Time,
}

impl Network {
    /// Starts every node and link of `map` at once.
    pub fn new(map: &Map, options: Options) -> Self {
        Self::with_configs(map, options, |_, _| {})
    }

    /// As [`Self::new`], but `adjust` may change each node's settings first, its address included.
    pub fn with_configs(
        map: &Map,
        options: Options,
        mut adjust: impl FnMut(usize, &mut Config),
    ) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(options.seed);
        let hosts = map.nodes.iter().enumerate().map(|(index, node)| {
            let mut config = options.config(Address::from_public_key(&rng.random()));
            config.cell = node.cell.map(Cell);
            adjust(index, &mut config);
            Host {
                config,
                router: None,
                ports: Vec::new(),
                wake: None,
            }
        });
        let hosts: Vec<_> = hosts.collect();
        let mut network = Self {
            by_address: hosts.iter().map(|h| h.config.address).zip(0..).collect(),
            hosts,
            options,
            now: Time::ZERO,
            rng,
            wires: BTreeMap::new(),
            connections: 0,
            agenda: Agenda::default(),
            probes: Vec::new(),
            events: Vec::new(),
            control_bytes: 0,
            control_until: Time::ZERO,
            busy_until: Time::ZERO,
        };
        (0..map.nodes.len()).for_each(|node| network.revive(node));
        for link in &map.links {
            network.link(link.a, link.b, link.latency);
        }
        network
    }

    /// The virtual time since the start.
    pub fn now(&self) -> Duration {
        self.now - Time::ZERO
    }

    /// The number of nodes, dead ones included.
    pub fn size(&self) -> usize {
        self.hosts.len()
    }

    /// The nodes that are running.
    pub fn live(&self) -> Vec<usize> {
        (0..self.size()).filter(|&n| self.is_live(n)).collect()
    }

    /// Whether `node` is running.
    pub fn is_live(&self, node: usize) -> bool {
        self.hosts[node].router.is_some()
    }

    /// The address of `node`, which outlasts a restart.
    pub fn address(&self, node: usize) -> Address {
        self.hosts[node].config.address
    }

    /// The node with this address.
    pub fn node(&self, address: Address) -> Option<usize> {
        self.by_address.get(&address).copied()
    }

    /// The router of `node`. Panics if that is dead.
    pub fn router(&self, node: usize) -> &Router {
        let router = self.hosts[node].router.as_ref();
        router.expect("the node is running")
    }

    /// Calls the router of `node` as its driver would, unless that is dead.
    pub fn with_router<T>(
        &mut self,
        node: usize,
        call: impl FnOnce(&mut Router, Time) -> T,
    ) -> Option<T> {
        let result = call(self.hosts[node].router.as_mut()?, self.now);
        self.drain(node, self.now);
        Some(result)
    }

    /// The bytes of all control frames so far, counted on each link that they crossed.
    pub fn control_bytes(&self) -> u64 {
        self.control_bytes
    }

    /// When the last control frame so far arrives.
    pub fn last_control(&self) -> Duration {
        self.control_until - Time::ZERO
    }

    /// What the routers have reported since the last call, apart from deliveries and healing dials.
    pub fn take_events(&mut self) -> Vec<(usize, Event)> {
        std::mem::take(&mut self.events)
    }

    /// Lets `span` pass.
    pub fn run_for(&mut self, span: Duration) {
        let until = self.now + span;
        while self.step(until) {}
        self.now = until;
    }

    /// Runs until the routers have nothing more to say, and gives the time that they took.
    pub fn settle(&mut self) -> Result<Duration, Unsettled> {
        self.settle_with(QUIET, |_| {})
    }

    /// As [`Self::settle`], but over when `quiet` passes with no control frame. `watch` is called at each step.
    pub fn settle_with(
        &mut self,
        quiet: Duration,
        mut watch: impl FnMut(&Self),
    ) -> Result<Duration, Unsettled> {
        let start = self.now;
        while self.step(self.control_until.max(start) + quiet) {
            watch(self);
            if self.now - start > PATIENCE {
                return Err(Unsettled);
            }
        }
        self.now = self.control_until.max(start) + quiet;
        Ok(self.control_until - start)
    }

    /// Does all the jobs of the next moment that has any, unless that is after `until`.
    fn step(&mut self, until: Time) -> bool {
        let Some((at, jobs)) = self.agenda.pop(until) else {
            return false;
        };
        self.now = at;
        for (node, job) in jobs {
            match job {
                Job::Timer => self.wake(node),
                Job::Link(port, connection, news) => self.hear(node, port, connection, news),
                Job::Dial(peer) => self.finish_dial(node, peer),
            }
        }
        true
    }

    fn wake(&mut self, node: usize) {
        let (now, host) = (self.now, &mut self.hosts[node]);
        if let Some(router) = &mut host.router
            && host.wake.take_if(|at| *at == now).is_some()
        {
            if router.poll_timeout().is_some_and(|at| at <= now) {
                router.handle_timeout(now);
            }
            self.drain(node, now + TIMER_GRAIN);
        }
    }

    /// Takes all that the router of `node` has put out, and sets its timer, for no sooner than `soonest`.
    fn drain(&mut self, node: usize, soonest: Time) {
        let Some(mut router) = self.hosts[node].router.take() else {
            return;
        };
        while let Some(transmit) = router.poll_transmit() {
            if transmit.channel == Channel::Control {
                self.control_bytes += transmit.bytes.len() as u64;
            }
            self.carry(node, transmit);
        }
        while let Some(event) = router.poll_event() {
            match event {
                Event::Delivered { payload, .. } => self.note_delivery(&payload),
                Event::Dial { peer, .. } => self.start_dial(node, peer),
                Event::HangUp { peer } => self.hang_up(node, peer),
                event => self.events.push((node, event)),
            }
        }
        let host = &mut self.hosts[node];
        if let Some(due) = router.poll_timeout().map(|at| at.max(soonest))
            && host.wake.is_none_or(|wake| due < wake)
        {
            host.wake = Some(due);
            self.agenda.push(due, node, Job::Timer);
        }
        host.router = Some(router);
    }
}

impl Options {
    fn config(&self, address: Address) -> Config {
        let runs = |via| self.via == Via::Auto || self.via == via;
        let mut config = Config::new(address, [0; 32]);
        config.ring = runs(Via::Ring);
        config.paths = self.via == Via::Auto;
        config.tree = runs(Via::Tree).then(|| self.tree.clone());
        config.hierarchy = match self.via {
            Via::Auto => self.hierarchy,
            Via::Hierarchy => Some(self.hierarchy.unwrap_or_default()),
            Via::Ring | Via::Tree => None,
        };
        config
    }
}
