//! Failures, which the paper does not have: a relay that finds a way broken tells its owner, who greets the contact
//! again. If that goes unanswered the contact is lost, and the others are asked for the next best.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::contacts::Standing;
use super::way::{Hop, Way};
use super::{Message, Ring};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::wire::MAX_PATH;
use crate::{Address, Port};

/// A way that breaks more than five times in a row is repaired after a pause. Where two nodes have one address, a
/// repair can itself be what breaks the way back.
const STRAIN: Duration = Duration::from_secs(2);
const MAX_STRAIN: Duration = Duration::from_secs(10);

/// Goes back along a leg that has failed. Each node that it passes may hold a way with the same fault.
#[derive(Serialize, Deserialize)]
pub(crate) struct Break {
    /// The ports back to the leg's owner, last first.
    back: Vec<Port>,
    /// The way from the last node to the one where the leg failed.
    actual: Way,
    /// The port that is dead there. With none, that node was not the leg's aim, or does not know the sender.
    dead: Option<Port>,
}

impl Ring {
    pub(super) fn report_break(
        &mut self,
        cx: &mut Context<'_>,
        back: Vec<Port>,
        dead: Option<Port>,
    ) {
        let actual = Way::default();
        pass_break(cx, Break { back, actual, dead });
    }

    pub(super) fn handle_break(&mut self, cx: &mut Context<'_>, from: Hop, mut report: Break) {
        report.actual.0.push(from);
        if report.actual.len() + report.back.len() > MAX_PATH {
            return cx.out.tally.limited(Limit::PathLength);
        }
        let disowned = report.back.is_empty() && report.dead.is_none();
        self.break_ways(cx, |way| {
            let wrong = way.is_belied_by(&report.actual, report.dead);
            way.len() > 1 && (wrong || disowned && *way == report.actual)
        });
        pass_break(cx, report);
    }

    /// Stops using the ways that are `faulty`, and repairs those that are still wanted.
    pub(super) fn break_ways(&mut self, cx: &mut Context<'_>, faulty: impl Fn(&Way) -> bool) {
        let mut broken = Vec::new();
        for (node, contact) in self.contacts.iter_mut() {
            if contact.working_way().is_some_and(&faulty) {
                contact.standing = Standing::Broken;
                contact.strained_until =
                    contact.strained_until.clamp(cx.now, cx.now + MAX_STRAIN) + STRAIN;
                let strained = contact.strained_until - cx.now > MAX_STRAIN;
                broken.push((node, contact.is_active(), strained));
            }
        }
        for (node, wanted, strained) in broken {
            self.repairs += u64::from(wanted);
            match wanted {
                true if strained => self.greet_later(cx.now, node),
                true => self.greet(cx, node, node),
                false => drop(self.contacts.remove(node)),
            }
            self.timers.stir(cx.now);
        }
    }

    /// Finds out whether a contact is still there.
    pub(super) fn doubt(&mut self, cx: &mut Context<'_>, node: Address) {
        let Some(contact) = self.contacts.get_mut(node) else {
            return;
        };
        if contact.is_linked() {
            return cx.check(contact.way.0[0].port);
        }
        if contact.standing == Standing::Sound {
            contact.standing = Standing::Doubted;
        }
        self.greet(cx, node, node);
    }

    /// Forgets a node whose greeting has failed.
    pub(super) fn give_up(&mut self, cx: &mut Context<'_>, node: Address) {
        if self.awaited.remove(&node).is_none() {
            return;
        }
        // Offers may have been turned down for its sake, so the others must be asked again.
        if self
            .contacts
            .remove(node)
            .is_none_or(|contact| contact.is_kept())
        {
            self.lost.push(node);
        }
        self.timers.stir(cx.now);
    }
}

fn pass_break(cx: &mut Context<'_>, mut report: Break) {
    if let Some(port) = report.back.pop() {
        cx.send(port, &Message::Break(report));
    }
}
