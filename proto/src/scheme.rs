//! The contract between the router and a routing scheme.
//!
//! A scheme sees the links and offers a next hop. It knows no other scheme.

use rand_chacha::ChaCha8Rng;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::links::{self, Link, LinkChange, Links};
use crate::outbox::Outbox;
use crate::wire::frame::{self, Family};
use crate::{Address, Counters, Event, Port, Time};

/// A control message of one family. Its variants are numbered in order on the wire, so new ones go at the end.
pub(crate) trait Wire: Serialize + DeserializeOwned + strum::EnumCount {
    const FAMILY: Family;
}

impl Wire for links::Message {
    const FAMILY: Family = Family::Link;
}

/// What a scheme may see and do during one call.
pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    pub(crate) me: Address,
    pub(crate) links: &'a Links,
    pub(crate) rng: &'a mut ChaCha8Rng,
    pub(crate) out: &'a mut Outbox,
}

impl Context<'_> {
    /// Sends to a neighbour, reliably and in order.
    pub(crate) fn send(&mut self, port: Port, message: &impl Wire) {
        if self.links.get(port).is_some() {
            self.out.control(port, message);
        }
    }

    /// Sends to any node over the ring, with no promise of delivery.
    pub(crate) fn post(&mut self, target: Address, message: &impl Wire) {
        self.out.posts.push_back((target, frame::encode(message)));
    }

    /// Makes traffic on a link, so that the driver finds out if it is silent.
    pub(crate) fn check(&mut self, port: Port) {
        self.send(port, &links::Message::Check);
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.out.events.push_back(event);
    }
}

/// A state machine that the router drives.
pub(crate) trait Scheme {
    /// `link` is already changed in the table, or for `Down` already gone from it.
    fn handle_link(&mut self, cx: &mut Context<'_>, change: LinkChange, link: &Link);

    /// Called at or after any scheme's deadline, so perhaps before this one's.
    fn handle_timeout(&mut self, cx: &mut Context<'_>);

    /// Called after every input, so it must be cheap.
    fn poll_timeout(&self) -> Option<Time>;

    /// The routing entries held.
    fn entries(&self) -> usize;

    fn report(&self, counters: &mut Counters);
}

/// The packet that wants a next hop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heading {
    /// Never this node.
    pub(crate) target: Address,
    /// The link that it came in on, unless it starts here or came out of a detour.
    pub(crate) arrived: Option<Port>,
}

/// Where a packet goes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Link(Port),
    /// Over the ring to this node, where the same rung takes it up again.
    Detour(Address),
    /// Down a rung. The sender is told.
    Stuck,
    /// Nowhere: the target is dead. The sender is told.
    Gone,
}

/// A rung of the ladder.
pub(crate) trait Forward {
    /// Picks the next step. `section` is this rung's part of the packet's header, and may be rewritten.
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, section: &mut Vec<u8>) -> Step;
}
