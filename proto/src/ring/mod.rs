//! The ring: it reaches any node by its address alone, and depends on no other scheme.
//!
//! Fingers follow IterF, and path entries follow Virtual Ring Routing. In a stationary state each cycle of ring
//! neighbours winds once, as the IterF paper proves, and both ends of every link are in one cycle, because a
//! review has checked that. So there is one ring, and greedy forwarding always ends at the target.

mod bypass;
mod contacts;
mod fingers;
mod forward;
mod greeting;
mod offers;
mod paths;
mod repair;
pub(crate) mod snapshot;
mod timers;
mod twin;
mod way;

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng;
use serde::{Deserialize, Serialize};

use self::bypass::{Bypasses, Found, Search};
use self::contacts::Contacts;
use self::fingers::{Circle, Reach};
use self::greeting::{Awaited, Greeting};
use self::offers::{Candidate, Offer};
use self::paths::{Cause, PathId, Paths, Setup};
use self::repair::Break;
use self::timers::Timers;
use self::twin::Twin;
use self::way::{Hop, Way};
use crate::links::{Link, LinkChange};
use crate::scheme::{Context, Scheme, Wire};
use crate::time::{earliest, fired};
use crate::wire::frame::Family;
use crate::{Address, Counters, Port, Time};

/// A contact that has greeted us this lately needs no review, so that the two ends seldom both do it.
const JUST_GREETED: Duration = Duration::from_millis(400);

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {
    Greeting(Greeting),
    Offer(Offer),
    Break(Break),
    Setup(Setup),
    Teardown(PathId, Cause),
    Search(Search),
    Found(Found),
}

impl Wire for Message {
    const FAMILY: Family = Family::Ring;
}

pub(crate) struct Ring {
    me: Address,
    contacts: Contacts,
    /// Nodes that have been greeted and have yet to answer.
    awaited: BTreeMap<Address, Awaited>,
    /// What has been offered, and what has been lost, since the last round.
    candidates: Vec<Candidate>,
    lost: Vec<Address>,
    /// As of the last round.
    reach: Reach,
    neighbours: Option<[Address; 2]>,
    /// Something has broken since the last review, so offers may have been lost.
    damaged: bool,
    paths: Paths,
    bypasses: Bypasses,
    serial: u32,
    timers: Timers,
    twin: Twin,
    /// The time up to which reports of breaks found by packets have been spent.
    reported: Time,
    changes: u64,
    repairs: u64,
}

impl Ring {
    pub(crate) fn new(cx: &mut Context<'_>) -> Self {
        Self {
            me: cx.me,
            contacts: Contacts::default(),
            awaited: BTreeMap::new(),
            candidates: Vec::new(),
            lost: Vec::new(),
            reach: Reach::ALL,
            neighbours: None,
            damaged: false,
            paths: Paths::default(),
            bypasses: Bypasses::default(),
            serial: cx.rng.random(),
            timers: Timers::new(cx.now),
            twin: Twin::new(cx.rng.random(), cx.now),
            reported: cx.now,
            changes: 0,
            repairs: 0,
        }
    }

    /// The successor and the predecessor. They change only in `handle_timeout`.
    pub(crate) fn neighbours(&self) -> Option<[Address; 2]> {
        self.neighbours
    }

    pub(crate) fn handle_message(&mut self, cx: &mut Context<'_>, port: Port, message: Message) {
        let Some(node) = cx.links.get(port).map(|link| link.peer) else {
            return;
        };
        let from = Hop { node, port };
        match message {
            Message::Greeting(greeting) => self.handle_greeting(cx, from, greeting),
            Message::Offer(offer) => self.handle_offer(cx, from, offer),
            Message::Break(report) => self.handle_break(cx, from, report),
            Message::Setup(setup) => self.set_up(cx, Some(port), setup),
            Message::Teardown(id, cause) => self.tear_down(cx, id, Some(port), cause),
            Message::Search(search) => self.bypasses.handle_search(cx, from, search),
            Message::Found(found) => self.bypasses.handle_found(cx, from, found),
        }
    }

    /// One of the paper's iterations.
    fn round(&mut self, cx: &mut Context<'_>) {
        let changed = self.choose_fingers(cx.now);
        if self.twin.forget_at.is_some() {
            // Their answers went to the twin, so there is nothing for others to look into.
            self.lost.clear();
        }
        self.damaged |= !self.lost.is_empty();
        if changed || !self.lost.is_empty() {
            self.timers.disturb(cx.now);
        }
        self.try_candidates(cx);
        self.send_offers(cx);
        self.renew_paths(cx);
        if self
            .contacts
            .iter()
            .any(|(_, contact)| !contact.is_active())
        {
            self.timers
                .prune_at
                .get_or_insert(cx.now + self.timers.patience());
        }
    }

    /// Says whether any has changed.
    fn choose_fingers(&mut self, now: Time) -> bool {
        let circle = Circle::new(self.me, self.contacts.addresses());
        self.changes += u64::from(self.neighbours != circle.neighbours());
        (self.neighbours, self.reach) = (circle.neighbours(), circle.reach());
        let mut kept: Vec<_> = circle.kept().collect();
        kept.sort();
        let mut kept = kept.into_iter().peekable();
        let mut changed = false;
        for (node, contact) in self.contacts.iter_mut() {
            if contact.is_active() {
                contact.used = now;
            }
            let keep = kept.next_if_eq(&node).is_some();
            changed |= contact.is_kept() != keep;
            contact.kept_for = contact.kept_for.saturating_add(1) * u8::from(keep);
            if keep && !contact.is_followed() {
                self.timers.stir(now);
            }
        }
        changed
    }

    /// Checks every link. After damage, and for the digest, it also repairs any disagreement: it greets every contact,
    /// which makes both ends offer everything.
    fn review(&mut self, cx: &mut Context<'_>, digest: bool) {
        if std::mem::take(&mut self.damaged) || digest {
            let due = self.contacts.iter().filter(|(_, contact)| {
                contact.is_active()
                    && !contact.is_linked()
                    && cx.now - contact.greeted > JUST_GREETED
            });
            for node in due.map(|(node, _)| node).collect::<Vec<_>>() {
                self.greet(cx, node, node);
            }
        }
        for link in cx.links.iter() {
            self.check_link(cx, link.port, link.peer);
        }
        self.paths.retry_refused();
        self.timers.stir(cx.now);
    }

    fn prune(&mut self, now: Time) {
        let linger = self.timers.patience();
        self.contacts
            .retain(|contact| contact.is_active() || now - contact.used < linger);
        let lingering = self
            .contacts
            .iter()
            .any(|(_, contact)| !contact.is_active());
        self.timers.prune_at = lingering.then_some(now + linger);
    }
}

impl Scheme for Ring {
    fn handle_link(&mut self, cx: &mut Context<'_>, change: LinkChange, link: &Link) {
        let (node, port) = (link.peer, link.port);
        match change {
            LinkChange::Up => {
                self.awaited.remove(&node);
                let contact = self
                    .contacts
                    .hear(cx.now, node, Way(vec![Hop { node, port }]));
                // The peer may have started afresh.
                (contact.reach, contact.told_followed) = (Reach::ALL, !contact.is_followed());
                contact.offered = 0;
                self.timers.note_round_trip(link.rtt);
            }
            LinkChange::Down => {
                self.damaged = true;
                self.bypasses.forget(port);
                self.break_ways(cx, |way| {
                    way.first_hop().is_some_and(|hop| hop.port == port)
                });
                self.tear_down_link(cx, port);
            }
            LinkChange::Suspect => return self.bypasses.seek(cx.now, port),
            LinkChange::Cleared => return self.bypasses.forget(port),
            LinkChange::Cost => return,
        }
        self.timers.stir(cx.now);
        self.timers.disturb(cx.now);
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.bypasses.handle_timeout(cx);
        if fired(&mut self.twin.forget_at, cx.now) {
            self.forget_twin(cx.now);
        }
        if fired(&mut self.timers.expire_at, cx.now) {
            self.expire_greetings(cx);
        }
        if self.timers.round_is_due(cx.now) {
            self.round(cx);
        }
        let digest = self.timers.digest_is_due(cx.now);
        if self.timers.review_is_due(cx.now) || digest {
            self.review(cx, digest);
        }
        if fired(&mut self.timers.prune_at, cx.now) {
            self.prune(cx.now);
        }
    }

    fn poll_timeout(&self) -> Option<Time> {
        earliest([
            self.timers.next(),
            self.twin.forget_at,
            self.bypasses.poll_timeout(),
        ])
    }

    /// Every contact that is more than a link's peer, and every path entry.
    fn entries(&self) -> usize {
        let stored = self
            .contacts
            .iter()
            .filter(|(_, c)| c.is_kept() || !c.is_linked());
        stored.count() + self.paths.entries.len()
    }

    fn report(&self, counters: &mut Counters) {
        counters.add(
            "mesh_ring_changes_total",
            "Times that the successor or the predecessor has changed.",
            self.changes as f64,
        );
        counters.add(
            "mesh_ring_repairs_total",
            "Ways to ring contacts that were found broken.",
            self.repairs as f64,
        );
        counters.add(
            "mesh_ring_duplicate_key",
            "1 while another node is seen running with this node's key.",
            f64::from(u8::from(self.twin.forget_at.is_some())),
        );
    }
}
