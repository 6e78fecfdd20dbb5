//! A node's children in one tree: their keys, their weights, and which is heavy.
//!
//! No light child outweighs the heavy one by more than `HYSTERESIS`, so each light edge leaves behind a third of
//! the nodes, and a way down has at most log n / log 1.5 of them.

use std::cmp::Reverse;

use super::label::{HEAVY, Key};
use super::message::Claim;
use super::peers::Peers;
use crate::Port;

/// Changing the heavy child relabels two subtrees, so a rival must be this many times heavier.
const HYSTERESIS: u32 = 2;
/// Places kept for lost children. Past it, a child's key is free as soon as it is lost.
const MAX_KEPT: usize = 4096;

#[derive(Clone, Copy)]
struct Child {
    /// `None` for a lost child whose place is kept, so that no label changes while the tree heals.
    port: Option<Port>,
    weight: u32,
}

#[derive(Default)]
pub(super) struct Children {
    by_key: Vec<Option<Child>>,
    kept: usize,
}

impl Children {
    pub(super) fn port(&self, key: Key) -> Option<Port> {
        self.by_key.get(key as usize)?.as_ref()?.port
    }

    pub(super) fn is_kept(&self, key: Key) -> bool {
        matches!(
            self.by_key.get(key as usize),
            Some(Some(Child { port: None, .. }))
        )
    }

    /// The key, port and weight of each child that is not lost.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Key, Port, u32)> {
        let children = (0..).zip(&self.by_key);
        children.filter_map(|(key, &child)| Some((key, child?.port?, child?.weight)))
    }

    pub(super) fn lose(&mut self, key: Key, keep_place: bool) {
        let place = &mut self.by_key[key as usize];
        match place {
            Some(child) if keep_place && self.kept < MAX_KEPT => {
                child.port = None;
                self.kept += 1;
            }
            _ => *place = None,
        }
    }

    pub(super) fn free_kept(&mut self) {
        for place in &mut self.by_key {
            place.take_if(|child| child.port.is_none());
        }
        self.kept = 0;
    }

    /// Takes in the neighbours' claims. Gives the size of our subtree, if every child has given its own.
    pub(super) fn weigh(&mut self, peers: &mut Peers) -> Option<u32> {
        let mut weight = Some(1_u32);
        for (port, peer) in peers.iter_mut() {
            match (peer.claim, peer.key) {
                (Claim::Stranger, None) => {}
                (Claim::Stranger, Some(key)) => {
                    (self.by_key[key as usize], peer.key) = (None, None)
                }
                (Claim::Child(None), _) => weight = None,
                (Claim::Child(Some(theirs)), key) => {
                    weight = weight.map(|sum| sum.saturating_add(theirs));
                    if let Some(key) = key {
                        self.by_key[key as usize] = Some(Child {
                            port: Some(port),
                            weight: theirs,
                        });
                    }
                }
            }
        }
        let kept = self.by_key.iter().flatten().filter(|c| c.port.is_none());
        Some(kept.fold(weight?, |sum, child| sum.saturating_add(child.weight)))
    }

    /// Gives the least free keys to the heaviest newcomers, and changes the heavy child if it is outgrown.
    pub(super) fn assign_keys(&mut self, peers: &mut Peers) {
        let newcomers = peers.iter().filter_map(|(port, peer)| match peer.claim {
            Claim::Child(Some(weight)) if peer.key.is_none() => Some((Reverse(weight), port)),
            _ => None,
        });
        let mut newcomers: Vec<_> = newcomers.collect();
        newcomers.sort_unstable();
        let mut key = HEAVY;
        for (Reverse(weight), port) in newcomers {
            while self.by_key.get(key as usize).is_some_and(Option::is_some) {
                key += 1;
            }
            self.seat(
                key,
                Some(Child {
                    port: Some(port),
                    weight,
                }),
                peers,
            );
        }
        let Some((key, _, weight)) = self.iter().max_by_key(|&(key, _, w)| (w, Reverse(key)))
        else {
            return;
        };
        let (heavy, rival) = (self.by_key[HEAVY as usize], self.by_key[key as usize]);
        if heavy.is_none_or(|c| c.port.is_some() && weight > c.weight.saturating_mul(HYSTERESIS)) {
            self.seat(key, heavy, peers);
            self.seat(HEAVY, rival, peers);
        }
    }

    fn seat(&mut self, key: Key, child: Option<Child>, peers: &mut Peers) {
        if self.by_key.len() <= key as usize {
            self.by_key.resize(key as usize + 1, None);
        }
        self.by_key[key as usize] = child;
        if let Some(peer) = child.and_then(|child| peers.get_mut(child.port?)) {
            peer.key = Some(key);
        }
    }
}
