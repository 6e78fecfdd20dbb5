//! How the rest of the daemon reaches the core task. Nothing here is on the path of a forwarded packet.

use mesh_proto::{Address, Router, Time};
use tokio::sync::mpsc;

use super::{Peer, SessionPacket, Stats};
use crate::link::{Admission, PeerSpec};

/// Why the list of peers was not changed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PeerError(pub(crate) String);

/// A handle to the core task. Once that has ended, calls never return.
#[derive(Clone)]
pub struct Handle {
    packets: mpsc::Sender<SessionPacket>,
}

#[allow(unused_variables, missing_docs)]
impl Handle {
    pub async fn with_router<T: Send + 'static>(&self, f: impl FnOnce(&mut Router, Time) -> T + Send + 'static) -> T { std::future::pending().await }
    pub async fn peers(&self) -> Vec<Peer> { std::future::pending().await }
    pub async fn stats(&self) -> Stats { std::future::pending().await }
    pub async fn add_peer(&self, peer: PeerSpec) -> Result<(), PeerError> { std::future::pending().await }
    /// `peer` is as it was added, or `HOST:PORT`, or a node's address.
    pub async fn remove_peer(&self, peer: String) -> Result<(), PeerError> { std::future::pending().await }
    pub async fn reconfigure(&self, peers: Vec<PeerSpec>, admission: Admission) {}
    pub async fn shutdown(&self) {}
    pub fn session_packets(&self) -> mpsc::Sender<SessionPacket> { self.packets.clone() }
    /// Call once for each session, at both ends, when its handshake is done and the peer is accepted.
    pub async fn session_opened(&self, peer: Address, dialled: bool, secret: [u8; 32]) {}
    pub async fn session_closed(&self, peer: Address, secret: [u8; 32]) {}
}
