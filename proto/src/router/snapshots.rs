//! The router's state as plain values, shared by `meshctl`, the metrics and the tests.

use super::Router;
use crate::{
    Address, Counters, HierarchySnapshot, PathsSnapshot, RingSnapshot, RoutesSnapshot,
    TreeSnapshot, Via,
};

impl Router {
    /// This node's address.
    pub fn address(&self) -> Address {
        self.node.me
    }

    /// Ring neighbours and fingers.
    pub fn ring(&self) -> RingSnapshot {
        let ring = self.schemes.ring.as_ref();
        ring.map_or_else(|| RingSnapshot::alone(self.node.me), |ring| ring.snapshot())
    }

    /// The VRR path entries held here.
    pub fn routes(&self) -> RoutesSnapshot {
        let ring = self.schemes.ring.as_ref();
        ring.map(|ring| ring.routes(&self.node.links))
            .unwrap_or_default()
    }

    /// This node's place in each tree.
    pub fn tree(&self) -> TreeSnapshot {
        let tree = self.schemes.tree.as_ref();
        tree.map(|tree| tree.snapshot(&self.node.links))
            .unwrap_or_default()
    }

    /// The cluster address and table.
    pub fn hierarchy(&self) -> HierarchySnapshot {
        let hierarchy = self.schemes.hierarchy.as_ref();
        hierarchy
            .map(|h| h.snapshot(&self.node.links))
            .unwrap_or_default()
    }

    /// The explicit paths in use.
    pub fn paths(&self) -> PathsSnapshot {
        let paths = self.schemes.paths.as_ref();
        paths.map(|paths| paths.snapshot()).unwrap_or_default()
    }

    /// The table entries of the scheme that `via` names, or of all.
    pub fn entries(&self, via: Via) -> usize {
        let [ring, tree, hierarchy, paths] = self.entries_by_scheme();
        match via {
            Via::Auto => ring + tree + hierarchy + paths,
            Via::Ring => ring,
            Via::Tree => tree,
            Via::Hierarchy => hierarchy,
        }
    }

    fn entries_by_scheme(&self) -> [usize; 4] {
        self.schemes.all().map(|s| s.map_or(0, |s| s.entries()))
    }

    /// Every counter and table size.
    pub fn counters(&self) -> Counters {
        let mut counters = Counters::default();
        self.node.out.tally.report(&mut counters);
        let [ring, tree, hierarchy, paths] = self.entries_by_scheme();
        let tables = [
            ("ring", ring),
            ("tree", tree),
            ("hierarchy", hierarchy),
            ("path", paths),
            ("flows", self.flows.len()),
            ("names", self.names.len()),
        ];
        counters.add_by(
            "mesh_table_entries",
            "Entries in each of the router's tables.",
            "table",
            tables.map(|(table, entries)| (table, entries as u64)),
        );
        for scheme in self.schemes.all().into_iter().flatten() {
            scheme.report(&mut counters);
        }
        counters
    }
}
