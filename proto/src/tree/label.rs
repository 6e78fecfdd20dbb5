//! Thorup-Zwick labels, with depths in place of DFS numbers so that a join renumbers nobody.
//!
//! A label spells the way down from the root: a run along heavy edges, then for each light edge its key and the
//! next run. A run is measured in cost, and includes the light edge that starts it. Two labels therefore give the
//! distance between their nodes, and a node's own label says which of its children leads to another.
//!
//! Labels are read in their encoded form, so forwarding allocates nothing. Any bytes are safe to read.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Address, wire};

/// Room for some 60 light edges, which is more than a tree of 2^32 nodes can have on one way down.
pub(super) const MAX_LABEL: usize = 255;
/// The bytes of the root's address that tell labels of one tree from those of its successor.
const TAG: usize = 4;

/// A node's number for one of its children.
pub(super) type Key = u32;
/// The key of the heavy child, which labels leave out.
pub(super) const HEAVY: Key = 0;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Label(Box<[u8]>);

/// Where a label lies, seen from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Bearing {
    Here,
    /// At or under the child with this key.
    Below(Key),
    /// Anywhere else in the same tree.
    Outside,
}

/// The runs and keys of a label, in turn.
struct Numbers<'a>(&'a [u8]);

impl Iterator for Numbers<'_> {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        let (mut number, mut shift) = (0, 0);
        loop {
            let (&byte, rest) = self.0.split_first()?;
            self.0 = rest;
            number |= u32::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                return Some(number);
            }
            shift += 7;
        }
    }
}

impl Numbers<'_> {
    /// The sum of the runs that are left, when the next number is a run.
    #[inline]
    fn length(mut self) -> u64 {
        let mut length = 0;
        while let Some(run) = self.next() {
            length += u64::from(run);
            self.next();
        }
        length
    }
}

impl Label {
    pub(super) fn root(root: Address) -> Self {
        Self([&root.as_bytes()[..TAG], &[0]].concat().into())
    }

    /// The label of the child with `key`, over a link of `cost`, unless that would be too long.
    pub(super) fn child(&self, key: Key, cost: u32) -> Option<Self> {
        let mut numbers: Vec<u32> = self.numbers().collect();
        if key == HEAVY {
            let run = numbers.last_mut()?;
            *run = run.checked_add(cost)?;
        } else {
            numbers.extend([key, cost]);
        }
        let tag = self.0.get(..TAG)?.to_vec();
        let bytes = numbers.iter().fold(tag, |bytes, n| wire::append(n, bytes));
        Some(Self(bytes.into())).filter(Self::fits)
    }

    pub(super) fn fits(&self) -> bool {
        self.0.len() <= MAX_LABEL
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn is_under(&self, root: Address) -> bool {
        self.0.starts_with(&root.as_bytes()[..TAG])
    }

    /// The cost of the way down from the root.
    pub(super) fn depth(&self) -> u64 {
        self.numbers().length()
    }

    fn numbers(&self) -> Numbers<'_> {
        Numbers(self.0.get(TAG..).unwrap_or_default())
    }

    /// The numbers of both labels, if they have one root.
    #[inline]
    fn beside<'a>(&'a self, other: &'a [u8]) -> Option<(Numbers<'a>, Numbers<'a>)> {
        let (our_tag, ours) = self.0.split_first_chunk::<TAG>()?;
        let (their_tag, theirs) = other.split_first_chunk::<TAG>()?;
        (our_tag == their_tag).then_some((Numbers(ours), Numbers(theirs)))
    }

    /// The cost of the way to `other` along the tree, if they have one root.
    pub(super) fn distance(&self, other: &[u8]) -> Option<u64> {
        let (mut ours, mut theirs) = self.beside(other)?;
        loop {
            let gap = ours.next()?.abs_diff(theirs.next()?);
            let keys = (ours.next(), theirs.next());
            if gap != 0 || keys.0 != keys.1 || keys.0.is_none() {
                return Some(u64::from(gap) + ours.length() + theirs.length());
            }
        }
    }

    /// Where `other` lies, if they have one root.
    pub(super) fn bearing(&self, other: &[u8]) -> Option<Bearing> {
        let (mut ours, mut theirs) = self.beside(other)?;
        loop {
            let their_run = theirs.next()?.cmp(&ours.next()?);
            return Some(match (their_run, ours.next(), theirs.next()) {
                (Ordering::Equal, None, None) => Bearing::Here,
                (Ordering::Equal, None, Some(key)) => Bearing::Below(key),
                (Ordering::Greater, None, _) => Bearing::Below(HEAVY),
                (Ordering::Equal, our_key, their_key) if our_key == their_key => continue,
                _ => Bearing::Outside,
            });
        }
    }
}

/// The first run, then `/key+run` for each light edge.
impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut numbers = self.numbers();
        write!(f, "{}", numbers.next().unwrap_or_default())?;
        while let (Some(key), Some(run)) = (numbers.next(), numbers.next()) {
            write!(f, "/{key}+{run}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// A node's label, and its whole way down as the key and cost of each edge.
    type Node = (Label, Vec<(Key, u32)>);

    fn random_tree(rng: &mut ChaCha8Rng) -> Vec<Node> {
        let mut nodes = vec![(Label::root(Address::from_position(1)), Vec::new())];
        let mut children = [0; 60];
        while nodes.len() < children.len() {
            let parent = rng.random_range(0..nodes.len());
            let (key, cost) = (children[parent], rng.random_range(1..200));
            children[parent] += 1;
            let (label, way): &Node = &nodes[parent];
            let way = [way.as_slice(), &[(key, cost)]].concat();
            nodes.push((label.child(key, cost).unwrap(), way));
        }
        nodes
    }

    #[test]
    fn labels_agree_with_whole_ways_down() {
        for seed in 0..20 {
            let nodes = random_tree(&mut ChaCha8Rng::seed_from_u64(seed));
            for (from, ours) in &nodes {
                for (to, theirs) in &nodes {
                    let shared = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
                    let apart = ours[shared..].iter().chain(&theirs[shared..]);
                    let distance = apart.map(|&(_, cost)| u64::from(cost)).sum();
                    let bearing = match theirs.get(shared) {
                        _ if shared < ours.len() => Bearing::Outside,
                        Some(&(key, _)) => Bearing::Below(key),
                        None => Bearing::Here,
                    };
                    assert_eq!(from.distance(to.as_bytes()), Some(distance), "seed {seed}");
                    assert_eq!(from.bearing(to.as_bytes()), Some(bearing), "seed {seed}");
                }
            }
        }
    }

    #[test]
    fn labels_of_different_roots_say_nothing_of_each_other() {
        let [a, b] = [1 << 100, 2 << 100].map(|at| Label::root(Address::from_position(at)));
        assert_eq!(a.distance(b.as_bytes()), None);
        assert_eq!(a.bearing(b.as_bytes()), None);
    }

    #[test]
    fn a_label_stops_growing_at_its_limit() {
        let root = Label::root(Address::from_position(1));
        let deepest = std::iter::successors(Some(root), |label| label.child(1, 1)).last();
        assert_eq!(deepest.unwrap().as_bytes().len(), MAX_LABEL);
    }
}
