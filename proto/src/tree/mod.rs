//! Spanning trees.

use serde::{Deserialize, Serialize};

use crate::links::{Link, LinkChange, Links};
use crate::scheme::{Context, Forward, Heading, Scheme, Step, Wire};
use crate::wire::frame::Family;
use crate::{Address, Counters, Port, Time};

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {}
impl Wire for Message {
    const FAMILY: Family = Family::Tree;
}
pub(crate) struct Tree;
impl Scheme for Tree {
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
impl Tree {
    pub(crate) fn handle_message(&mut self, _: &mut Context<'_>, _: Port, _: Message) {}
}
impl Forward for Tree {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, _: &mut Vec<u8>) -> Step {
        cx.links
            .to(heading.target)
            .map_or(Step::Stuck, |link| Step::Link(link.port))
    }
}
/// The settings of the trees.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TreeConfig {
    /// Heal by dialling new links.
    pub heal_dial: bool,
}
impl Default for TreeConfig {
    fn default() -> Self {
        Self { heal_dial: true }
    }
}
/// A node's place in each tree.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TreeSnapshot {}
impl Tree {
    pub(crate) fn new(_: &mut Context<'_>, _: TreeConfig) -> Self {
        Self
    }
    pub(crate) fn handle_post(&mut self, _: &mut Context<'_>, _source: Address, _: Message) {}
    pub(crate) fn dial_failed(&mut self, _: &mut Context<'_>, _peer: Address) {}
    pub(crate) fn locator(&self) -> Vec<u8> {
        Vec::new()
    }
    pub(crate) fn section(&self, _locator: &[u8], _brief: bool) -> Option<Vec<u8>> {
        None
    }
    pub(crate) fn snapshot(&self, _: &Links) -> TreeSnapshot {
        TreeSnapshot {}
    }
}
