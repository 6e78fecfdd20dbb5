//! Wills between neighbours: handing out portions, warning of a death, acting on it, and ending spare links.

use std::collections::BTreeSet;
use std::time::Duration;

use super::election::Position;
use super::heal::tell;
use super::helper::{Role, Seats};
use super::message::{Attach, Bequest, Contact, Lead, Message, Portion};
use super::will::{self, Share};
use super::{FIRST, Neighbour, Tree, dial};
use crate::counters::Limit;
use crate::links::Link;
use crate::scheme::Context;
use crate::{Address, Event, Port, Time};

/// A portion has at most seven.
const MAX_CONTACTS: usize = 8;
/// A link is suspect for this long before others are dialled about it, so that a busy machine sets off nothing.
const ALARM_DELAY: Duration = Duration::from_millis(500);
/// One check answers every warning for this long. It outlasts the 3 s in which a dead link is declared.
const WARNING_LIFE: Duration = Duration::from_secs(5);
/// A link that is not suspect this long after a check, plus a few round trips, leads to a live node.
const PROOF_OF_LIFE: Duration = Duration::from_millis(750);
/// A healing link is closed when the first tree has not needed it for this long.
const LINGER: Duration = Duration::from_secs(30);

impl Tree {
    /// Sends the portions that have changed. While the tree is in flux the old will stands: it may no longer fit,
    /// but its dials still hold the mesh together.
    pub(super) fn update_will(&mut self, cx: &mut Context<'_>) {
        let first = &self.trees[FIRST];
        if !first.steady {
            return;
        }
        let seats = self.healing.seats(cx.me, cx.links, first);
        let (Some(seats), Some(label)) = (seats, &first.label) else {
            return;
        };
        let elected = first.children.iter();
        let elected = elected.filter_map(|(key, port, _)| Some((key, cx.links.get(port)?.peer)));
        let adopted = self.healing.adopted.iter().map(|(&key, &node)| (key, node));
        let mut children: Vec<_> = elected.chain(adopted).collect();
        children.sort_unstable();
        // A healing link that the tree does not use yet may still be all that joins its far end to the mesh.
        let partners = self.healing.partners(cx.me);
        let spare = cx
            .links
            .iter()
            .filter(|link| link.healed && !self.needs(link, &partners));
        let shares = will::write(cx.me, label, &seats, &children, spare.map(|link| link.peer));
        for link in cx.links.iter() {
            let portion = shares.get(&link.peer).map(|share| {
                let leads = share.contacts.iter().map(|&node| Lead {
                    contact: self.contact(cx, node),
                    standby: self.standby(cx, link.peer, node, &shares[&node]),
                });
                Box::new(Portion {
                    bequest: share.bequest.clone(),
                    leads: leads.collect(),
                })
            });
            if let Some(neighbour) = self.neighbours.get_mut(link.port)
                && neighbour.issued != portion
            {
                neighbour.issued.clone_from(&portion);
                cx.send(link.port, &Message::Will(portion));
            }
        }
    }

    /// Whom `holder` dials if `node` has died with us: the next of that node's contacts. The last of them dials a
    /// contact from that node's own will, so the holders of both wills stay joined.
    fn standby(
        &self,
        cx: &Context<'_>,
        holder: Address,
        node: Address,
        share: &Share,
    ) -> Option<Contact> {
        let contact = |&node| self.contact(cx, node);
        let next = share.contacts.range(holder..).nth(1).map(contact);
        let beyond = || {
            self.neighbours
                .get(cx.links.port_of(node)?)?
                .first_contact()
        };
        let standby = next.or_else(|| beyond().filter(|contact| contact.node != holder));
        standby.or_else(|| share.contacts.range(..holder).next().map(contact))
    }

    /// `node`, with its endpoint if it and we both allow that to be shared.
    fn contact(&self, cx: &Context<'_>, node: Address) -> Contact {
        let dialable = |link: &&Link| self.neighbours.get(link.port).is_some_and(|n| n.dialable);
        let link = cx
            .links
            .to(node)
            .filter(|_| self.config.heal_dial)
            .filter(dialable);
        Contact {
            node,
            endpoint: link.and_then(|link| link.endpoint),
        }
    }

    pub(super) fn hold_portion(
        &mut self,
        cx: &mut Context<'_>,
        link: &Link,
        mut portion: Option<Box<Portion>>,
    ) {
        let oversized = |portion: &mut Box<Portion>| {
            portion.leads.len() > MAX_CONTACTS
                || matches!(&portion.bequest, Some(Bequest::Helper { span, .. }) if !span.label.fits())
        };
        if portion.take_if(oversized).is_some() {
            cx.out.tally.limited(Limit::WillSize);
        }
        for lead in portion.iter_mut().flat_map(|portion| &mut portion.leads) {
            lead.contact = self.vetted(lead.contact, link);
            lead.standby = lead.standby.map(|standby| self.vetted(standby, link));
        }
        let Some(neighbour) = self.neighbours.get_mut(link.port) else {
            return;
        };
        let old = neighbour.first_contact();
        neighbour.held = portion;
        // It is a standby in our own will.
        if neighbour.first_contact() != old {
            self.trees[FIRST].stirred = true;
            self.wake_soon(cx.now);
        }
    }

    fn vetted(&self, contact: Contact, informant: &Link) -> Contact {
        let endpoint = contact.endpoint.filter(|_| self.config.heal_dial);
        Contact {
            endpoint: endpoint.and_then(|at| dial::vet(at, informant.endpoint)),
            ..contact
        }
    }

    /// Sets the alarm for a link that has become suspect. It is due at once if another node suspects the same.
    pub(super) fn suspect(&mut self, now: Time, port: Port) {
        if let Some(neighbour) = self.neighbours.get(port).filter(|n| n.held.is_some()) {
            let delay = neighbour
                .checked(now)
                .map_or(ALARM_DELAY, |_| Duration::ZERO);
            self.alarms.insert(port, now + delay);
        }
    }

    /// Warns the other holders of each due suspect's will, dialling those that only it may have linked us to.
    pub(super) fn sound_alarms(&mut self, cx: &mut Context<'_>) {
        let (due, later) = std::mem::take(&mut self.alarms)
            .into_iter()
            .partition(|&(_, at)| at <= cx.now);
        self.alarms = later;
        for port in due.into_keys() {
            if let (Some(link), Some(neighbour)) = (cx.links.get(port), self.neighbours.get(port)) {
                for &lead in neighbour.leads() {
                    self.dialler.dial(cx, lead, vec![link.peer]);
                    tell(cx, lead.contact.node, &Message::Warn(link.peer));
                }
            }
        }
    }

    /// Checks a suspect and passes the warning on without waiting for the result, so that all check at once.
    pub(super) fn heed_warning(&mut self, cx: &mut Context<'_>, suspect: Address) {
        let Some(link) = cx.links.to(suspect) else {
            return;
        };
        let neighbour = self.neighbours.get_mut(link.port);
        let Some(neighbour) = neighbour.filter(|n| n.checked(cx.now).is_none()) else {
            return;
        };
        neighbour.checked_at = Some(cx.now);
        cx.check(link.port);
        for lead in neighbour.leads() {
            tell(cx, lead.contact.node, &Message::Warn(suspect));
        }
        if link.suspect {
            self.suspect(cx.now, link.port);
        }
    }

    /// Acts on the loss of `link` in the first tree, as if its peer had died.
    pub(super) fn execute_will(&mut self, cx: &mut Context<'_>, link: &Link, portion: Portion) {
        let (dead, first) = (link.peer, &mut self.trees[FIRST]);
        let was_parent = first.election.parent() == Some(link.port);
        let was_partner = self.healing.partners(cx.me).contains(&dead);
        let was_child = first.remove(link.port, true);
        if was_parent
            && portion.bequest.is_some()
            && let Some(label) = first.label.clone()
        {
            first.election.position = Position::Pinned;
            self.healing.moved = Some(Seats::idle(cx.me, label, Some(dead)));
        }
        // Only those contacts are needed that become our partners, but if the will no longer fits, all are.
        for &lead in &portion.leads {
            self.dialler.dial(cx, lead, vec![dead]);
        }
        if !was_parent && !was_child && !was_partner {
            return;
        }
        self.healing
            .mourn(dead, self.config.reform_after.map(|after| cx.now + after));
        let partners = self.healing.moved.iter().flat_map(Seats::adjacent);
        let mut contacts: Vec<_> = portion.leads.iter().map(|lead| lead.contact).collect();
        contacts.extend(partners.map(|node| self.contact(cx, node)));
        if self
            .healing
            .inherit(cx, dead, portion.bequest, &contacts)
            .is_none()
        {
            self.healing.reform(cx, &mut self.trees[FIRST]);
        }
    }

    pub(super) fn handle_move(
        &mut self,
        cx: &mut Context<'_>,
        link: &Link,
        dead: Address,
        role: Role,
        to: Contact,
    ) {
        if self
            .healing
            .move_seat(cx.now, dead, link.peer, role, to.node)
            .is_some()
        {
            self.dialler
                .dial(cx, Lead::only(self.vetted(to, link)), vec![dead]);
        }
    }

    /// Grants an edge, refuses it, or keeps silent until we know whether the dead node is dead.
    pub(super) fn handle_attach(&mut self, cx: &mut Context<'_>, node: Address, attach: &Attach) {
        let Some(link) = cx.links.to(attach.dead) else {
            let adopted = self.healing.adopt(node, attach, &mut self.trees[FIRST]);
            return tell(
                cx,
                node,
                &adopted.map_or(Message::Reform, |()| Message::Attached(attach.from)),
            );
        };
        self.heed_warning(cx, attach.dead);
        let checked = self
            .neighbours
            .get(link.port)
            .and_then(|n| n.checked(cx.now));
        if !link.suspect
            && checked.is_some_and(|ago| ago > PROOF_OF_LIFE + link.rtt.saturating_mul(4))
        {
            tell(cx, node, &Message::Reform);
        }
    }

    /// Whether `link` is an edge of the first tree, elected or healed.
    fn needs(&self, link: &Link, partners: &BTreeSet<Address>) -> bool {
        self.trees[FIRST].is_edge(link.port) || partners.contains(&link.peer)
    }

    /// Closes each healing link of ours that has long been spare, and notes when the next will have been.
    ///
    /// The election avoids healing links, so the first tree uses one only if nothing else joins its ends.
    pub(super) fn review_healed_links(&mut self, cx: &mut Context<'_>) {
        let partners = self.healing.partners(cx.me);
        self.review_at = None;
        for link in cx.links.iter().filter(|link| link.healed) {
            let needed = self.needs(link, &partners);
            let Some(neighbour) = self.neighbours.get_mut(link.port) else {
                continue;
            };
            if needed {
                neighbour.spare_since = None;
                continue;
            }
            let mut due = *neighbour.spare_since.get_or_insert(cx.now) + LINGER;
            if due <= cx.now {
                due = cx.now + LINGER;
                if self.trees[FIRST].steady {
                    cx.emit(Event::HangUp { peer: link.peer });
                }
            }
            self.review_at = Some(self.review_at.map_or(due, |at| at.min(due)));
        }
    }
}

impl Neighbour {
    fn leads(&self) -> &[Lead] {
        self.held.as_ref().map_or(&[], |portion| &portion.leads)
    }

    fn first_contact(&self) -> Option<Contact> {
        self.leads().first().map(|lead| lead.contact)
    }

    /// How long ago a warning made us check it, if that is recent.
    fn checked(&self, now: Time) -> Option<Duration> {
        self.checked_at
            .map(|at| now - at)
            .filter(|&ago| ago < WARNING_LIFE)
    }
}
