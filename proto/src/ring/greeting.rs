//! Greetings: a Hello tries a way end to end, and a Welcome comes back over it.
//!
//! Where its leg ends short of the target, or meets a dead link, the node there steers it on by its own fingers.
//! That one rule takes a Hello on from the node that made an offer, repairs a way at its break, finds the
//! replacement for a dead finger, and checks that a link's two ends are in one ring.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::contacts::{Contact, Standing};
use super::offers::Status;
use super::way::{Hop, Leg, Way};
use super::{Message, Ring};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::wire::MAX_PATH;
use crate::{Address, Port, Time};

/// A greeting is steered round this many breaks. Stale fingers could otherwise keep it going round.
const MAX_BREAKS: u8 = 4;
/// A Hello is lost if its link falls silent. The last try comes when that link is known to be dead, and goes round it.
const MAX_TRIES: u8 = 4;
/// Contacts beyond the links' peers. A node in a mesh of a million needs about 100, and 400 while it forms.
const MAX_CONTACTS: usize = 4096;

/// A Hello that is out.
#[derive(Clone, Copy)]
pub(super) struct Awaited {
    deadline: Time,
    through: Address,
    tries: u8,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Greeting {
    /// A Hello for its own source is a check that the ring is one.
    target: Address,
    purpose: Purpose,
    /// The Hello's sender's number for this start, and its clock in milliseconds. A Welcome repeats both.
    run: u32,
    stamp: u16,
    status: Status,
    /// Both ends are to offer everything again. Not so where the greeting only tries a shorter way.
    afresh: bool,
    breaks: u8,
    /// Where the leg should end, if not at the target.
    aim: Option<Address>,
    leg: Leg,
    /// The way from the last node back to the source.
    trail: Way,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Purpose {
    Hello,
    Welcome,
    /// A Welcome from the nearest that a Hello came to this node.
    Instead(Address),
}

fn stamp(now: Time) -> u16 {
    (now - Time::ZERO).as_millis() as u16
}

impl Ring {
    fn hello(&self, now: Time, target: Address, following: bool) -> Greeting {
        Greeting {
            target,
            purpose: Purpose::Hello,
            run: self.twin.run,
            stamp: stamp(now),
            status: self.status(following),
            afresh: false,
            breaks: 0,
            aim: None,
            leg: Leg::default(),
            trail: Way::default(),
        }
    }

    /// Tries the way to `target` that leads through the contact `through`, which may be `target` itself.
    pub(super) fn greet(&mut self, cx: &mut Context<'_>, target: Address, through: Address) {
        if !self.awaited.contains_key(&target) {
            self.send_hello(cx, target, through, 1);
        }
    }

    /// As [`Self::greet`], but after a pause.
    pub(super) fn greet_later(&mut self, now: Time, target: Address) {
        self.awaited.entry(target).or_insert_with(|| Awaited {
            deadline: self.timers.await_answer(now),
            through: target,
            tries: 0,
        });
    }

    /// Greets again those that have not answered in time, or gives them up.
    pub(super) fn expire_greetings(&mut self, cx: &mut Context<'_>) {
        let late = self.awaited.iter().filter(|(_, a)| a.deadline <= cx.now);
        for (node, awaited) in late.map(|(&n, &a)| (n, a)).collect::<Vec<_>>() {
            match awaited.tries < MAX_TRIES {
                true => self.send_hello(cx, node, awaited.through, awaited.tries + 1),
                false => self.give_up(cx, node),
            }
        }
        self.timers.expire_at = self.awaited.values().map(|a| a.deadline).min();
    }

    fn send_hello(&mut self, cx: &mut Context<'_>, target: Address, through: Address, tries: u8) {
        let deadline = self.timers.await_answer(cx.now);
        self.awaited.insert(
            target,
            Awaited {
                deadline,
                through,
                tries,
            },
        );
        let following = self.contacts.get_mut(target).is_some_and(|contact| {
            contact.told_followed = contact.is_followed();
            contact.told_followed
        });
        let mut hello = self.hello(cx.now, target, following);
        hello.afresh = target == through || self.contacts.get(target).is_none();
        let direct = self
            .contacts
            .get(through)
            .filter(|c| c.way.starts_on(cx.links));
        // With its first link gone, even a node that is further from the target is a start.
        let other = || {
            self.contacts
                .nearest(target, |_, c| c.standing != Standing::Broken)
        };
        let Some((aim, contact)) = direct.map(|contact| (through, contact)).or_else(other) else {
            return self.give_up(cx, target);
        };
        hello.set_leg(aim, &contact.way);
        self.pass_greeting(cx, self.me, hello);
    }

    /// Has the peer on `port` route toward our own address by fingers only. If that ends at another node, then
    /// that node is in another ring, and has just found a better ring neighbour.
    pub(super) fn check_link(&mut self, cx: &mut Context<'_>, port: Port, peer: Address) {
        let mut hello = self.hello(cx.now, self.me, false);
        hello.aim = Some(peer);
        cx.send(port, &Message::Greeting(hello));
    }

    pub(super) fn handle_greeting(
        &mut self,
        cx: &mut Context<'_>,
        from: Hop,
        mut greeting: Greeting,
    ) {
        greeting.trail.0.push(from);
        greeting.leg.behind.push(from.port);
        if greeting.trail.len().max(greeting.leg.len()) > MAX_PATH {
            return cx.out.tally.limited(Limit::PathLength);
        }
        let source = greeting.trail.end().unwrap_or(from.node);
        let is_hello = greeting.purpose == Purpose::Hello;
        if is_hello && source == self.me && greeting.run != self.twin.run {
            self.notice_twin(cx);
            greeting.run = self.twin.run;
            return self.welcome(cx, source, greeting);
        }
        greeting.trail.cut_loop(self.me, cx.links);
        // After a break, a shortcut may have the same fault.
        if greeting.breaks == 0 {
            // A Welcome tests the shortcuts in its Hello's trail. Nothing would test its own, so those are links only.
            let trusting = is_hello && source != greeting.target;
            greeting.trail.tighten(|node| {
                let contact = self.contacts.get(node)?;
                let good = contact.standing == Standing::Sound && (trusting || contact.is_linked());
                good.then_some(&contact.way)
            });
        }
        self.pass_greeting(cx, source, greeting);
    }

    fn pass_greeting(&mut self, cx: &mut Context<'_>, source: Address, mut greeting: Greeting) {
        let target = greeting.target;
        match self.bypasses.advance(cx.links, &mut greeting.leg) {
            Some(port) if cx.links.get(port).is_some() => {
                return cx.send(port, &Message::Greeting(greeting));
            }
            None if greeting.aim.unwrap_or(target) == self.me => {}
            dead => {
                self.report_break(cx, std::mem::take(&mut greeting.leg.behind), dead);
                greeting.breaks = greeting.breaks.saturating_add(1);
            }
        }
        let fit = |node, contact: &Contact| {
            let wanted = match source == target {
                true => contact.is_kept(),
                false => node == target || contact.is_kept() && node != source,
            };
            wanted && contact.standing != Standing::Broken
        };
        let nearer =
            |&(node, _): &(Address, _)| node.remoteness(target) < self.me.remoteness(target);
        match self.contacts.nearest(target, fit).filter(nearer) {
            Some((aim, contact)) if greeting.breaks <= MAX_BREAKS => {
                greeting.set_leg(aim, &contact.way);
                self.pass_greeting(cx, source, greeting);
            }
            _ => self.end_greeting(cx, source, greeting),
        }
    }

    fn end_greeting(&mut self, cx: &mut Context<'_>, source: Address, greeting: Greeting) {
        if greeting.purpose == Purpose::Hello {
            if source == self.me {
                return self.give_up(cx, greeting.target);
            }
            self.meet(cx, source, &greeting);
            return self.welcome(cx, source, greeting);
        }
        if greeting.target != self.me {
            return;
        }
        if greeting.run != self.twin.run {
            return self.notice_twin(cx);
        }
        let millis = stamp(cx.now).wrapping_sub(greeting.stamp);
        self.timers
            .note_round_trip(Duration::from_millis(millis.into()));
        let unasked = !self.awaited.contains_key(&source);
        self.meet(cx, source, &greeting);
        if let Some(contact) = self.contacts.get_mut(source).filter(|_| unasked) {
            // It may believe that we follow it, so it must hear if we do not.
            contact.told_followed = true;
        }
        if let Purpose::Instead(sought) = greeting.purpose {
            self.give_up(cx, sought);
        }
    }

    /// Takes the source of a greeting as a contact.
    fn meet(&mut self, cx: &mut Context<'_>, source: Address, greeting: &Greeting) {
        let wanted = self.awaited.remove(&source).is_some();
        let full = self.contacts.addresses().len() >= MAX_CONTACTS + cx.links.len();
        if source == self.me {
            return;
        }
        if full && !wanted && self.contacts.get(source).is_none() {
            return cx.out.tally.limited(Limit::RingContacts);
        }
        let contact = self.contacts.hear(cx.now, source, greeting.trail.clone());
        contact.reach = greeting.status.reach;
        if greeting.afresh {
            contact.offered = 0;
            contact.asked |= greeting.purpose == Purpose::Hello;
        }
        if greeting.target == self.me {
            contact.follows_us = greeting.status.following;
        }
        self.timers.stir(cx.now);
    }

    fn welcome(&mut self, cx: &mut Context<'_>, source: Address, mut greeting: Greeting) {
        let following = self.contacts.get_mut(source).is_some_and(|contact| {
            contact.told_followed = contact.is_followed();
            contact.told_followed
        });
        greeting.purpose = match greeting.target {
            target if target == self.me => Purpose::Welcome,
            target => Purpose::Instead(target),
        };
        (greeting.target, greeting.status) = (source, self.status(following));
        greeting.breaks = greeting.breaks.min(1);
        let trail = std::mem::take(&mut greeting.trail);
        greeting.set_leg(source, &trail);
        self.pass_greeting(cx, self.me, greeting);
    }
}

impl Greeting {
    fn set_leg(&mut self, aim: Address, way: &Way) {
        self.aim = (aim != self.target).then_some(aim);
        self.leg = way.into();
    }
}
