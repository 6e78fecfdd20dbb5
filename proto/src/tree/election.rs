//! The choice of root and parent in one tree: a distance vector whose first component is the root.
//!
//! Parents never form a cycle, by the rule of Garcia-Luna-Aceves's diffusing update algorithm (DUAL). A node may
//! take as parent only a neighbour whose offer beats the best that it has itself made, its *floor*. To take any
//! other it withdraws its offer, and waits until every neighbour has released it; a child does that only once its
//! own subtree has let go. So news of a dead root cannot come back round, and there is no sequence number for a
//! restart to forget.

use std::cmp::Reverse;
use std::time::Duration;

use super::message::Offer;
use super::peers::{Peer, Peers};
use super::tenure::Tenure;
use crate::time::earliest;
use crate::{Address, Port, Time};

/// A root gives up standing only when its tree has stayed small for this long: a cut branch has by then come
/// back by another link, if it can.
const SHRINK_DELAY: Duration = Duration::from_secs(2);

/// Orders offers, the best first: by standing, the root's rank, the root, and cost.
type Merit = (Reverse<u8>, u64, Address, u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Position {
    Root,
    Below(Port),
    /// The parent is lost, and no other is chosen yet.
    Orphaned,
    /// The parent is dead, and its helpers stand in for it.
    Pinned,
    /// Waiting to be released. `creditor` is the parent whose own withdrawal waits for that.
    Withdrawn {
        creditor: Option<Port>,
    },
}

pub(super) struct Election {
    tree: u8,
    me: Address,
    pub(super) position: Position,
    /// What we offer our neighbours. `None` while withdrawn.
    pub(super) offer: Option<Offer>,
    floor: Option<Merit>,
    /// The standing that we have as a root, or have claimed as a challenger.
    earned: u8,
    shrink_at: Option<Time>,
    /// Our rank beats the root's, so we challenge it when our hold-down ends.
    outranks_root: bool,
}

/// A node's lot in the election of one tree. The least wins.
pub(super) fn rank(tree: u8, node: Address) -> u64 {
    // The address is a hash already. SplitMix64's finaliser makes the trees' orders independent.
    let step = u64::from(tree).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut mixed = (node.position() as u64).wrapping_add(step);
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// The standing of the root of `weight` nodes. It beats a mere candidate's, which is 1, or 0 if held down.
fn standing_of(weight: u32) -> u8 {
    match weight {
        0 | 1 => 0,
        _ => 1 + weight.ilog2() as u8,
    }
}

impl Election {
    pub(super) fn new(tree: u8, me: Address) -> Self {
        Self {
            tree,
            me,
            position: Position::Orphaned,
            offer: None,
            floor: None,
            earned: 0,
            shrink_at: None,
            outranks_root: false,
        }
    }

    pub(super) fn root(&self) -> Option<Address> {
        self.offer.map(|offer| offer.root)
    }

    pub(super) fn parent(&self) -> Option<Port> {
        match self.position {
            Position::Below(port) => Some(port),
            _ => None,
        }
    }

    /// Whether the neighbour on `port` must wait longer for its release.
    pub(super) fn detains(&self, port: Port) -> bool {
        matches!(self.position, Position::Withdrawn { creditor } if creditor == Some(port))
    }

    pub(super) fn forget(&mut self, port: Port) {
        if self.parent() == Some(port) {
            self.position = Position::Orphaned;
        } else if self.detains(port) {
            self.position = Position::Withdrawn { creditor: None };
        }
    }

    /// Gives up the standing of a tree that is no longer there.
    pub(super) fn resign(&mut self) {
        self.earned = 0;
    }

    /// Whether some neighbour follows another root, and a better one than ours.
    pub(super) fn is_outbid(&self, peers: &Peers) -> bool {
        let Some(ours) = self.offer else { return false };
        let mut offers = peers.iter().filter_map(|(_, peer)| self.through(peer));
        offers.any(|offer| offer.root != ours.root && self.merit(offer) < self.merit(ours))
    }

    pub(super) fn deadline(&self, tenure: &Tenure) -> Option<Time> {
        let challenge_at = tenure.held_until().filter(|_| self.outranks_root);
        earliest([self.shrink_at, challenge_at])
    }

    /// Takes the best position that is safe now.
    pub(super) fn advance(&mut self, now: Time, peers: &mut Peers, tenure: &mut Tenure) {
        self.choose(peers, tenure);
        if self.position != Position::Root {
            self.shrink_at = None;
        }
        let Some(offer) = self.offer else { return };
        let outranks = rank(self.tree, self.me) < rank(self.tree, offer.root);
        if outranks && !self.outranks_root {
            tenure.hold_down(now);
        }
        self.outranks_root = outranks;
        if outranks && tenure.held_until().is_none() && self.parent().is_some() {
            self.earned = offer.standing;
            self.outranks_root = false;
            self.choose(peers, tenure);
        }
    }

    /// Gives a root the standing of its tree's size, if that is known. Where two trees meet, the larger stays.
    pub(super) fn weigh(
        &mut self,
        now: Time,
        weight: Option<u32>,
        peers: &mut Peers,
        tenure: &Tenure,
    ) {
        let shrunk = weight.is_some_and(|w| standing_of(w.saturating_add(w / 2)) < self.earned);
        let shrink_at = self.shrink_at.unwrap_or(now + SHRINK_DELAY);
        self.shrink_at = (shrunk && now < shrink_at).then_some(shrink_at);
        let standing = weight.map_or(0, standing_of);
        if standing > self.earned || (shrunk && now >= shrink_at) {
            self.earned = standing;
            self.choose(peers, tenure);
        }
    }

    fn choose(&mut self, peers: &mut Peers, tenure: &Tenure) {
        match self.position {
            Position::Pinned => return,
            Position::Withdrawn { .. } if peers.iter().any(|(_, peer)| peer.awaited) => return,
            Position::Withdrawn { .. } => self.floor = None,
            _ => {}
        }
        let own = Offer {
            standing: self.earned.max(tenure.held_until().is_none().into()),
            root: self.me,
            cost: 0,
        };
        match self.best_parent(peers) {
            Some((port, offer, safe)) if self.merit(offer) < self.merit(own) => {
                self.earned = 0;
                if safe {
                    return self.take(Position::Below(port), offer);
                }
            }
            _ if self.floor.is_none_or(|floor| self.merit(own) <= floor) => {
                return self.take(Position::Root, own);
            }
            _ => {}
        }
        self.withdraw(peers);
        // With nobody to wait for, the floor is gone at once.
        self.choose(peers, tenure);
    }

    /// The best neighbour, our offer through it, and whether it is safe to take.
    fn best_parent(&self, peers: &Peers) -> Option<(Port, Offer, bool)> {
        let consider = |port, peer: &Peer| {
            let theirs = self.merit(peer.offer?);
            let safe = self.floor.is_none_or(|floor| theirs < floor);
            Some((port, self.through(peer)?, safe))
        };
        let (best, _) = peers
            .iter()
            .filter_map(|(port, peer)| Some((consider(port, peer)?, peer)))
            .min_by_key(|&((_, offer, safe), peer)| {
                (self.merit(offer), !safe, peer.suspect, peer.luck)
            })?;
        // A move relabels the subtree, so neither a tie nor earlier news of the root's standing is worth one.
        let present = self.parent().and_then(|p| consider(p, peers.get(p)?));
        present
            .filter(|&(_, offer, safe)| {
                safe && offer.root == best.1.root && offer.cost <= best.1.cost
            })
            .or(Some(best))
    }

    fn through(&self, peer: &Peer) -> Option<Offer> {
        let offer = peer.offer.filter(|offer| offer.root != self.me)?;
        let cost = offer.cost.checked_add(peer.cost.into())?;
        Some(Offer { cost, ..offer })
    }

    fn take(&mut self, position: Position, offer: Offer) {
        let merit = self.merit(offer);
        self.floor = Some(self.floor.map_or(merit, |floor| floor.min(merit)));
        (self.position, self.offer) = (position, Some(offer));
    }

    fn withdraw(&mut self, peers: &mut Peers) {
        let has_withdrawn = |&port: &Port| peers.get(port).is_some_and(|peer| peer.owed);
        let creditor = self.parent().filter(has_withdrawn);
        (self.position, self.offer) = (Position::Withdrawn { creditor }, None);
        self.outranks_root = false;
        for (_, peer) in peers.iter_mut() {
            peer.awaited = peer.told.offer.is_some();
        }
    }

    fn merit(&self, offer: Offer) -> Merit {
        let rank = rank(self.tree, offer.root);
        (Reverse(offer.standing), rank, offer.root, offer.cost)
    }
}
