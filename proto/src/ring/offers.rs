//! Offers: the paper's Update, cut down to what is new and may be of use.
//!
//! The paper sends every path to every known node at every tick. Here a contact is offered only addresses and
//! lengths, only those that would be its fingers among our contacts and are within its reach, and only once. It
//! fetches a way by greeting the node through us. The stationary state is the paper's.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::contacts::Standing;
use super::fingers::{Circle, Reach};
use super::way::{Hop, Leg};
use super::{Message, Ring};
use crate::Address;
use crate::counters::{Dropped, Limit};
use crate::scheme::Context;
use crate::wire::{self, MAX_PATH};

/// No node has more fingers than this: two for each of 223 marks, and two second neighbours.
const MAX_LISTED: usize = 448;
/// Past this many in one round, the candidates are thinned to the best.
const MAX_CANDIDATES: usize = 4096;

/// What the sender of a message wants of its receiver.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Status {
    pub(super) following: bool,
    pub(super) reach: Reach,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Offer {
    target: Address,
    leg: Leg,
    /// Encoded `Terms`, which relays need not read.
    terms: Bytes,
}

#[derive(Serialize, Deserialize)]
struct Terms {
    source: Address,
    status: Status,
    /// Nodes, and the source's hops to each.
    nodes: Vec<(Address, u16)>,
    /// Nodes that the source has lost. If there are any, it wants everything offered again.
    lost: Vec<Address>,
}

/// A node that has been offered. The order puts the shortest way to each first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate {
    node: Address,
    hops: usize,
    through: Address,
}

impl Ring {
    pub(super) fn status(&self, following: bool) -> Status {
        let reach = self.reach;
        Status { following, reach }
    }

    pub(super) fn handle_offer(&mut self, cx: &mut Context<'_>, from: Hop, mut offer: Offer) {
        offer.leg.behind.push(from.port);
        if offer.leg.len() > MAX_PATH {
            return cx.out.tally.limited(Limit::PathLength);
        }
        match self.bypasses.advance(cx.links, &mut offer.leg) {
            Some(port) if cx.links.get(port).is_some() => cx.send(port, &Message::Offer(offer)),
            None if offer.target == self.me => self.take_offer(cx, offer),
            dead => self.report_break(cx, offer.leg.behind, dead),
        }
    }

    fn take_offer(&mut self, cx: &mut Context<'_>, Offer { leg, terms, .. }: Offer) {
        let listed = |terms: &Terms| terms.nodes.len().max(terms.lost.len()) <= MAX_LISTED;
        let Some(offer) = postcard::from_bytes(&terms).ok().filter(listed) else {
            return cx.out.tally.dropped(Dropped::Malformed);
        };
        let Some(contact) = self.contacts.get_mut(offer.source) else {
            if offer.status.following {
                self.report_break(cx, leg.behind, None);
            }
            return;
        };
        if !offer.lost.is_empty() {
            (contact.asked, contact.offered) = (true, 0);
        }
        (contact.follows_us, contact.reach) = (offer.status.following, offer.status.reach);
        let (through, so_far) = (offer.source, contact.way.len());
        for (node, hops) in offer.nodes {
            let hops = so_far + usize::from(hops);
            let known = self
                .contacts
                .get(node)
                .map_or(MAX_PATH + 1, |c| c.way.len());
            if node != self.me && hops < known {
                self.candidates.push(Candidate {
                    node,
                    hops,
                    through,
                });
            }
        }
        if self.candidates.len() > MAX_CANDIDATES {
            self.candidates = self.take_best_candidates();
        }
        for &node in &offer.lost {
            self.doubt(cx, node);
            self.damaged = true;
            self.timers.disturb(cx.now);
        }
        self.timers.stir(cx.now);
    }

    /// The candidates that we would keep if every greeting were answered, each by its shortest way.
    fn take_best_candidates(&mut self) -> Vec<Candidate> {
        let mut candidates = std::mem::take(&mut self.candidates);
        candidates.sort_unstable();
        candidates.dedup_by_key(|candidate| candidate.node);
        let mut all = self.contacts.addresses().to_vec();
        all.extend(self.awaited.keys());
        all.extend(candidates.iter().map(|candidate| candidate.node));
        all.sort();
        all.dedup();
        let offered = |node| candidates.binary_search_by_key(&node, |c| c.node).ok();
        let circle = Circle::new(self.me, &all);
        circle
            .kept()
            .filter_map(offered)
            .map(|i| candidates[i])
            .collect()
    }

    pub(super) fn try_candidates(&mut self, cx: &mut Context<'_>) {
        for Candidate {
            node,
            hops,
            through,
        } in self.take_best_candidates()
        {
            if self
                .contacts
                .get(node)
                .is_none_or(|known| hops < known.way.len())
            {
                self.greet(cx, node, through);
            }
        }
    }

    pub(super) fn send_offers(&mut self, cx: &mut Context<'_>) {
        let sound = self
            .contacts
            .iter()
            .filter(|(_, c)| c.standing == Standing::Sound);
        let sound: Vec<_> = sound.map(|(node, _)| node).collect();
        let learned = self.contacts.learned;
        let mut lost = std::mem::take(&mut self.lost);
        lost.truncate(MAX_LISTED);
        for (target, contact) in self.contacts.iter() {
            let mut offer = Terms {
                source: self.me,
                status: self.status(contact.is_followed()),
                nodes: Vec::new(),
                lost: Vec::new(),
            };
            if contact.is_active() {
                offer.lost.clone_from(&lost);
            }
            if contact.is_owed(learned) {
                let useful = |&node: &Address| contact.reach.covers(target, node);
                let listed = |node| {
                    let other = self
                        .contacts
                        .get(node)
                        .filter(|c| c.learned > contact.offered)?;
                    Some((node, other.way.len() as u16))
                };
                let circle = Circle::new(target, &sound);
                offer.nodes = circle.kept().filter(useful).filter_map(listed).collect();
            }
            let news = offer.nodes.len() + offer.lost.len() > 0
                || contact.told_followed != contact.is_followed();
            // A contact with a broken way is being greeted, which makes both ends offer everything.
            if let Some(way) = contact.working_way().filter(|_| news) {
                let (mut leg, terms) = (Leg::from(way), wire::append(&offer, Vec::new()).into());
                if let Some(port) = self.bypasses.advance(cx.links, &mut leg) {
                    cx.send(port, &Message::Offer(Offer { target, leg, terms }));
                }
            }
        }
        for (_, contact) in self.contacts.iter_mut() {
            if contact.standing != Standing::Broken {
                if contact.is_owed(learned) {
                    contact.offered = learned;
                }
                contact.asked = false;
                contact.told_followed = contact.is_followed();
            }
        }
    }
}
