//! What must hold of a settled hierarchy, judged against true distances.

use std::collections::BTreeMap;

use mesh_proto::{HierarchySnapshot, Via};
use mesh_sim::map::Graph;
use mesh_sim::network::Network;

/// A settled mesh whose links each take a whole number of milliseconds, which is then their cost.
struct Settled<'a> {
    net: &'a Network,
    graph: Graph,
    snapshots: BTreeMap<usize, HierarchySnapshot>,
    distances: BTreeMap<usize, Vec<Option<u64>>>,
}

fn distances_from(graph: &Graph, node: usize) -> Vec<Option<u64>> {
    let latencies = graph.latencies_from(node).into_iter();
    latencies.map(|l| Some(l?.as_millis() as u64)).collect()
}

/// Checks the nets, the clusters and the tables of a mesh in which every node runs the hierarchy.
pub(crate) fn assert_sound(net: &Network) {
    let graph = net.graph();
    let live = || net.live().into_iter();
    let settled = Settled {
        net,
        snapshots: live().map(|n| (n, net.router(n).hierarchy())).collect(),
        distances: live().map(|n| (n, distances_from(&graph, n))).collect(),
        graph,
    };
    for node in live() {
        settled.assert_spaced_and_covered(node);
        settled.assert_table_is_dijkstras(node);
    }
    settled.assert_clusters_nest_within_their_radii();
}

/// Sends a packet between every connected pair by the hierarchy alone, and checks each against `bound`.
///
/// A target in the sender's table must be reached by a shortest path.
pub(crate) fn assert_stretch_within(net: &mut Network, bound: f64) {
    let (graph, pairs) = (net.graph(), net.connected_pairs());
    let routes = net.routes(&pairs, Via::Hierarchy);
    let mut sender: Option<(usize, Vec<Option<u64>>, HierarchySnapshot)> = None;
    for (&(from, to), route) in pairs.iter().zip(routes) {
        assert!(route.delivered, "{from} to {to} stuck: {:?}", route.path);
        sender.take_if(|(node, ..)| *node != from);
        let (_, distances, snapshot) = sender.get_or_insert_with(|| {
            let snapshot = net.router(from).hierarchy();
            (from, distances_from(&graph, from), snapshot)
        });
        let hops = route.path.windows(2);
        let cost = hops.map(|hop| graph.latency(hop[0], hop[1]).unwrap().as_millis());
        let (cost, least) = (cost.sum::<u128>() as f64, distances[to].unwrap() as f64);
        let entries = &snapshot.entries;
        let near = entries.binary_search_by_key(&net.address(to), |entry| entry.centre);
        let allowed = if near.is_ok() { 1.0 } else { bound };
        assert!(
            cost <= allowed * least,
            "{from} to {to} cost {cost}, and the shortest is {least}"
        );
    }
}

impl Settled<'_> {
    /// The other nodes that `node` can reach, each with its level and its distance.
    fn others(&self, node: usize) -> impl Iterator<Item = (usize, u8, u64)> {
        let others = self.snapshots.iter().filter(move |&(&n, _)| n != node);
        others.filter_map(move |(&n, s)| Some((n, s.level, self.distances[&node][n]?)))
    }

    fn assert_spaced_and_covered(&self, node: usize) {
        let own = self.snapshots[&node].level;
        for (other, level, distance) in self.others(node) {
            let spacing = (1 << level.min(own)) / 2;
            assert!(distance > spacing, "centres {node} and {other} crowd");
        }
        let mut others = self.others(node);
        let is_root = others.all(|(_, level, _)| level < own);
        let mut others = self.others(node);
        let covered = others.any(|(_, level, distance)| level > own && distance <= 1 << own);
        assert!(is_root || covered, "no centre above {node} is near it");
    }

    fn assert_table_is_dijkstras(&self, node: usize) {
        let snapshot = &self.snapshots[&node];
        let mut in_scope: Vec<_> = self
            .others(node)
            .filter(|&(_, level, d)| d as f64 <= snapshot.reach * f64::from(1_u32 << level))
            .collect();
        let mut held = Vec::new();
        for entry in &snapshot.entries {
            let centre = self.net.node(entry.centre).unwrap();
            let next = self.net.node(entry.next.unwrap()).unwrap();
            let first = self.graph.latency(node, next).unwrap().as_millis() as u64;
            let rest = self.distances[&next][centre];
            let distance = u64::from(entry.distance);
            assert_eq!(rest.map(|d| first + d), Some(distance), "{node}: {entry:?}");
            held.push((centre, entry.level, distance));
        }
        held.sort_unstable();
        in_scope.sort_unstable();
        assert_eq!(held, in_scope, "the table of {node}");
        assert!(!snapshot.capped);
    }

    fn assert_clusters_nest_within_their_radii(&self) {
        let mut parents = BTreeMap::new();
        for (&node, snapshot) in &self.snapshots {
            let highest = self.others(node).map(|(n, level, _)| (level, n));
            let (_, root) = highest.fold((snapshot.level, node), Ord::max);
            let addresses = [&snapshot.address].into_iter();
            for (decomposition, address) in addresses.chain(&snapshot.other_addresses).enumerate() {
                let centres = address.iter().map(|&centre| self.net.node(centre).unwrap());
                let centres: Vec<_> = centres.collect();
                assert_eq!((centres[0], centres[centres.len() - 1]), (node, root));
                for (level, pair) in (1..).zip(centres.windows(2)) {
                    let (child, centre) = (pair[0], pair[1]);
                    assert!(self.snapshots[&centre].level >= level);
                    assert!(4 * self.distances[&child][centre].unwrap() <= 3 << level);
                    assert!(2 * self.distances[&node][centre].unwrap() < 3 << level);
                    let first = parents.insert((decomposition, level, child), centre);
                    assert!(
                        first.is_none_or(|first| first == centre),
                        "{child} is split"
                    );
                }
            }
        }
    }
}
