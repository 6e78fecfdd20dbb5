//! PrefMatch and NextHop.
//!
//! A packet carries the centres above its target, lowest first, and aims at the lowest that is in the table.
//! Each hop cuts off those above its aim, so the last in the header is the paper's intermediate cluster and the
//! aim only ever moves down. Toward one aim the distance falls at each hop, so a packet cannot loop.

use super::config::MAX_DECOMPOSITIONS;
use super::routes::{Route, Routes};
use super::scales::TOP_LEVEL;
use crate::links::Links;
use crate::{Address, Port};

/// Adds the centres above a node in one decomposition to its locator, which is also a packet's first section.
pub(super) fn append_address(locator: &mut Vec<u8>, centres: impl Iterator<Item = Address>) {
    let count_at = locator.len();
    locator.push(0);
    for centre in centres {
        locator.extend_from_slice(centre.as_bytes());
        locator[count_at] += 1;
    }
}

/// Each cluster address in `section`, as far as they are well formed, with the offset of its count.
fn addresses(section: &[u8]) -> impl Iterator<Item = (usize, &[[u8; Address::LEN]])> {
    let mut next = 0;
    let addresses = std::iter::from_fn(move || {
        let at = next;
        let count = *section.get(at).filter(|&&count| count <= TOP_LEVEL)?;
        next += 1 + usize::from(count) * Address::LEN;
        Some((at, section.get(at + 1..next)?.as_chunks().0))
    });
    addresses.take(MAX_DECOMPOSITIONS)
}

/// The part of another node's locator that is worth putting in a packet, if any is.
pub(super) fn section(locator: &[u8]) -> Option<Vec<u8>> {
    let (at, centres) = addresses(locator).last()?;
    Some(locator[..at + 1 + centres.len() * Address::LEN].to_vec())
}

/// The link toward the lowest of the target's centres that the table holds, over all decompositions.
///
/// Leaves in `section` only that centre and those below it.
pub(super) fn next_hop(
    routes: &Routes,
    links: &Links,
    target: Address,
    section: &mut Vec<u8>,
) -> Option<Port> {
    let way_to = |centre| -> Option<(&Route, Port)> {
        let route = routes.get(centre)?;
        let mut ports = route.next.ports().iter().copied();
        Some((route, ports.find(|&port| links.usable(port))?))
    };
    if let Some((_, port)) = way_to(target) {
        section.clear();
        return Some(port);
    }
    let pref_match = |(at, centres): (usize, &[[u8; Address::LEN]])| {
        centres.iter().zip(1_u8..).find_map(|(&centre, count)| {
            let (route, port) = way_to(Address::from_bytes(centre))?;
            Some((route.level, route.distance, at, count, port))
        })
    };
    let (_, _, at, count, port) = addresses(section).filter_map(pref_match).min()?;
    section.truncate(at + 1 + usize::from(count) * Address::LEN);
    section.drain(..at);
    section[0] = count;
    Some(port)
}
