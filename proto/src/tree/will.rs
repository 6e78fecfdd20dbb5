//! A node's will: how its neighbours in the healed tree are to replace it.
//!
//! The reconstruction tree is a binary trie over the children's keys, in place of the paper's balanced search
//! tree. Keys are the least free numbers, so it is as shallow, and a join changes only a few portions. A portion
//! says only what a seat is to hang from, so a will needs no knowledge beyond the node's own seats.

use std::collections::{BTreeMap, BTreeSet};

use super::helper::{Seat, Seats, Span};
use super::label::{Key, Label};
use super::message::Bequest;
use crate::Address;

/// What one neighbour is left.
#[derive(Default)]
pub(super) struct Share {
    pub(super) bequest: Option<Bequest>,
    /// Its new neighbours. Over all shares these join every holder to every other.
    pub(super) contacts: BTreeSet<Address>,
}

/// A helper's new place.
type Place = (Span, Option<Seat>);

struct Draft<'a> {
    me: Address,
    label: &'a Label,
    shares: BTreeMap<Address, Share>,
}

/// The will of the node `me`. `children` has, in order of key, the node that runs the helper atop each child.
/// `others` are left no seat, but are joined to the rest.
pub(super) fn write(
    me: Address,
    label: &Label,
    seats: &Seats,
    children: &[(Key, Address)],
    others: impl Iterator<Item = Address>,
) -> BTreeMap<Address, Share> {
    let mut draft = Draft {
        me,
        label,
        shares: BTreeMap::new(),
    };
    let own_place = (seats.span.clone(), seats.above);
    // Whose helper adopts what hangs from ours.
    let successor = match children.last() {
        Some(&(_, heir)) => {
            let top = if seats.over_own == me {
                heir
            } else {
                seats.over_own
            };
            draft.reconstruct(children, top, own_place);
            Some(heir)
        }
        // A leaf's parent helper is left with one child and is spliced out, which frees its node to run ours.
        None if seats.over_own != me => {
            draft.leave_helper(seats.over_own, own_place, None);
            Some(seats.over_own)
        }
        None => seats.above.map(|seat| seat.node),
    };
    for Seat { node, role } in seats.below.into_iter().flatten() {
        if let Some(to) = successor
            && node != me
            && draft
                .shares
                .get(&node)
                .is_none_or(|share| share.bequest.is_none())
        {
            draft.leave(node, Bequest::Move { role, to });
            draft.join(node, to);
        }
    }
    let mut anchor = successor;
    for node in others {
        if !draft.shares.contains_key(&node)
            && let Some(anchor) = anchor.replace(node)
        {
            draft.join(node, anchor);
        }
    }
    draft.shares
}

impl Draft<'_> {
    /// Hangs a trie over `children` from the helper of `top`. The last child's helper goes to `last_place`.
    fn reconstruct(&mut self, children: &[(Key, Address)], top: Address, last_place: Place) {
        match *children {
            [] => {}
            [(_, node)] => self.leave_helper(node, last_place, Some(top)),
            [(first, _), .., (last, _)] => {
                let bit = (first ^ last).ilog2();
                let split = last >> bit << bit;
                let (left, right) = children.split_at(children.partition_point(|c| c.0 < split));
                let (_, runner) = left[left.len() - 1];
                let span = Span {
                    node: self.me,
                    label: self.label.clone(),
                    split,
                };
                self.reconstruct(left, runner, (span, Some(Seat::helper(top))));
                self.reconstruct(right, runner, last_place);
            }
        }
    }

    fn leave_helper(&mut self, node: Address, (span, above): Place, foster: Option<Address>) {
        for other in above.map(|seat| seat.node).into_iter().chain(foster) {
            self.join(node, other);
        }
        self.leave(
            node,
            Bequest::Helper {
                span,
                above,
                foster,
            },
        );
    }

    fn leave(&mut self, node: Address, bequest: Bequest) {
        self.shares.entry(node).or_default().bequest = Some(bequest);
    }

    fn join(&mut self, a: Address, b: Address) {
        if a != b {
            self.shares.entry(a).or_default().contacts.insert(b);
            self.shares.entry(b).or_default().contacts.insert(a);
        }
    }
}
