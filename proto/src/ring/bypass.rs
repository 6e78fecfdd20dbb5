//! Bypasses: a way round a suspect link, for the few seconds until it is cleared or dead.
//!
//! Ways are short, so where a link is nearly the only one between two regions, every stored way crosses it. A search
//! therefore floods the neighbourhood for the link's far end. It changes no way and no entry, so a false alarm leaves
//! nothing to undo.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::Message;
use super::way::{Hop, Leg, Way};
use crate::counters::Limit;
use crate::links::Links;
use crate::scheme::Context;
use crate::{Address, Port, Time};

/// Most false alarms are over before the first search. A later one passes links that were silent but not yet suspect.
const PAUSES: [Duration; 3] = [
    Duration::from_millis(50),
    Duration::from_millis(250),
    Duration::from_millis(700),
];
/// How far a search goes, and on how many links each node passes it on.
const RADIUS: usize = 12;
const FAN_OUT: usize = 8;
/// A node passes on this many searches in `MEMORY`, and refuses the rest.
const MAX_SEARCHES: usize = 64;
const MEMORY: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
pub(crate) struct Search {
    target: Address,
    id: u32,
    /// The way from the last node back to the source.
    trail: Way,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Found {
    /// The ports back to the search's source, last first.
    ahead: Vec<Port>,
    trail: Way,
}

enum Bypass {
    /// The searches made so far, and when the next is due.
    Sought(usize, Time),
    Known(Vec<Port>),
}

#[derive(Default)]
pub(super) struct Bypasses {
    by_port: BTreeMap<Port, Bypass>,
    seen: VecDeque<(u32, Time)>,
}

impl Bypasses {
    pub(super) fn seek(&mut self, now: Time, port: Port) {
        self.by_port
            .insert(port, Bypass::Sought(0, now + PAUSES[0]));
    }

    pub(super) fn forget(&mut self, port: Port) {
        self.by_port.remove(&port);
    }

    /// The ports, last first, that lead to the far end of the link on `port`, if that is suspect.
    pub(super) fn round(&self, links: &Links, port: Port) -> Option<&[Port]> {
        match self.by_port.get(&port)? {
            Bypass::Known(ports) if links.usable(*ports.last()?) => Some(ports),
            _ => None,
        }
    }

    /// Takes the next port from a leg, going round a suspect link if that is possible.
    pub(super) fn advance(&self, links: &Links, leg: &mut Leg) -> Option<Port> {
        let port = leg.ahead.pop()?;
        let Some(bypass) = self.round(links, port) else {
            return Some(port);
        };
        leg.ahead.extend(bypass);
        leg.ahead.pop()
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        let due = |bypass: &Bypass| match *bypass {
            Bypass::Sought(_, at) => Some(at),
            Bypass::Known(_) => None,
        };
        self.by_port.values().filter_map(due).min()
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let mut sought = Vec::new();
        self.by_port.retain(|&port, bypass| match bypass {
            Bypass::Sought(made, at) if *at <= cx.now => {
                sought.extend(cx.links.get(port).map(|link| link.peer));
                *made += 1;
                PAUSES
                    .get(*made)
                    .map(|&pause| *at = cx.now + pause)
                    .is_some()
            }
            _ => true,
        });
        for target in sought {
            let (id, trail) = (cx.rng.random(), Way::default());
            self.spread(cx, Search { target, id, trail });
        }
    }

    pub(super) fn handle_search(&mut self, cx: &mut Context<'_>, from: Hop, mut search: Search) {
        search.trail.0.push(from);
        if search.trail.len() <= RADIUS {
            self.spread(cx, search);
        }
    }

    fn spread(&mut self, cx: &mut Context<'_>, search: Search) {
        self.seen.retain(|&(_, at)| cx.now - at < MEMORY);
        if self.seen.iter().any(|&(id, _)| id == search.id) {
            return;
        } else if self.seen.len() >= MAX_SEARCHES {
            return cx.out.tally.limited(Limit::RingSearches);
        }
        self.seen.push_back((search.id, cx.now));
        if search.target == cx.me {
            let (ahead, trail) = (Leg::from(&search.trail).ahead, Way::default());
            return self.pass_found(cx, Found { ahead, trail });
        }
        let came_by = search.trail.first_hop().map(|hop| hop.port);
        // The target comes first, in case this is a hub. Its link may be as silent as the source's.
        let target = search.target;
        let others = cx.links.iter().filter(|link| link.peer != target);
        let links = cx.links.to(target).into_iter().chain(others);
        let message = Message::Search(search);
        for link in links
            .filter(|l| !l.suspect && Some(l.port) != came_by)
            .take(FAN_OUT)
        {
            cx.send(link.port, &message);
        }
    }

    pub(super) fn handle_found(&mut self, cx: &mut Context<'_>, from: Hop, mut found: Found) {
        found.trail.0.push(from);
        if found.trail.len() + found.ahead.len() <= RADIUS {
            self.pass_found(cx, found);
        }
    }

    fn pass_found(&mut self, cx: &mut Context<'_>, mut found: Found) {
        if let Some(port) = found.ahead.pop() {
            return cx.send(port, &Message::Found(found));
        }
        let link = found.trail.end().and_then(|peer| cx.links.to(peer));
        if let Some(link) = link.filter(|link| link.suspect) {
            self.by_port
                .insert(link.port, Bypass::Known(Leg::from(&found.trail).ahead));
        }
    }
}
