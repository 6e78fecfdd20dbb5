//! The nodes that a node has a way to: its links' peers, the nodes that it keeps, and those that keep it.
//!
//! The paper's `Known`. Its proofs need updates both ways, so a node that keeps this one is a contact too.

use super::fingers::Reach;
use super::way::Way;
use crate::{Address, Time};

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
    /// We keep it; it was last told so; it keeps us.
    pub(super) kept: bool,
    pub(super) told_kept: bool,
    pub(super) keeps_us: bool,
    /// Others have yet to be offered it.
    pub(super) fresh: bool,
    /// It is to be offered all that we know, and not only what is fresh.
    pub(super) owed: bool,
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

    /// Whether offers pass between us. The rest linger a little, as others may be trying them through us.
    pub(super) fn is_active(&self) -> bool {
        self.kept || self.keeps_us || self.is_linked()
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
                kept: false,
                told_kept: false,
                keeps_us: false,
                fresh: true,
                owed: true,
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
            contact.fresh |= contact.standing != Standing::Sound;
            contact.owed |= contact.standing != Standing::Sound;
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
