//! Ways: whole paths to far nodes, which only their owner stores.
//!
//! A way is listed from its far end, so that a message which records its trail is building a way back to its source.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::links::Links;
use crate::{Address, Port};

/// One link of a way: the node that it leads to, and the port by which it leaves the node before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Hop {
    pub(super) node: Address,
    pub(super) port: Port,
}

impl Hop {
    fn is_on(self, links: &Links) -> bool {
        links
            .get(self.port)
            .is_some_and(|link| link.peer == self.node)
    }
}

/// The hops to a node, last first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Way(pub(super) Vec<Hop>);

/// On the wire a way is one string of bytes, with this many for each hop. Every relay copies it, and that is far
/// quicker than a field at a time.
const HOP_LEN: usize = Address::LEN + 2;

impl Serialize for Way {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let pack = |hop: &Hop| (hop.node.position() << 16 | u128::from(hop.port.0)).to_be_bytes();
        let packed: Vec<[u8; HOP_LEN]> = self.0.iter().map(pack).collect();
        serializer.serialize_bytes(packed.as_flattened())
    }
}

impl<'de> Deserialize<'de> for Way {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (packed, []) = <&[u8]>::deserialize(deserializer)?.as_chunks::<HOP_LEN>() else {
            return Err(de::Error::custom("a way ends in mid-hop"));
        };
        // The relay is about to add one.
        let mut hops = Vec::with_capacity(packed.len() + 1);
        hops.extend(packed.iter().map(|&[node @ .., high, low]| Hop {
            node: Address::from_bytes(node),
            port: Port(u16::from_be_bytes([high, low])),
        }));
        Ok(Self(hops))
    }
}

impl Way {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn end(&self) -> Option<Address> {
        self.0.first().map(|hop| hop.node)
    }

    pub(super) fn first_hop(&self) -> Option<Hop> {
        self.0.last().copied()
    }

    /// Whether its first link is still there.
    pub(super) fn starts_on(&self, links: &Links) -> bool {
        self.first_hop().is_some_and(|hop| hop.is_on(links))
    }

    /// The nodes in the order in which they are crossed, the owner left out.
    pub(super) fn nodes(&self) -> impl Iterator<Item = Address> {
        self.0.iter().rev().map(|hop| hop.node)
    }

    /// Whether it uses the link between these two nodes, either way.
    pub(super) fn crosses(&self, owner: Address, [a, b]: [Address; 2]) -> bool {
        let mut links = [owner].into_iter().chain(self.nodes()).zip(self.nodes());
        links.any(|link| link == (a, b) || link == (b, a))
    }

    /// Whether it is shown to be wrong by `actual`, where the same ports really led, and the port found dead there.
    pub(super) fn is_belied_by(&self, actual: &Self, dead: Option<Port>) -> bool {
        let mut hops = self.0.iter().rev();
        for real in actual.0.iter().rev() {
            match hops.next() {
                Some(hop) if hop == real => {}
                hop => return hop.is_some_and(|hop| hop.port == real.port),
            }
        }
        dead.is_some() && hops.next().map(|hop| hop.port) == dead
    }

    /// Cuts the loop from a way that starts at `me`, unless the link that it would then start on is not there.
    pub(super) fn cut_loop(&mut self, me: Address, links: &Links) {
        let leads = |hop: &Hop| hop.is_on(links);
        let earlier = self.0.iter().position(|hop| hop.node == me);
        if let Some(index) = earlier.filter(|&index| self.0[..index].last().is_none_or(leads)) {
            self.0.truncate(index);
        }
    }

    /// Shortens a way by the best of the ways that `known` has to the nodes on it.
    pub(super) fn tighten<'a>(&mut self, known: impl Fn(Address) -> Option<&'a Self>) {
        let shortcuts = self.0.iter().enumerate();
        let shortcuts = shortcuts.filter_map(|(index, hop)| Some((index, known(hop.node)?)));
        let best = shortcuts.min_by_key(|(index, way)| index + way.len());
        if let Some((index, way)) = best.filter(|(index, way)| index + way.len() < self.len()) {
            // The shortcut may pass a node that is further along, and then it need go no further.
            let meets = |(index, hop): (usize, &Hop)| {
                Some((index, way.0.iter().position(|on| on.node == hop.node)?))
            };
            let (index, from) = self
                .0
                .iter()
                .enumerate()
                .find_map(meets)
                .unwrap_or((index, 0));
            self.0.truncate(index);
            self.0.extend_from_slice(&way.0[from..]);
        }
    }
}

/// A way as a message follows it: the ports alone, last first, and those that lead back to its owner.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Leg {
    pub(super) ahead: Vec<Port>,
    pub(super) behind: Vec<Port>,
}

impl From<&Way> for Leg {
    fn from(way: &Way) -> Self {
        Self {
            ahead: way.0.iter().map(|hop| hop.port).collect(),
            behind: Vec::new(),
        }
    }
}

impl Leg {
    pub(super) fn len(&self) -> usize {
        self.ahead.len() + self.behind.len()
    }
}
