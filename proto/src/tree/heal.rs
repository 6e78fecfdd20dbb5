//! Carrying out a will in the first tree, and giving up the result when the tree re-forms.
//!
//! An orphan keeps its offer and label as if its parent lived, so nobody else learns of the death. Each seat that
//! has moved asks its new parent for an edge, which is granted only by a node that has no link to the dead one.
//! Whatever wills do not cover (a cut link, two deaths at once, a return) leaves a request unanswered or a label
//! changed, and then the nodes concerned elect new parents.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::election::Position;
use super::helper::{Role, Seat, Seats};
use super::label::{Bearing, Key};
use super::message::{Attach, Bequest, Contact, Message};
use super::spanning::Spanning;
use crate::links::Links;
use crate::scheme::Context;
use crate::time::{earliest, fired};
use crate::{Address, Time};

/// A request for an edge is repeated this often: it may be lost on a detour, or come before the death is known.
const RETRY: Duration = Duration::from_millis(100);
/// A node that is first warned by such a request needs 3 s to find its own link dead.
const GIVE_UP: Duration = Duration::from_secs(4);

/// Seats that wait for their edges.
struct Repair {
    dead: Address,
    since: Time,
    retry_at: Time,
    loose: BTreeSet<Role>,
}

#[derive(Default)]
pub(super) struct Healing {
    /// Our seats, once our parent has died.
    pub(super) moved: Option<Seats>,
    /// Who runs the helper in the place of each dead child.
    pub(super) adopted: BTreeMap<Key, Address>,
    /// The last neighbour whose place we keep. `None` if nothing is healed here.
    pub(super) mourned: Option<Address>,
    repair: Option<Repair>,
    reform_at: Option<Time>,
    pub(super) heals: u64,
    pub(super) heal_time: Duration,
    pub(super) abandoned: u64,
}

/// Sends on a link if there is a good one, and otherwise by the ring.
pub(super) fn tell(cx: &mut Context<'_>, node: Address, message: &Message) {
    match cx.links.to(node).filter(|link| !link.suspect) {
        Some(link) => cx.send(link.port, message),
        None => cx.post(node, message),
    }
}

impl Healing {
    /// Our seats, if we have a place in the tree.
    pub(super) fn seats(
        &self,
        me: Address,
        links: &Links,
        first: &Spanning,
    ) -> Option<Cow<'_, Seats>> {
        if let Some(seats) = &self.moved {
            return Some(Cow::Borrowed(seats));
        }
        let parent = match first.election.position {
            Position::Root => None,
            _ => Some(links.get(first.election.parent()?)?.peer),
        };
        Some(Cow::Owned(Seats::idle(me, first.label.clone()?, parent)))
    }

    /// Our neighbours in the healed tree, apart from an elected parent and children.
    pub(super) fn partners(&self, me: Address) -> BTreeSet<Address> {
        let adjacent = self.moved.iter().flat_map(Seats::adjacent);
        let partners = adjacent.chain(self.adopted.values().copied());
        partners.filter(|&node| node != me).collect()
    }

    pub(super) fn is_repairing(&self) -> bool {
        self.repair.is_some()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([self.reform_at, self.repair.as_ref().map(|r| r.retry_at)])
    }

    /// Keeps the place of `dead` until `until`, or until an earlier death's time is up.
    pub(super) fn mourn(&mut self, dead: Address, until: Option<Time>) {
        self.mourned = Some(dead);
        self.reform_at = self.reform_at.or(until);
    }

    /// Carries out what `dead` left us. `None` if that does not fit our seats, which are then unusable.
    pub(super) fn inherit(
        &mut self,
        cx: &mut Context<'_>,
        dead: Address,
        bequest: Option<Bequest>,
        contacts: &[Contact],
    ) -> Option<()> {
        self.adopted.retain(|_, node| *node != dead);
        let Some(seats) = &mut self.moved else {
            return Some(());
        };
        let held_dead = seats.below.contains(&Some(Seat::own(dead)));
        for seat in &mut seats.below {
            seat.take_if(|seat| seat.node == dead);
        }
        match bequest {
            None => {}
            Some(Bequest::Move { role, to }) => self.move_seat(cx.now, dead, dead, role, to)?,
            Some(Bequest::Helper {
                span,
                above,
                foster,
            }) => {
                let foster = match (foster, seats.above?) {
                    (Some(foster), old) if old == Seat::own(dead) => foster,
                    (None, old) if held_dead && old.node == dead => cx.me,
                    (None, old) if held_dead => old.node,
                    _ => return None,
                };
                let left = std::mem::take(&mut seats.below)
                    .into_iter()
                    .flatten()
                    .next()?;
                (seats.span, seats.above) = (span, above);
                self.loosen(cx.now, dead, Role::Helper);
                if left.node == cx.me {
                    self.move_seat(cx.now, dead, cx.me, Role::Own, foster)?;
                } else {
                    let known = contacts.iter().find(|contact| contact.node == foster);
                    let endpoint = known.and_then(|contact| contact.endpoint);
                    let to = Contact {
                        node: foster,
                        endpoint,
                    };
                    let port = cx.links.to(left.node)?.port;
                    cx.send(
                        port,
                        &Message::Move {
                            dead,
                            role: left.role,
                            to,
                        },
                    );
                }
            }
        }
        let seats = self.moved.as_ref()?;
        seats.adjacent().all(|node| node != dead).then_some(())
    }

    /// Moves our seat in `role` from under the helper of `from`, if it is there, to under that of `to`.
    pub(super) fn move_seat(
        &mut self,
        now: Time,
        dead: Address,
        from: Address,
        role: Role,
        to: Address,
    ) -> Option<()> {
        let seats = self.moved.as_mut()?;
        (seats.over(role)? == Seat::helper(from)).then(|| seats.hang(role, to))?;
        self.loosen(now, dead, role);
        Some(())
    }

    fn loosen(&mut self, now: Time, dead: Address, role: Role) {
        let fresh = Repair {
            dead,
            since: now,
            retry_at: now,
            loose: BTreeSet::new(),
        };
        let repair = self.repair.get_or_insert(fresh);
        repair.loose.insert(role);
        (repair.dead, repair.retry_at) = (dead, now);
    }

    /// Repeats the requests for edges at the next chance, since there is a new link to send them on.
    pub(super) fn hurry(&mut self, now: Time) {
        if let Some(repair) = &mut self.repair {
            repair.retry_at = now;
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context<'_>, first: &mut Spanning) {
        let stuck = self
            .repair
            .as_ref()
            .is_some_and(|r| cx.now - r.since >= GIVE_UP);
        if fired(&mut self.reform_at, cx.now) || stuck {
            return self.reform(cx, first);
        }
        let Some(repair) = self.repair.as_mut().filter(|r| r.retry_at <= cx.now) else {
            return;
        };
        repair.retry_at = cx.now + RETRY;
        let dead = repair.dead;
        for from in repair.loose.clone() {
            let over = self.moved.as_ref().and_then(|seats| seats.over(from));
            let (Some(over), Some(label)) = (over, first.label.clone()) else {
                self.fasten(cx.now, from, first);
                continue;
            };
            let attach = Attach {
                dead,
                from,
                to: over.role,
                label,
            };
            if over.node != cx.me {
                tell(cx, over.node, &Message::Attach(attach));
            } else if self.adopt(cx.me, &attach, first).is_some() {
                self.fasten(cx.now, from, first);
            }
        }
    }

    /// Gives `node` the edge that it asks for, if its label lies under that seat of ours.
    pub(super) fn adopt(
        &mut self,
        node: Address,
        attach: &Attach,
        first: &mut Spanning,
    ) -> Option<()> {
        let label = attach.label.as_bytes();
        match (attach.to, first.label.as_ref()?.bearing(label)?) {
            (Role::Helper, _) => {
                let seats = self.moved.as_mut()?;
                seats.below[seats.span.side(label)?] = Some(Seat {
                    node,
                    role: attach.from,
                });
            }
            (Role::Own, Bearing::Below(key)) if first.children.is_kept(key) => {
                self.adopted.insert(key, node);
            }
            (Role::Own, _) => return None,
        }
        first.stirred = true;
        Some(())
    }

    pub(super) fn attached(&mut self, now: Time, node: Address, role: Role, first: &mut Spanning) {
        let over = self.moved.as_ref().and_then(|seats| seats.over(role));
        if over.is_some_and(|seat| seat.node == node) {
            self.fasten(now, role, first);
        }
    }

    fn fasten(&mut self, now: Time, role: Role, first: &mut Spanning) {
        let done = self
            .repair
            .take_if(|repair| repair.loose.remove(&role) && repair.loose.is_empty());
        if let Some(repair) = done {
            self.heals += 1;
            self.heal_time += now - repair.since;
            first.stirred = true;
        }
    }

    /// Drops every helper's task and kept place, and has our partners do the same.
    pub(super) fn reform(&mut self, cx: &mut Context<'_>, first: &mut Spanning) {
        for node in self.partners(cx.me) {
            tell(cx, node, &Message::Reform);
        }
        self.abandoned += u64::from(self.repair.take().is_some());
        (self.moved, self.mourned, self.reform_at) = (None, None, None);
        self.adopted.clear();
        first.reform();
    }
}
