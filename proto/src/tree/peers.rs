//! What one tree knows of each neighbour, and what each has been told.

use super::label::{Key, Label};
use super::message::{Change, Claim, Offer};
use crate::Port;

#[derive(Default)]
pub(super) struct Peer {
    /// The link's cost as the trees count it.
    pub(super) cost: u32,
    /// Chooses among equally good parents, differently in each tree.
    pub(super) luck: u32,
    pub(super) suspect: bool,
    pub(super) offer: Option<Offer>,
    pub(super) label: Option<Label>,
    /// Whether it is our child.
    pub(super) claim: Claim,
    /// Its key for us.
    pub(super) granted: Option<Key>,
    /// Our key for it.
    pub(super) key: Option<Key>,
    /// We have withdrawn our offer, and it has yet to release us.
    pub(super) awaited: bool,
    /// It has withdrawn its offer, and we have yet to release it.
    pub(super) owed: bool,
    pub(super) told: Told,
}

/// What a neighbour holds of ours.
#[derive(Default)]
pub(super) struct Told {
    pub(super) offer: Option<Offer>,
    /// The number of label changes that it has kept up with.
    pub(super) label: u64,
    pub(super) claim: Claim,
    pub(super) key: Option<Key>,
}

impl Peer {
    pub(super) fn apply(&mut self, change: Change) {
        match change {
            Change::Offer(offer) => self.offer = Some(offer),
            Change::Withdraw => (self.offer, self.owed) = (None, true),
            Change::Release => self.awaited = false,
            Change::Claim(claim) => self.claim = claim,
            Change::Key(key) => self.granted = key,
            Change::Label(label) => self.label = Some(label).filter(Label::fits),
        }
    }
}

/// A table by port. Ports are small and dense, and most nodes have only a few.
pub(super) struct ByPort<T>(Vec<Option<T>>);

pub(super) type Peers = ByPort<Peer>;

impl<T> Default for ByPort<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> ByPort<T> {
    pub(super) fn insert(&mut self, port: Port, value: T) {
        let index = usize::from(port.0);
        if self.0.len() <= index {
            self.0.resize_with(index + 1, || None);
        }
        self.0[index] = Some(value);
    }

    pub(super) fn remove(&mut self, port: Port) -> Option<T> {
        self.0.get_mut(usize::from(port.0))?.take()
    }

    pub(super) fn get(&self, port: Port) -> Option<&T> {
        self.0.get(usize::from(port.0))?.as_ref()
    }

    pub(super) fn get_mut(&mut self, port: Port) -> Option<&mut T> {
        self.0.get_mut(usize::from(port.0))?.as_mut()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Port, &T)> {
        let slots = self.0.iter().enumerate();
        slots.filter_map(|(port, slot)| Some((Port(port as u16), slot.as_ref()?)))
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Port, &mut T)> {
        let slots = self.0.iter_mut().enumerate();
        slots.filter_map(|(port, slot)| Some((Port(port as u16), slot.as_mut()?)))
    }
}
