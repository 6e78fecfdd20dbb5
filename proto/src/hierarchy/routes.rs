//! The table: the distance to each centre in scope, and the links that begin a shortest path to it.
//!
//! It only stores. What goes in is decided in `bellman_ford`.

use std::collections::BTreeMap;

use super::message::Offer;
use super::scales;
use crate::{Address, Port};

/// A cubic grid has three shortest ways to most places. Forgetting one costs at worst a needless query.
const MAX_NEXT_HOPS: usize = 4;

/// Links that each begin a shortest path. Inline, since a simulation holds millions.
#[derive(Clone, Copy, Debug)]
pub(super) struct NextHops {
    ports: [Port; MAX_NEXT_HOPS],
    len: u8,
}

impl NextHops {
    fn only(port: Port) -> Self {
        Self {
            ports: [port; MAX_NEXT_HOPS],
            len: 1,
        }
    }

    pub(super) fn ports(&self) -> &[Port] {
        &self.ports[..usize::from(self.len)]
    }

    pub(super) fn insert(&mut self, port: Port) {
        if usize::from(self.len) < MAX_NEXT_HOPS && !self.ports().contains(&port) {
            self.ports[usize::from(self.len)] = port;
            self.len += 1;
        }
    }

    pub(super) fn filter(&self, keep: impl Fn(Port) -> bool) -> Self {
        let mut kept = Self { len: 0, ..*self };
        for &port in self.ports().iter().filter(|&&port| keep(port)) {
            kept.insert(port);
        }
        kept
    }

    /// Says whether that was the last.
    pub(super) fn remove(&mut self, port: Port) -> bool {
        let Some(index) = self.ports().iter().position(|&held| held == port) else {
            return false;
        };
        self.ports.copy_within(index + 1.., index);
        self.len -= 1;
        self.len == 0
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    pub(super) distance: u32,
    pub(super) level: u8,
    /// Empty during a search. The rest then keeps its last value, so that clusters do not stir for nothing.
    pub(super) next: NextHops,
}

impl Route {
    /// Whether the centre is near enough to be this node's rival or its parent.
    fn is_near(&self) -> bool {
        self.distance <= scales::widest_cut(self.level)
    }
}

#[derive(Default)]
pub(super) struct Routes {
    by_centre: BTreeMap<Address, Route>,
    /// Apart, since few routes have any.
    parents: BTreeMap<Address, Vec<Address>>,
    /// A near centre has come, gone or changed.
    stirred: bool,
}

impl Routes {
    pub(super) fn len(&self) -> usize {
        self.by_centre.len()
    }

    pub(super) fn get(&self, centre: Address) -> Option<&Route> {
        self.by_centre.get(&centre)
    }

    pub(super) fn next_hops(&mut self, centre: Address) -> Option<&mut NextHops> {
        Some(&mut self.by_centre.get_mut(&centre)?.next)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Address, &Route)> {
        self.by_centre.iter().map(|(&centre, r)| (centre, r))
    }

    pub(super) fn parents(&self, centre: Address) -> &[Address] {
        self.parents.get(&centre).map_or(&[], Vec::as_slice)
    }

    /// Makes `offer` the only way to `centre`.
    pub(super) fn adopt(&mut self, centre: Address, port: Port, offer: Offer) {
        let route = Route {
            distance: offer.distance,
            level: offer.level,
            next: NextHops::only(port),
        };
        let old = self.by_centre.insert(centre, route);
        self.stirred |= route.is_near() || old.is_some_and(|old| old.is_near());
        if offer.parents.is_empty() {
            self.parents.remove(&centre);
        } else {
            self.parents.insert(centre, offer.parents);
        }
    }

    pub(super) fn remove(&mut self, centre: Address) {
        let old = self.by_centre.remove(&centre);
        self.stirred |= old.is_some_and(|old| old.is_near());
        self.parents.remove(&centre);
    }

    /// Takes `port` out of every route, and gives the centres to which it was the last way.
    pub(super) fn remove_port(&mut self, port: Port) -> Vec<Address> {
        let routes = self.by_centre.iter_mut();
        routes
            .filter_map(|(&centre, route)| route.next.remove(port).then_some(centre))
            .collect()
    }

    /// Has the node look again at the near centres, for a reason that the table cannot see.
    pub(super) fn stir(&mut self) {
        self.stirred = true;
    }

    /// Whether a near centre has come, gone or changed since this was last asked.
    pub(super) fn take_stirred(&mut self) -> bool {
        std::mem::take(&mut self.stirred)
    }
}
