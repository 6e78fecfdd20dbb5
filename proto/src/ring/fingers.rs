//! Which nodes are a node's fingers: the nearest on both sides of every *mark*, its own address ± 2^i.
//!
//! Places are given as offsets, clockwise from the fingers' owner.

use serde::{Deserialize, Serialize};

use crate::Address;

const CIRCLE: u128 = 1 << Address::BITS;
/// A `Reach` keeps the top 32 bits, which is a thousandth of the mean gap in a mesh of four million.
const REACH_SHIFT: u32 = Address::BITS - u32::BITS;

/// The first mark after `offset`, or the whole circle if there is none.
fn mark_after(offset: u128) -> u128 {
    match CIRCLE - offset {
        0 | 1 => CIRCLE,
        rest if rest <= CIRCLE / 2 => CIRCLE - (1 << (rest - 1).ilog2()),
        _ => (offset + 1).next_power_of_two(),
    }
}

/// The last mark before `offset`, or zero if there is none.
fn mark_before(offset: u128) -> u128 {
    CIRCLE - mark_after(CIRCLE - offset)
}

/// Some nodes in ascending order, read clockwise from an owner and without it.
pub(super) struct Circle<'a> {
    owner: Address,
    after: &'a [Address],
    before: &'a [Address],
}

impl<'a> Circle<'a> {
    pub(super) fn new(owner: Address, sorted: &'a [Address]) -> Self {
        let (before, rest) = sorted.split_at(sorted.partition_point(|&node| node < owner));
        Self {
            owner,
            after: rest.strip_prefix(&[owner]).unwrap_or(rest),
            before,
        }
    }

    fn len(&self) -> usize {
        self.after.len() + self.before.len()
    }

    fn node(&self, index: usize) -> Address {
        match index.checked_sub(self.after.len()) {
            Some(index) => self.before[index],
            None => self.after[index],
        }
    }

    fn offset(&self, index: usize) -> u128 {
        self.owner.clockwise_to(self.node(index))
    }

    /// The next two nodes clockwise, or as many as there are.
    pub(super) fn successors(&self) -> impl Iterator<Item = Address> {
        self.after.iter().chain(self.before).copied().take(2)
    }

    /// The successor and the predecessor.
    pub(super) fn neighbours(&self) -> Option<[Address; 2]> {
        let last = self.len().checked_sub(1)?;
        Some([self.node(0), self.node(last)])
    }

    fn finger_indices(&self) -> Vec<usize> {
        let mut indices = Vec::with_capacity(64);
        let mut next = 0;
        while next < self.len() {
            indices.push(next);
            let (last, mark) = (next, mark_after(self.offset(next)));
            let short = |node: &Address| self.owner.clockwise_to(*node) < mark;
            next = match self.after.last().is_none_or(short) {
                true => self.after.len() + self.before.partition_point(short),
                false => self.after.partition_point(short),
            };
            // A node on the mark itself is the nearest on both sides.
            if next - 1 > last && (next == self.len() || self.offset(next) != mark) {
                indices.push(next - 1);
            }
        }
        indices
    }

    /// The owner's fingers among these nodes, clockwise.
    pub(super) fn fingers(&self) -> impl Iterator<Item = Address> {
        self.finger_indices().into_iter().map(|i| self.node(i))
    }

    fn kept_indices(&self) -> Vec<usize> {
        let mut indices = self.finger_indices();
        if self.len() > 2 {
            indices.insert(1, 1);
            indices.insert(indices.len() - 1, self.len() - 2);
            indices.dedup();
        }
        indices
    }

    /// The nodes that the owner keeps, clockwise: its fingers, and the second ring neighbour on each side.
    pub(super) fn kept(&self) -> impl Iterator<Item = Address> {
        self.kept_indices().into_iter().map(|i| self.node(i))
    }

    /// The reach of an owner that knows these nodes.
    pub(super) fn reach(&self) -> Reach {
        // Leaving out the first ring neighbours widens the end gaps as far as the second.
        let kept = self.kept_indices();
        let inner = kept
            .get(1..kept.len().saturating_sub(1))
            .unwrap_or_default();
        let mut widest = 0;
        let mut from = 0;
        for to in inner.iter().map(|&i| self.offset(i)).chain([CIRCLE]) {
            let (first, last) = (mark_after(from), mark_before(to));
            if first <= last {
                widest = widest
                    .max(first - from)
                    .max(to - last)
                    .max((last - first) / 2);
            }
            from = to;
        }
        Reach((widest >> REACH_SHIFT) as u32)
    }
}

/// No node further than this from all of an owner's marks would be kept by it.
///
/// It lets others offer the owner only what may be of use, while they hold four bytes and not its fingers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Reach(u32);

impl Reach {
    pub(super) const ALL: Self = Self(u32::MAX);

    pub(super) fn covers(self, owner: Address, node: Address) -> bool {
        let offset = owner.clockwise_to(node).max(1);
        let miss = (mark_after(offset - 1) - offset).min(offset - mark_before(offset + 1));
        miss >> REACH_SHIFT <= u128::from(self.0)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn reach_covers_every_node_that_would_be_kept() {
        for seed in 0..300 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let mut random = || Address::from_position(rng.random());
            let owner = random();
            let mut known: Vec<_> = (0..seed).map(|_| random()).collect();
            known.sort();
            let reach = Circle::new(owner, &known).reach();
            for node in (0..100).map(|_| random()) {
                let mut more = [known.as_slice(), &[node]].concat();
                more.sort();
                let kept = Circle::new(owner, &more).kept().any(|kept| kept == node);
                assert!(!kept || reach.covers(owner, node), "seed {seed}");
            }
        }
    }
}
