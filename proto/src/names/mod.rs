//! Names: signed leases, held by the node nearest the name's hash and copied to that node's ring neighbours.
//!
//! Every holder passes its records on when its ring neighbours change, so a record follows the ring and outlives
//! any one holder. A lookup gives every claimant, and it is for the asker to find out which is alive.

mod record;

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::Rng;
use serde::{Deserialize, Serialize};

pub use self::record::{Name, NameError, NameRecord};
use crate::counters::Limit;
use crate::scheme::{Context, Wire};
use crate::time::{earliest, fired};
use crate::wire::frame::{self, Family};
use crate::{Address, Event, QueryId, Time};

/// Outlasts two lost renewals.
const LEASE: Duration = Duration::from_secs(35 * 60);
/// Renewals come this soon after a change, while the far side of the ring may still be forming, and slow
/// down to `SLOWEST_RENEWAL`.
const FASTEST_RENEWAL: Duration = Duration::from_millis(250);
const SLOWEST_RENEWAL: Duration = Duration::from_secs(10 * 60);
/// How long ring neighbours must stand before records are passed on.
const HANDOVER_DELAY: Duration = Duration::from_millis(200);
/// A node holds three records on average.
const MAX_NAMES: usize = 1024;
/// Past it, the claim renewed longest ago gives way.
const MAX_CLAIMANTS: usize = 8;

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {
    /// For the node nearest the name.
    Publish(Lease),
    /// From that node, for its ring neighbours.
    Copy(Lease),
    /// For the node nearest the name.
    Lookup {
        query: u64,
        name: Name,
    },
    Found {
        query: u64,
        claimants: Vec<Address>,
    },
}

impl Wire for Message {
    const FAMILY: Family = Family::Names;
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Lease {
    record: NameRecord,
    millis_left: u32,
}

impl Lease {
    fn new(record: &NameRecord, left: Duration) -> Self {
        Self {
            record: record.clone(),
            millis_left: left.as_millis() as u32,
        }
    }
}

struct Claim {
    record: NameRecord,
    expires: Time,
}

pub(crate) struct Names {
    own: Option<NameRecord>,
    /// For each name, the claims from latest to earliest.
    held: BTreeMap<Name, Vec<Claim>>,
    neighbours: Option<[Address; 2]>,
    renew_at: Option<Time>,
    renewal_pause: Duration,
    hand_over_at: Option<Time>,
    /// Frames for whichever node is nearest each key.
    outgoing: VecDeque<(Address, Vec<u8>)>,
}

impl Names {
    pub(crate) fn new(own: Option<NameRecord>, now: Time) -> Self {
        Self {
            renew_at: own.as_ref().map(|_| now),
            own,
            held: BTreeMap::new(),
            neighbours: None,
            renewal_pause: FASTEST_RENEWAL,
            hand_over_at: None,
            outgoing: VecDeque::new(),
        }
    }

    pub(crate) fn resolve(&mut self, cx: &mut Context<'_>, name: &Name) -> QueryId {
        let (query, key, name) = (cx.rng.random(), name.key(), name.clone());
        let lookup = frame::encode(&Message::Lookup { query, name });
        self.outgoing.push_back((key, lookup));
        QueryId(query)
    }

    pub(crate) fn handle_post(
        &mut self,
        cx: &mut Context<'_>,
        source: Address,
        message: Message,
        neighbours: Option<[Address; 2]>,
    ) {
        match message {
            Message::Publish(lease) => {
                if self.store(cx, &lease) {
                    for neighbour in neighbours.into_iter().flatten() {
                        cx.post(neighbour, &Message::Copy(lease.clone()));
                    }
                }
            }
            Message::Copy(lease) => drop(self.store(cx, &lease)),
            Message::Lookup { query, name } => {
                let claims = self.held.get(&name).into_iter().flatten();
                let live = claims.filter(|claim| claim.expires > cx.now);
                let claimants = live.map(|claim| claim.record.owner()).collect();
                cx.post(source, &Message::Found { query, claimants });
            }
            Message::Found {
                query,
                mut claimants,
            } => {
                claimants.truncate(MAX_CLAIMANTS);
                let query = QueryId(query);
                cx.emit(Event::Resolved { query, claimants });
            }
        }
    }

    fn store(&mut self, cx: &mut Context<'_>, lease: &Lease) -> bool {
        let record = &lease.record;
        let expires = cx.now + Duration::from_millis(lease.millis_left.into()).min(LEASE);
        if self.held.len() >= MAX_NAMES && !self.held.contains_key(&record.name) {
            self.expire(cx.now);
            if self.held.len() >= MAX_NAMES {
                cx.out.tally.limited(Limit::Names);
                return false;
            }
        }
        let mut known = self.held.get(&record.name).into_iter().flatten();
        if !known.any(|claim| claim.record == *record) && !record.is_genuine() {
            return false;
        }
        let claims = self.held.entry(record.name.clone()).or_default();
        match claims
            .iter_mut()
            .find(|c| c.record.owner() == record.owner())
        {
            Some(claim) => claim.expires = claim.expires.max(expires),
            None => claims.push(Claim {
                record: record.clone(),
                expires,
            }),
        }
        claims.sort_by_key(|claim| Reverse(claim.expires));
        if claims.len() > MAX_CLAIMANTS {
            claims.pop();
            cx.out.tally.limited(Limit::Names);
        }
        true
    }

    fn expire(&mut self, now: Time) {
        self.held.retain(|_, claims| {
            claims.retain(|claim| claim.expires > now);
            !claims.is_empty()
        });
    }

    /// The ring changes only at its own deadlines, so this sees every change of `neighbours`.
    pub(crate) fn handle_timeout(
        &mut self,
        cx: &mut Context<'_>,
        neighbours: Option<[Address; 2]>,
    ) {
        if self.neighbours != neighbours {
            self.neighbours = neighbours;
            self.hand_over_at = (!self.held.is_empty()).then_some(cx.now + HANDOVER_DELAY);
            self.renewal_pause = FASTEST_RENEWAL;
            self.renew_at = self.renew_at.map(|at| at.min(cx.now + HANDOVER_DELAY));
        }
        if fired(&mut self.hand_over_at, cx.now) {
            self.expire(cx.now);
            let claims = self.held.values().flatten();
            self.outgoing
                .extend(claims.map(|c| publication(&c.record, c.expires - cx.now)));
        }
        if let Some(own) = &self.own
            && fired(&mut self.renew_at, cx.now)
        {
            self.outgoing.push_back(publication(own, LEASE));
            self.renew_at = Some(cx.now + self.renewal_pause);
            self.renewal_pause = (self.renewal_pause * 3).min(SLOWEST_RENEWAL);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        earliest([self.renew_at, self.hand_over_at])
    }

    /// The next frame, and the key whose nearest node it is for.
    pub(crate) fn poll_transmit(&mut self) -> Option<(Address, Vec<u8>)> {
        self.outgoing.pop_front()
    }

    pub(crate) fn len(&self) -> usize {
        self.held.values().map(Vec::len).sum()
    }
}

fn publication(record: &NameRecord, left: Duration) -> (Address, Vec<u8>) {
    let message = Message::Publish(Lease::new(record, left));
    (record.name.key(), frame::encode(&message))
}
