//! Greedy forwarding. A packet carries its present aim and the rest of the way there. Each hop may change the aim,
//! but only for a node strictly nearer the target or for a shorter way to the same one, so a packet cannot loop.
//!
//! A *setback* (a dead link, a suspect one with no bypass, or a node that knows a nearer one and cannot reach it) starts that descent
//! afresh, with the link or the node left out. After a few the packet insists, and takes even suspect links.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Ring;
use super::contacts::Contact;
use super::way::Leg;
use crate::scheme::{Context, Forward, Heading, Step};
use crate::{Address, Port, Time, wire};

/// Enough to try the nodes that are nearest the target on both sides, which have different ways to it.
const MAX_SETBACKS: u8 = 16;
/// A fast flow finds one break many times before its owner has heard.
const REPORT_GAP: Duration = Duration::from_millis(1);

/// The ring's section of a packet.
#[derive(Default, Serialize, Deserialize)]
struct Course {
    aim: Option<Aim>,
    setbacks: u8,
    /// Links that are not to be used, and nodes that are not to be aimed at.
    avoid: Vec<[Address; 2]>,
    shun: Vec<Address>,
    /// The rest of a way round a suspect link, last first. Nothing else changes until it ends.
    bypass: Vec<Port>,
}

#[derive(Serialize, Deserialize)]
struct Aim {
    node: Address,
    by: Means,
}

#[derive(Serialize, Deserialize)]
enum Means {
    Way(Leg),
    /// By path entries, in at most this many hops.
    Entries(u16),
}

impl Aim {
    fn rank(&self, target: Address) -> (u128, usize) {
        let hops = match &self.by {
            Means::Way(leg) => leg.ahead.len(),
            Means::Entries(hops) => usize::from(*hops),
        };
        (self.node.remoteness(target), hops)
    }
}

impl Course {
    fn insists(&self) -> bool {
        self.setbacks >= MAX_SETBACKS
    }

    fn set_back(&mut self, times: u8) {
        self.setbacks = self.setbacks.saturating_add(times);
        if self.insists() {
            self.avoid.clear();
            self.shun.clear();
        }
    }
}

impl Forward for Ring {
    fn next_hop(&mut self, cx: &mut Context<'_>, heading: &Heading, section: &mut Vec<u8>) -> Step {
        let mut course: Course = postcard::from_bytes(section).unwrap_or_default();
        if course.avoid.len() + course.shun.len() > MAX_SETBACKS.into() {
            return Step::Stuck;
        }
        if let Some(Aim {
            by: Means::Way(leg),
            ..
        }) = &mut course.aim
        {
            leg.behind.extend(heading.arrived);
        }
        let port = self
            .follow_bypass(cx, &mut course)
            .or_else(|| self.steer(cx, &mut course, heading.target));
        section.clear();
        *section = wire::append(&course, std::mem::take(section));
        port.map_or(Step::Stuck, Step::Link)
    }
}

impl Ring {
    fn follow_bypass(&self, cx: &Context<'_>, course: &mut Course) -> Option<Port> {
        let port = course.bypass.pop()?;
        if cx.links.usable(port) {
            return Some(port);
        }
        (course.aim, course.bypass) = (None, Vec::new());
        course.set_back(1);
        None
    }

    fn steer(
        &mut self,
        cx: &mut Context<'_>,
        course: &mut Course,
        target: Address,
    ) -> Option<Port> {
        let kept = self.keep_aim(cx, course);
        if course.setbacks > 2 * MAX_SETBACKS {
            return None;
        }
        let mut aim = self.choose_aim(cx, course, kept, target)?;
        let port = match &mut aim.by {
            Means::Way(leg) => leg.ahead.pop(),
            Means::Entries(hops) => self.paths.toward(aim.node).map(|side| {
                *hops = side.hops.saturating_sub(1);
                side.port
            }),
        }?;
        course.aim = Some(aim);
        course
            .bypass
            .extend(self.bypasses.round(cx.links, port).unwrap_or_default());
        course.bypass.pop().or(Some(port))
    }

    fn may_take(&self, cx: &Context<'_>, course: &Course, port: Port) -> bool {
        let passable = || course.insists() || self.bypasses.round(cx.links, port).is_some();
        cx.links
            .get(port)
            .is_some_and(|link| !link.suspect || passable())
    }

    /// The aim that the packet came with, unless it is reached or there is a setback.
    fn keep_aim(&mut self, cx: &mut Context<'_>, course: &mut Course) -> Option<Aim> {
        let aim = course.aim.take().filter(|aim| aim.node != self.me)?;
        let port = match &aim.by {
            Means::Way(leg) => leg.ahead.last().copied(),
            Means::Entries(hops) => {
                let side = self.paths.toward(aim.node);
                side.filter(|side| side.hops <= *hops).map(|side| side.port)
            }
        };
        if port.is_some_and(|port| self.may_take(cx, course, port)) {
            return Some(aim);
        }
        match (port.and_then(|port| cx.links.get(port)), aim.by) {
            (Some(suspect), _) => course.avoid.push([self.me, suspect.peer]),
            (None, Means::Way(leg)) if self.may_report(cx.now) => {
                self.report_break(cx, leg.behind, port)
            }
            (None, _) => {}
        }
        course.set_back(1);
        None
    }

    fn may_report(&mut self, now: Time) -> bool {
        // A burst of up to a second's worth is allowed, as one dead link breaks many ways.
        let due = self.reported.max(now) + REPORT_GAP;
        let allowed = due - now <= Duration::from_secs(1);
        if allowed {
            self.reported = due;
        }
        allowed
    }

    fn choose_aim(
        &self,
        cx: &Context<'_>,
        course: &mut Course,
        kept: Option<Aim>,
        target: Address,
    ) -> Option<Aim> {
        let best = self.best_aim(cx, course, target);
        if kept.is_some() {
            return kept
                .into_iter()
                .chain(best)
                .min_by_key(|aim| aim.rank(target));
        }
        let nearer = |node: Address| node.remoteness(target) < self.me.remoteness(target);
        if best.as_ref().is_some_and(|aim| nearer(aim.node)) {
            return best;
        }
        let (blocked, contact) = self.contacts.nearest(target, |_, _| true)?;
        // A node with a twin misses answers, so others may know what it does not.
        if course.insists() || !nearer(blocked) && self.twin.forget_at.is_none() {
            return None;
        }
        let suspect = contact
            .way
            .first_hop()
            .filter(|hop| !cx.links.usable(hop.port));
        course.avoid.extend(suspect.map(|hop| [self.me, hop.node]));
        course.shun.push(self.me);
        course.set_back(match best {
            Some(_) => 1 + u8::from(suspect.is_some()),
            None => MAX_SETBACKS,
        });
        match course.insists() {
            true => self.choose_aim(cx, course, None, target),
            false => best,
        }
    }

    /// The known node nearest `target` that the course allows, by the shortest way.
    fn best_aim(&self, cx: &Context<'_>, course: &Course, target: Address) -> Option<Aim> {
        let fit = |node, contact: &Contact| {
            contact.working_way().is_some_and(|way| {
                way.first_hop()
                    .is_some_and(|hop| self.may_take(cx, course, hop.port))
                    && !course.shun.contains(&node)
                    && !course.avoid.iter().any(|&link| way.crosses(self.me, link))
            })
        };
        let by_way = self
            .contacts
            .nearest(target, fit)
            .map(|(node, contact)| Aim {
                node,
                by: Means::Way((&contact.way).into()),
            });
        // An entry does not say which links lie beyond the next.
        let blind = course.avoid.is_empty() && course.shun.is_empty();
        let by_entries = blind.then(|| {
            self.paths
                .nearest(target, |side| self.may_take(cx, course, side.port))
        });
        let by_entries = by_entries.flatten().map(|(node, side)| Aim {
            node,
            by: Means::Entries(side.hops),
        });
        by_entries
            .into_iter()
            .chain(by_way)
            .min_by_key(|aim| aim.rank(target))
    }
}
