//! Explicit paths: a lasting flow rides a list of ports, which its relays tighten while it is in use.
//!
//! The list is in the packet, and only the sender stores it. It only ever gets shorter on the way, and a packet is
//! delivered by its target's address. So a port that now leads elsewhere can neither loop a packet nor misdeliver it:
//! the list runs out, and the packet steps down.

mod cells;
mod edit;
pub(crate) mod grid;
mod sender;
mod sight;
pub(crate) mod snapshot;
mod trial;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::{EnumCount, IntoEnumIterator};

use self::cells::{Cells, Place};
use self::grid::{Cell, Rule};
use self::sender::Target;
use self::trial::Trial;
use crate::links::{Link, LinkChange};
use crate::scheme::{Context, Forward, Heading, Scheme, Step, Wire};
use crate::time::fired;
use crate::wire::MAX_PATH;
use crate::wire::frame::Family;
use crate::{Address, Counters, Port, Time};

/// A path is forgotten between one and two of these after its last packet.
const IDLE: Duration = Duration::from_secs(60);

/// Why a path cannot be pinned.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PinError {
    /// The router runs without them.
    #[error("explicit paths are off")]
    Off,
    /// The target is this node.
    #[error("a path must end at another node")]
    ToSelf,
    /// There are too many relays.
    #[error("a path has at most {MAX_PATH} links")]
    TooLong,
    /// The first hop is not a neighbour.
    #[error("this node has no link to {0}; list every relay, in order")]
    NoLink(Address),
    /// The table of paths is at its limit.
    #[error("too many paths are in use")]
    Full,
}

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {
    Out(Trial),
    /// For the node with this number on the path.
    Back(u16, Trial),
    Place(Place),
}

impl Wire for Message {
    const FAMILY: Family = Family::Path;
}

pub(crate) struct Paths {
    targets: BTreeMap<Address, Target>,
    cells: Cells,
    sweep_at: Option<Time>,
    applied: [u64; Rule::COUNT],
    hops_saved: u64,
    breaks: u64,
}

impl Paths {
    pub(crate) fn new(cell: Option<Cell>) -> Self {
        Self {
            targets: BTreeMap::new(),
            cells: Cells::new(cell),
            sweep_at: None,
            applied: [0; Rule::COUNT],
            hops_saved: 0,
            breaks: 0,
        }
    }

    pub(crate) fn set_cell(&mut self, cx: &mut Context<'_>, cell: Option<Cell>) {
        self.cells.review(cx, cell);
    }

    pub(crate) fn handle_message(&mut self, cx: &mut Context<'_>, port: Port, message: Message) {
        match message {
            Message::Out(trial) => self.pass_out(cx, trial),
            Message::Back(at, trial) => self.pass_back(cx, at, trial),
            Message::Place(place) => {
                if let Some(link) = cx.links.get(port) {
                    self.cells.hear(cx, link.peer, place);
                }
            }
        }
    }
}

impl Forward for Paths {
    fn next_hop(&mut self, cx: &mut Context<'_>, _: &Heading, section: &mut Vec<u8>) -> Step {
        match postcard::take_from_bytes(section) {
            Ok((port, rest)) if cx.links.usable(port) => {
                section.drain(..section.len() - rest.len());
                Step::Link(port)
            }
            _ => Step::Stuck,
        }
    }
}

impl Scheme for Paths {
    fn handle_link(&mut self, cx: &mut Context<'_>, change: LinkChange, link: &Link) {
        match change {
            LinkChange::Up => return self.cells.introduce(cx, link.port),
            LinkChange::Down => self.cells.forget(link.peer),
            LinkChange::Cost => {}
            LinkChange::Suspect | LinkChange::Cleared => return,
        }
        self.cells.review(cx, self.cells.cell());
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if fired(&mut self.sweep_at, cx.now) {
            self.targets.retain(|_, target| cx.now - target.used < IDLE);
            self.sweep_at = (!self.targets.is_empty()).then_some(cx.now + IDLE);
        }
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.sweep_at
    }

    fn entries(&self) -> usize {
        self.targets.len() + self.cells.len()
    }

    fn report(&self, counters: &mut Counters) {
        counters.add_by(
            "mesh_path_rules_applied_total",
            "Edits that have been made to this node's paths.",
            "rule",
            Rule::iter().map(Into::into).zip(self.applied),
        );
        counters.add(
            "mesh_path_hops_saved_total",
            "Hops that those edits took off.",
            self.hops_saved as f64,
        );
        counters.add(
            "mesh_path_breaks_total",
            "Times that a packet found one of this node's paths broken.",
            self.breaks as f64,
        );
    }
}
