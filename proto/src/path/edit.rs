//! Edits: the changes to a path that its relays propose, and that its sender makes.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::grid::Rule;
use crate::Address;

/// Replaces the relays between two places on a path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Edit {
    pub(super) rule: Rule,
    pub(super) from: u16,
    pub(super) to: u16,
    via: Vec<Address>,
    /// In cost.
    saving: u32,
}

impl Edit {
    pub(super) fn new(rule: Rule, hops: Range<usize>, via: Vec<Address>, saving: u64) -> Self {
        Self {
            rule,
            from: hops.start as u16,
            to: hops.end as u16,
            via,
            saving: saving.try_into().unwrap_or(u32::MAX),
        }
    }
}

/// Of edits that may overlap, those that together save most, in order.
pub(super) fn best_set(mut edits: Vec<Edit>) -> Vec<Edit> {
    edits.sort_by_key(|edit| edit.to);
    let before = |i: usize| edits[..i].partition_point(|edit| edit.to <= edits[i].from);
    // The most that the first so many can save.
    let mut best = vec![0];
    for (i, edit) in edits.iter().enumerate() {
        best.push(best[i].max(best[before(i)] + u64::from(edit.saving)));
    }
    let (mut left, mut chosen) = (edits.len(), Vec::new());
    while let Some(last) = left.checked_sub(1) {
        left = match best[left] > best[last] {
            true => {
                chosen.push(edits[last].clone());
                before(last)
            }
            false => last,
        };
    }
    chosen.reverse();
    chosen
}

/// The path after `edits`, unless they are out of order or out of range.
pub(super) fn apply(nodes: &[Address], edits: &[Edit]) -> Option<Vec<Address>> {
    let (mut edited, mut next) = (Vec::new(), 0);
    for edit in edits {
        edited.extend(nodes.get(next..=edit.from.into())?);
        edited.extend(&edit.via);
        next = edit.to.into();
        if edit.to <= edit.from || next >= nodes.len() {
            return None;
        }
    }
    edited.extend(&nodes[next..]);
    // Where a loop was cut, both of its ends are one node.
    edited.dedup();
    Some(edited)
}
