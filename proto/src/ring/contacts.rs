//! The nodes that a node has a way to: its links' peers, the nodes that it keeps, and those that keep it.
//!
//! The paper's `Known`. Its proofs need updates both ways, so a node that keeps this one is a contact too.

use super::fingers::Reach;
use super::way::Way;
use crate::{Address, Time};

/// A node *follows* one that it has kept for longer than this many rounds. While a mesh forms, most are replaced sooner,
/// and so cost one offer and not a stream of them.
const PROBATION: u8 = 5;

/// What is known of a way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Sound,
    /// Another node has lost the contact. The way is used, but not offered until it answers.
    Doubted,
    /// It is not used until it has been repaired.
    Broken,
}

pub(super) struct Contact {
    pub(super) way: Way,
    pub(super) standing: Standing,
    pub(super) reach: Reach,
    /// The rounds in a row in which we have kept it.
    pub(super) kept_for: u8,
    /// It was last told that we follow it; it follows us.
    pub(super) told_followed: bool,
    pub(super) follows_us: bool,
    /// It has greeted us or lost a node, and gets one offer even if neither follows the other.
    pub(super) asked: bool,
    /// By the count of `Contacts::learned`: when it was learned, and how far it has been offered what we know.
    pub(super) learned: u64,
    pub(super) offered: u64,
    /// When it last sent a greeting, and when it was last in use.
    pub(super) greeted: Time,
    pub(super) used: Time,
    /// Each repair moves this on, so it is far ahead only if the way keeps breaking.
    pub(super) strained_until: Time,
}

impl Contact {
    pub(super) fn is_linked(&self) -> bool {
        self.way.len() == 1 && self.standing != Standing::Broken
    }

    pub(super) fn is_kept(&self) -> bool {
        self.kept_for > 0
    }

    pub(super) fn is_followed(&self) -> bool {
        self.kept_for > PROBATION
    }

    /// Whether it is to be sent an offer, if we have `learned` this much.
    pub(super) fn is_owed(&self, learned: u64) -> bool {
        self.offered < learned && (self.asked || self.is_listening())
    }

    /// Whether offers pass between us.
    fn is_listening(&self) -> bool {
        self.is_followed() || self.follows_us || self.is_linked()
    }

    /// The rest linger a little, as others may be trying them through us.
    pub(super) fn is_active(&self) -> bool {
        self.is_kept() || self.is_listening()
    }

    pub(super) fn working_way(&self) -> Option<&Way> {
        (self.standing != Standing::Broken).then_some(&self.way)
    }
}

/// In ascending order. The addresses lie apart, since searching them is most of the ring's work.
#[derive(Default)]
pub(super) struct Contacts {
    addresses: Vec<Address>,
    contacts: Vec<Contact>,
    /// How many times a contact has been new, or sound again.
    pub(super) learned: u64,
}

impl Contacts {
    pub(super) fn addresses(&self) -> &[Address] {
        &self.addresses
    }

    pub(super) fn get(&self, node: Address) -> Option<&Contact> {
        Some(&self.contacts[self.addresses.binary_search(&node).ok()?])
    }

    pub(super) fn get_mut(&mut self, node: Address) -> Option<&mut Contact> {
        Some(&mut self.contacts[self.addresses.binary_search(&node).ok()?])
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Address, &Contact)> {
        self.addresses.iter().copied().zip(&self.contacts)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Address, &mut Contact)> {
        self.addresses.iter().copied().zip(&mut self.contacts)
    }

    /// Notes that `node` was heard from over `way`, which is taken unless the one known is as short and works.
    pub(super) fn hear(&mut self, now: Time, node: Address, mut way: Way) -> &mut Contact {
        way.0.shrink_to_fit();
        let index = self.addresses.binary_search(&node).unwrap_or_else(|index| {
            let contact = Contact {
                way: Way::default(),
                standing: Standing::Broken,
                reach: Reach::ALL,
                kept_for: 0,
                told_followed: false,
                follows_us: false,
                asked: false,
                learned: 0,
                offered: 0,
                greeted: now,
                used: now,
                strained_until: now,
            };
            self.addresses.insert(index, node);
            self.contacts.insert(index, contact);
            index
        });
        let contact = &mut self.contacts[index];
        if contact.standing != Standing::Sound || way.len() < contact.way.len() {
            if contact.standing != Standing::Sound {
                self.learned += 1;
                (contact.learned, contact.offered) = (self.learned, 0);
            }
            (contact.way, contact.standing) = (way, Standing::Sound);
        }
        (contact.greeted, contact.used) = (now, now);
        contact
    }

    pub(super) fn remove(&mut self, node: Address) -> Option<Contact> {
        let index = self.addresses.binary_search(&node).ok()?;
        self.addresses.remove(index);
        Some(self.contacts.remove(index))
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&Contact) -> bool) {
        let mut kept = self.contacts.iter().map(&keep);
        self.addresses.retain(|_| kept.next() == Some(true));
        self.contacts.retain(keep);
        self.addresses.shrink_to_fit();
        self.contacts.shrink_to_fit();
    }

    /// The contact nearest `target` on the ring, of those that are `fit`.
    pub(super) fn nearest(
        &self,
        target: Address,
        fit: impl Fn(Address, &Contact) -> bool,
    ) -> Option<(Address, &Contact)> {
        let split = self.addresses.partition_point(|&node| node < target);
        let round = || (split..self.addresses.len()).chain(0..split);
        let fit = |&index: &usize| fit(self.addresses[index], &self.contacts[index]);
        let sides = [round().find(fit)?, round().rfind(fit)?].into_iter();
        let index = sides.min_by_key(|&index| self.addresses[index].remoteness(target))?;
        Some((self.addresses[index], &self.contacts[index]))
    }
}
