//! Hierarchical tables for networks of low doubling dimension, after Gupta, Maggs and Zhou.
//!
//! The nodes elect centres at every scale (`nets`), group themselves round them (`clusters`), and keep a shortest
//! path to each centre that is near for its level (`bellman_ford`). A packet homes in on its target through the
//! centres of ever smaller clusters (`forward`). The paper scopes a table by common ancestors; here it is scoped
//! by distance, so every node on a shortest way to a centre knows it, and one decomposition is enough.

mod bellman_ford;
mod clusters;
mod config;
mod forward;
mod message;
mod nets;
mod routes;
mod scales;
mod snapshot;

use std::time::Duration;

use rand::Rng;

use self::bellman_ford::BellmanFord;
pub use self::config::{HierarchyConfig, HierarchyConfigError};
pub(crate) use self::message::Message;
use self::nets::Standing;
pub use self::snapshot::{HierarchyEntry, HierarchySnapshot};
use crate::links::{Link, LinkChange, Links};
use crate::scheme::{Context, Forward, Heading, Scheme, Step};
use crate::time::{earliest, fired};
use crate::{Address, Counters, Port, Time};

/// Offers wait this long, so that those of one wave share a frame and a query can catch up with a stale one.
const TICK: Duration = Duration::from_millis(20);
/// A node waits for news from at most this many hops away before it rises. Past it, rivals rise and one falls.
const MAX_WAIT_HOPS: u32 = 64;
/// Nodes take turns to rise. Most of those ahead never do, so a longer queue only wastes time.
const MAX_TURNS: u32 = 3;

pub(crate) struct Hierarchy {
    me: Address,
    config: HierarchyConfig,
    table: BellmanFord,
    tick_at: Option<Time>,
    /// Set while the next level has no centre near.
    vacancy: Option<Vacancy>,
    level_changes: u64,
}

struct Vacancy {
    /// The turns that this node has let pass.
    waited: u32,
    turn_at: Time,
}

impl Hierarchy {
    pub(crate) fn new(cx: &mut Context<'_>, config: HierarchyConfig) -> Self {
        Self {
            me: cx.me,
            config,
            table: BellmanFord::new(cx.me, config),
            tick_at: None,
            vacancy: None,
            level_changes: 0,
        }
    }

    pub(crate) fn handle_message(&mut self, cx: &mut Context<'_>, port: Port, message: Message) {
        match message {
            Message::Hello => self.table.welcome(port),
            Message::Update(items) => self.table.handle_update(cx, port, items),
        }
        self.tick_at.get_or_insert(cx.now + TICK);
    }

    /// Whether the table lacks centres that it should hold, so that its routes promise nothing.
    pub(crate) fn is_capped(&self) -> bool {
        self.table.is_capped()
    }

    fn ancestors(&self, decomposition: usize) -> impl Iterator<Item = (Address, u8)> {
        let own = self.table.own();
        clusters::ancestors(&self.table.routes, own.level, &own.parents, decomposition)
    }

    /// This node's cluster addresses.
    pub(crate) fn locator(&self) -> Vec<u8> {
        let mut locator = Vec::new();
        for decomposition in 0..self.config.decompositions() {
            let centres = self.ancestors(decomposition).map(|(centre, _)| centre);
            forward::append_address(&mut locator, centres);
        }
        locator
    }

    /// The header section for packets to the node with this locator.
    pub(crate) fn section(&self, locator: &[u8]) -> Option<Vec<u8>> {
        forward::section(locator)
    }

    /// Falls, waits or rises as the near centres require, and chooses parents for the level that results.
    fn review(&mut self, cx: &mut Context<'_>) {
        let old_level = self.table.own().level;
        let mut standing = Standing {
            me: self.me,
            level: old_level,
            routes: &self.table.routes,
        };
        let peers = self.table.peers().iter();
        let cheapest = peers.filter_map(|&port| cx.links.get(port));
        let cheapest = cheapest.min_by_key(|link| link.cost).copied();
        // A node alone starts again from the bottom, so that it unseats nobody when it comes back.
        standing.level = cheapest.map_or(0, |_| standing.tenable_level());
        // A capped table may hide the very centre that fills the vacancy.
        let cheapest = cheapest.filter(|_| !self.table.is_capped());
        let mut vacancy = self.vacancy.take().filter(|_| standing.level == old_level);
        while let Some((link, ahead)) = cheapest.zip(standing.place_in_queue()) {
            let waited = match vacancy.take() {
                None => 0,
                Some(open) if open.turn_at > cx.now => {
                    self.vacancy = Some(open);
                    break;
                }
                Some(open) if open.waited < ahead.min(MAX_TURNS) => open.waited + 1,
                Some(_) => {
                    let horizon = self.config.scope(standing.level) + 1;
                    standing.level = standing.next_level(horizon.max(link.cost));
                    continue;
                }
            };
            let turn_at = cx.now + turn(&standing, &link).mul_f64(cx.rng.random_range(1.0..1.25));
            self.vacancy = Some(Vacancy { waited, turn_at });
            break;
        }
        let level = standing.level;
        self.level_changes += u64::from(level != old_level);
        let parents =
            clusters::choose_parents(&self.table.routes, level, self.config.decompositions());
        self.table.stand(level, parents);
    }

    pub(crate) fn snapshot(&self, links: &Links) -> HierarchySnapshot {
        let level = self.table.own().level;
        let mut addresses = (0..self.config.decompositions()).map(|decomposition| {
            let (mut address, mut top) = (vec![self.me], level);
            for (centre, level) in self.ancestors(decomposition) {
                address.resize(usize::from(top) + 1, address[address.len() - 1]);
                address.push(centre);
                top = level;
            }
            address
        });
        let entries = self.table.routes.iter().map(|(centre, route)| {
            let link = route.next.ports().first().and_then(|&port| links.get(port));
            HierarchyEntry {
                centre,
                level: route.level,
                distance: route.distance,
                next: link.map(|link| link.peer),
            }
        });
        HierarchySnapshot {
            enabled: true,
            address: addresses.next().unwrap_or_default(),
            other_addresses: addresses.collect(),
            level,
            reach: self.config.reach(),
            stretch_bound: self.config.stretch_bound(),
            max_entries: self.config.max_entries(),
            capped: self.is_capped(),
            entries: entries.collect(),
        }
    }
}

/// About how long the news of a rival's rise takes to arrive, if the links on its way are like `link`.
fn turn(standing: &Standing<'_>, link: &Link) -> Duration {
    let hops = scales::spacing(standing.level + 1) / link.cost.max(1);
    let known = standing.routes.len() as u32;
    (TICK + link.rtt / 2) * (hops.min(known).min(MAX_WAIT_HOPS) + 1)
}

impl Scheme for Hierarchy {
    fn handle_link(&mut self, cx: &mut Context<'_>, change: LinkChange, link: &Link) {
        let is_peer = self.table.peers().contains(&link.port);
        match change {
            LinkChange::Up => return cx.send(link.port, &Message::Hello),
            // Offers include the link's cost, so each must be made again.
            LinkChange::Cost if is_peer => self.table.welcome(link.port),
            LinkChange::Down if is_peer => self.table.handle_down(cx, link.port),
            _ => return,
        }
        self.tick_at.get_or_insert(cx.now + TICK);
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.poll_timeout().is_none_or(|at| at > cx.now) {
            return;
        }
        fired(&mut self.tick_at, cx.now);
        self.table.handle_timeout(cx);
        self.table.refill(cx);
        let my_turn = self.vacancy.as_ref().is_some_and(|v| v.turn_at <= cx.now);
        if self.table.routes.take_stirred() || my_turn {
            self.review(cx);
        }
        self.table.announce(cx);
    }

    fn poll_timeout(&self) -> Option<Time> {
        let turn_at = self.vacancy.as_ref().map(|vacancy| vacancy.turn_at);
        earliest([self.tick_at, turn_at, self.table.poll_timeout()])
    }

    fn entries(&self) -> usize {
        self.table.routes.len()
    }

    fn report(&self, counters: &mut Counters) {
        counters.add(
            "mesh_hierarchy_level",
            "The highest level at which this node is the centre of a cluster.",
            self.table.own().level.into(),
        );
        counters.add(
            "mesh_hierarchy_capped",
            "1 while the hierarchy's table has had to leave centres out.",
            u8::from(self.is_capped()).into(),
        );
        counters.add(
            "mesh_hierarchy_level_changes_total",
            "Times that this node rose or fell as a centre.",
            self.level_changes as f64,
        );
        counters.add(
            "mesh_hierarchy_searches_total",
            "Times that this node lost its way to a centre and asked its neighbours.",
            self.table.searches_begun as f64,
        );
    }
}

impl Forward for Hierarchy {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, section: &mut Vec<u8>) -> Step {
        forward::next_hop(&self.table.routes, cx.links, heading.target, section)
            .map_or(Step::Stuck, Step::Link)
    }
}
