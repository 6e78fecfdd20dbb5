//! PrefMatch and NextHop.
//!
//! A packet carries the centres above its target, lowest first, and aims at the lowest that is in the table. Its
//! header names that aim, the paper's intermediate cluster, and the aim only ever moves down. Toward one aim the
//! distance falls at each hop, so a packet cannot loop.

use std::ops::Range;

use super::config::MAX_DECOMPOSITIONS;
use super::routes::{Route, Routes};
use super::scales::TOP_LEVEL;
use crate::links::Links;
use crate::{Address, Port};

/// The first byte of a section whose packet aims at the target itself. 1 is the target's parent, and so on.
const AIM_AT_TARGET: u8 = 0;
const NO_AIM_YET: u8 = u8::MAX;

/// Adds the centres above a node in one decomposition to its locator.
pub(super) fn append_address(locator: &mut Vec<u8>, centres: impl Iterator<Item = Address>) {
    let count_at = locator.len();
    locator.push(0);
    for centre in centres {
        locator.extend_from_slice(centre.as_bytes());
        locator[count_at] += 1;
    }
}

/// Where each cluster address lies in `locator`, as far as they are well formed.
fn addresses(locator: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    let addresses = std::iter::from_fn(move || {
        let start = end;
        let count = *locator.get(start).filter(|&&count| count <= TOP_LEVEL)?;
        end += 1 + usize::from(count) * Address::LEN;
        (end <= locator.len()).then_some(start..end)
    });
    addresses.take(MAX_DECOMPOSITIONS)
}

fn centres(address: &[u8]) -> impl Iterator<Item = Address> {
    let (centres, _) = address[1..].as_chunks();
    centres.iter().map(|&bytes| Address::from_bytes(bytes))
}

/// The section with which a packet starts for the node with this locator, if that holds a cluster address.
pub(super) fn section(locator: &[u8]) -> Option<Vec<u8>> {
    let end = addresses(locator).last()?.end;
    Some([&[NO_AIM_YET], &locator[..end]].concat())
}

/// The link toward the lowest of the target's centres that the table holds, in any decomposition.
///
/// Leaves in `section` the new aim, and only that decomposition's address.
pub(super) fn next_hop(
    routes: &Routes,
    links: &Links,
    target: Address,
    section: &mut Vec<u8>,
) -> Option<Port> {
    let usable = |route: &Route| {
        let ports = route.next.ports().iter();
        ports.copied().find(|&port| links.usable(port))
    };
    if let Some(port) = routes.get(target).and_then(usable) {
        section.clear();
        section.push(AIM_AT_TARGET);
        return Some(port);
    }
    let (&old_aim, locator) = section.split_first()?;
    let pref_match = |address: Range<usize>| {
        let mut allowed = centres(&locator[address.clone()]).zip(1..=old_aim);
        allowed.find_map(|(centre, aim)| {
            let route = routes.get(centre).filter(|route| usable(route).is_some())?;
            Some((route, aim, address.clone()))
        })
    };
    let matches = addresses(locator).filter_map(pref_match);
    let (route, aim, address) = matches.min_by_key(|(route, ..)| (route.level, route.distance))?;
    let above = centres(&locator[address.clone()]).skip(aim.into());
    let port = surest_way(route, above.filter_map(|centre| routes.get(centre)), links);
    section.truncate(1 + address.end);
    section.drain(1..1 + address.start);
    section[0] = aim;
    port
}

/// Of the shortest ways to the aim, the one that also leads to the centres `above` it, the lowest counting most.
///
/// The target lies among them all, so a hop toward several is the least likely to overshoot it.
fn surest_way<'a>(
    aim: &Route,
    mut above: impl Iterator<Item = &'a Route>,
    links: &Links,
) -> Option<Port> {
    let mut ways = aim.next.filter(|port| links.usable(port));
    while ways.ports().len() > 1
        && let Some(higher) = above.next()
    {
        let shared = ways.filter(|port| higher.next.ports().contains(&port));
        if !shared.ports().is_empty() {
            ways = shared;
        }
    }
    ways.ports().first().copied()
}
