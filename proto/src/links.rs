//! The link table: who is at the other end of each port, and at what cost.
//!
//! Each end proposes a cost, and the link costs the greater, so both ends agree. The schemes see a link only
//! once the other end's proposal has come.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Address;

/// One unit of cost. Any link on a LAN or within a host rounds to the least cost, which is 1.
const COST_STEP: Duration = Duration::from_millis(2);
/// Added to every link of a last-resort node: more than a way round the world and back.
const LAST_RESORT_COST: u32 = 1_000;
/// Keeps the sum over the longest path within 32 bits.
pub(crate) const MAX_COST: u32 = 1 << 20;

/// The driver's number for a link. Small numbers make short headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Port(pub u16);

/// What the driver knows of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// It is authenticated and admitted. Any earlier link on this port or to this peer is thereby down.
    Up {
        /// The other end.
        peer: Address,
        /// The round trip.
        rtt: Duration,
        /// The cost that the operator adds, in units of 2 ms of round trip.
        added_cost: u32,
        /// Where others could dial the peer, if that may be shared.
        endpoint: Option<SocketAddr>,
        /// Either end dialled it to heal the tree.
        healed: bool,
    },
    /// The least recent round trip has changed.
    Rtt(Duration),
    /// The operator has changed the added cost.
    AddedCost(u32),
    /// It was sent something and has not answered.
    Suspect,
    /// A suspect link has answered.
    Cleared,
    /// It is dead, or its peer has stopped.
    Down,
    /// Either end has closed it on purpose. The peer lives, so nothing is dialled in its place.
    Removed,
}

/// What the schemes are told, after the table has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkChange {
    Up,
    Cost,
    Suspect,
    Cleared,
    Down,
}

/// What the two ends of a link say about the link itself.
#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {
    /// The sender's proposal. It is the first frame on a link.
    Cost(u32),
    /// Asks for nothing but the transport's acknowledgement.
    Check,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub(crate) port: Port,
    pub(crate) peer: Address,
    /// The same at both ends, from 1 to `MAX_COST`.
    pub(crate) cost: u32,
    pub(crate) rtt: Duration,
    pub(crate) suspect: bool,
    pub(crate) healed: bool,
    /// It has gone down by [`LinkEvent::Removed`].
    pub(crate) removed: bool,
    pub(crate) endpoint: Option<SocketAddr>,
    measured_cost: u32,
    added_cost: u32,
    /// Our proposal as last sent, and the other end's.
    proposed: u32,
    theirs: Option<u32>,
}

pub(crate) struct Links {
    by_port: Vec<Option<Link>>,
    by_peer: BTreeMap<Address, Port>,
    pub(crate) last_resort: bool,
}

impl Links {
    pub(crate) fn new(last_resort: bool) -> Self {
        Self {
            by_port: Vec::new(),
            by_peer: BTreeMap::new(),
            last_resort,
        }
    }

    pub(crate) fn get(&self, port: Port) -> Option<&Link> {
        let link = self.by_port.get(usize::from(port.0))?.as_ref()?;
        link.theirs.and(Some(link))
    }

    /// The link to `peer`.
    pub(crate) fn to(&self, peer: Address) -> Option<&Link> {
        self.get(self.port_of(peer)?)
    }

    /// A link whose peer's address starts with `prefix`.
    pub(crate) fn with_prefix(&self, prefix: [u8; 4]) -> Option<&Link> {
        let least = Address::from_bytes(std::array::from_fn(|i| *prefix.get(i).unwrap_or(&0)));
        let (peer, &port) = self.by_peer.range(least..).next()?;
        self.get(port).filter(|_| peer.prefix() == prefix)
    }

    /// Every link, by port.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Link> {
        let links = self.by_port.iter().flatten();
        links.filter(|link| link.theirs.is_some())
    }

    pub(crate) fn len(&self) -> usize {
        self.by_peer.len()
    }

    /// Whether a packet sent on `port` is likely to arrive.
    pub(crate) fn usable(&self, port: Port) -> bool {
        self.get(port).is_some_and(|link| !link.suspect)
    }

    /// The port to `peer`, even if the schemes have not yet seen it.
    pub(crate) fn port_of(&self, peer: Address) -> Option<Port> {
        self.by_peer.get(&peer).copied()
    }

    /// Every port, even those that the schemes have not yet seen.
    pub(crate) fn ports(&self) -> Vec<Port> {
        self.by_peer.values().copied().collect()
    }

    fn slot(&mut self, port: Port) -> Option<&mut Link> {
        self.by_port.get_mut(usize::from(port.0))?.as_mut()
    }

    /// Records `event`, and gives the link if the schemes must be told. For `Up` the port and peer must be free.
    pub(crate) fn apply(&mut self, port: Port, event: LinkEvent) -> Option<(LinkChange, Link)> {
        let (change, link) = match event {
            LinkEvent::Up {
                peer,
                rtt,
                added_cost,
                endpoint,
                healed,
            } => {
                let index = usize::from(port.0);
                self.by_port.resize(self.by_port.len().max(index + 1), None);
                self.by_port[index] = Some(Link {
                    port,
                    peer,
                    cost: 0,
                    rtt,
                    suspect: false,
                    healed,
                    removed: false,
                    endpoint,
                    measured_cost: cost_of(rtt),
                    added_cost,
                    proposed: 0,
                    theirs: None,
                });
                self.by_peer.insert(peer, port);
                return None;
            }
            LinkEvent::Rtt(rtt) => {
                let link = self.slot(port)?;
                link.rtt = rtt;
                link.measured_cost = with_hysteresis(link.measured_cost, rtt);
                return None;
            }
            LinkEvent::AddedCost(cost) => {
                self.slot(port)?.added_cost = cost;
                return None;
            }
            LinkEvent::Suspect => {
                let link = self.slot(port).filter(|link| !link.suspect)?;
                link.suspect = true;
                (LinkChange::Suspect, *link)
            }
            LinkEvent::Cleared => {
                let link = self.slot(port).filter(|link| link.suspect)?;
                link.suspect = false;
                (LinkChange::Cleared, *link)
            }
            LinkEvent::Down | LinkEvent::Removed => {
                let mut link = self.by_port.get_mut(usize::from(port.0))?.take()?;
                link.removed = event == LinkEvent::Removed;
                self.by_peer.remove(&link.peer);
                (LinkChange::Down, link)
            }
        };
        link.theirs.and(Some((change, link)))
    }

    /// Our proposal for `port`, if the other end has not been sent it.
    pub(crate) fn propose(&mut self, port: Port) -> Option<u32> {
        let penalty = if self.last_resort {
            LAST_RESORT_COST
        } else {
            0
        };
        let link = self.slot(port)?;
        let cost = (link.measured_cost + penalty).saturating_add(link.added_cost);
        let cost = cost.min(MAX_COST);
        (std::mem::replace(&mut link.proposed, cost) != cost).then_some(cost)
    }

    /// Settles the cost after a proposal by either end, and gives the link if the schemes must be told.
    pub(crate) fn agree(&mut self, port: Port, theirs: Option<u32>) -> Option<(LinkChange, Link)> {
        let link = self.slot(port)?;
        let change = link.theirs.map_or(LinkChange::Up, |_| LinkChange::Cost);
        link.theirs = theirs.or(link.theirs);
        let cost = link.proposed.max(link.theirs?.min(MAX_COST));
        (std::mem::replace(&mut link.cost, cost) != cost).then_some((change, *link))
    }
}

fn cost_of(rtt: Duration) -> u32 {
    let steps = rtt.div_duration_f64(COST_STEP).round() as u32;
    steps.clamp(1, MAX_COST)
}

/// Keeps `cost` until the round trip is off by a quarter, and by three quarters of a step.
fn with_hysteresis(cost: u32, rtt: Duration) -> u32 {
    let off = (rtt.div_duration_f64(COST_STEP) - f64::from(cost)).abs();
    match off > (f64::from(cost) / 4.0).max(0.75) {
        true => cost_of(rtt),
        false => cost,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wobbling_round_trip_keeps_its_cost() {
        let after = |cost, micros| with_hysteresis(cost, Duration::from_micros(micros));
        assert_eq!([after(1, 50), after(1, 3_400), after(2, 2_900)], [1, 1, 2]);
        assert_eq!([after(20, 31_000), after(20, 49_000)], [20, 20]);
        assert_eq!([after(20, 60_000), after(20, 100)], [30, 1]);
    }
}
