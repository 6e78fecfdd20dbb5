//! Spanning trees with Thorup-Zwick labels, the first of which heals by CompactFT's wills.
//!
//! Messages only record news. It is acted on in batches, so that the work for one message does not grow with the
//! number of links, and a neighbour gets one message for all the trees.

mod children;
mod dial;
mod election;
mod estate;
mod forward;
mod heal;
mod helper;
mod label;
mod message;
mod peers;
mod section;
pub(crate) mod snapshot;
mod spanning;
mod tenure;
#[cfg(test)]
mod tests;
mod will;

use std::collections::BTreeMap;
use std::time::Duration;

use self::dial::Dialler;
use self::forward::Ways;
use self::heal::Healing;
pub(crate) use self::message::Message;
use self::message::{Change, Hello, Portion};
use self::peers::{ByPort, Peer};
use self::spanning::Spanning;
use self::tenure::Tenure;
use crate::links::{Link, LinkChange};
use crate::scheme::{Context, Scheme};
use crate::time::{earliest, fired};
use crate::{Address, Counters, Port, Time};

/// The tree that keeps wills.
const FIRST: usize = 0;
const MAX_TREES: usize = 16;
/// How long news waits for more. A few round trips of a LAN gather most of a wave into one batch.
const BATCH: Duration = Duration::from_millis(4);
/// Added to a healing link's cost in elections: two minutes of round trip, so any other way is preferred.
const HEALED_COST: u32 = 1 << 16;

/// The settings of the trees.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TreeConfig {
    /// Heal by dialling new links, and let neighbours share this node's endpoint for that.
    pub heal_dial: bool,
    /// How many trees to run, from 1 to 16.
    pub count: u8,
    /// How long helpers stand in for a dead node before the first tree re-forms without it. `None` is for ever.
    pub reform_after: Option<Duration>,
}

impl Default for TreeConfig {
    fn default() -> Self {
        Self {
            heal_dial: true,
            count: 8,
            // Longer than a flow takes to learn its target's new labels in the other trees.
            reform_after: Some(Duration::from_secs(6)),
        }
    }
}

/// A neighbour that runs trees.
struct Neighbour {
    /// Its endpoint may go into wills.
    dialable: bool,
    /// Our portion of its will, and its portion of ours.
    held: Option<Box<Portion>>,
    issued: Option<Box<Portion>>,
    /// When a warning last made us check it.
    checked_at: Option<Time>,
    /// Since when its healing link has not been needed.
    spare_since: Option<Time>,
}

pub(crate) struct Tree {
    config: TreeConfig,
    trees: Vec<Spanning>,
    neighbours: ByPort<Neighbour>,
    tenure: Tenure,
    healing: Healing,
    dialler: Dialler,
    ways: Ways,
    /// When to warn others of each suspect link.
    alarms: BTreeMap<Port, Time>,
    review_at: Option<Time>,
    wake_at: Option<Time>,
}

impl Tree {
    pub(crate) fn new(cx: &mut Context<'_>, config: TreeConfig) -> Self {
        let count = config.count.clamp(1, MAX_TREES as u8);
        Self {
            config,
            trees: (0..count).map(|tree| Spanning::new(tree, cx.me)).collect(),
            neighbours: ByPort::default(),
            tenure: Tenure::default(),
            healing: Healing::default(),
            dialler: Dialler::default(),
            ways: Ways::new(),
            alarms: BTreeMap::new(),
            review_at: None,
            wake_at: Some(cx.now),
        }
    }

    pub(crate) fn handle_message(&mut self, cx: &mut Context<'_>, port: Port, message: Message) {
        let Some(link) = cx.links.get(port) else {
            return;
        };
        match message {
            Message::Hello(hello) => self.meet(cx, link, hello),
            Message::Update(changes) => self.record(port, changes),
            Message::Will(portion) => return self.hold_portion(cx, link, portion),
            Message::Move { dead, role, to } => self.handle_move(cx, link, dead, role, to),
            message => self.handle_post(cx, link.peer, message),
        }
        self.wake_soon(cx.now);
    }

    /// Takes the messages that need no link, since a healing edge may be a detour.
    pub(crate) fn handle_post(&mut self, cx: &mut Context<'_>, source: Address, message: Message) {
        let first = &mut self.trees[FIRST];
        match message {
            _ if source == cx.me => {}
            Message::Warn(suspect) => self.heed_warning(cx, suspect),
            Message::Attach(attach) => self.handle_attach(cx, source, &attach),
            Message::Attached(role) => self.healing.attached(cx.now, source, role, first),
            Message::Reform if self.healing.partners(cx.me).contains(&source) => {
                self.healing.reform(cx, first)
            }
            _ => {}
        }
        self.wake_soon(cx.now);
    }

    /// The edge to `peer` is a detour already, and stays one.
    pub(crate) fn dial_failed(&mut self, cx: &mut Context<'_>, peer: Address) {
        self.dialler.failed(cx, peer);
    }

    /// Notes that there is news.
    fn wake_soon(&mut self, now: Time) {
        self.ways.clear();
        self.wake_at = earliest([self.wake_at, Some(now + BATCH)]);
    }

    fn greet(&mut self, cx: &mut Context<'_>, link: &Link) {
        let hello = Hello {
            trees: self.trees.len() as u8,
            settled: self.tenure.is_settled(cx.now),
            flaps: self.tenure.flaps_of(cx.now, link.peer),
            dialable: self.config.heal_dial,
        };
        cx.send(link.port, &Message::Hello(hello));
        for suspect in self.dialler.answered(link.peer) {
            cx.send(link.port, &Message::Warn(suspect));
        }
        if self.healing.mourned == Some(link.peer) {
            self.healing.reform(cx, &mut self.trees[FIRST]);
        }
        self.healing.hurry(cx.now);
    }

    fn meet(&mut self, cx: &mut Context<'_>, link: &Link, hello: Hello) {
        if self.neighbours.get(link.port).is_some() {
            return;
        }
        self.tenure.hear(cx.now, hello.settled);
        if self.neighbours.is_empty() && !link.healed {
            self.tenure.arrive(cx.now, hello.flaps);
            self.healing.reform(cx, &mut self.trees[FIRST]);
            self.trees
                .iter_mut()
                .for_each(|tree| tree.election.resign());
        }
        for (index, tree) in (0..hello.trees).zip(&mut self.trees) {
            let luck = election::rank(index, link.peer) ^ election::rank(index, cx.me);
            tree.peers.insert(
                link.port,
                Peer {
                    luck: luck as u32,
                    ..Peer::default()
                },
            );
        }
        let neighbour = Neighbour {
            dialable: hello.dialable,
            held: None,
            issued: None,
            checked_at: None,
            spare_since: None,
        };
        self.neighbours.insert(link.port, neighbour);
        self.refresh(link);
    }

    /// Tells the trees of a link's cost and health.
    fn refresh(&mut self, link: &Link) {
        let penalty = if link.healed { HEALED_COST } else { 0 };
        for tree in &mut self.trees {
            if let Some(peer) = tree.peers.get_mut(link.port) {
                (peer.cost, peer.suspect) = (link.cost + penalty, link.suspect);
                tree.stirred = true;
            }
        }
    }

    fn record(&mut self, port: Port, changes: Vec<(u8, Change)>) {
        for (index, change) in changes {
            if let Some(tree) = self.trees.get_mut(usize::from(index))
                && let Some(peer) = tree.peers.get_mut(port)
            {
                peer.apply(change);
                tree.stirred = true;
            }
        }
    }

    fn part(&mut self, cx: &mut Context<'_>, link: &Link) {
        self.alarms.remove(&link.port);
        let Some(neighbour) = self.neighbours.remove(link.port) else {
            return;
        };
        self.tenure.lost(cx.now, link.peer);
        for tree in &mut self.trees[FIRST + 1..] {
            tree.remove(link.port, false);
        }
        if !link.removed {
            return self.execute_will(cx, link, neighbour.held.map(|p| *p).unwrap_or_default());
        }
        self.trees[FIRST].remove(link.port, false);
        if self.healing.partners(cx.me).contains(&link.peer) {
            self.healing.reform(cx, &mut self.trees[FIRST]);
        }
    }

    /// Advances the first tree, and re-forms it if what was healed no longer fits.
    fn advance_first(&mut self, cx: &mut Context<'_>) {
        let first = &mut self.trees[FIRST];
        let label_changes = first.label_changes;
        first.advance(cx.now, &mut self.tenure);
        let outbid = self.healing.moved.is_some() && first.election.is_outbid(&first.peers);
        if self.healing.mourned.is_some() && (outbid || first.label_changes != label_changes) {
            self.healing.reform(cx, first);
            first.advance(cx.now, &mut self.tenure);
        }
    }

    fn send_changes(&mut self, cx: &mut Context<'_>) {
        for (port, _) in self.neighbours.iter() {
            let mut changes = Vec::new();
            for (index, tree) in (0..).zip(&mut self.trees).filter(|(_, tree)| tree.stirred) {
                tree.changes_for(port, |change| changes.push((index, change)));
            }
            if !changes.is_empty() {
                cx.send(port, &Message::Update(changes));
            }
        }
    }
}

impl Scheme for Tree {
    fn handle_link(&mut self, cx: &mut Context<'_>, change: LinkChange, link: &Link) {
        match change {
            LinkChange::Up => self.greet(cx, link),
            LinkChange::Down => self.part(cx, link),
            LinkChange::Suspect => self.suspect(cx.now, link.port),
            LinkChange::Cleared => _ = self.alarms.remove(&link.port),
            LinkChange::Cost => {}
        }
        self.refresh(link);
        self.wake_soon(cx.now);
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if !fired(&mut self.wake_at, cx.now) {
            return;
        }
        for tree in &mut self.trees {
            tree.stirred |= tree
                .election
                .deadline(&self.tenure)
                .is_some_and(|at| at <= cx.now);
        }
        self.ways.clear();
        self.tenure.expire(cx.now);
        self.sound_alarms(cx);
        self.healing.handle_timeout(cx, &mut self.trees[FIRST]);
        let first_stirred = self.trees[FIRST].stirred;
        if first_stirred {
            self.advance_first(cx);
        }
        for tree in self.trees[FIRST + 1..]
            .iter_mut()
            .filter(|tree| tree.stirred)
        {
            tree.advance(cx.now, &mut self.tenure);
        }
        self.send_changes(cx);
        if first_stirred {
            self.update_will(cx);
        }
        if fired(&mut self.review_at, cx.now) || first_stirred {
            self.review_healed_links(cx);
        }
        let alarm = self.alarms.values().copied().min();
        self.wake_at = earliest([alarm, self.healing.deadline(), self.review_at]);
        for tree in &mut self.trees {
            tree.stirred = false;
            self.wake_at = earliest([self.wake_at, tree.election.deadline(&self.tenure)]);
        }
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.wake_at
    }

    /// A neighbour's label in one tree is an entry.
    fn entries(&self) -> usize {
        let peers = self.trees.iter().flat_map(|tree| tree.peers.iter());
        peers.filter(|(_, peer)| peer.label.is_some()).count()
    }

    fn report(&self, counters: &mut Counters) {
        self.add_readings(counters);
    }
}
