//! Tightening on any graph: a relay replaces a stretch of the path whose far end is within two hops of it.
//!
//! No node keeps its neighbours' links. Each adds a list of its own to the passing trial, and later relays look for a
//! neighbour in common. So the node in the middle, which is most often the hub, never has to be listed. A hub on the
//! path lists only some links, but compares all of them, once in each direction of the trial.

use serde::{Deserialize, Serialize};

use super::edit::Edit;
use super::grid::Rule;
use super::trial::Trial;
use crate::scheme::Context;

/// The links that one relay lists.
pub(super) const MAX_SEEN: usize = 64;
/// The lists of this many relays ride with a trial. Two relays further apart seldom share a neighbour.
pub(super) const MAX_SIGHTS: usize = 32;

/// One relay's links: the top 32 bits of each peer's address, and the cost. A chance match only fails a trial.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Sight {
    at: u16,
    links: Vec<([u8; 4], u32)>,
}

/// Has this relay, number `at` on the path, note its best shortcut to a node that the trial has passed, and its links.
pub(super) fn look(cx: &Context<'_>, trial: &mut Trial, at: usize) {
    let shortcut = best_shortcut(cx, trial, at);
    trial.shortcuts.extend(shortcut);
    let usable = cx.links.iter().filter(|link| !link.suspect);
    let links = usable
        .take(MAX_SEEN)
        .map(|link| (link.peer.prefix(), link.cost));
    if trial.sights.len() >= MAX_SIGHTS {
        trial.sights.remove(0);
    }
    trial.sights.push(Sight {
        at: at as u16,
        links: links.collect(),
    });
}

fn best_shortcut(cx: &Context<'_>, trial: &Trial, at: usize) -> Option<Edit> {
    let sums = trial.steps.iter().scan(0, |sum, step| {
        *sum += u64::from(step.cost);
        Some(*sum)
    });
    let cost_to: Vec<u64> = [0].into_iter().chain(sums).collect();
    let near = trial.nodes.iter().enumerate().filter_map(|(other, &node)| {
        let direct = || {
            cx.links
                .to(node)
                .filter(|l| !l.suspect)
                .map(|l| l.cost.into())
        };
        Some((other, (node == cx.me).then_some(0).or_else(direct)?, None))
    });
    let shared = trial.sights.iter().flat_map(|sight| {
        sight.links.iter().filter_map(|&(prefix, cost)| {
            let link = cx.links.with_prefix(prefix).filter(|link| !link.suspect)?;
            Some((
                sight.at.into(),
                u64::from(cost) + u64::from(link.cost),
                Some(link.peer),
            ))
        })
    });
    let savings = near.chain(shared).filter_map(|(other, cost, via)| {
        let saving = cost_to
            .get(other)?
            .abs_diff(*cost_to.get(at)?)
            .checked_sub(cost)?;
        (saving > 0).then_some((saving, other, via))
    });
    let (saving, other, via) = savings.max_by_key(|&(saving, _, via)| (saving, via.is_none()))?;
    let hops = at.min(other)..at.max(other);
    Some(Edit::new(Rule::General, hops, Vec::from_iter(via), saving))
}
