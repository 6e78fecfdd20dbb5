//! Gathers one screen on the node's health.

use mesh_control::Status;
use mesh_proto::Router;

use crate::daemon::Daemon;
use crate::node::{PeerState, Stats};

impl Daemon {
    pub(super) async fn status(&self) -> Status {
        let core = self.queries.core();
        let (peers, stats) = (core.peers().await, core.stats().await);
        let ring = self.snapshot(Router::ring).await;
        let links = peers
            .iter()
            .filter(|peer| peer.state == PeerState::Up)
            .count();
        let other = |node| Some(node).filter(|&node| node != self.address);
        Status {
            address: self.address,
            name: self.started_with.name.as_ref().map(ToString::to_string),
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_s: self.started.elapsed().as_secs(),
            listen: stats.listening.iter().map(ToString::to_string).collect(),
            metrics: self.metrics.map(|address| address.to_string()),
            links,
            links_not_up: peers.len() - links,
            successor: other(ring.successor),
            predecessor: other(ring.predecessor),
            sessions: self.sessions.count(),
            inbox: self.inbox.usage(),
            warnings: self.warnings(&stats).await,
        }
    }

    /// What an operator should look into.
    pub(crate) async fn warnings(&self, stats: &Stats) -> Vec<String> {
        let clones = stats.clones.iter().map(|address| {
            format!("cloned key: two nodes are running as {address}; remove node.key from the state folder of one, and restart it")
        });
        let mut warnings: Vec<_> = clones.chain(stats.warnings.iter().cloned()).collect();
        let hierarchy = self.snapshot(Router::hierarchy).await;
        if hierarchy.capped {
            warnings.push(format!(
                "hierarchy: the table is capped at {} entries, as the mesh is too dense for it; the tree carries the traffic",
                hierarchy.max_entries
            ));
        }
        let inbox = self.inbox.usage();
        if inbox.bytes > inbox.quota_bytes / 10 * 9 {
            warnings.push("the inbox is over nine tenths full; run `meshctl recv`".into());
        }
        warnings.extend(self.queries.warnings());
        warnings
    }
}
