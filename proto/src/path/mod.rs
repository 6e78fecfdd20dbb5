//! Explicit paths.

use serde::{Deserialize, Serialize};

use crate::links::{Link, LinkChange, Links};
use crate::scheme::{Context, Forward, Heading, Scheme, Step, Wire};
use crate::wire::frame::Family;
use crate::{Address, Counters, Port, Time};

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {}
impl Wire for Message {
    const FAMILY: Family = Family::Path;
}
pub(crate) struct Paths;
impl Scheme for Paths {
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
impl Paths {
    pub(crate) fn handle_message(&mut self, _: &mut Context<'_>, _: Port, _: Message) {}
}
impl Forward for Paths {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, _: &mut Vec<u8>) -> Step {
        cx.links
            .to(heading.target)
            .map_or(Step::Stuck, |link| Step::Link(link.port))
    }
}
pub(crate) mod grid;
/// The explicit paths that a node is using.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathsSnapshot {
    /// The node's own cell.
    pub cell: Option<grid::Cell>,
    /// One for each target.
    pub paths: Vec<PathSnapshot>,
}
/// One flow's path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathSnapshot {
    /// The target.
    pub to: Address,
    /// The way there, both ends included.
    pub path: Vec<Address>,
    /// How often it has been tightened.
    pub rounds: u32,
    /// The sum of its links' costs.
    pub cost: u32,
    /// Only tightening may change it.
    pub pinned: bool,
}
/// Why a path cannot be pinned.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PinError {
    /// The router runs without them.
    #[error("explicit paths are off")]
    Off,
}
impl Paths {
    pub(crate) fn new(_: Option<grid::Cell>) -> Self {
        Self
    }
    pub(crate) fn pin(
        &mut self,
        _: &mut Context<'_>,
        _: Address,
        _: &[Address],
    ) -> Result<(), PinError> {
        Err(PinError::Off)
    }
    pub(crate) fn set_cell(&mut self, _: &mut Context<'_>, _: Option<grid::Cell>) {}
    pub(crate) fn broke(&mut self, _: &mut Context<'_>, _: Address) {}
    pub(crate) fn offer(&mut self, _: &mut Context<'_>, _: Address, _: [Vec<Address>; 2]) {}
    pub(crate) fn section(&mut self, _: Time, _: Address) -> Option<&[u8]> {
        None
    }
    pub(crate) fn snapshot(&self, _: Address) -> PathsSnapshot {
        Default::default()
    }
}
