//! How the rest of the daemon reaches the core task. Nothing here is on the path of a forwarded packet.

use mesh_proto::{Address, Router, Time};
use tokio::sync::{mpsc, oneshot};

use super::core::{Call, Core};
use super::{Peer, SessionPacket, Stats};
use crate::link::{Admission, PeerSpec};

/// Why the list of peers was not changed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct PeerError(pub(crate) String);

/// A handle to the core task. Once that has ended the process is about to, and calls never return.
#[derive(Clone)]
pub(crate) struct Handle {
    pub(super) calls: mpsc::Sender<Call>,
    pub(super) packets: mpsc::Sender<SessionPacket>,
}

impl Handle {
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        f: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> T {
        let (reply, result) = oneshot::channel();
        // If either end has gone, the reply is dropped unsent.
        let _ = self
            .calls
            .send(Box::new(move |core| drop(reply.send(f(core)))))
            .await;
        match result.await {
            Ok(value) => value,
            Err(_) => std::future::pending().await,
        }
    }

    /// Runs `f` on the router. No packet moves meanwhile, so it must be quick.
    pub(crate) async fn with_router<T: Send + 'static>(
        &self,
        f: impl FnOnce(&mut Router, Time) -> T + Send + 'static,
    ) -> T {
        self.call(|core| f(&mut core.router, core.time)).await
    }

    /// Every link, and every peer with which there is none.
    pub(crate) async fn peers(&self) -> Vec<Peer> {
        self.call(|core| core.links.peers()).await
    }

    /// The counters and standing faults.
    pub(crate) async fn stats(&self) -> Stats {
        self.call(|core| core.links.stats()).await
    }

    /// Starts to dial a peer, or changes the pin or cost of one. It is kept across a reload, but not a restart.
    pub(crate) async fn add_peer(&self, peer: PeerSpec) -> Result<(), PeerError> {
        self.call(|core| core.links.add_peer(peer)).await
    }

    /// Stops dialling `peer`, which is as it was added, or `HOST:PORT`, or a node's address.
    pub(crate) async fn remove_peer(&self, peer: String) -> Result<(), PeerError> {
        self.call(move |core| core.links.remove_peer(&peer)).await
    }

    /// Replaces the listed peers and the admission. A node that is no longer admitted loses its link at once.
    pub(crate) async fn reconfigure(&self, peers: Vec<PeerSpec>, admission: Admission) {
        self.call(|core| core.links.reconfigure(peers, admission))
            .await;
    }

    /// Tells the neighbours that this node is stopping, and ends the core task.
    pub(crate) async fn shutdown(&self) {
        self.call(Core::stop).await;
    }

    /// Where sessions put the packets that they send.
    pub(crate) fn session_packets(&self) -> mpsc::Sender<SessionPacket> {
        self.packets.clone()
    }

    /// Hands over a secret for IP packets. Both ends of a session do so once for each secret.
    pub(crate) async fn session_opened(&self, peer: Address, dialled: bool, secret: [u8; 32]) {
        self.call(move |core| core.with_ip(|ip, cx| ip.add_secret(cx, peer, dialled, &secret)))
            .await;
    }

    /// Withdraws a secret.
    pub(crate) async fn session_closed(&self, peer: Address, secret: [u8; 32]) {
        self.call(move |core| core.with_ip(|ip, _| ip.remove_secret(peer, &secret)))
            .await;
    }
}
