//! Breaks a settled network under running flows, and measures how it heals.
//!
//! Nothing is announced: nodes crash and links fall silent. A packet counts only if working links join its pair
//! from when it is sent until it is judged, since no router could have delivered any other.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::time::Duration;

use rand::seq::{IndexedRandom, SliceRandom};

use super::{Delivery, FaultReport, Progress, Study, pairs};
use crate::map::{Graph, Link};
use crate::network::{Probe, Unsettled};

/// The flows that run through the faults. Each sends a packet every [`TICK`].
const FLOWS: usize = 200;
const TICK: Duration = Duration::from_millis(100);
/// Flows run for this many ticks after the last fault: time for a keep-alive to find an idle link dead.
const AFTERMATH: usize = 300;
/// A packet that has not arrived after this many ticks is lost.
const VERDICT: usize = 20;
/// A churned node is away for this many ticks, which is long enough to be missed.
const DOWNTIME: usize = 100;

/// What to break. Shares are from 0 to 1, and are rounded to whole nodes and links, but not down to none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Faults {
    /// The share of nodes that crash at once.
    pub kill: f64,
    /// Which those are.
    pub victims: Victims,
    /// The share of links that fall silent at the same moment.
    pub cut: f64,
    /// The share of nodes that crash each minute, and are back ten seconds later.
    pub churn: f64,
    /// How long churn goes on.
    pub churn_for: Duration,
}

/// Which nodes to kill.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::EnumString)]
#[strum(ascii_case_insensitive)]
pub enum Victims {
    /// Any.
    #[default]
    Random,
    /// Those with the most links.
    Degree,
}

/// The packets on their way, and the count of those judged.
#[derive(Default)]
struct Traffic {
    pending: VecDeque<(usize, (usize, usize), Probe)>,
    sent: usize,
    delivered: usize,
    last_loss: Option<usize>,
}

/// Crashes spread evenly over some ticks.
struct Churn {
    total: usize,
    ticks: usize,
    done: usize,
    /// The tick at which each absent node is due back.
    away: VecDeque<(usize, usize)>,
}

fn portion(share: f64, of: usize) -> usize {
    let least = usize::from(share > 0.0 && of > 0);
    ((share * of as f64).round() as usize).max(least)
}

impl Study<'_> {
    /// Brings about `faults`, lets the network settle again, and then routes up to `pairs` fresh pairs.
    pub fn disturb(&mut self, faults: &Faults, pairs: usize) -> Result<FaultReport, Unsettled> {
        let (killed, cut) = (self.victims(faults), self.links_to_cut(faults.cut));
        let flows = self.start_flows(&killed, &cut);
        let bytes_before = self.network.control_bytes();
        killed.iter().for_each(|&node| self.network.kill(node));
        cut.iter().for_each(|link| self.network.cut(link.a, link.b));

        let survivors = self.network.live().len();
        let mut churn = Churn::new(faults, survivors);
        let mut traffic = Traffic::default();
        let (mut last_fault, mut last_fault_at) = (0, self.network.now());
        let mut tick = 0;
        while tick < churn.ticks.max(last_fault + AFTERMATH) || !traffic.pending.is_empty() {
            (self.watch)(Progress::Disturbing(
                tick,
                churn.ticks + AFTERMATH + VERDICT,
            ));
            if self.churn(&mut churn, tick) {
                (last_fault, last_fault_at) = (tick, self.network.now());
            }
            let sending = tick < churn.ticks.max(last_fault + AFTERMATH);
            self.exchange(&mut traffic, if sending { &flows } else { &[] }, tick);
            tick += 1;
        }
        self.settle()?;
        let settled = self.network.last_control().saturating_sub(last_fault_at);
        let bytes = self.network.control_bytes() - bytes_before;
        let outage = traffic
            .last_loss
            .map_or(0, |lost| (lost + 1).saturating_sub(last_fault));
        Ok(FaultReport {
            killed: killed.len(),
            cut: cut.len(),
            churned: churn.done,
            sent_during: traffic.sent,
            delivered_during: traffic.delivered,
            healed_s: (outage < AFTERMATH).then(|| (TICK * outage as u32).as_secs_f64()),
            settled_s: settled.as_secs_f64(),
            control_bytes_per_node: bytes as f64 / survivors.max(1) as f64,
            after: Delivery::of(&self.sample(pairs)),
        })
    }

    fn victims(&mut self, faults: &Faults) -> Vec<usize> {
        let mut nodes = self.network.live();
        nodes.shuffle(&mut self.rng);
        if faults.victims == Victims::Degree {
            let graph = self.map.graph();
            nodes.sort_by_key(|&node| Reverse(graph.neighbours(node).len()));
        }
        nodes.truncate(portion(faults.kill, nodes.len()));
        nodes.sort_unstable();
        nodes
    }

    fn links_to_cut(&mut self, share: f64) -> Vec<Link> {
        let links = &self.map.links;
        let mut cut: Vec<_> = links
            .choose_multiple(&mut self.rng, portion(share, links.len()))
            .copied()
            .collect();
        cut.sort_unstable_by_key(|link| (link.a, link.b));
        cut
    }

    /// Starts flows between pairs that will still be connected. Both lists are in ascending order.
    fn start_flows(&mut self, killed: &[usize], cut: &[Link]) -> Vec<(usize, usize)> {
        let survives = |link: &Link| {
            [link.a, link.b]
                .iter()
                .all(|end| killed.binary_search(end).is_err())
                && cut
                    .binary_search_by_key(&(link.a, link.b), |cut| (cut.a, cut.b))
                    .is_err()
        };
        let left = Graph::new(
            self.network.size(),
            self.map.links.iter().copied().filter(survives),
        );
        let flows = pairs::sample(&left, FLOWS, &mut self.rng);
        self.network.routes(&flows, self.via());
        flows
    }

    /// Crashes and revives the nodes that are due. Says whether there were any.
    fn churn(&mut self, churn: &mut Churn, tick: usize) -> bool {
        let mut changed = false;
        while let Some(&(_, node)) = churn.away.front().filter(|&&(due, _)| due <= tick) {
            churn.away.pop_front();
            self.network.revive(node);
            changed = true;
        }
        if churn.due(tick) > churn.done {
            let live = self.network.live();
            for &node in live.choose_multiple(&mut self.rng, churn.due(tick) - churn.done) {
                self.network.kill(node);
                churn.away.push_back((tick + DOWNTIME, node));
                churn.done += 1;
                changed = true;
            }
        }
        changed
    }

    /// Sends a packet on each flow whose ends are connected, lets a tick pass, and judges the packets that are due.
    fn exchange(&mut self, traffic: &mut Traffic, flows: &[(usize, usize)], tick: usize) {
        let mut component = vec![0; self.network.size()];
        for (index, members) in self.network.graph().components().iter().enumerate() {
            members.iter().for_each(|&node| component[node] = index);
        }
        let connected = |&(a, b): &(usize, usize)| component[a] == component[b];
        traffic.pending.retain(|(_, pair, _)| connected(pair));
        for &(from, to) in flows.iter().filter(|pair| connected(pair)) {
            let probe = self.network.send(from, to, self.via());
            traffic.pending.push_back((tick, (from, to), probe));
        }
        self.network.run_for(TICK);
        self.network.take_events();
        while let Some(&(sent, _, probe)) =
            traffic.pending.front().filter(|p| p.0 + VERDICT <= tick)
        {
            traffic.pending.pop_front();
            traffic.sent += 1;
            match self.network.outcome(probe).delivered {
                true => traffic.delivered += 1,
                false => traffic.last_loss = Some(sent),
            }
        }
    }
}

impl Churn {
    fn new(faults: &Faults, nodes: usize) -> Self {
        let minutes = faults.churn_for.as_secs_f64() / 60.0;
        let total = portion(faults.churn * minutes, nodes);
        let ticks = faults.churn_for.div_duration_f64(TICK).ceil() as usize;
        Self {
            total,
            ticks: if total > 0 { ticks } else { 0 },
            done: 0,
            away: VecDeque::new(),
        }
    }

    /// The crashes that should have happened by the end of `tick`.
    fn due(&self, tick: usize) -> usize {
        match tick < self.ticks {
            true => (self.total * (tick + 1)).div_ceil(self.ticks),
            false => self.done,
        }
    }
}
