//! What a relay tells a sender whose packet did not go as planned.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Router;
use crate::counters::Limit;
use crate::scheme::Wire;
use crate::wire::frame::Family;
use crate::wire::packet::{Header, Kind, Rung};
use crate::{Address, Event, Time};

/// Each notice goes at most once in this time, however fast the flow that causes it.
const WINDOW: Duration = Duration::from_millis(50);
/// With `WINDOW`, 5,120 a second.
const MAX_PER_WINDOW: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Notice {
    /// A packet for this node was dropped.
    Unreachable(Address),
    /// A packet for this node found no way on by this rung.
    Stale(Address, u8),
}

impl Wire for Notice {
    const FAMILY: Family = Family::Notice;
}

/// The notices sent lately, and to whom.
#[derive(Default)]
pub(super) struct Notices {
    since: Time,
    sent: BTreeSet<(Address, Notice)>,
}

impl Router {
    pub(super) fn notify(&mut self, about: &Header, notice: Notice) {
        // No notice is sent about a notice, so they cannot breed.
        if matches!(about.kind(), Some(Kind::Post | Kind::Tunnel)) {
            return;
        }
        let (notices, cx) = (&mut self.notices, &mut self.node.context());
        if cx.now - notices.since >= WINDOW {
            notices.since = cx.now;
            notices.sent.clear();
        }
        if notices.sent.len() >= MAX_PER_WINDOW {
            cx.out.tally.limited(Limit::Notices);
        } else if notices.sent.insert((about.source, notice)) {
            cx.post(about.source, &notice);
        }
    }

    pub(super) fn handle_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Unreachable(target) => {
                self.flows.doubt(target);
                let event = Event::Unreachable { target };
                self.node.out.events.push_back(event);
            }
            Notice::Stale(target, rung) => {
                match &mut self.schemes.paths {
                    Some(paths) if rung == Rung::Path as u8 => {
                        paths.broke(&mut self.node.context(), target)
                    }
                    // Only a survey went by that rung, and hurrying the next would do the flow no good.
                    Some(paths) if paths.leads_to(target) => return,
                    _ => {}
                }
                self.flows.doubt(target);
            }
        }
    }
}
