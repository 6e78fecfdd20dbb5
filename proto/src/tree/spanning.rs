//! One spanning tree: offers flow out from the root, weights come back up, and labels go down.
//!
//! A node gives its weight only once its neighbours agree on the root and its children have given theirs. So only
//! the winner's tree is ever weighed in full, and labels go down about once. A node keeps its old label until it
//! has a new one, so that packets which carry old labels can drain.

use std::mem::replace;

use super::children::Children;
use super::election::{Election, Position};
use super::label::Label;
use super::message::{Change, Claim};
use super::peers::{Peer, Peers};
use super::tenure::Tenure;
use crate::{Address, Port, Time};

pub(super) struct Spanning {
    pub(super) election: Election,
    pub(super) peers: Peers,
    pub(super) children: Children,
    pub(super) label: Option<Label>,
    /// The size of our subtree when it was last known, under the present root.
    pub(super) weight: Option<u32>,
    /// Nothing that we know of is still changing around us.
    pub(super) steady: bool,
    /// There is news that `advance` has not seen.
    pub(super) stirred: bool,
    pub(super) label_changes: u64,
    pub(super) root_changes: u64,
}

impl Spanning {
    pub(super) fn new(tree: u8, me: Address) -> Self {
        Self {
            election: Election::new(tree, me),
            peers: Peers::default(),
            children: Children::default(),
            label: None,
            weight: None,
            steady: false,
            stirred: true,
            label_changes: 0,
            root_changes: 0,
        }
    }

    /// Forgets the neighbour on `port`. Says whether it was a child.
    pub(super) fn remove(&mut self, port: Port, keep_place: bool) -> bool {
        self.stirred = true;
        self.election.forget(port);
        let key = self.peers.remove(port).and_then(|peer| peer.key);
        key.map(|key| self.children.lose(key, keep_place)).is_some()
    }

    /// Whether the neighbour on `port` is our parent or our child.
    pub(super) fn is_edge(&self, port: Port) -> bool {
        let is_child = self
            .peers
            .get(port)
            .is_some_and(|peer| peer.claim != Claim::Stranger);
        is_child || self.election.parent() == Some(port)
    }

    /// Stops standing in for the dead: their places are freed, and a lost parent is replaced.
    pub(super) fn reform(&mut self) {
        self.stirred = true;
        self.children.free_kept();
        if self.election.position == Position::Pinned {
            self.election.position = Position::Orphaned;
        }
    }

    /// Acts on all the news since the last call, in time linear in the number of links.
    pub(super) fn advance(&mut self, now: Time, tenure: &mut Tenure) {
        let old_root = self.election.root();
        self.election.advance(now, &mut self.peers, tenure);
        let root = self.election.root();
        let agrees = |peer: &Peer| peer.suspect || peer.offer.map(|offer| offer.root) == root;
        let agreed = root.is_some() && self.peers.iter().all(|(_, peer)| agrees(peer));
        let weight = self.children.weigh(&mut self.peers).filter(|_| agreed);
        self.weight = weight.or(self.weight.filter(|_| root == old_root));
        if self.election.position == Position::Root {
            self.election.weigh(now, weight, &mut self.peers, tenure);
        }
        let label = root.and_then(|root| self.due_label(root, weight.is_some()));
        self.steady = weight.is_some() && label.is_some();
        if let (Some(root), Some(label)) = (root, label) {
            self.children.assign_keys(&mut self.peers);
            if self.label.as_ref() != Some(&label) {
                let old = self.label.replace(label);
                self.label_changes += 1;
                self.root_changes += u64::from(old.is_some_and(|old| !old.is_under(root)));
            }
        }
    }

    /// The label that goes with our position, if it is known yet.
    fn due_label(&self, root: Address, weighed: bool) -> Option<Label> {
        let present = || self.label.clone().filter(|label| label.is_under(root));
        match self.election.position {
            Position::Root if weighed => Some(Label::root(root)),
            Position::Root | Position::Pinned => present(),
            Position::Below(port) => {
                let parent = self.peers.get(port)?;
                let above = parent.label.as_ref().filter(|label| label.is_under(root))?;
                above.child(parent.granted?, parent.cost)
            }
            Position::Orphaned | Position::Withdrawn { .. } => None,
        }
    }

    /// Gives `tell` whatever the neighbour on `port` has yet to hear.
    pub(super) fn changes_for(&mut self, port: Port, mut tell: impl FnMut(Change)) {
        let Some(peer) = self.peers.get_mut(port) else {
            return;
        };
        let (offer, told) = (self.election.offer, &mut peer.told);
        if replace(&mut told.offer, offer) != offer {
            tell(offer.map_or(Change::Withdraw, Change::Offer));
        }
        let claim = match self.election.parent() == Some(port) {
            true => Claim::Child(self.weight),
            false => Claim::Stranger,
        };
        if replace(&mut told.claim, claim) != claim {
            tell(Change::Claim(claim));
        }
        if replace(&mut told.key, peer.key) != peer.key {
            tell(Change::Key(peer.key));
        }
        if replace(&mut told.label, self.label_changes) != self.label_changes
            && let Some(label) = &self.label
        {
            tell(Change::Label(label.clone()));
        }
        if peer.owed && !self.election.detains(port) {
            peer.owed = false;
            tell(Change::Release);
        }
    }
}
