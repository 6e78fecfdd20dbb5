//! The ring.

use serde::{Deserialize, Serialize};

use crate::links::{Link, LinkChange, Links};
use crate::scheme::{Context, Forward, Heading, Scheme, Step, Wire};
use crate::wire::frame::Family;
use crate::{Address, Counters, Port, Time};

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {}
impl Wire for Message {
    const FAMILY: Family = Family::Ring;
}
pub(crate) struct Ring;
impl Scheme for Ring {
    fn handle_link(&mut self, _: &mut Context<'_>, _: LinkChange, _: &Link) {}
    fn handle_timeout(&mut self, _: &mut Context<'_>) {}
    fn poll_timeout(&self) -> Option<Time> {
        None
    }
    fn entries(&self) -> usize {
        0
    }
    fn report(&self, _: &mut Counters) {}
}
impl Ring {
    pub(crate) fn handle_message(&mut self, _: &mut Context<'_>, _: Port, _: Message) {}
}
impl Forward for Ring {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, _: &mut Vec<u8>) -> Step {
        cx.links
            .to(heading.target)
            .map_or(Step::Stuck, |link| Step::Link(link.port))
    }
}
pub(crate) mod snapshot;
impl Ring {
    pub(crate) fn new(_: &mut Context<'_>) -> Self {
        Self
    }
    pub(crate) fn neighbours(&self) -> Option<[Address; 2]> {
        None
    }
    pub(crate) fn snapshot(&self) -> snapshot::RingSnapshot {
        snapshot::RingSnapshot::alone(Address::from_position(0))
    }
    pub(crate) fn routes(&self, _: &Links) -> snapshot::RoutesSnapshot {
        Default::default()
    }
}
