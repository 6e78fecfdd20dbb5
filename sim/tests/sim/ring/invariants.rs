//! What must hold of a settled ring, checked against brute force.

use std::collections::{BTreeMap, BTreeSet};

use mesh_proto::{Address, RouteSnapshot, Via};
use mesh_sim::network::Network;

const CIRCLE: u128 = 1 << 112;

fn clockwise(from: u128, to: u128) -> u128 {
    to.wrapping_sub(from) % CIRCLE
}

/// The live components, each in ring order.
fn rings(net: &Network) -> Vec<Vec<usize>> {
    let mut rings = net.graph().components();
    rings.retain(|members| net.is_live(members[0]));
    (rings.iter_mut()).for_each(|members| members.sort_by_key(|&node| net.address(node)));
    rings
}

/// Each component is one ring that winds once.
pub(crate) fn assert_one_ring(net: &Network) {
    for members in rings(net) {
        for (i, &node) in members.iter().enumerate() {
            let at = |step| net.address(members[(i + step) % members.len()]);
            let ring = net.router(node).ring();
            assert_eq!(
                [ring.successor, ring.predecessor],
                [at(1), at(members.len() - 1)],
                "node {node}"
            );
        }
    }
}

/// Every finger is the best that there is, and its way is a simple path of working links.
pub(crate) fn assert_best_fingers(net: &Network) {
    let graph = net.graph();
    for members in rings(net) {
        for &node in &members {
            let others = || {
                members
                    .iter()
                    .filter(|&&n| n != node)
                    .map(|&n| net.address(n))
            };
            let me = net.address(node).position();
            let mut best = BTreeSet::new();
            for mark in (0..112).flat_map(|i| [me + (1 << i), me + CIRCLE - (1 << i)]) {
                best.extend(others().min_by_key(|other| clockwise(mark, other.position())));
                best.extend(others().min_by_key(|other| clockwise(other.position(), mark)));
            }
            let fingers = net.router(node).ring().fingers;
            assert_eq!(
                BTreeSet::from_iter(fingers.iter().map(|f| f.address)),
                best,
                "node {node}"
            );
            assert_eq!(fingers.len(), best.len());
            for finger in fingers {
                let path: Vec<_> = finger
                    .path
                    .iter()
                    .map(|&hop| net.node(hop).unwrap())
                    .collect();
                assert_eq!((path[0], finger.path.last()), (node, Some(&finger.address)));
                assert_eq!(BTreeSet::from_iter(&path).len(), path.len(), "{path:?}");
                assert!(
                    path.windows(2)
                        .all(|hop| graph.latency(hop[0], hop[1]).is_some()),
                    "{path:?}"
                );
            }
        }
    }
}

/// Each node has a whole path to each of its next two, and there is no other entry anywhere.
pub(crate) fn assert_no_orphans(net: &Network) {
    let mut entries: BTreeMap<[Address; 3], RouteSnapshot> = BTreeMap::new();
    for node in net.live() {
        for route in net.router(node).routes().routes {
            let twice = entries.insert([route.from, route.to, net.address(node)], route);
            assert_eq!(twice, None);
        }
    }
    for members in rings(net) {
        for (i, step) in
            (0..members.len()).flat_map(|i| (1..members.len().min(3)).map(move |step| (i, step)))
        {
            let [from, to] = [i, (i + step) % members.len()].map(|i| net.address(members[i]));
            let (mut prev, mut at) = (None, Some(from));
            while let Some(here) = at {
                let entry = entries.remove(&[from, to, here]);
                let entry = entry
                    .unwrap_or_else(|| panic!("the path {from} to {to}, {step} on, lacks {here}"));
                assert_eq!(entry.prev, prev);
                (prev, at) = (at, entry.next);
            }
            assert_eq!(prev, Some(to));
        }
    }
    assert_eq!(entries, BTreeMap::new());
}

/// Every connected pair delivers, and no packet has ever gone round until its hop limit.
///
/// A packet may pass a node twice without looping: relays do not hold a finger's way, so a better aim can lead back.
pub(crate) fn assert_all_deliver(net: &mut Network, via: Via) {
    let pairs = net.connected_pairs();
    for (route, pair) in net.routes(&pairs, via).iter().zip(&pairs) {
        assert!(
            route.delivered,
            "{pair:?} by {via}: lost after {:?}",
            route.path
        );
    }
    for node in net.live() {
        let counters = net.router(node).counters();
        assert_eq!(
            counters.labelled("mesh_packets_dropped_total", "hop_limit"),
            Some(0.0)
        );
    }
}
