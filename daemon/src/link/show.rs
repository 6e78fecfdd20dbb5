//! The links as `meshctl peers` and the metrics show them.

use mesh_proto::Address;

use super::roster::{Entry, Origin, State};
use super::table::Links;
use crate::node::{Peer, PeerKind, PeerState, Stats};

fn kind(entry: &Entry) -> PeerKind {
    match entry.origin {
        Origin::Listed | Origin::Added => PeerKind::Configured,
        Origin::Discovered(_) => PeerKind::Discovered,
        Origin::Healing => PeerKind::Healed,
    }
}

fn down(address: Option<Address>, endpoint: String, kind: PeerKind, error: String) -> Peer {
    Peer {
        address,
        endpoint,
        state: PeerState::Down,
        kind,
        rtt_ms: None,
        error: Some(error),
        added_cost: 0,
        mtu: None,
        sent_bytes: 0,
        received_bytes: 0,
    }
}

impl Links {
    fn show_link(&self, peer: Address) -> Option<Peer> {
        let (handle, member, _) = self.link_to(peer)?;
        let pipe = &self.connections[handle].pipe;
        let stats = pipe.quic.stats();
        let entries = self
            .roster
            .entries
            .values()
            .filter(|entry| entry.is_linked_to(peer));
        let entry = entries.min_by_key(|entry| entry.origin);
        let listed = entry.filter(|entry| entry.origin <= Origin::Added);
        let unlisted = if member.healed {
            PeerKind::Healed
        } else {
            PeerKind::Accepted
        };
        Some(Peer {
            address: Some(peer),
            endpoint: listed.map_or(pipe.quic.remote_address().to_string(), |e| {
                e.spec.endpoint()
            }),
            state: if pipe.liveness.is_suspect() {
                PeerState::Suspect
            } else {
                PeerState::Up
            },
            kind: entry.map_or(unlisted, kind),
            rtt_ms: Some(stats.path.rtt.as_micros() as f64 / 1e3),
            error: None,
            added_cost: self.roster.added_cost(peer),
            mtu: Some(stats.path.current_mtu),
            sent_bytes: stats.udp_tx.bytes,
            received_bytes: stats.udp_rx.bytes,
        })
    }

    /// Each link, then each peer that is dialled and has none, then those lately refused.
    pub(crate) fn peers(&self) -> Vec<Peer> {
        let mut peers: Vec<_> = self
            .by_peer
            .keys()
            .filter_map(|&peer| self.show_link(peer))
            .collect();
        let links = peers.len();
        for entry in self.roster.entries.values() {
            if !matches!(entry.state, State::Linked(_)) {
                let error = entry
                    .fault
                    .as_ref()
                    .map_or("dialling".into(), ToString::to_string);
                peers.push(Peer {
                    added_cost: entry.spec.added_cost,
                    ..down(entry.address, entry.spec.endpoint(), kind(entry), error)
                });
            }
        }
        for refusal in self.refusals.refused(self.now) {
            if refusal.peer.is_none() || peers[links..].iter().all(|p| p.address != refusal.peer) {
                let (endpoint, error) = (refusal.remote.to_string(), refusal.fault.to_string());
                peers.push(down(refusal.peer, endpoint, PeerKind::Accepted, error));
            }
        }
        peers
    }

    pub(crate) fn stats(&self) -> Stats {
        let tally = &self.tally;
        Stats {
            listening: self.sockets.listening(),
            sent_bytes: tally.sent_bytes,
            received_bytes: tally.received_bytes,
            ip_sent: tally.ip_sent,
            ip_received: tally.ip_received,
            drops: tally.drops(),
            link_events: tally.happenings(),
            clones: self.refusals.clones(self.now),
            warnings: tally.warnings.clone(),
        }
    }
}
