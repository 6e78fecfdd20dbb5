//! The hierarchy.

use serde::{Deserialize, Serialize};

use crate::links::{Link, LinkChange, Links};
use crate::scheme::{Context, Forward, Heading, Scheme, Step, Wire};
use crate::wire::frame::Family;
use crate::{Address, Counters, Port, Time};

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {}
impl Wire for Message {
    const FAMILY: Family = Family::Hierarchy;
}
pub(crate) struct Hierarchy;
impl Scheme for Hierarchy {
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
impl Hierarchy {
    pub(crate) fn handle_message(&mut self, _: &mut Context<'_>, _: Port, _: Message) {}
}
impl Forward for Hierarchy {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, _: &mut Vec<u8>) -> Step {
        cx.links
            .to(heading.target)
            .map_or(Step::Stuck, |link| Step::Link(link.port))
    }
}
/// The settings of the hierarchy.
#[derive(Clone, Debug, Default)]
pub struct HierarchyConfig {}
/// A node's cluster address and table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HierarchySnapshot {}
impl Hierarchy {
    pub(crate) fn new(_: &mut Context<'_>, _: HierarchyConfig) -> Self {
        Self
    }
    pub(crate) fn locator(&self) -> Vec<u8> {
        Vec::new()
    }
    pub(crate) fn section(&self, _locator: &[u8]) -> Option<Vec<u8>> {
        None
    }
    pub(crate) fn snapshot(&self, _: &Links) -> HierarchySnapshot {
        HierarchySnapshot {}
    }
}
