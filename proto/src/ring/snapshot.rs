//! The ring's state as plain values.

use serde::{Deserialize, Serialize};

use super::Ring;
use super::fingers::Circle;
use super::paths::Side;
use crate::Address;
use crate::links::Links;

/// A node's ring neighbours and fingers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RingSnapshot {
    /// The next node clockwise. A node that is alone is its own.
    pub successor: Address,
    /// The next node anticlockwise. A node that is alone is its own.
    pub predecessor: Address,
    /// The nearest known node on each side of every ±2^i, clockwise from here, each once.
    pub fingers: Vec<FingerSnapshot>,
}

/// A finger and the way to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FingerSnapshot {
    /// The node.
    pub address: Address,
    /// The way there, both ends included.
    pub path: Vec<Address>,
}

/// The VRR path entries that a node holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RoutesSnapshot {
    /// One for each path that starts, ends or passes here.
    pub routes: Vec<RouteSnapshot>,
}

/// One VRR path entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouteSnapshot {
    /// The node that set the path up.
    pub from: Address,
    /// Its first or second successor.
    pub to: Address,
    /// The neighbour toward `to`, unless this is `to`.
    pub next: Option<Address>,
    /// The neighbour toward `from`, unless this is `from`.
    pub prev: Option<Address>,
}

impl RingSnapshot {
    pub(crate) fn alone(me: Address) -> Self {
        Self {
            successor: me,
            predecessor: me,
            fingers: Vec::new(),
        }
    }
}

impl Ring {
    pub(crate) fn snapshot(&self) -> RingSnapshot {
        let circle = Circle::new(self.me, self.contacts.addresses());
        let [successor, predecessor] = circle.neighbours().unwrap_or([self.me; 2]);
        let finger = |address| {
            let way = &self.contacts.get(address)?.way;
            let path = [self.me].into_iter().chain(way.nodes()).collect();
            Some(FingerSnapshot { address, path })
        };
        RingSnapshot {
            successor,
            predecessor,
            fingers: circle.fingers().filter_map(finger).collect(),
        }
    }

    pub(crate) fn routes(&self, links: &Links) -> RoutesSnapshot {
        let peer = |side: Option<Side>| Some(links.get(side?.port)?.peer);
        let routes = self.paths.entries.iter().map(|(id, entry)| RouteSnapshot {
            from: id.from,
            to: id.to,
            next: peer(entry.next),
            prev: peer(entry.prev),
        });
        RoutesSnapshot {
            routes: routes.collect(),
        }
    }
}
