//! The examples in the IterF paper and the VRR slides.

use mesh_proto::{Address, Via};
use mesh_sim::Map;
use mesh_sim::network::Network;
use rand::seq::SliceRandom;

use super::{alone, assert_sound};
use crate::random::for_each_seed;

/// A settled mesh in which node `i` is at `i` out of `size` on the ring.
fn numbered(nodes: usize, size: u128, edges: &[(usize, usize)]) -> Network {
    let mut net =
        Network::with_configs(&Map::from_edges(nodes, edges), alone(0), |node, config| {
            config.address = Address::from_position((1 << 112) / size * node as u128);
        });
    net.settle().unwrap();
    net
}

fn cycle(nodes: &[usize]) -> Vec<(usize, usize)> {
    nodes
        .iter()
        .copied()
        .zip(nodes.iter().copied().cycle().skip(1))
        .collect()
}

#[test]
fn two_interleaved_hexagons_end_as_one_ring() {
    let edges = [
        cycle(&[7, 5, 3, 1, 11, 9]),
        cycle(&[8, 10, 12, 2, 4, 6]),
        vec![(1, 6)],
    ];
    assert_sound(&mut numbered(13, 16, &edges.concat()));
}

#[test]
fn a_cycle_that_winds_twice_ends_as_one_ring() {
    assert_sound(&mut numbered(8, 8, &cycle(&[0, 2, 4, 6, 1, 3, 5, 7])));
}

/// The slides give one path to a successor, and list physical neighbours in the same table. Here there are paths to
/// two successors, and links are not entries.
#[test]
fn the_slides_table_at_node_3_is_reproduced() {
    let mut net = numbered(5, 8, &[(0, 1), (0, 3), (3, 4), (2, 3)]);
    let number = |address| net.node(address).unwrap();
    let routes = net.router(3).routes().routes.into_iter();
    let rows = routes.map(|r| {
        (
            number(r.from),
            number(r.to),
            r.next.map(number),
            r.prev.map(number),
        )
    });
    let (first, second): (Vec<_>, Vec<_>) = rows.partition(|row| row.1 == (row.0 + 1) % 5);
    let slides = [
        (1, 2, Some(2), Some(0)),
        (2, 3, None, Some(2)),
        (3, 4, Some(4), None),
        (4, 0, Some(0), Some(4)),
    ];
    assert_eq!(first, slides);
    assert_eq!(second.len(), 5);
    assert_eq!(net.route(2, 0, Via::Ring).path, [2, 3, 0]);
}

/// The slides' worst case is the long way round to a node two hops away. Fingers let a packet turn back, which their
/// proof rules out, but they also put most near nodes in the table.
#[test]
fn stretch_on_a_physical_ring_is_within_the_slides_worst_case() {
    for_each_seed(40, |seed, rng| {
        let nodes = 4 + seed as usize % 20;
        let mut order: Vec<_> = (0..nodes).collect();
        order.shuffle(rng);
        let mut net = numbered(nodes, nodes as u128, &cycle(&order));
        let (pairs, graph) = (net.connected_pairs(), net.graph());
        for (route, (from, to)) in net.routes(&pairs, Via::Ring).iter().zip(pairs) {
            let shortest = graph.hops_from(from)[to].unwrap() as usize;
            assert!(
                route.delivered && 2 * (route.path.len() - 1) <= (nodes - 2) * shortest,
                "{route:?}"
            );
        }
    });
}
